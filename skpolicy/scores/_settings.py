"""The stage's parameters: checked, and read from X where they name a column."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skpolicy._tables import Target, as_costs, as_labels, as_propensities, check_aligned, is_number
from skpolicy.scores._diagnostics import warn
from skpolicy.scores._econml._adapter import check_estimator


def _has(value: Any, *methods: str) -> bool:
    return not isinstance(value, type | str) and all(hasattr(value, name) for name in methods)


_RULES = {
    "cost": (
        "a column name, a finite number of at least 0, a function of X, or None",
        lambda v: (
            v is None or isinstance(v, str) or callable(v) or (is_number(v) and 0 <= v < np.inf)
        ),
    ),
    "cost_model": (
        "'auto', a regressor, or None",
        lambda v: (
            v is None
            or (isinstance(v, str) and v == "auto")
            or (_has(v, "fit", "predict") and not _has(v, "predict_proba"))
        ),
    ),
    "propensity": (
        "a column name, a number strictly between 0 and 1, or None to learn it",
        lambda v: v is None or isinstance(v, str) or (is_number(v) and 0 < v < 1),
    ),
    "segment": ("a column name or None", lambda v: v is None or isinstance(v, str)),
    "preprocessor": ("a transformer or None", lambda v: v is None or _has(v, "fit", "transform")),
    "min_propensity": (
        "a number strictly between 0 and 0.5",
        lambda v: is_number(v) and 0 < v < 0.5,
    ),
    "cv": (
        "a number of folds of at least 2, a splitter, or a list of splits",
        lambda v: (
            int(v) >= 2
            if isinstance(v, Integral)
            else _has(v, "split") or (isinstance(v, Iterable) and not isinstance(v, str))
        ),
    ),
    "random_state": (
        "an integer of at least 0, a RandomState, or None",
        lambda v: (
            v is None
            or isinstance(v, np.random.RandomState)
            or (isinstance(v, Integral) and int(v) >= 0)
        ),
    ),
}


def check_settings(stage: Any) -> None:
    """Refuse parameters that are wrong whatever the data."""
    for name, (allowed, accepts) in _RULES.items():
        if accepts(value := getattr(stage, name)):
            continue
        if np.iterable(value) and not isinstance(value, str) and "column" in allowed:
            raise ValueError(
                f"{name} must be {allowed}; got {type(value).__name__}. Put the values in a column "
                "of X and name it, so that they follow their rows into every fold."
            )
        raise ValueError(f"{name} must be {allowed}; got {value!r}.")
    if stage.cost is not None and stage.cost_model is not None:
        raise ValueError(
            f"Give cost or cost_model, not both; got cost={stage.cost!r} and "
            f"cost_model={stage.cost_model!r}. The first is a known cost, the second learns it."
        )
    if stage.estimator is not None:
        check_estimator(stage.estimator)


def check_cost_source(stage: Any, frame: pd.DataFrame, target: Target) -> None:
    """Refuse a cost model with nothing to learn from, and warn of costs that go unused."""
    if stage.cost_model is not None:
        if target.cost is None:
            raise ValueError(
                "cost_model learns from realised spend, which y lacks. "
                "Build y with make_target(outcome, treatment, cost=spend)."
            )
    elif stage.cost is None:
        if found := [name for name in frame.columns if name.strip().lower() == "cost"]:
            unused, remedy = f"X has a column {found[0]!r} but cost=", f"cost={found[0]!r}"
        elif target.cost is not None:
            unused, remedy = "y records spend but cost_model=", "cost_model='auto'"
        else:
            return
        warn(
            f"{unused} was not given, so every row costs 1. "
            f"Pass {remedy} to use it, or cost=1 to keep flat costs."
        )


def read_cost(cost: Any, X: Any, frame: pd.DataFrame) -> np.ndarray:
    """Return each row's known cost."""
    if isinstance(cost, str):
        return as_costs(_column(frame, "cost", cost), f"cost column {cost!r}")
    if callable(cost):
        costs = cost(X)
        check_aligned(**{"X": X, "cost(X)": costs})
        return as_costs(costs, "cost(X)")
    return np.full(len(frame), 1.0 if cost is None else float(cost))


def read_propensity(propensity: str | float | None, frame: pd.DataFrame) -> np.ndarray | None:
    """Return each row's known propensity, or None if it is to be learned."""
    if isinstance(propensity, str):
        return as_propensities(
            _column(frame, "propensity", propensity), f"propensity column {propensity!r}"
        )
    return None if propensity is None else np.full(len(frame), float(propensity))


def read_segment(segment: str | None, frame: pd.DataFrame) -> pd.Categorical | None:
    """Return each row's segment, or None if there are none."""
    if segment is None:
        return None
    return as_labels(_column(frame, "segment", segment), f"segment column {segment!r}")


def _column(frame: pd.DataFrame, parameter: str, name: str) -> pd.Series:
    if name not in frame.columns:
        shown = ", ".join(map(repr, frame.columns[:20])) + ", ..." * (frame.shape[1] > 20)
        raise ValueError(f"{parameter}={name!r} is not a column of X, which has {shown}.")
    return frame[name]
