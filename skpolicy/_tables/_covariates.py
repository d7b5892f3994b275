"""Covariates as numbers, dates or labels, however their file stored them.

A column's *kind* is "number", "boolean", "date" or "label". The first three are read as floats, and
may hold *markers*: text such as "." or "refused" in the place of a value.
"""

import warnings
from collections.abc import Collection, Hashable
from datetime import timedelta
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from skpolicy._tables._columns import (
    NUMERIC_KINDS,
    USUAL_MARKERS,
    as_column,
    check_aligned,
    listed,
    refuse_rows,
)
from skpolicy._tables._frames import as_frame
from skpolicy._tables._labels import (
    TRUTHS,
    as_text,
    factorize,
    find_labels,
    identity,
    means_missing,
)

MISSING = "<missing>"
MANY_LABELS = 64
_MAX_MARKERS = 3
_DATE_KINDS = {"date", "datetime", "datetime64", "period"}
_LOCAL_SPELLINGS = {
    "date": r"(?:\d{1,2}[-./ ]\d{1,2}[-./ ]|\d{1,2}[-./ ]?[^\W\d]{3,9}[-./ ]?"
    r"|[^\W\d]{3,9} \d{1,2},? )\d\d(?:\d\d)?(?: .*)?|\d{4}年.*",
    "number": r"(?:USD|EUR|GBP)?[-+−($€£\s]*\d[\d.,'’\s]*(?:[-%$€£)]|(?<= )[^\W\d]{1,7})?",
}


def is_usual_marker(text: str) -> bool:
    """Tell whether `text` is one of the ways in which programs write a missing value."""
    return identity(text) in USUAL_MARKERS


def read_labels(column: pd.Series, known: Collection[str] = ()) -> tuple[np.ndarray, list[str]]:
    """Return codes, and their labels as text. The last is `MISSING`, whether or not it occurs."""
    codes, labels = factorize(as_column(column, "X", allow_missing=True), known)
    real = np.array([not means_missing(x) or x in known for x in labels] + [False])
    recoded = np.where(real, real.cumsum() - 1, real.sum())
    return recoded[codes], [*map(as_text, compress(labels, real)), MISSING]


def is_missing(column: pd.Series) -> np.ndarray:
    """Mark the cells that are missing or blank."""
    return column.isna().to_numpy() if column.dtype.kind in "biufmM" else factorize(column)[0] < 0


def read_groups(by: Any, X: Any) -> tuple[np.ndarray, pd.Index]:
    """Return each row's code and the groups' labels, from a column of `X` or from labels."""
    frame = as_frame(X)
    if isinstance(by, str):
        if (place := find_labels([by], list(frame))[0]) < 0:
            raise ValueError(f"by={by!r} is not a column of X, which has {listed(frame, 20)}.")
        by = frame.iloc[:, place]
    else:
        check_aligned(X=X if isinstance(X, pd.DataFrame) else range(len(frame)), by=by)
    column = as_column(by, "by", allow_missing=True)
    if column.dtype.kind == "f" and column.nunique() > 20 and (column.astype(float) % 1 > 0).any():
        column = pd.qcut(column.astype(float), 10, duplicates="drop")
    codes, labels = factorize(column)
    index = pd.Index(
        labels + [MISSING] * bool((codes < 0).any()), name=column.name, tupleize_cols=False
    )
    return np.where(codes < 0, len(labels), codes), index


