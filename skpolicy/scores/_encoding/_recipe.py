"""How to turn each covariate into columns of the finite matrix that EconML needs.

A recipe is plain data, so that it outlives this module in a pickle. It has a step for each column
in use: a dict with the column's ``kind``, and the share of values that were ``unknown`` in fit.

- Numbers have the ``fill`` for missing values, whether to ``flag`` those, whether the value
  ``varies``, the text ``markers`` that stand for missing, and those that get a flag ``apart``.
- Labels have the ``levels`` that get an indicator each, the ``reference`` that gets none, and
  whether all were ``words``.
- Many labels have their ``levels`` too, and in place of indicators the ``means`` of each in the
  `statistics` of the target.
"""

from typing import Any

import numpy as np
import pandas as pd

from skpolicy._tables import (
    MANY_LABELS,
    MISSING,
    find_kind,
    is_usual_marker,
    read_labels,
    read_numbers,
)

Step = dict[str, Any]
Recipe = dict[str, Step]

_MIN_LEVEL_ROWS = 5


def learn_recipe(frame: pd.DataFrame, statistics: list[str]) -> tuple[Recipe, pd.DataFrame]:
    """Return the recipe, without the columns that tell no rows apart, and a summary of all."""
    recipe, summary = {}, {}
    patterns: set[bytes] = set()
    for name, column in frame.items():
        kind, markers = find_kind(column)
        if kind == "label":
            step, missing = _label_step(column, statistics)
        else:
            step, missing = _number_step(column, kind, markers, patterns)
        if feature_names({name: step}):
            recipe[name] = step
        read_as = "many labels" if "statistics" in step else kind
        summary[name] = read_as, missing, markers, name in recipe
    columns = ["read_as", "missing_share", "taken_as_missing", "used"]
    return recipe, pd.DataFrame.from_dict(summary, "index", columns=columns)


def feature_names(recipe: Recipe) -> list[tuple[str, str]]:
    """Return, for each column of the matrix, the covariate behind it and a readable name."""
    names = []
    for name, step in recipe.items():
        if "statistics" in step:
            suffixes = [f": {statistic}" for statistic in step["statistics"]]
        elif step["kind"] == "label":
            suffixes = [f"={level}" for level in step["levels"]]
        else:
            flags = [MISSING] * step["flag"] + step.get("apart", [])
            suffixes = [""] * step["varies"] + [f"={flag}" for flag in flags]
        names += [(name, name + suffix) for suffix in suffixes]
    return names


def _number_step(
    column: pd.Series, kind: str, markers: list[str], patterns: set[bytes]
) -> tuple[Step, float]:
    values = read_numbers(column, kind, markers)
    missing = np.isnan(values)
    seen = values[~missing] if missing.any() else values
    # Columns that go missing together share one flag, or linear models would be singular.
    pattern = np.packbits(missing).tobytes()
    flag = 0 < len(seen) < len(values) and pattern not in patterns
    patterns.add(pattern)
    # A word may mean more than "missing", as at the two ends of a scale.
    apart = []
    if words := [marker for marker in markers if not is_usual_marker(marker)]:
        rows = _count_labels(column)[words]
        apart = _common(rows, missing.sum())[1]
    step = {
        "kind": kind,
        "fill": float(np.median(seen)) if len(seen) else 0.0,
        "flag": flag,
        "varies": bool(len(seen) and seen.min() < seen.max()),
        "markers": markers,
        "apart": apart,
        "unknown": float(missing.mean()),
    }
    return step, step["unknown"]  # type: ignore[return-value]


def _label_step(column: pd.Series, statistics: list[str]) -> tuple[Step, float]:
    rows = _count_labels(column)
    repeated = rows[rows > 1]
    step: Step = {"kind": "label"}
    if len(repeated) > MANY_LABELS:
        step |= {"statistics": statistics, "levels": repeated.index.tolist(), "reference": []}
    else:
        step["reference"], step["levels"] = _common(rows, len(column))
    known = [label for label in step["levels"] + step["reference"] if label != MISSING]
    step["words"] = bool(pd.to_numeric(pd.Series(known, dtype=object), "coerce").isna().all())
    # A label that only just made the cut would have been unknown without the row at hand.
    least = 2 if "statistics" in step else _MIN_LEVEL_ROWS
    step["unknown"] = 1 - rows[known][rows[known] > least].sum() / len(column)
    return step, rows[MISSING] / len(column)


def _count_labels(column: pd.Series) -> pd.Series:
    codes, labels = read_labels(column)
    rows = pd.Series(np.bincount(codes, minlength=len(labels)), labels)
    return rows.groupby(level=0).sum()


def _common(rows: pd.Series, n_rows: int) -> tuple[list[str], list[str]]:
    """Return the reference, if any, and the labels that get an indicator. The rest are 0 in all."""
    common = rows[rows >= _MIN_LEVEL_ROWS].sort_values(ascending=False, kind="stable")
    # If they cover every row, one is redundant: the commonest becomes the reference.
    first = int(common.sum() == n_rows)
    return common.index[:first].tolist(), common.index[first:].tolist()
