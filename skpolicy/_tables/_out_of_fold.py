"""What an out-of-fold score table knows of the model that will be deployed.

A threshold that is set on out-of-fold effects can be far off for the final model's. The stage
therefore notes that model's predictions in the table's ``attrs``, for the policy to find.
"""

import warnings
from typing import Any, Self

import numpy as np
import pandas as pd

from skpolicy._tables._score_table import Predictions

_KEY = "skpolicy.out_of_fold"


class OutOfFoldNote(str):
    """Text to ``to_parquet``, which takes attrs as JSON; to ``pickle``, the predictions too."""

    index: pd.Index  # type: ignore[assignment]
    scores: dict[str, tuple[np.ndarray, np.ndarray]]

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # pandas copies attrs in every operation.


def note_deployed(table: Any, index: pd.Index, own: Predictions, deployed: Predictions) -> None:
    """Mark `table` as out of fold, and note the deployed model's predictions beside its `own`."""
    note = OutOfFoldNote("from DRScores.fit_transform")
    note.index = index
    note.scores = {"effect": (own.effect, deployed.effect)}
    if own.cost is not deployed.cost:
        note.scores["cost"] = own.cost, deployed.cost
    table.attrs = {_KEY: note}


def _is_out_of_fold(table: Any) -> bool:
    """Tell whether `table` came from the stage's ``fit_transform``."""
    return _KEY in getattr(table, "attrs", {})


def warn_if_out_of_fold(table: Any) -> None:
    """Warn that an out-of-fold `table` is being valued as if one model had scored it."""
    if _is_out_of_fold(table):
        warnings.warn(
            "X is an out-of-fold score table. Each fold's effects follow the other folds' "
            "outcomes, so ranking them together gives a biased value and too small an error. To "
            "use all rows, call evaluate(pipeline, X, y, cv=5) on the raw table.",
            stacklevel=4,
        )


def as_deployed(table: Any, predictions: Predictions) -> Predictions:
    """Return the `predictions` that were read from `table`, as the deployed model makes them."""
    if not _is_out_of_fold(table):
        return predictions
    note = table.attrs[_KEY]
    if isinstance(note, OutOfFoldNote):
        index, rows = getattr(table, "index", note.index), slice(None)
        if not index.equals(note.index) and note.index.is_unique:
            rows = note.index.get_indexer(index)
        pairs = note.scores.items()
        if all(np.array_equal(own[rows], getattr(predictions, k)) for k, (own, _) in pairs):
            changes: Any = {k: deployed[rows] for k, (_, deployed) in pairs}
            return predictions._replace(**changes)
    warnings.warn(
        "X is an out-of-fold score table that was edited or read from a file, so the rule is "
        "set on other effects than those of the deployed model, and may miss the constraints. Fit "
        "the policy on the stage's transform of the rows instead.",
        stacklevel=4,
    )
    return predictions
