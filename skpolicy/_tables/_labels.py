"""One notion of a label, for segments, arms, clusters and categories alike.

Padding, Unicode form, case and the type in which a file stored it make no new label, and blank text
is missing.
"""

import unicodedata
import warnings
from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skpolicy._tables._columns import USUAL_MARKERS, as_column, listed, refuse_rows

TRUTHS = {"yes": 1, "no": 0, "true": 1, "false": 0, "y": 1, "n": 0, "t": 1, "f": 0}
_NAMELESS = USUAL_MARKERS - {"na", "nat", "missing"}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))


def tidy(label: Any) -> Any:
    """Return `label` without its padding, or None if it is blank."""
    if isinstance(label, bytes):
        label = label.decode(errors="backslashreplace")
    if isinstance(label, str):
        text = (
            label if label.isascii() else unicodedata.normalize("NFC", label.translate(_INVISIBLE))
        )
        return " ".join(text.split()) or None
    # Arrow keeps NaN apart from null, and Stata has kinds of missing.
    missing = label is pd.NA or label != label or type(label).__name__ == "StataMissingValue"
    return None if missing else label


def as_text(label: Any) -> str:
    """Return `label` as text, in which 7.0 is 7."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def identity(label: Any) -> str:
    """Return what all spellings of one label share."""
    return unicodedata.normalize("NFKC", as_text(tidy(label))).casefold()


def _likeness(label: Any) -> str:
    """Return what stays of a label from one reader to the next: "07" is 7, and "True" is "yes"."""
    text = identity(label).removesuffix(" 00:00:00")
    try:
        return repr(float(text)) if len(text) < 16 else text  # Longer ids are no floats.
    except ValueError:
        return {"true": "1.0", "yes": "1.0", "false": "0.0", "no": "0.0"}.get(text, text)


def find_labels(labels: Iterable[Hashable], known: Sequence[Hashable]) -> np.ndarray:
    """Return the place of each of `labels` among the `known` ones, or −1.

    A looser comparison is tried only if the stricter finds nothing, and it must be unambiguous.
    """
    labels, exact = list(labels), {label: place for place, label in enumerate(known)}
    places = np.array([exact.get(label, -1) for label in labels], np.intp)
    for compared in (identity, _likeness):
        if len(lost := np.flatnonzero(places < 0)):
            table: dict[str, int] = {}
            for place, key in enumerate(map(compared, known)):
                table[key] = -1 if key in table else place
            places[lost] = [table.get(compared(labels[i]), -1) for i in lost]
    return places


def means_missing(label: Any) -> bool:
    """Tell whether `label` is a marker that nobody would choose as a name, as they might "NA"."""
    return isinstance(label, str) and label.casefold() in _NAMELESS


def factorize(
    column: pd.Series, known: Collection[Hashable] = ()
) -> tuple[np.ndarray, list[Hashable]]:
    """Return codes, −1 where missing, and the tidy labels in their own order or else sorted.

    Labels that are exactly among the `known` ones stay as they are, since a model that was fitted
    by an earlier release may tell their spellings apart.
    """
    try:
        codes, uniques = pd.factorize(column, sort=True)
    except (TypeError, NotImplementedError) as error:
        if not column.map(lambda cell: isinstance(cell, Hashable)).all():
            raise TypeError(
                f"Column {column.name!r} holds lists or other containers, but each argument must "
                "be a string, a date or a number. Flatten or drop it."
            ) from error
        codes, uniques = pd.factorize(column)  # Labels of several types may have no order.
    labels = uniques.tolist()
    if isinstance(column.dtype, np.dtype) and column.dtype != object:
        return codes, labels
    if labels and isinstance(labels[-1], bytes):
        warnings.warn(
            f"Column {column.name!r} holds bytes, which are taken for UTF-8. Decode it with "
            ".str.decode(), or give the reader the file's encoding=.",
            stacklevel=2,
        )
    return _merge(codes, labels, set(known), isinstance(column.dtype, pd.CategoricalDtype))


def _merge(
    codes: np.ndarray, labels: list[Any], known: set[Hashable], ordered: bool
) -> tuple[np.ndarray, list[Hashable]]:
    """Give all spellings of a label one code, and the commonest of them as its name."""
    rows = np.bincount(codes + 1, minlength=len(labels) + 1)[1:]
    labels = [label if label in known else tidy(label) for label in labels]
    keys = [None if x is None else (x,) if x in known else identity(x) for x in labels]
    names = {keys[i]: labels[i] for i in rows.argsort(kind="stable")}
    merged = [key for key in dict.fromkeys(keys) if key is not None]
    if not ordered and all(isinstance(names[key], str) for key in merged):
        merged.sort(key=names.__getitem__)
    place: dict[Any, int] = {key: i for i, key in enumerate(merged)}
    recoded = np.array([*(place.get(key, -1) for key in keys), -1])
    return recoded[codes], [names[key] for key in merged]


def as_labels(values: Any, name: str, known: Sequence[Hashable] = ()) -> pd.Categorical:
    """Return `values` as labels, none missing, spelt as in `known` if they are among those."""
    column = as_column(values, name)
    codes, labels = factorize(column, known)
    refuse_rows(codes < 0, column, f"{name} must not be missing (blank)", "Drop or fill")
    places = find_labels(labels, known) if len(known) else np.full(len(labels), -1)
    if markers := [x for x, i in zip(labels, places, strict=True) if i < 0 and means_missing(x)]:
        warnings.warn(
            f"{name} holds {listed(markers)}, which is taken for a label of its own. If it means "
            "that the value is missing, drop or fill those rows. If not, give it another name.",
            stacklevel=3,
        )
    names = [label if i < 0 else known[i] for label, i in zip(labels, places, strict=True)]
    recoded, names = pd.factorize(pd.Index(names, tupleize_cols=False))
    codes = codes if len(names) == len(labels) else recoded[codes]
    return pd.Categorical.from_codes(codes, names, validate=False)
