"""Covariates of any type, turned into the finite matrix that EconML needs.

The recipe is plain data, one dict for each column in use, so that it outlives this module in a
pickle. Its ``kind`` is "label", with the ``levels`` that get an indicator each, the ``reference``
that gets none, and whether all were ``words``; or "number" or "date", with the ``fill`` for missing
values, whether to ``flag`` them, whether the value ``varies``, and the text ``markers``, such as
"?", that stand for missing.
"""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from skpolicy._tables import NUMERIC_KINDS, refuse_rows, spelling
from skpolicy.scores._diagnostics import warn

Recipe = dict[str, dict[str, Any]]

# These two bound the matrix whatever the text: an id column yields no indicator at all.
_MAX_LEVELS = 64
_MIN_LEVEL_ROWS = 5
_MAX_MARKERS = 3
_DATE_KINDS = {"date", "datetime", "datetime64", "period"}
_LOCAL_SPELLINGS = {
    "date": r"(?:\d{1,2}[-./ ]\d{1,2}[-./ ]|\d{1,2}[-./ ]?[^\W\d]{3,9}[-./ ]?"
    r"|[^\W\d]{3,9} \d{1,2},? )\d\d(?:\d\d)?(?: .*)?",
    "number": r"(?:USD|EUR|GBP)?[-+$€£\s]*\d[\d.,\s]*(?:[%$€£]|(?<= )[^\W\d]{1,7})?",
}
_MISSING = "<missing>"


def learn_recipe(frame: pd.DataFrame) -> Recipe:
    """Decide how to encode each column. Those that tell no rows apart are left out."""
    recipe: Recipe = {}
    patterns = set()
    for name, column in frame.items():
        kind, markers = _kind(column)
        if kind == "label":
            reference, levels = _common_levels(column)
            if levels:
                words = _parse(pd.Series(_labels(column)[1]), "number").isna().all()
                recipe[name] = {
                    "kind": kind,
                    "levels": levels,
                    "reference": reference,
                    "words": bool(words),
                }
            continue
        values = _numbers(column, kind, markers)
        missing = np.isnan(values)
        if missing.all():
            continue
        seen = values[~missing]
        # Columns that go missing together share one flag, or linear models would be singular.
        pattern = np.packbits(missing).tobytes()
        flag = bool(missing.any()) and pattern not in patterns
        patterns.add(pattern)
        varies = bool(seen.min() < seen.max())
        if varies or flag:
            recipe[name] = {
                "kind": kind,
                "fill": float(np.median(seen)),
                "flag": flag,
                "varies": varies,
                "markers": markers,
            }
    return recipe


def encode(frame: pd.DataFrame, recipe: Recipe) -> np.ndarray:
    """Return the matrix for `frame`, with a column of zeros if the recipe is empty."""
    matrix = np.zeros((len(frame), max(len(sources(recipe)), 1)), order="F")
    for position, values in enumerate(_features(frame, recipe)):
        matrix[:, position] = values
    return matrix


def sources(recipe: Recipe) -> list[str]:
    """Return the name of the column behind each column of the matrix."""
    return [
        name
        for name, step in recipe.items()
        for _ in step.get("levels") or range(step["varies"] + step["flag"])
    ]


def _features(frame: pd.DataFrame, recipe: Recipe) -> Iterator[np.ndarray]:
    for name, step in recipe.items():
        if step["kind"] == "label":
            yield from _indicators(frame[name], step["levels"], step["reference"], step["words"])
            continue
        values = _numbers(frame[name], step["kind"], step["markers"])
        missing = np.isnan(values)
        if step["varies"]:
            yield np.where(missing, step["fill"], values)
        if step["flag"]:
            yield missing


def _indicators(
    column: pd.Series, levels: list[str], reference: list[str], words: bool
) -> Iterator[np.ndarray]:
    codes, labels = _labels(column)
    known = pd.Index(levels + reference, dtype=object)
    places = known.get_indexer(labels)
    # A label that fit did not see may be one that it did, as another reader spells it.
    spelt = pd.Series(range(len(known)), known.map(spelling))
    spelt = spelt[~spelt.index.duplicated(keep=False)].to_dict()
    for unseen in np.flatnonzero(places < 0):
        places[unseen] = spelt.get(spelling(labels[unseen]), -1)
    position = places[codes]
    if words and column.dtype.kind in "biuf":
        # Recoded labels would all pass for unseen ones.
        rule = f"Column {column.name!r} of X must hold text, as it did in fit"
        refuse_rows((codes >= 0) & (position < 0), column, rule, "Restore the labels of")
    return (position == level for level in range(len(levels)))


