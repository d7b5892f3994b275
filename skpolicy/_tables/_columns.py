"""Columns as users bring them, read into NumPy or refused by name."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

# What `pandas.api.types.infer_dtype` calls values that convert to floats without loss of meaning.
NUMERIC_KINDS = {"boolean", "decimal", "empty", "floating", "integer", "mixed-integer-float"}
# How programs write a missing value.
USUAL_MARKERS = {".", "..", "?", "-", "--", "—", "–", "na", "n/a", "#n/a", "<na>", "nan", "nat"}
USUAL_MARKERS |= {"null", "missing", "\\n"}
# In the attrs of a target that was built from plain arrays: its length.
NO_INDEX = "skpolicy.no_index"


def is_number(value: Any) -> bool:
    """Tell whether `value` is a real number, and not a bool."""
    return isinstance(value, Real) and not isinstance(value, bool)


def to_array(values: Any) -> np.ndarray:
    """Return an array in which masked cells are NaN, and numbers stay numbers."""
    if np.ma.is_masked(values):
        return np.where(values.mask, np.nan, values.data.astype(object))
    # NumPy would turn the numbers in a list that also holds text into text.
    return np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)


def _to_series(values: Any) -> pd.Series | None:
    """Return a column of pandas, Arrow or polars with its nulls and its categories' order."""
    library = type(values).__module__.partition(".")[0]
    if library == "pyarrow" and hasattr(values, "type"):
        return values.to_pandas()  # NumPy would turn a dictionary's nulls into labels.
    if library == "polars" and type(getattr(values, "dtype", None)).__name__ == "Enum":
        return pd.Series(pd.Categorical(values.to_list(), values.dtype.categories.to_list()))
    if library == "polars" and hasattr(values, "dtype") and values.dtype.is_nested():
        return pd.Series(values.to_list(), dtype=object)
    if not isinstance(values, pd.Series | pd.api.extensions.ExtensionArray):
        return None
    column = values if isinstance(values, pd.Series) else pd.Series(values, copy=False)
    if str(column.dtype).startswith("dictionary"):
        plain = column.array.__arrow_array__().to_pandas()
        return plain.set_axis(column.index).rename(column.name)
    return column


def as_column(values: Any, name: str, *, allow_missing: bool = False) -> pd.Series:
    """Return `values`, flat or column-shaped, as a Series."""
    if np.ndim(getattr(values, "shape", 0)) and values.shape[1:] == (1,):
        if isinstance(values, pd.DataFrame):
            values = values.iloc[:, 0]
        elif hasattr(values, "columns"):
            values = values[getattr(values, "column_names", values.columns)[0]]
    column = _to_series(values)
    if column is None:
        if (array := to_array(values)).ndim != 1 and array.shape[1:] != (1,):
            got = f"shape {array.shape}" if array.ndim else repr(array.item())
            raise ValueError(f"{name} must be one column with a value for each row; got {got}.")
        column = pd.Series(array.ravel(), copy=False)
    if not allow_missing:
        rule = f"{name} must not be missing (NaN)"
        refuse_rows(column.isna().to_numpy(), column, rule, "Drop or fill")
    return column.infer_objects() if column.dtype == object else column


def as_numbers(values: Any, name: str) -> np.ndarray:
    """Return `values` as a flat array of finite floats, which may share memory with them."""
    plain = isinstance(values, pd.Series) and values.dtype == float
    if plain and np.isfinite(numbers := values.to_numpy()).all():
        return numbers
    column = as_column(values, name)
    if column.dtype.kind not in "biuf":
        column = _parse_numbers(column.astype(object), name)
    numbers = column.to_numpy(dtype=float)
    refuse_rows(~np.isfinite(numbers), column, f"{name} must be finite (no inf or NaN)", "Correct")
    return numbers


