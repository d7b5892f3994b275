"""A recipe applied to a table, which is held against what fit saw on the way."""

import warnings
from collections.abc import Iterable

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


def encode(frame: pd.DataFrame, recipe: Recipe) -> np.ndarray:
    """Return the matrix for `frame`, with a column of zeros if the recipe is empty."""
    matrix = np.zeros((len(frame), max(len(feature_names(recipe)), 1)), order="F")
    position = 0
    for name, step in recipe.items():
        read = _label_features if step["kind"] == "label" else _number_features
        for values in read(frame[name], step):
            matrix[:, position] = values
            position += 1
    return matrix


def find_levels(column: pd.Series, step: Step) -> np.ndarray:
    """Return each row's place among the step's levels and then its reference, or −1."""
    codes, labels = read_labels(column)
    known = step["levels"] + step["reference"]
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


def _label_features(column: pd.Series, step: Step) -> Iterable[np.ndarray]:
    level = find_levels(column, step)
    if "statistics" not in step:
        return (level == place for place in range(len(step["levels"])))
    # The means are learned last, and their final row is for labels that fit did not see.
    return step.get("means", np.zeros((len(step["levels"]) + 1, len(step["statistics"]))))[level].T


def _number_features(column: pd.Series, step: Step) -> Iterable[np.ndarray]:
    values = read_numbers(column, step["kind"], step["markers"])
    missing = np.isnan(values)
    _warn_if_unknown(column, step, count := int(np.count_nonzero(missing)), "missing")
    if step["varies"]:
        yield np.where(missing, step["fill"], values) if count else values
    if step["flag"]:
        yield missing
    if apart := step.get("apart"):
        codes, labels = read_labels(column.where(missing))
        word = find_labels(labels, apart)[codes]
        yield from (word == place for place in range(len(apart)))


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
