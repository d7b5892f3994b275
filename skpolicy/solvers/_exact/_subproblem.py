"""A part of the exact search, and what its LP rules out.

An allocation falls short of the LP by at least the sum of |margin| over the units that it puts on
the wrong side. So only units of small margin can change sides in one that beats the best known.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skpolicy.solvers._exact._common_step import find_step, misfit, round_down
from skpolicy.solvers._greedy import dot, tally
from skpolicy.solvers._groups import Groups
from skpolicy.solvers._problem import Constraints
from skpolicy.solvers._relaxation._vertex import Vertex


class Subproblem(NamedTuple):
    """Open groups, beside fixed units worth `offset`. `lift` adds those to a solution.

    If `counted`, only solutions that meet the overall floor exactly need be found.
    """

    groups: Groups
    constraints: Constraints
    offset: float
    lift: Callable[[np.ndarray], np.ndarray] = np.asarray
    counted: bool = False

    @property
    def footprint(self) -> int:
        """Bytes that the problem holds, with an allowance for what `lift` keeps."""
        return 100 * len(self.groups.sizes) + 20_000

    def left_by(self, taken: np.ndarray) -> Constraints:
        """Return the constraints that remain after `taken`."""
        counts = tally(taken, self.groups.segments, len(self.constraints.floors))
        return self.constraints.after(dot(taken, self.groups.costs), counts)

    def restricted(self, least: np.ndarray, most: np.ndarray) -> "Subproblem":
        """Return the problem of taking from `least` to `most` units of each group."""
        still_open, lift_further = (most > least).nonzero()[0], self.lift

        def lift(taken: np.ndarray) -> np.ndarray:
            whole = least.copy()
            whole[still_open] += taken
            return lift_further(whole)

        groups = self.groups._replace(sizes=most - least).subset(still_open)
        offset = self.offset + dot(least, self.groups.values)
        return Subproblem(groups, self.left_by(least), offset, lift, self.counted)

    def split(self, group: int, count: int) -> tuple["Subproblem", "Subproblem"]:
        """Return the problems of taking at most `count` units of `group`, and of taking more."""
        sizes = self.groups.sizes
        least, most = np.zeros_like(sizes), sizes.copy()
        least[group], most[group] = count + 1, count
        return self.restricted(0 * sizes, most), self.restricted(least, sizes)

    def with_count(self, count: int) -> "Subproblem":
        """Return the problem of treating exactly `count` units.

        Once every value is lowered to 0 or less, no unit is taken that the floor does not force.
        """
        top = float(self.groups.values.max()) if len(self.groups.values) else 0.0
        groups = self.groups._replace(values=self.groups.values - top)
        constraints = self.constraints._replace(floor=count)
        return Subproblem(groups, constraints, self.offset + top * count, self.lift, True)

    def rounded(self) -> "Subproblem":
        """Return the problem without the part of the budget that no set of units can spend."""
        budget, allowance, floor, _ = self.constraints
        # With the count known, only the differences between costs need share a step.
        base = self.groups.costs.min() if self.counted and len(self.groups.costs) else 0.0
        costs, committed = self.groups.costs - base, base * floor
        step = find_step(costs)
        error = misfit(costs, self.groups.sizes, step)
        spendable = committed + round_down(budget - committed, step, error, allowance)
        return self._replace(constraints=self.constraints._replace(budget=min(budget, spendable)))


class Leeway:
    """How far solutions within `shortfall` of the LP's `bound` can stray from its vertex."""

    def __init__(self, problem: Subproblem, vertex: Vertex, target: float) -> None:
        self.problem, self.vertex = problem, vertex
        groups, taken, (price, shifts) = problem.groups, vertex.taken, vertex.prices
        margins = vertex.prices.margins(groups)
        # Rounding can leave a unit on the wrong side. Its margin then joins the bound.
        astray = np.where(margins > 0, groups.sizes - taken, taken)
        left = problem.left_by(taken)
        slack = price * left.budget - shifts[-1] * left.floor - (shifts - shifts[-1]) @ left.floors
        value = problem.offset + dot(taken, groups.values)
        self.bound = float(value + slack + dot(astray, np.abs(margins)))
        self.margins = margins * (astray == 0)
        self.losses = np.abs(self.margins)
        self.tolls = self._tolls(max(self.bound - target, 0.0))

    def ranges(self, target: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and most of each group that a solution worth `target` need take."""
        _, costs, sizes, _ = self.problem.groups
        with np.errstate(all="ignore"):
            moves = (self.bound - target - self.tolls) / self.losses
            affordable = self.problem.constraints.limit / costs
        moves = np.fmin(np.maximum(moves, 0), sizes).astype(np.int64)
        affordable = np.fmin(np.maximum(affordable, 0), sizes).astype(np.int64)
        least = (sizes - moves) * (self.margins > 0)
        most = np.minimum(np.where(self.margins < 0, moves, sizes), affordable)
        return least, np.maximum(most, self.vertex.taken)

    def _tolls(self, shortfall: float) -> np.ndarray:
        """Return the loss from the units that would have to change sides before each group.

        Of two units alike in cost or in value, some optimum never prefers the worse. So among
        price tiers or a tree's leaves, units change sides in order, and their losses add up.
        """
        values, costs, sizes, segments = self.problem.groups
        tolls = np.zeros(len(sizes))
        near = ((self.losses > 0) & (self.losses <= shortfall)).nonzero()[0]
        for shared, merit in ((costs, values), (values, -costs)):
            if np.diff(np.sort(shared[near])).all():
                continue
            side = np.sign(self.margins[near])
            home = side * (segments[near] + 1)
            order = np.lexsort((side * merit[near], shared[near], home))
            chain = near[order]
            whole = np.minimum(self.losses[chain] * sizes[chain], 2 * shortfall)
            ahead = whole.cumsum() - whole
            starts = np.append(True, (np.diff(shared[chain]) != 0) | (np.diff(home[order]) != 0))
            ahead -= np.maximum.accumulate(ahead * starts) + 1e-12 * ahead
            tolls[chain] = np.maximum(tolls[chain], ahead)
        return tolls
