"""The decisions of a rule from elsewhere, which is to be valued beside policies."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from skpolicy._tables._columns import (
    as_column,
    as_costs,
    check_aligned,
    has_index,
    is_number,
    listed,
    refuse_rows,
)
from skpolicy._tables._frames import as_frame, has_names
from skpolicy._tables._labels import as_labels, find_labels
from skpolicy._tables._target import is_target, yes_or_no


def read_decisions(
    decisions: Any, name: str, X: Any, arms: Sequence[Hashable] | None
) -> np.ndarray:
    """Return each row's share of each arm under a rule from elsewhere."""
    check_aligned(**{"X": X if has_index(X) else range(len(as_frame(X))), name: decisions})
    if is_target(decisions):
        return _read_chances(decisions, name, arms or (0, 1))
    column = as_column(decisions, name)
    if arms is None and column.dtype.kind in "biuf":
        rule = f"{name} must hold decisions: 0, 1, or a chance between them"
        refuse_rows(~column.astype(float).between(0, 1).to_numpy(), column, rule, "Correct")
        return column.to_numpy(float)[:, None]
    labels = as_labels(column, name)
    found = labels.categories.tolist()
    if arms is None:
        return yes_or_no(found, None, name)[labels.codes, None].astype(float)
    by_name, by_code = find_labels(found, arms), find_labels(found, range(len(arms)))
    if len(arms) > 2 and not all(map(is_number, found)):  # "Yes" does not say which arm.
        by_code[:] = -1
    if (by_name >= 0).all() and (by_code >= 0).all() and (by_name != by_code).any():
        raise ValueError(
            f"{name} may hold the arms' codes or their names, {listed(arms)}, which disagree. "
            "Give the arms names that are no numbers."
        )
    codes = (by_code if (by_code >= 0).all() else by_name)[labels.codes]
    refuse_rows(
        codes < 0, column, f"{name} must hold the arms {listed(arms)} or their codes", "Correct"
    )
    return np.eye(len(arms))[codes, 1:]


def _read_chances(decisions: Any, name: str, options: Sequence[Hashable]) -> np.ndarray:
    frame = as_frame(decisions, name)
    if has_names(decisions):
        places = find_labels(options, list(frame))
        frame = frame.iloc[:, places[places >= 0]]
    if frame.shape[1] != len(options):
        raise ValueError(
            f"{name} must have a column of chances for each of {listed(options)}, by name or in "
            "that order, as predict_proba gives them."
        )
    chances = np.column_stack([as_costs(column, name) for _, column in frame.items()])
    total = chances.sum(axis=1)
    refuse_rows(abs(total - 1) > 1e-6, total, f"The chances in {name} must sum to 1", "Correct")
    return chances[:, 1:]
