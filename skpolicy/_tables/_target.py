"""The target y: each row's outcome, its arm and, if recorded, what was spent on it."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skpolicy._tables._columns import (
    NO_INDEX,
    as_column,
    as_costs,
    as_numbers,
    check_aligned,
    has_index,
    listed,
)
from skpolicy._tables._frames import as_frame
from skpolicy._tables._labels import TRUTHS, as_labels, factorize, find_labels, identity

_REMEDY = "Build y with make_target(outcome, treatment)."
_FIELDS = ("outcome", "treatment", "cost")
# A categorical treatment alone would not do: its first category may be there by the alphabet.
_HAS_CONTROL = "skpolicy.control_first"


class Target(NamedTuple):
    """A validated y. `treatment` is 0 for the control, and `cost` is the realised spend.

    `arms` names the control and then each arm, and is None for a treatment that is yes or no.
    """

    outcome: np.ndarray
    treatment: np.ndarray
    cost: np.ndarray | None = None
    arms: tuple[Hashable, ...] | None = None

    def take(self, rows: np.ndarray | slice) -> "Target":
        """Return the target of `rows`."""
        cost = None if self.cost is None else self.cost[rows]
        return Target(self.outcome[rows], self.treatment[rows], cost, self.arms)

    def numbered_as(self, arms: Sequence[Hashable] | None) -> "Target":
        """Return the target with the codes of a model's `arms`, or refuse arms that it lacks."""
        if arms is None and self.arms is None:
            return self
        if arms is None or self.arms is None:
            raise ValueError(
                f"y and the scores must have the same arms; y has {self.arms or 'yes or no'}, and "
                f"they have {arms or 'yes or no'}. Call make_target alike for both, with or "
                "without control=."
            )
        places = find_labels(self.arms, arms)
        if places[0] > 0 or (places[self.treatment] < 0).any():
            raise ValueError(
                f"y has the arms {listed(self.arms)}, but the scores are for {listed(arms)}, each "
                "with the control first. Keep the rows of the arms that the model knows."
            )
        return self._replace(treatment=places[self.treatment], arms=tuple(arms))


def make_target(
    outcome: Any,
    treatment: Any,
    *,
    treated: Hashable | None = None,
    control: Hashable | None = None,
    maximize: bool = True,
    cost: Any = None,
) -> pd.DataFrame:
    """Join the outcome and the treatment into the y of a Pipeline.

    scikit-learn slices y for every fold and hands it to ``score``, so whatever travels in y
    reaches the models with no further set-up.

    Parameters
    ----------
    outcome : array-like of shape (n_samples,)
        What was observed: numbers, or for a binary outcome bool or Yes and No.
    treatment : array-like of shape (n_samples,)
        The arm that each row was in. Padding and case make no difference to a label.
    treated : label, default=None
        With two labels, that of the treated rows. Needed unless they are 0/1, bool or Yes and No.
    control : label, default=None
        The label of the untreated rows. It declares that every other label is an arm to choose
        among. Arms are numbered from 1 in sorted order, or in a categorical's own.
    maximize : bool, default=True
        False if less of the outcome is better. The outcome is then negated, so that effects and
        welfare count the harm avoided.
    cost : array-like of shape (n_samples,), default=None
        What was actually spent on each row, for ``DRScores(cost_model=...)`` to learn from. Spend
        among controls is ignored: it may be missing, and is stored as 0.

    Returns
    -------
    DataFrame of shape (n_samples, 2) or (n_samples, 3)
        The columns ``outcome``, ``treatment`` and, if given, ``cost``. The treatment is 0/1, or
        with `control` a categorical that starts with the control. The frame takes the index of
        the inputs; if they have none, its rows are matched with those of X by position.

    Examples
    --------
    >>> make_target([3.0, 1.5], ["letter", "none"], treated="letter")
       outcome  treatment
    0      3.0          1
    1      1.5          0
    >>> y = make_target([3.0, 1.5, 2.0], ["letter", "none", "call"], control="none")
    >>> list(y["treatment"].cat.categories)
    ['none', 'call', 'letter']
    """
    if not isinstance(maximize, bool | np.bool_):
        raise ValueError(f"maximize must be True or False; got {maximize!r}.")
    if treated is not None and control is not None:
        raise ValueError(
            f"Give treated= for two labels or control= for several arms, not both; got {treated!r} "
            f"and {control!r}."
        )
    values, codes, spend, arms = _validate(outcome, treatment, cost, treated, control)
    indexes = [column.index for column in (outcome, treatment, cost) if has_index(column)]
    # Not unary minus, which would print 0 as -0.
    y = pd.DataFrame({"outcome": values if maximize else 0.0 - values}, *indexes[:1])
    y["treatment"] = codes if arms is None else pd.Categorical.from_codes(codes, list(arms))
    if spend is not None:
        y["cost"] = spend
    if arms is not None:
        y.attrs[_HAS_CONTROL] = True
    if not indexes:
        y.attrs[NO_INDEX] = len(y)
    return y


