"""The target y: each row's outcome, its arm and, if recorded, what was spent on it."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skpolicy._tables._columns import as_column, as_costs, as_numbers, check_aligned
from skpolicy._tables._frames import as_frame

_REMEDY = "Build y with make_target(outcome, treatment)."


class Target(NamedTuple):
    """A validated y. `treatment` holds 0 and 1; `cost` is the realised spend, if y has it."""

    outcome: np.ndarray
    treatment: np.ndarray
    cost: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Target":
        """Return the target of `rows`."""
        return Target._make(None if values is None else values[rows] for values in self)


def make_target(
    outcome: Any,
    treatment: Any,
    *,
    treated: Hashable | None = None,
    maximize: bool = True,
    cost: Any = None,
) -> pd.DataFrame:
    """Join the outcome and the treatment into the y of a Pipeline.

    scikit-learn slices y for every fold and hands it to ``score``, so whatever travels in y
    reaches the models with no further set-up.

    Parameters
    ----------
    outcome : array-like of shape (n_samples,)
        What was observed: numbers, or bool for a binary outcome.
    treatment : array-like of shape (n_samples,)
        The arm that each row was in. There can be two arms.
    treated : label, default=None
        The label of the treated arm. Needed unless the labels are 0/1 or bool.
    maximize : bool, default=True
        False if less of the outcome is better. The outcome is then negated, so that effects and
        welfare count the harm avoided.
    cost : array-like of shape (n_samples,), default=None
        What was actually spent on each row, for ``DRScores(cost_model=...)`` to learn from. Spend
        among controls is ignored: it may be missing, and is stored as 0.

    Returns
    -------
    DataFrame of shape (n_samples, 2) or (n_samples, 3)
        The columns ``outcome``, ``treatment`` (0/1) and, if given, ``cost``, on the index of the
        inputs if they have one.

    Examples
    --------
    >>> make_target([3.0, 1.5], ["letter", "none"], treated="letter")
       outcome  treatment
    0      3.0          1
    1      1.5          0
    """
    if not isinstance(maximize, bool | np.bool_):
        raise ValueError(f"maximize must be True or False; got {maximize!r}.")
    target = _validate(outcome, treatment, cost, treated)
    # Not unary minus, which would print 0 as -0.
    columns = target._replace(outcome=target.outcome if maximize else 0.0 - target.outcome)
    indexes = [
        v.index for v in (outcome, treatment, cost) if isinstance(v, pd.Series | pd.DataFrame)
    ]
    return pd.DataFrame(
        {name: values for name, values in columns._asdict().items() if values is not None},
        index=indexes[0] if indexes else None,
    )


def is_target(y: Any) -> bool:
    """Tell whether `y` has room for a treatment."""
    shape = y.shape if hasattr(y, "shape") else np.asarray(y, dtype=object).shape
    return len(shape) > 1 and shape[1] > 1


def read_target(y: Any, treatment: Any = None) -> Target:
    """Read a target, or a one-column `y` with its `treatment` beside it. One arm is enough."""
    if y is None:
        raise ValueError(
            f"This method requires y to be passed, but the target y is None. {_REMEDY}"
        )
    if not is_target(y):
        if treatment is None:
            raise ValueError(f"y has one column, so it does not say who was treated. {_REMEDY}")
        return _validate(y, treatment)
    if treatment is not None:
        raise ValueError(
            f"y has {np.shape(y)[1]} columns and treatment= is given too. Pass the treatment once: "
            "in y, or beside a y that holds the outcome alone."
        )
    frame = as_frame(y, "y")
    names = list(frame.columns)
    if set(names) == set(Target._fields[: len(names)]):
        return _validate(frame["outcome"], frame["treatment"], frame.get("cost"))
    # By position only where no name says otherwise.
    if (
        len(names) == 2
        and names[0] not in ("treatment", "cost")
        and names[1] not in ("outcome", "cost")
    ):
        name = f"treatment (y's second column, {names[1]!r})"
        return Target(
            as_numbers(frame.iloc[:, 0], "outcome"), _as_arms(frame.iloc[:, 1], None, name)
        )
    if names == ["x0", "x1", "x2"]:
        return _validate(frame["x0"], frame["x1"], frame["x2"])
    raise ValueError(f"y must hold the outcome, then the treatment; got columns {names}. {_REMEDY}")


def _validate(outcome: Any, treatment: Any, cost: Any = None, treated: Any = None) -> Target:
    check_aligned(outcome=outcome, treatment=treatment, cost=cost)
    arms = _as_arms(treatment, treated, "treatment")
    if cost is not None:
        spend = as_column(cost, "cost", allow_missing=True)
        if spend.dtype.kind != "f":
            spend = spend.astype(object)
        cost = as_costs(spend.where(arms == 1, 0.0), "cost (the spend on the treated)")
    return Target(as_numbers(outcome, "outcome"), arms, cost)


def _as_arms(treatment: Any, treated: Any, name: str) -> np.ndarray:
    codes, uniques = pd.factorize(as_column(treatment, name))
    labels = uniques.tolist()
    if len(labels) > 2:
        shown = ", ".join(map(repr, labels[:5])) + ", ..." * (len(labels) > 5)
        raise ValueError(
            f"{name} must have two arms; got {len(labels)} distinct values ({shown}). "
            "Keep the rows of two arms, or turn a continuous dose into treated or not."
        )
    if treated is None:
        if not set(labels) <= {0, 1}:
            choices = " or ".join(f"treated={label!r}" for label in labels)
            raise ValueError(
                f"{name} has the labels {labels}, not 0/1 or bool. "
                f"Tell make_target which is the treated arm: {choices}."
            )
        treated = 1
    elif treated not in labels:
        raise ValueError(f"treated must be one of the labels {labels}; got {treated!r}.")
    return np.array([label == treated for label in labels], dtype=np.int64)[codes]
