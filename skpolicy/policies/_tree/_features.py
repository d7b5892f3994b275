"""Which columns of X hold scores, and which a tree may split on."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from skpolicy._tables import Layout, find_arms, find_layout, is_score_table, listed, score_columns

_COST = re.compile("cost|price|fee|spend", re.IGNORECASE)


def find_scores(names: list[str], effect: Any, cost: Any, counts_heads: bool) -> Layout:
    """Find the scores by name alone, since a first column may as well be a feature.

    With no cost, each row costs 1 if the policy only `counts_heads` and no column looks like one.
    """
    if cost is None and counts_heads and not any(map(_COST.search, names)):
        cost = 1.0
    if effect is not None or "effect" in names or find_arms(names):
        layout = find_layout(names, True, effect, cost, None)
    else:
        absent = [f"effect:{arm}" for arm in (find_arms(names, "cost") or ())[1:]] or ["effect"]
        layout = find_layout(names + absent, True, None, cost, None)._replace(effect=[])
    # In a user's own frame, "segment" is a feature like any other.
    from_stage = any(name.startswith(("mu0", "mu:")) for name in names)
    return layout if from_stage else layout._replace(segment=None)


def find_features(table: pd.DataFrame, features: Any, layout: Layout) -> list[str]:
    """Return the `features` that were named, or else the columns that hold no score."""
    names = list(table)
    if features is None:
        # A stage's "segment" is a copy under another name, which new rows will not have.
        scores = {*score_columns(None, is_score_table(table)), *score_columns(layout.arms, False)}
        scores |= set(layout.names)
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