def is_target(y: Any) -> bool:
    """Tell whether `y` has room for a treatment."""
    shape = y.shape if hasattr(y, "shape") else np.asarray(y, dtype=object).shape
    return len(shape) > 1 and shape[1] > 1


def names_treatment(y: Any) -> bool:
    """Tell whether `y` says itself that it holds a treatment, as those of `make_target` do."""
    return "treatment" in list(getattr(y, "column_names", getattr(y, "columns", ())))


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
    if set(names) == set(_FIELDS[: len(names)]):
        return _validate(frame["outcome"], frame["treatment"], frame.get("cost"))
    # By position only where no name says otherwise.
    if len(names) == 2 and names[0] not in _FIELDS[1:] and names[1] not in _FIELDS[::2]:
        name = f"treatment (y's second column, {names[1]!r})"
        return _validate(frame.iloc[:, 0], frame.iloc[:, 1], name=name)
    if names == ["x0", "x1", "x2"]:
        return _validate(frame["x0"], frame["x1"], frame["x2"])
    raise ValueError(f"y must hold the outcome, then the treatment; got columns {names}. {_REMEDY}")


def _validate(
    outcome: Any,
    treatment: Any,
    cost: Any = None,
    treated: Any = None,
    control: Any = None,
    name: str = "treatment",
) -> Target:
    check_aligned(outcome=outcome, treatment=treatment, cost=cost)
    labels, arms = as_labels(treatment, name), None
    if not len(labels) and (treated is not None or control is not None):
        raise ValueError(f"{name} is empty. Check the filter that selected its rows.")
    found = labels.categories.tolist()
    declared = getattr(treatment, "attrs", {}).get(_HAS_CONTROL) and hasattr(treatment, "cat")
    if declared and treated is control is None:
        arms = tuple(treatment.cat.categories)  # With those that these rows happen to lack.
    elif control is not None:
        others = list(found)
        arms = (others.pop(_place("control", control, found)), *others)
    codes = yes_or_no(found, treated, name) if arms is None else find_labels(found, arms)
    codes = codes.astype(np.int64)[labels.codes]
    if cost is not None:
        spend = as_column(cost, "cost", allow_missing=True)
        if spend.dtype.kind != "f":
            spend = spend.astype(object)
        cost = as_costs(spend.where(codes > 0, 0.0), "cost (the spend on the treated)")
    return Target(_as_outcome(outcome), codes, cost, arms)


def _as_outcome(outcome: Any) -> np.ndarray:
    column = as_column(outcome, "outcome")
    if column.dtype.kind in "biuf" or not isinstance(next(iter(column), None), str | bytes):
        return as_numbers(column, "outcome")
    codes, labels = factorize(column)
    words = list(map(identity, labels))
    if set(words) <= set(TRUTHS) and (codes >= 0).all():
        return np.array([TRUTHS[word] for word in words], float)[codes]
    if len(words) <= 5 and (codes >= 0).all() and not any(map(str.isdigit, "".join(words))):
        raise ValueError(
            f"outcome must hold numbers, or Yes and No; got the labels {listed(labels)}."
            f" Compare it with the good one, as in outcome == {labels[-1]!r}, and drop "
            "the rows in which it is unknown."
        )
    return as_numbers(column, "outcome")


def yes_or_no(labels: list[Hashable], treated: Any, name: str) -> np.ndarray:
    """Return 1 for the label of the treated, and 0 for the other."""
    if len(labels) > 2:
        raise ValueError(
            f"{name} must have two arms; got {len(labels)} distinct values ({listed(labels, 5)}). "
            "To choose among several arms, name the untreated one with make_target(..., control=). "
            "Turn a continuous dose into a few arms first."
        )
    if treated is not None:
        return np.arange(len(labels)) == _place("treated", treated, labels)
    truths = [label if label in (0, 1) else TRUTHS.get(identity(label)) for label in labels]
    if None in truths:
        choices = " or ".join(f"treated={label!r}" for label in labels)
        raise ValueError(
            f"{name} has the labels {labels}, not 0/1 or bool. "
            f"Tell make_target which is the treated arm: {choices}."
        )
    return np.array(truths)


def _place(parameter: str, label: Hashable, labels: list[Hashable]) -> int:
    if (place := find_labels([label], labels)[0]) < 0:
        raise ValueError(
            f"{parameter} must be one of the labels [{listed(labels)}]; got {label!r}."
        )
    return int(place)
