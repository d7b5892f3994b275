"""Tables of any library, read into pandas."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skpolicy._tables._columns import as_column, check_aligned, listed, to_array
from skpolicy._tables._labels import find_labels


def as_frame(X: Any, name: str = "X") -> pd.DataFrame:
    """Return `X` as a pandas frame with unique string names. Unnamed columns become x0, x1, ..."""
    frame = _to_pandas(X, name)
    for count, unit in zip(frame.shape, ("sample", "feature"), strict=True):
        if count == 0:
            raise ValueError(
                f"{name} is empty, with 0 {unit}(s) (shape={frame.shape}) while a minimum of 1 is "
                "required. Check the filter that selected its rows and columns."
            )
    labels = frame.columns
    if not all(type(label) is str for label in labels):
        prefix = "x" if all(isinstance(label, Integral) for label in labels) else ""
        frame = frame.copy(deep=False)
        frame.columns = [f"{prefix}{label}" for label in labels]
    if not frame.columns.is_unique:
        repeated = list(frame.columns[frame.columns.duplicated()].unique())
        raise ValueError(f"{name} has more than one column named {repeated}. Rename or drop them.")
    return frame


def _to_pandas(X: Any, name: str) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        return X
    if sparse.issparse(X):
        raise TypeError(f"{name} is sparse, which is not supported. Pass {name}.toarray().")
    if hasattr(X, "collect") or hasattr(X, "compute"):
        raise TypeError(
            f"{name} is a lazy {type(X).__name__}. Collect it into memory, "
            "or score it by partition with skpolicy.distributed."
        )
    if hasattr(X, "columns"):
        # Polars or Arrow. Column by column needs no pyarrow, unlike their own `to_pandas`.
        labels = getattr(X, "column_names", X.columns)
        return pd.DataFrame({k: as_column(X[k], k, allow_missing=True) for k in labels}, copy=False)
    if isinstance(X, Mapping):
        check_aligned(**{f"{name}[{label!r}]": column for label, column in X.items()})
        foreign = (k for k, v in X.items() if hasattr(v, "to_pandas"))
        return pd.DataFrame(
            {**X, **{k: as_column(X[k], k, allow_missing=True).array for k in foreign}}
        )
    if isinstance(X, list | tuple) and X and isinstance(X[0], Mapping):
        return pd.DataFrame(X)
    array = to_array(X)
    if array.dtype.names is None and array.ndim != 2:
        raise ValueError(
            f"{name} must be a table of rows and columns; got {type(X).__name__} of shape "
            f"{array.shape}. Reshape your data: reshape(-1, 1) for one column, reshape(1, -1) for "
            "one row."
        )
    frame = pd.DataFrame(array, copy=False)
    return frame.infer_objects() if array.dtype == object else frame


def has_names(X: Any) -> bool:
    """Tell whether the user named the columns of `X`."""
    first = X[0] if isinstance(X, list | tuple) else X
    if isinstance(first, Mapping) or (isinstance(X, np.ndarray) and X.dtype.names):
        return True
    labels = getattr(X, "column_names", getattr(X, "columns", ()))
    return any(isinstance(label, str) for label in labels)


def as_fitted(X: Any, columns: Sequence[str], named: bool, needed: Sequence[str]) -> pd.DataFrame:
    """Return `X` under the names of the `columns` seen in fit, of which some are `needed`.

    Columns go by name if they were `named` then and are now, and others are ignored. If not, the
    caller has checked that they are as many.
    """
    frame = as_frame(X)
    own = frame.columns.tolist()
    if own == list(columns):
        return frame
    if not (named and has_names(X)) and set(own) != set(columns):
        return frame.set_axis(list(columns), axis=1)
    taken = set(columns)
    # A column that has the very name of another is no respelling of this one.
    places = {
        name: own[i]
        for name, i in zip(columns, find_labels(columns, own), strict=True)
        if i >= 0 and (own[i] == name or own[i] not in taken)
    }
    if missing := [name for name in dict.fromkeys(needed) if name not in places]:
        raise ValueError(
            f"X lacks the columns {listed(missing)}, which fit saw and used. It has {listed(own)}."
        )
    selected = pd.DataFrame({k: frame[v].array for k, v in places.items()}, frame.index, copy=False)
    selected.attrs = frame.attrs
    return selected
