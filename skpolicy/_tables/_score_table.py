"""The score table: the names of its columns, and what a policy reads from it."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from math import inf
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skpolicy._tables._columns import as_costs, as_numbers, is_number
from skpolicy._tables._frames import as_frame, has_names
from skpolicy._tables._labels import as_labels

NUISANCES = ("mu0", "mu1", "propensity")


def score_columns(segmented: bool) -> list[str]:
    """Return the names of a score table's columns."""
    return ["effect", "cost", *NUISANCES] + ["segment"] * segmented


def is_score_table(X: Any) -> bool:
    """Tell whether `X` has outcome models' predictions, so that y must hold outcomes."""
    return bool(set(NUISANCES[:2]) & set(as_frame(X).columns))


def refuse_covariates(X: Any, y: Any) -> None:
    """Refuse a trial's raw table, whose first column would pass for the effect."""
    names = [name for name in getattr(X, "columns", ()) if isinstance(name, str)]
    if len(names) > 1 and "effect" not in names and "treatment" in getattr(y, "columns", ()):
        raise ValueError(
            f"y holds a treatment, but X has no 'effect' among its columns {names[:8]}. If these "
            "are covariates, put DRScores before the policy in a Pipeline. If they are scores, "
            "name the column with effect=."
        )


class Predictions(NamedTuple):
    """What a policy decides on. `segment` is None if X has no segments."""

    effect: np.ndarray
    cost: np.ndarray
    segment: pd.Categorical | None

    @property
    def labels(self) -> list[Hashable]:
        """The segments, in the order of their codes."""
        return [] if self.segment is None else self.segment.categories.tolist()

    @property
    def codes(self) -> np.ndarray:
        """Each row's place in `labels`, or 0 if there are none."""
        return np.zeros(len(self.cost), np.int8) if self.segment is None else self.segment.codes

    def take(self, rows: np.ndarray) -> "Predictions":
        """Return `rows`, with their codes unchanged."""
        segment = None if self.segment is None else self.segment[rows]
        return Predictions(self.effect[rows], self.cost[rows], segment)

    def segment_sizes(self) -> dict[Hashable, int]:
        """Return the number of rows in each segment."""
        if self.segment is None:
            return {}
        return dict(zip(self.labels, np.bincount(self.codes).tolist(), strict=True))

    def per_label(self, numbers: Mapping[Hashable, float]) -> np.ndarray:
        """Return `numbers` in the order of `labels`, with 0 for those left out."""
        return np.array([numbers.get(label, 0) for label in self.labels], dtype=float)

    def per_row(self, numbers: Mapping[Hashable, float]) -> np.ndarray | float:
        """Return the entry of `numbers` for each row's segment."""
        return self.per_label(numbers)[self.codes] if numbers and self.labels else 0.0


def make_score_table(
    index: pd.Index, predictions: Predictions, nuisances: tuple[np.ndarray, ...] = ()
) -> pd.DataFrame:
    """Return the score table, or with no `nuisances` the part that a policy decides on."""
    effect, cost, segment = predictions
    columns = {"effect": effect, "cost": cost} | dict(zip(NUISANCES, nuisances, strict=False))
    return pd.DataFrame(columns | ({} if segment is None else {"segment": segment}), index)


def read_predictions(X: Any, effect: Any, cost: Any, segment: Any) -> Predictions:
    """Find the columns that a policy's `effect`, `cost` and `segment` refer to, and check them."""
    frame = as_frame(X)
    names = list(frame.columns)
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
                f"{name!r}. X has {_listed(names)}."
                + f" After a stage, pass {role}= to DRScores."
                * ("mu0" in names and role != "effect")
            )

    # Only columns with no names of their own go by position.
    spare = [name for name in names if name not in found.values()]
    by_position = not has_names(X) and len(spare) <= (found["effect"] is None) + (
        found["cost"] is None
    )
    if found["effect"] is None:
        if not spare or not (by_position or flat is not None):
            raise ValueError(
                f"X has no column of predicted effects: it has {_listed(names)}. If these are "
                "covariates, put DRScores before the policy in a Pipeline. If they are scores, "
                "name the columns with effect= and cost=, or pass an array of (effect, cost)."
            )
        found["effect"] = spare.pop(0)
    if flat is None and found["cost"] is None and spare:
        if not by_position:
            raise ValueError(
                f"X has no column named 'cost', but has {_listed(spare)}. Name the column of "
                "costs with cost=, or pass a number such as cost=1 if all rows cost the same."
            )
        found["cost"] = spare.pop(0)

    title = {
        role: role if name == role else f"{role} column {name!r}" for role, name in found.items()
    }
    if flat is None and found["cost"] is not None:
        costs = as_costs(_scalars(frame[found["cost"]]), title["cost"])
    else:
        costs = np.full(len(frame), 1.0 if flat is None else flat)
    labels = (
        None if found["segment"] is None else as_labels(frame[found["segment"]], title["segment"])
    )
    effects = as_numbers(_scalars(frame[found["effect"]]), title["effect"])
    return Predictions(np.ascontiguousarray(effects), np.ascontiguousarray(costs), labels)


def _scalars(column: pd.Series) -> pd.Series:
    """Refuse cells that are neither numbers nor text with a TypeError, as scikit-learn does."""
    try:
        with suppress(ValueError):
            if column.dtype == object:
                column.dropna().to_numpy(float)
    except TypeError as error:
        raise TypeError(f"The column {column.name!r} must hold numbers: {error}") from None
    return column


def _listed(names: list[str]) -> str:
    return f"the columns {names[:8]}" + (f" and {len(names) - 8} more" if len(names) > 8 else "")
