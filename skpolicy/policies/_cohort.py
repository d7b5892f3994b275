"""Rows that share a budget, and decisions on them that do not depend on their order."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from skpolicy._tables import Predictions
from skpolicy.policies._limits import Totals, restate
from skpolicy.solvers import Allocation, Constraints, InfeasibleError, Population, pose

Solver = Callable[[Population, Constraints], Allocation]
_Ties = tuple[np.ndarray, np.ndarray] | None


class Decision(NamedTuple):
    """Each row's share of a treatment, with the prices and the constraints behind it.

    `share` may be boolean. `solved_on` holds the rows that set the threshold, and is None if it
    was fixed beforehand. `by_ratio` marks a threshold with no price but the budget's.
    """

    share: np.ndarray
    prices: Allocation
    totals: Totals
    solved_on: Predictions | None = None
    by_ratio: bool = False


class Cohort:
    """Rows prepared once, to be solved under any number of constraints."""

    def __init__(self, units: Predictions) -> None:
        self.units = units
        self.size = len(units.effect)
        self.segment_sizes = units.segment_sizes()

    def assign(self, solve: Solver, totals: Totals, order: np.ndarray | None = None) -> Allocation:
        """Solve with ties going to the rows that come first in `order`."""
        effect, cost, segment = self.units if order is None else self.units.take(order)
        budget, floor, floors = totals
        problem = pose(effect, cost, budget, floor, segment if floors else None, floors)
        try:
            allocation = solve(*problem)
        except InfeasibleError as error:
            raise restate(error, totals, self.size) from None
        (assignment,) = allocation.assignment
        if order is not None:
            drawn, assignment = assignment, np.empty_like(assignment)
            assignment[order] = drawn
        return replace(allocation, assignment=assignment)

    def decide(self, solve: Solver, totals: Totals) -> Decision:
        """Solve, and let the rows that a solver cannot tell apart share their treatments."""
        floors = bool(totals.min_treated_by_segment)
        prices = self.assign(solve, totals, self._neutral_order if floors else None)
        share = prices.assignment
        if ties := (self._ties_within_segments if floors else self._ties):
            group, size = ties
            share = (np.bincount(group, share) / size)[group]
        return Decision(share, prices, totals, self.units)

    @cached_property
    def _ties(self) -> _Ties:
        effect, cost, _ = self.units
        distinct = any(np.diff(np.sort(column)).all() for column in (effect, cost))
        return None if distinct else _group(effect, cost)

    @cached_property
    def _ties_within_segments(self) -> _Ties:
        return self._ties and _group(self._ties[0], self.units.codes)

    @cached_property
    def _neutral_order(self) -> np.ndarray | None:
        # Sharing a treatment between segments could break a floor, so their ties go by a
        # lottery: a fixed shuffle of the sorted rows, the same however the rows came.
        if self._ties is None:
            return None
        by_value = np.lexsort((self.units.codes, self.units.cost, self.units.effect))
        return np.random.default_rng(0).permutation(by_value)


def _group(first: np.ndarray, second: np.ndarray) -> _Ties:
    """Give each row the number of its pair of values, with each pair's count; None if no ties."""
    group = pd.factorize(pd.factorize(first)[0] * len(first) + pd.factorize(second)[0])[0]
    size = np.bincount(group)
    return None if len(size) == len(group) else (group, size)