def _kind(column: pd.Series) -> tuple[str, list[str]]:
    """Return how to read a column, and the text in it that stands for missing."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "label", []
    if kind := _stored_kind(column):
        return kind, []
    # Text may be numbers or dates that read_csv left alone. A few numbers are more likely codes.
    labels = pd.Series(_labels(column)[1][:-1], dtype=object)
    many = len(labels) > _MAX_LEVELS
    for kind in ("number", "date"):
        if _parse(labels[:200], kind).notna().mean() > 0.5:
            markers = labels[_parse(labels, kind).isna()].tolist()
            if len(markers) <= _MAX_MARKERS and (many or kind == "date"):
                return kind, markers
            break
    if many:
        _warn_of_unparsed(labels, column.name)
    return "label", []


def _warn_of_unparsed(labels: pd.Series, name: Hashable) -> None:
    """Warn of dates or numbers in a spelling that varies by country, and so is not guessed."""
    for kind, pattern in _LOCAL_SPELLINGS.items():
        if labels[:200].str.fullmatch(pattern).mean() > 0.5:
            example = labels[_parse(labels, kind).isna()].iloc[0]
            warn(
                f"Column {name!r} of X seems to hold {kind}s as text, such as {example!r}, and is "
                f"read as labels. Convert it to {kind}s, or to the category dtype to keep labels."
            )
            return


def _stored_kind(column: pd.Series) -> str | None:
    """Return "number" or "date" if the values are stored as such."""
    if column.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: column {column.name!r} must be real.")
    if column.dtype.kind in "biufmM":
        return "date" if column.dtype.kind == "M" else "number"
    inferred = pd.api.types.infer_dtype(column.dropna().astype(object))
    if inferred in NUMERIC_KINDS or inferred == "timedelta":
        return "number"
    return "date" if inferred in _DATE_KINDS else None


def _parse(column: pd.Series, kind: str) -> pd.Series:
    if kind != "date":
        return pd.to_numeric(column.astype(object), errors="coerce")
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    elif not pd.api.types.is_datetime64_any_dtype(column.dtype):
        column = column.astype(object)
    return pd.to_datetime(column, errors="coerce", format="ISO8601", utc=True)


def _numbers(column: pd.Series, kind: str, markers: list[str]) -> np.ndarray:
    """Return floats, NaN where missing. Dates and durations count days."""
    parsed = column = column.mask(column.astype(object).isin(markers)) if markers else column
    if kind == "date":
        parsed = _parse(column, kind).dt.tz_localize(None).to_numpy("datetime64[us]")
        values = (parsed - np.datetime64(0, "us")) / np.timedelta64(1, "D")
    elif column.dtype.kind == "m" or pd.api.types.infer_dtype(column) == "timedelta":
        values = pd.to_timedelta(column.astype(object)).to_numpy() / np.timedelta64(1, "D")
    else:
        if column.dtype.kind not in "biuf":
            parsed = _parse(column.astype(object).map(_unquoted), kind)
        values = parsed.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind not in ("M" if kind == "date" else "biuf"):
        rule = f"Column {column.name!r} of X must hold {kind}s, as it did in fit"
        refuse_rows(np.isnan(values) & column.notna().to_numpy(), column, rule, "Convert")
    rule = f"Column {column.name!r} of X must not be infinite, though it may be NaN"
    refuse_rows(np.isinf(values), column, rule, "Correct")
    return values


def _unquoted(cell: Any) -> Any:
    # Dask turns a column of bools with gaps into text.
    return {"True": 1, "False": 0}.get(cell, cell) if isinstance(cell, str) else cell


def _labels(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Return codes, and their labels as text: 7, 7.0 and "7" are one, as files vary in this."""
    try:
        codes, uniques = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise TypeError(
            f"Column {column.name!r} of X holds lists or other containers, but each argument must "
            "be a string, a date or a number. Flatten or drop it."
        ) from error
    labels = [
        str(int(label) if isinstance(label, float) and label.is_integer() else label)
        for label in uniques.tolist()
    ]
    # Missing values have the code -1.
    return codes, [*labels, _MISSING]


def _common_levels(column: pd.Series) -> tuple[list[str], list[str]]:
    """Return the reference, if any, and the labels that get an indicator. The rest are 0 in all."""
    codes, labels = _labels(column)
    rows = pd.Series(np.bincount(codes % len(labels), minlength=len(labels)), labels)
    rows = rows[rows >= _MIN_LEVEL_ROWS].groupby(level=0).sum()
    common = rows.sort_values(ascending=False, kind="stable").iloc[:_MAX_LEVELS]
    # If they cover every row, one is redundant: the commonest becomes the reference.
    first = int(common.sum() == len(column))
    return common.index[:first].tolist(), common.index[first:].tolist()
