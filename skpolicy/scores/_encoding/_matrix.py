"""A recipe applied to a table, which is held against what fit saw on the way."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from skpolicy._tables import (
    MISSING,
    find_labels,
    is_usual_marker,
    read_labels,
    read_numbers,
    refuse_rows,
)
from skpolicy.scores._encoding._recipe import Recipe, Step, feature_names

# Given some rows, it returns the matrix's columns for one covariate.
_Features = Callable[[Any], Iterable[np.ndarray]]


class Matrix:
    """The encoded table, with a column of zeros if the recipe is empty.

    The table is read and checked at once, but rows are only filled in when they are asked for.
    """

    def __init__(self, frame: pd.DataFrame, recipe: Recipe) -> None:
        self.shape = len(frame), max(len(feature_names(recipe)), 1)
        self._features = [
            (_label_features if step["kind"] == "label" else _number_features)(frame[name], step)
            for name, step in recipe.items()
        ]

    def __getitem__(self, rows: Any) -> np.ndarray:
        n = len(range(self.shape[0])[rows] if isinstance(rows, slice) else rows)
        matrix = np.zeros((n, self.shape[1]), order="F")
        for j, values in enumerate(values for read in self._features for values in read(rows)):
            matrix[:, j] = values
        return matrix


def find_levels(column: pd.Series, step: Step) -> np.ndarray:
    """Return each row's place among the step's levels and then its reference, or −1."""
    known = step["levels"] + step["reference"]
    codes, labels = read_labels(column, known)
    places = find_labels(labels, known)
    unseen = np.flatnonzero(places < 0)
    places[[i for i in unseen if is_usual_marker(labels[i])]] = places[-1]
    unknown = (places < 0) | (places == places[-1])
    if step["words"] and column.dtype.kind in "biuf":
        # Recoded labels would all pass for unseen ones.
        rule = f"Column {column.name!r} of X must hold text, as it did in fit"
        recoded = (places < 0) & (np.array(labels) != MISSING)
        refuse_rows(recoded[codes], column, rule, "Restore the labels of")
    rows = np.bincount(codes, minlength=len(labels)) * unknown
    example = "" if rows.argmax() == len(rows) - 1 else f" (such as {labels[rows.argmax()]!r})"
    _warn_if_unknown(column, step, rows.sum(), f"missing or new{example}")
    return places[codes]


def _label_features(column: pd.Series, step: Step) -> _Features:
    n_levels = len(step["levels"])
    level = find_levels(column, step).astype(np.min_scalar_type(-2 - n_levels))
    if "statistics" not in step:
        return lambda rows: level[rows] == np.arange(n_levels, dtype=level.dtype)[:, None]
    # The means are learned last, and their final row is for labels that fit did not see.
    means = step.get("means", np.zeros((n_levels + 1, len(step["statistics"]))))
    return lambda rows: means[level[rows]].T


def _number_features(column: pd.Series, step: Step) -> _Features:
    stored = {"date": "", "boolean": "b"}.get(step["kind"], "biuf")
    plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in stored
    if plain and np.isfinite(values := column.to_numpy()).all():
        count = 0  # The usual case, in which not even whole numbers need a copy.
    else:
        values = read_numbers(column, step["kind"], step["markers"])
        _warn_if_unknown(column, step, count := int(np.isnan(values).sum()), "missing")
    if apart := step.get("apart", []):
        codes, labels = read_labels(column.where(np.isnan(values)))
        word = find_labels(labels, apart)[codes]

    def features(rows: Any) -> Iterable[np.ndarray]:
        own = values[rows]
        if step["varies"]:
            yield np.where(np.isnan(own), step["fill"], own.astype(float)) if count else own
        if step["flag"]:
            yield np.isnan(own)
        yield from (word[rows] == place for place in range(len(apart)))

    return features


def _warn_if_unknown(column: pd.Series, step: Step, count: int, what: str) -> None:
    """Warn if a quarter of the values that fit could rely on are gone, beyond chance."""
    if count < 10:
        return
    # The pickles of format 1 do not record the share.
    before = step.get("unknown", 0.5 if step.get("flag") else 0.0)
    share, chance = count / len(column), 4 * np.sqrt(before * (1 - before) / len(column))
    if share > before + (1 - before) / 4 + chance:
        warnings.warn(
            f"Column {column.name!r} of X is {what} in {share:.0%} of these rows, against "
            f"{before:.0%} in fit, so it tells the model nothing about them. Check how it was "
            "merged and coded, or fit again on rows like these.",
            stacklevel=2,
        )
