"""Which columns of X a policy takes for the effects, the costs and the segment."""

import warnings
from collections.abc import Hashable, Sequence
from contextlib import suppress
from math import inf
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skpolicy._tables._columns import as_costs, as_numbers, is_number, listed
from skpolicy._tables._frames import as_frame, has_names
from skpolicy._tables._labels import as_labels, find_labels
from skpolicy._tables._score_table import Arms, Predictions, column_names, find_arms
from skpolicy._tables._target import names_treatment


def refuse_covariates(X: Any, y: Any) -> None:
    """Refuse a trial's raw table, whose first column would pass for the effect."""
    names = [name for name in getattr(X, "columns", ()) if isinstance(name, str)]
    if len(names) > 1 and "effect" not in names and not find_arms(names) and names_treatment(y):
        raise ValueError(
            f"y holds a treatment, but X has no 'effect' among its columns {names[:8]}. If these "
            "are covariates, put DRScores before the policy in a Pipeline. If they are scores, "
            "name the column with effect=."
        )


class Layout(NamedTuple):
    """Where a table holds its scores. `cost` is columns, or else one number for all.

    With no `effect` column, the effects are read as NaN.
    """

    effect: list[str]
    cost: list[str] | float
    segment: str | None
    arms: Arms

    @property
    def names(self) -> list[str]:
        """The columns in use."""
        costs = self.cost if isinstance(self.cost, list) else []
        return self.effect + costs + ([] if self.segment is None else [self.segment])

    def read(self, frame: pd.DataFrame, segments: Sequence[Hashable] = ()) -> Predictions:
        """Return the checked scores in `frame`, with the known `segments` spelt as they are."""

        def title(role: str, name: str) -> str:
            return name if name.partition(":")[0] == role else f"{role} column {name!r}"

        def numbers(role: str, names: list[str], check: Any) -> np.ndarray:
            columns = [check(_scalars(frame[name]), title(role, name)) for name in names]
            one = len(columns) == 1
            return np.ascontiguousarray(columns[0])[:, None] if one else np.column_stack(columns)

        if isinstance(self.cost, list):
            cost = numbers("cost", self.cost, as_costs)
        else:
            cost = np.full((len(frame), len(self.arms or (0, 1)) - 1), self.cost)
        name = self.segment
        segment = None if name is None else as_labels(frame[name], title("segment", name), segments)
        effect = numbers("effect", self.effect, as_numbers) if self.effect else cost * np.nan
        return Predictions(effect, cost, segment, self.arms)


def find_layout(names: list[str], named: bool, effect: Any, cost: Any, segment: Any) -> Layout:
    """Find the columns that a policy's parameters refer to. Unless `named`, they go by position."""
    if is_number(cost) and not 0 <= cost < inf:
        raise ValueError(f"cost must be finite and at least 0; got {cost!r}.")
    flat, cost = (float(cost), None) if is_number(cost) else (None, cost)
    found = {"effect": effect, "cost": cost, "segment": segment}
    for role, name in found.items():
        if name is None:
            found[role] = role if role in names and role not in found.values() else None
        elif not isinstance(name, str) or name not in names:
            raise ValueError(
                f"{role} must name a column of X{' or be a number' * (role == 'cost')}; got "
                f"{name!r}. X has the columns {listed(names)}."
                + f" After a stage, pass {role}= to DRScores."
                * ("mu0" in names and role != "effect")
            )
    if effect is None and (arms := find_arms(names)):
        return _layout_of_arms(names, arms, found, flat, cost is not None)

    spare = [name for name in names if name not in found.values()]
    by_position = not named and len(spare) <= [found["effect"], found["cost"]].count(None)
    if found["effect"] is None:
        if not spare or not (by_position or flat is not None):
            raise ValueError(
                f"X has no column of predicted effects: it has {listed(names)}. If these are "
                "covariates, put DRScores before the policy in a Pipeline. If they are scores, "
                "name the columns with effect= and cost=, or pass an array of (effect, cost)."
            )
        found["effect"] = spare.pop(0)
    if flat is None and found["cost"] is None and spare:
        if not by_position:
            raise ValueError(
                f"X has no column named 'cost', but has {listed(spare)}. Name the column of "
                "costs with cost=, or pass a number such as cost=1 if all rows cost the same."
            )
        found["cost"] = spare.pop(0)
    costs = flat if flat is not None else [found["cost"]] if found["cost"] else 1.0
    return Layout([found["effect"]], costs, found["segment"], None)


def _layout_of_arms(
    names: list[str], arms: Arms, found: dict[str, Any], flat: float | None, shared: bool
) -> Layout:
    effects, costs = column_names("effect", arms), column_names("cost", arms)
    given = [name for name in names if name.startswith("cost:")]
    if arms and (place := find_labels(arms[:1], arms[1:])[0]) >= 0:
        raise ValueError(
            f"X has {effects[place]!r}, but {arms[0]!r} is the control, and as an arm it would "
            "count towards the floors. Subtract its effect and cost from the others', and drop it."
        )
    if flat is not None or set(names) <= {*effects, found["segment"]}:
        return Layout(effects, 1.0 if flat is None else flat, found["segment"], arms)
    if shared or (found["cost"] and not given):
        costs = [found["cost"]] * len(effects)
    elif odd := sorted(set(costs) ^ set(given)):
        raise ValueError(
            f"X needs an 'effect:<arm>' and a 'cost:<arm>' column for each arm, but {listed(odd)} "
            "is missing or has no effect beside it. If all cost the same, pass a number as cost=."
        )
    return Layout(effects, costs, found["segment"], arms)


def name_arms(arms: Arms, y: Any) -> Arms:
    """Return the `arms` that a table's columns spell as text, as a target `y` has them."""
    if arms is None or not (names_treatment(y) and hasattr(y["treatment"], "cat")):
        return arms
    labels = y["treatment"].cat.categories.tolist()
    return tuple(
        arm if i < 0 else labels[i] for arm, i in zip(arms, find_labels(arms, labels), strict=True)
    )


def warn_of_guesses(X: Any, layout: Layout, effect: Any, cost: Any) -> None:
    """Warn where a policy's reading of `X` is a guess."""
    spare = [name for name in as_frame(X).columns if name not in layout.names]
    first = layout.effect[0] if layout.effect else "effect"
    if has_names(X) and spare and effect is layout.arms is None and first != "effect":
        warnings.warn(
            f"X has no column named 'effect', so its first, {first!r}, is taken for the effect, "
            f"and not {listed(spare)}. Name the column with effect=.",
            stacklevel=3,
        )
    warn_if_label(X, cost=cost)


def warn_if_label(X: Any, **settings: Any) -> None:
    """Warn of a number that is taken as a value, though a column of `X` has it as its label."""
    labels = list(getattr(X, "columns", ()))
    for name, value in settings.items():
        if isinstance(value, int | np.integer) and value in [x for x in labels if is_number(x)]:
            column = as_frame(X).columns[labels.index(value)]
            warnings.warn(
                f"{name}={value} is taken as the {name} of every row, though X has a column with "
                f"that label. Pass {name}={column!r} for the column, or {value:.1f} for the value.",
                stacklevel=4,
            )


def _scalars(column: pd.Series) -> pd.Series:
    """Refuse cells that are neither numbers nor text with a TypeError, as scikit-learn does."""
    try:
        with suppress(ValueError):
            if column.dtype == object:
                column.dropna().to_numpy(float)
    except TypeError as error:
        raise TypeError(f"The column {column.name!r} must hold numbers: {error}") from None
    return column
