"""Which columns of X a tree may split on."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from skpolicy._tables import find_arms, find_layout, is_score_table, listed, score_columns


def require_effect(names: list[str], effect: Any) -> None:
    """Refuse to guess the column of effects, since the first may as well be a feature."""
    if effect is None and "effect" not in names and not find_arms(names):
        raise ValueError(
            f"X has no column named 'effect': it has {listed(names)}. Put DRScores(keep=[...]) "
            "before the tree in a Pipeline, or name your predicted effects with effect=. If you "
            "only have scores, in y, add a placeholder: X.assign(effect=0.0)."
        )


def find_features(table: pd.DataFrame, features: Any, effect: Any, cost: Any) -> list[str]:
    """Return the `features` that were named, or else the columns that hold no score."""
    require_effect(names := list(table), effect)
    layout = find_layout(names, True, effect, cost, None)
    if features is None:
        # A stage's "segment" is a copy under another name, which new rows will not have.
        scores = {*score_columns(None, is_score_table(table)), *score_columns(layout.arms, False)}
        scores |= set(layout._replace(segment=None).names)
        if found := [name for name in names if name not in scores]:
            return found
        raise ValueError(
            f"X has nothing to split on: its {len(names)} feature(s), {listed(names)}, are all "
            "scores. Add columns to it, or after a stage name them in DRScores(keep=[...])."
        )
    if (
        isinstance(features, str | set | Iterator)
        or not np.iterable(features)
        or not list(features)
    ):
        raise ValueError(f"features must be a list of column names, or None; got {features!r}.")
    if absent := [name for name in features if name not in names]:
        raise ValueError(
            f"features names {listed(absent)}, which X lacks: it has {listed(names, 20)}."
            + " Name them in DRScores(keep=[...]) too." * is_score_table(table)
        )
    return list(dict.fromkeys(map(str, features)))
