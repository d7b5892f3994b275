"""Labels: of segments, arms, clusters and categories."""

from typing import Any

import pandas as pd

from skpolicy._tables._columns import as_column


def as_labels(values: Any, name: str) -> pd.Categorical:
    """Return `values` as labels, none missing, whose categories are those that occur."""
    column = as_column(values, name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.remove_unused_categories()
    codes, labels = pd.factorize(column, sort=True)
    # Through a list, so that nullable and Arrow columns give the same categories as plain ones.
    return pd.Categorical.from_codes(codes, pd.Index(labels.tolist()))


def spelling(label: Any) -> str:
    """Return what stays of a label from one file to the next: "07" is 7.0, and "True" is "yes"."""
    text = str(label).strip().casefold().removesuffix(" 00:00:00")
    try:
        return repr(float(text))
    except ValueError:
        return {"true": "yes", "false": "no"}.get(text, text)