def _parse_numbers(column: pd.Series, name: str) -> pd.Series:
    kind = pd.api.types.infer_dtype(column)
    if kind in NUMERIC_KINDS:
        return column
    if kind == "complex":
        raise ValueError(f"Complex data not supported: {name} must hold real numbers.")
    if not any(isinstance(value, str) for value in column):
        raise ValueError(f"{name} must hold numbers; got {kind} values such as {column.iloc[0]!r}.")
    parsed = pd.to_numeric(column, errors="coerce")
    if not parsed.hasnans:
        return parsed
    blank = column.map(lambda cell: str(cell).strip().casefold() in USUAL_MARKERS | {""})
    refuse_rows(blank.to_numpy(), column, f"{name} must not be missing", "Drop or fill")
    example = column[parsed.isna().to_numpy()].iloc[0]
    raise ValueError(
        f"{name} must hold numbers; got text such as {example!r}. Convert it first: strip currency "
        "signs, and tell read_csv the file's decimal= and thousands= marks."
    )


def as_costs(values: Any, name: str) -> np.ndarray:
    """Return `values` as finite floats, none negative."""
    costs = as_numbers(values, name)
    refuse_rows(costs < 0, values, f"{name} must not be negative", "Correct")
    return costs


def as_propensities(values: pd.Series | np.ndarray, name: str) -> np.ndarray:
    """Return `values` as probabilities that leave each row a chance of either arm."""
    propensity = as_numbers(values, name)
    rule = f"{name} must lie strictly between 0 and 1, since effects need both arms to be possible"
    refuse_rows((propensity <= 0) | (propensity >= 1), values, rule, "Correct or drop")
    return propensity


def as_weights(sample_weight: Any, n: int) -> np.ndarray | None:
    """Return weights for `n` rows, or None if there are none."""
    if sample_weight is None:
        return None
    weights = as_costs(sample_weight, "sample_weight")
    if len(weights) != n:
        raise ValueError(
            f"sample_weight must have one value for each of {n} rows; got {len(weights)}."
        )
    if not weights.any():
        raise ValueError(
            "sample_weight is zero for all rows; at least one weight must be positive."
        )
    return weights


def has_index(values: Any) -> bool:
    """Tell whether `values` have an index that the user gave them."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return False
    index, size = values.index, values.attrs.get(NO_INDEX)
    return size is None or index.dtype.kind != "i" or not ((index >= 0) & (index < size)).all()


def check_aligned(**named: Any) -> None:
    """Refuse arguments of unequal length, or pandas objects whose indexes disagree.

    Arguments that are None or scalars are skipped.
    """
    sizes = {name: size for name, values in named.items() if (size := _size(values)) is not None}
    if len(set(sizes.values())) > 1:
        counts = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise ValueError(f"Found inconsistent numbers of samples: {counts}. Pass the same rows.")
    indexed = [item for item in named.items() if isinstance(item[1], pd.Series | pd.DataFrame)]
    for name, values in indexed[1:]:
        first_name, first = indexed[0]
        # As objects, labels compare by value whatever their dtype.
        left, right = first.index, values.index
        if left.equals(right) or left.astype(object).equals(right.astype(object)):
            continue
        # Row numbers that we supplied say nothing against real labels. Against a table that is
        # numbered from 0 itself, they show that only one of the two was shuffled or cut.
        numbered = left.equals(pd.RangeIndex(len(left)))
        if has_index(first) and (has_index(values) or numbered):
            raise ValueError(
                f"The indexes of {first_name} and {name} disagree, so their rows may not match. "
                f"Align them with .loc, or pass {name}.to_numpy() to match rows by position."
            )


def _size(values: Any) -> int | None:
    if hasattr(values, "shape"):
        return values.shape[0] if values.shape else None
    return len(values) if isinstance(values, list | tuple | range) else None


def refuse_rows(bad: np.ndarray, values: Any, rule: str, remedy: str) -> None:
    """Raise a ValueError that states `rule` and shows the first of the `bad` rows, if any."""
    if bad.any():
        first = int(bad.argmax())
        row = values.index[first] if isinstance(values, pd.Series | pd.DataFrame) else first
        value = np.ravel(values)[first]
        raise ValueError(
            f"{rule}; got {repr(str(value)) if isinstance(value, str) else value} in row {row} "
            f"({bad.sum()} of {len(bad)} rows). {remedy} those rows."
        )


def listed(items: Iterable[Any], most: int = 8) -> str:
    """Return the first few `items`, for a message."""
    items = list(items)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(repr, items[:most])) + more
