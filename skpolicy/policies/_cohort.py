"""Rows that share a budget, and decisions on them that do not depend on their order."""

import math
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skpolicy._tables import Outcomes, Predictions
from skpolicy.policies._limits import Totals, restate
from skpolicy.policies._ties import Ties, find_ties
from skpolicy.solvers import (
    Allocation,
    Constraints,
    InfeasibleError,
    Population,
    check_constraints,
    pose,
)

Solver = Callable[[Population, Constraints], Allocation]
_MOST_PEOPLE = 2**47
_NO_PRICES = Allocation(None, *[math.nan] * 7, "feasible")  # type: ignore[call-arg, arg-type]


class Decision(NamedTuple):
    """Each row's share of each arm, with the prices and the constraints behind it.

    `share` may be boolean. `solved_on` holds the rows that set the threshold, and is None if the
    rule was fixed beforehand. `by_ratio` marks a threshold with no price but the budget's.
    """

    share: np.ndarray
    prices: Allocation = _NO_PRICES
    totals: Totals = Totals(math.inf, 0, {})
    solved_on: Predictions | None = None
    by_ratio: bool = False


class Cohort:
    """Rows prepared once, to be solved under any number of constraints.

    `units` hold effects net of the `cost_price`, and `gross` those that were read from `table`.
    Solvers count whole people: a row stands for `sizes` of them, `scale` to a unit of its weight.
    Weights that are `divided`, or are not whole numbers, get a huge scale. Only the cohort that a
    policy is fitted on has `outcomes`.
    """

    def __init__(
        self,
        gross: Predictions,
        weights: np.ndarray | None = None,
        cost_price: float = 0.0,
        table: Any = None,
        divided: bool = False,
    ) -> None:
        self.gross = self.units = gross
        if cost_price:
            self.units = gross._replace(effect=gross.effect - cost_price * gross.cost)
        self.cost_price, self.table, self.size = cost_price, table, len(gross.effect)
        self.outcomes: Outcomes | None = None
        self.given_weights, self.weights, self.sizes, self.scale = weights, None, None, 1.0
        if weights is not None and (divided or (weights != 1).any()):
            if divided or (weights % 1).any() or weights.sum() > _MOST_PEOPLE:
                self.scale = 2.0 ** math.floor(math.log2(_MOST_PEOPLE / weights.sum()))
            self.sizes = np.rint(weights * self.scale).astype(np.int64)
            self.weights = weights / weights.mean()
        self.people = self.size if self.sizes is None else int(self.sizes.sum())
        self._populations: dict[tuple[Hashable, ...], Population] = {}
        self._ties: dict[bool, Ties | None] = {}

    def with_predictions(self, gross: Predictions, cost_price: float | None = None) -> "Cohort":
        """Return the same people with other predictions."""
        price = self.cost_price if cost_price is None else cost_price
        other = Cohort(gross, self.given_weights, price, self.table)
        other.outcomes = self.outcomes
        return other

    @cached_property
    def segment_sizes(self) -> dict[Hashable, int]:
        """The number of people in each segment."""
        if not (labels := self.units.labels):
            return {}
        sizes = np.bincount(self.units.codes, self.sizes, len(labels)).astype(np.int64)
        return dict(zip(labels, sizes.tolist(), strict=True))

    @cached_property
    def top_cost(self) -> float:
        """The highest cost of any row."""
        return float(self.units.cost.max())

    def mean(self, share: np.ndarray, values: np.ndarray | None = None) -> float:
        """Return the mean per head of the `values` of the treated, or the share treated."""
        if values is None:
            total = share.sum() if self.weights is None else (self.weights @ share).sum()
            return float(total) / self.size
        if self.weights is None:
            return float(np.einsum("ik,ik", share, values)) / self.size
        return float(np.einsum("ik,ik,i", share, values, self.weights)) / self.size

    def assign(self, solve: Solver, totals: Totals, order: np.ndarray | None = None) -> Allocation:
        """Solve with ties going to the rows that come first in `order`.

        Under weights, the assignment holds the share of each row's people that is treated.
        """
        try:
            allocation = solve(*self._pose(totals, order))
        except InfeasibleError as error:
            if self.given_weights is not None and self.scale == 1:
                # Weights stand for a population, in which a floor need not be rounded up.
                fine = Cohort(self.gross, self.given_weights, self.cost_price, divided=True)
                if fine.scale > 1:
                    with suppress(InfeasibleError):
                        return fine.assign(solve, totals.finer(int(fine.scale)), order)
            raise restate(error, totals, self.people, self.scale) from None
        (assignment,) = allocation.assignment
        if order is not None:
            drawn, assignment = assignment, np.empty_like(assignment)
            assignment[order] = drawn
        if self.sizes is None:
            return replace(allocation, assignment=assignment)
        sums = {
            name: getattr(allocation, name) / self.scale
            for name in ("value", "cost", "n_treated", "upper_bound")
        }
        return replace(allocation, assignment=(assignment.T / np.maximum(self.sizes, 1)).T, **sums)

    def shares(self, allocation: Allocation) -> np.ndarray:
        """Return an allocation's assignment with a column for each arm."""
        assignment = allocation.assignment
        if assignment.dtype.kind in "bf":
            return assignment.reshape(self.size, -1)
        n_arms = self.units.cost.shape[1]
        return np.eye(n_arms + 1, n_arms, -1, bool).take(assignment, axis=0)

    def decide(self, solve: Solver, totals: Totals) -> Decision:
        """Solve, and let the rows that a solver cannot tell apart share their treatments."""
        prices, floors = self.assign(solve, totals), totals.min_treated_by_segment
        if bool(floors) not in self._ties:
            self._ties[bool(floors)] = find_ties(self.units, self.sizes, bool(floors))
        share = self.shares(prices)
        if ties := self._ties[bool(floors)]:
            share = ties.share(share, self.sizes, self.units.per_label(floors) if floors else None)
        return Decision(share, prices, totals, self.units)

    def _pose(self, totals: Totals, order: np.ndarray | None) -> tuple[Population, Constraints]:
        labels = tuple(totals.min_treated_by_segment)
        if order is None and labels in self._populations:
            return self._populations[labels], check_constraints(*totals[:3])[0]
        effect, cost, segment, arms = self.units if order is None else self.units.take(order)
        if arms is None:
            effect, cost = effect[:, 0], cost[:, 0]
        sizes = self.sizes if order is None or self.sizes is None else self.sizes[order]
        budget, floor, floors, _ = totals
        problem = pose(effect, cost, budget, floor, segment if floors else None, floors, sizes)
        if order is None:
            self._populations[labels] = problem[0]
        return problem