def find_kind(column: pd.Series) -> tuple[str, list[str]]:
    """Return how to read a column, and its markers. Warn where that is in doubt."""
    if kind := _stored_kind(column):
        return kind, []
    codes, found = factorize(as_column(column, "X", allow_missing=True))
    labels = pd.Series(map(as_text, found), dtype=object)
    some = labels[:: len(labels) // 200 + 1]  # A sample spares a look at each of a million ids.
    for kind in ("boolean", "number", "date"):
        if not _parse(some, kind).notna().any():
            continue
        parsed = _parse(labels, kind).notna()
        values, markers = labels[parsed], labels[~parsed]
        # A reader leaves numbers as text for a marker or a blank. With neither, somebody chose to.
        marked = not parsed.all() or (codes < 0).sum() > column.isna().sum()
        if _holds(kind, values, markers):
            if kind != "boolean" and _are_codes(column, values, marked):
                break
            _warn_of_words(markers, kind, column.name)
            return kind, markers.tolist()
    else:
        _warn_of_local_spelling(some, len(labels), column.name)
    return "label", [label for label in labels if means_missing(label)]


def _holds(kind: str, values: pd.Series, markers: pd.Series) -> bool:
    """Tell whether text that parses as `values`, but for its `markers`, is of `kind`."""
    words = markers[[not is_usual_marker(marker) for marker in markers]]
    if kind == "boolean":
        return words.empty and _parse(values, kind).is_unique
    misspelt = words.str.fullmatch(_LOCAL_SPELLINGS[kind]).any()
    most = _MAX_MARKERS if misspelt else max(_MAX_MARKERS, len(values) // 2)
    return len(values) > (0 if words.empty else 1) and len(words) <= most


def _are_codes(column: pd.Series, values: pd.Series, marked: bool) -> bool:
    """Tell whether `values` are labels in digits, such as postcodes. Warn if that is in doubt."""
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    if declared and not marked:
        return True
    if len(values) <= 2 or 5 * len(values) > len(column) or not values.str.isdecimal().all():
        return False
    if values.str.match(r"0\d").any():
        return True
    widths, years = values.str.len(), values.str.fullmatch(r"(?:19|20)\d\d").all()
    if widths.min() == widths.max() >= 3 and not years and (declared or not marked):
        return not marked or column.cat.categories.inferred_type == "string"
    if not marked:
        warnings.warn(
            f"Column {column.name!r} of X holds whole numbers as text, which are read as labels. "
            "If they are amounts, convert them with pd.to_numeric. If they are codes, say so with "
            "the category dtype.",
            stacklevel=2,
        )
    return not marked


def _warn_of_words(markers: pd.Series, kind: str, name: Hashable) -> None:
    if words := [marker for marker in markers if not is_usual_marker(marker)]:
        warnings.warn(
            f"Column {name!r} of X is read as {kind}s, in which {words[:8]} stand for a missing "
            f"value. If they mean a {kind}, put that in their place; if not, put NaN.",
            stacklevel=2,
        )


def _warn_of_local_spelling(some: pd.Series, n_labels: int, name: Hashable) -> None:
    """Warn of dates or numbers in a spelling that varies by country, and so is not guessed."""
    for kind, pattern in _LOCAL_SPELLINGS.items():
        parsed = _parse(some, kind).notna()
        local = some[some.str.fullmatch(pattern).astype(bool) & ~parsed]
        # A few labels lose no more than their order, unless others among them did parse.
        doubtful = n_labels > MANY_LABELS or parsed.any()
        if doubtful and len(local) and len(local) + parsed.sum() > len(some) / 2:
            warnings.warn(
                f"Column {name!r} of X seems to hold {kind}s as text, such as {local.iloc[0]!r}, "
                f"and is read as labels. Convert it to {kind}s: read_csv takes decimal=, "
                "thousands= and date_format=.",
                stacklevel=2,
            )
            return


def _stored_kind(column: pd.Series) -> str | None:
    """Return the kind of a column whose values are stored as such."""
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: column {column.name!r} must be real.")
    if column.dtype.kind in "biufmM":
        return {"M": "date", "b": "boolean"}.get(column.dtype.kind, "number")
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None
    inferred = pd.api.types.infer_dtype(column.dropna().astype(object))
    if inferred in NUMERIC_KINDS or inferred == "timedelta":
        return "boolean" if inferred == "boolean" else "number"
    return "date" if inferred in _DATE_KINDS else None


def _parse(labels: pd.Series, kind: str) -> pd.Series:
    """Return text as floats, NaN where it is not of `kind`."""
    if kind == "boolean":
        return labels.str.casefold().map(TRUTHS).astype(float)
    if kind == "number":
        return pd.to_numeric(labels, errors="coerce").astype(float)
    return pd.Series(_days(labels.where(labels.str.match(r"\d{4}[-/]\d"))), labels.index)


def _days(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    elif not pd.api.types.is_datetime64_any_dtype(column.dtype):
        column = column.astype(object)
    times = pd.to_datetime(column, errors="coerce", format="ISO8601", utc=True).dt.tz_localize(None)
    return (times.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")


def read_numbers(column: pd.Series, kind: str, markers: Collection[str] = ()) -> np.ndarray:
    """Return floats, NaN where missing. Dates count days from 1970, and durations days."""
    stored = _stored_kind(column)
    if stored is None or (stored == "date") != (kind == "date"):
        values = _read_text(column, kind, set(map(identity, markers)), stored is None)
    elif kind == "date":
        values = _days(column)
    elif column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=float, na_value=np.nan)
    elif column.dtype.kind == "m" or pd.api.types.infer_dtype(column) == "timedelta":
        values = pd.to_timedelta(column.astype(object)).to_numpy() / np.timedelta64(1, "D")
    else:
        values = column.astype(object).to_numpy(na_value=np.nan).astype(float)
    if kind == "boolean":
        rule = f"Column {column.name!r} of X must hold yes or no, or 1 or 0, as it did in fit"
        refuse_rows((values < 0) | (values > 1), column, rule, "Recode")
    if (infinite := np.isinf(values)).any():
        rule = f"Column {column.name!r} of X must not be infinite, though it may be NaN"
        refuse_rows(infinite, column, rule, "Correct")
    return values


def _read_text(column: pd.Series, kind: str, markers: set[str], lenient: bool) -> np.ndarray:
    codes, labels = read_labels(column)
    text = pd.Series(labels, dtype=object)
    values = _parse(text, "date" if kind == "date" else "number")
    missing = markers | USUAL_MARKERS | {MISSING}
    unread = text[values.isna()].map(identity)
    unread = unread[~unread.isin(missing)]
    if kind != "date":  # Files differ in whether they write 1 and 0, or yes and no.
        values = values.fillna(_parse(unread, "boolean"))
    wrong = text.index.isin(unread.index) & values.isna().to_numpy()
    what, count = "yes or no" if kind == "boolean" else f"{kind}s", wrong[codes].sum()
    # A stray word is one more marker. A new spelling, or a column full of words, is a mistake.
    misspelt = text[wrong].str.fullmatch("|".join(_LOCAL_SPELLINGS.values())).any()
    if misspelt or not lenient or count >= max(10, len(codes) / 2):
        rule = f"Column {column.name!r} of X must hold {what}, as it did in fit"
        refuse_rows(wrong[codes], column, rule, "Convert")
    elif count:
        _warn_of_words(text[wrong], kind, column.name)
    return values.to_numpy()[codes]


def find_unit(column: pd.Series) -> str:
    """Return what must be printed after a value that `read_numbers` has converted, if anything."""
    if column.dtype.kind in "biuf":
        return ""
    cell = column.iloc[column.notna().to_numpy().argmax()]
    return "days" if isinstance(cell, timedelta) else "UTC" * bool(getattr(cell, "tzinfo", None))


def is_ordered(column: pd.Series) -> bool:
    """Tell whether the labels of `column` have a declared order, which `read_labels` keeps."""
    return isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)


def declared_labels(column: pd.Series) -> list[str]:
    """Return all labels of an ordered column, even those that do not occur, and then `MISSING`."""
    return read_labels(pd.Series(pd.Categorical(column.cat.categories, dtype=column.dtype)))[1]


def as_printed(column: pd.Series, values: np.ndarray) -> np.ndarray:
    """Return the `values` of a column of single precision as the decimals that they print as."""
    if column.dtype.kind != "f" or column.dtype.itemsize > 4:
        return values
    with np.errstate(all="ignore"):
        scale = 10 ** (6 - np.floor(np.log10(abs(values)))).clip(0, 22)
    return np.rint(values * scale) / scale
