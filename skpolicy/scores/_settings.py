"""The stage's parameters: checked, and read from X where they name a column."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skpolicy._tables import (
    Arms,
    Target,
    as_costs,
    as_labels,
    as_propensities,
    check_aligned,
    find_labels,
    is_number,
    listed,
    refuse_rows,
)
from skpolicy.scores._diagnostics import warn


def _is_names(value: Any) -> bool:
    listing = isinstance(value, list | tuple | pd.Index | np.ndarray)
    return value is None or (listing and all(isinstance(name, str) for name in value))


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
    "controls": ("a list of names or None", _is_names),
    "keep": ("a list of names or None", _is_names),
    "n_jobs": (
        "an integer other than 0, or None",
        lambda v: v is None or (isinstance(v, Integral) and v != 0),
    ),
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
        given = getattr(stage, name)
        by_arm = name in ("cost", "propensity") and isinstance(given, Mapping)
        for arm, value in given.items() if by_arm else [(None, given)]:
            title = f"{name}[{arm!r}]" if by_arm else name
            if accepts(value) and not (by_arm and value is None):
                continue
            if np.iterable(value) and not isinstance(value, str) and "column" in allowed:
                raise ValueError(
                    f"{title} must be {allowed}; got {type(value).__name__}. Put the values in a "
                    "column of X and name it, so that they follow their rows into every fold."
                )
            raise ValueError(f"{title} must be {allowed}; got {value!r}.")
    if stage.cost is not None and stage.cost_model is not None:
        raise ValueError(
            f"Give cost or cost_model, not both; got cost={stage.cost!r} and "
            f"cost_model={stage.cost_model!r}. The first is a known cost, the second learns it."
        )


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


def named_columns(setting: Any) -> list[str]:
    """Return the columns of X that a parameter names."""
    values = setting.values() if isinstance(setting, Mapping) else [setting]
    return list(dict.fromkeys(value for value in values if isinstance(value, str)))


def _by_arm(name: str, setting: Any, arms: Arms) -> list[Any]:
    """Return a setting's value for the control, which may be None, and then for each arm."""
    if not isinstance(setting, Mapping):
        return [None] + [setting] * (len(arms or (0, 1)) - 1)
    if arms is None:
        raise ValueError(
            f"{name} is a dict by arm, but y has one treatment. Pass one value, or declare "
            "several arms with make_target(..., control=)."
        )
    places = find_labels(setting, arms)
    if wrong := [arm for arm, place in zip(setting, places, strict=True) if place < 0]:
        raise ValueError(f"{name} names {listed(wrong)}, but the arms are {listed(arms[1:], 50)}.")
    values = dict(zip(places, setting.values(), strict=True))
    if missing := [arm for place, arm in enumerate(arms) if place and place not in values]:
        raise ValueError(f"{name} has no entry for the arm {listed(missing)}. Give each arm one.")
    if len(values) < len(setting):
        raise ValueError(f"{name} names an arm twice, among {listed(setting, 50)}.")
    return [values.get(place) for place in range(len(arms))]


def read_costs(cost: Any, X: Any, frame: pd.DataFrame, arms: Arms) -> np.ndarray:
    """Return each row's known cost in each arm."""

    def read(value: Any) -> np.ndarray:
        if isinstance(value, str):
            return as_costs(column(frame, "cost", value), f"cost column {value!r}")
        if callable(value):
            costs = value(X)
            check_aligned(**{"X": X, "cost(X)": costs})
            return as_costs(costs, "cost(X)")
        return np.full(len(frame), 1.0 if value is None else float(value))

    control, *values = _by_arm("cost", cost, arms)
    if control:
        raise ValueError(
            f"cost gives the control {arms and arms[0]!r} a cost of {control!r}, but it must be "
            "free. Give each arm's cost beyond the control's."
        )
    return np.column_stack(list(map(read, values)))


def read_propensities(propensity: Any, frame: pd.DataFrame, arms: Arms) -> np.ndarray | None:
    """Return the known chances of the control and of each arm, or None if they are learned."""
    if propensity is None:
        return None

    def read(value: Any) -> np.ndarray:
        if not isinstance(value, str):
            return np.full(len(frame), float(value))
        return as_propensities(column(frame, "propensity", value), f"propensity column {value!r}")

    control, *values = _by_arm("propensity", propensity, arms)
    chances = list(map(read, values))
    rest = 1 - sum(chances)
    if arms is not None:
        total = pd.Series(1 - rest + (0 if control is None else read(control)), frame.index)
        # Thirds and sevenths are written to two or three digits.
        wrong = (rest < 1e-9) | (control is not None and abs(total - 1) > 0.005 * len(arms))
        rule = f"propensity must sum to 1 over {listed(arms[1:], 50)} and the control {arms[0]!r}"
        refuse_rows(np.asarray(wrong), total, f"{rule}, which needs a share too", "Correct")
    return np.column_stack([rest, *chances])


def read_segment(
    segment: str | None, frame: pd.DataFrame, *, merge: bool = True
) -> pd.Categorical | None:
    """Return each row's segment, or None if there are none. `merge` joins a label's spellings."""
    if segment is None:
        return None
    values = column(frame, "segment", segment)
    apart = [] if merge else values.dropna().unique().tolist()
    return as_labels(values, f"segment column {segment!r}", apart)


def column(frame: pd.DataFrame, parameter: str, name: str) -> pd.Series:
    """Return the column that a parameter names."""
    if name not in frame.columns:
        raise ValueError(
            f"{parameter}={name!r} is not a column of X, which has {listed(frame.columns, 20)}."
        )
    return frame[name]
