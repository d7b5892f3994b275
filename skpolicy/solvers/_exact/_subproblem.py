"""A part of the exact search: some units fixed, and the rest still open."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skpolicy.solvers._exact._common_step import find_step, misfit, round_down
from skpolicy.solvers._greedy import dot, tally
from skpolicy.solvers._groups import Groups
from skpolicy.solvers._problem import Constraints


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
        """Return the problem of taking from `least` to `most` units of each entry.

        Where a group has several entries open, `most` holds for their sum alone.
        """
        groups, lift_further = self.groups, self.lift
        sizes = np.minimum(groups.pooled(most - least), groups.sizes - groups.pooled(least))
        still_open = ((most > least) & (sizes > 0)).nonzero()[0]

        def lift(taken: np.ndarray) -> np.ndarray:
            whole = least.copy()
            whole[still_open] += taken
            return lift_further(whole)

        offset = self.offset + dot(least, groups.values)
        groups = groups._replace(sizes=sizes).subset(still_open)
        return Subproblem(groups, self.left_by(least), offset, lift, self.counted)

    def split(self, entry: int, count: int) -> tuple["Subproblem", "Subproblem"]:
        """Return the problems of taking at most `count` units of `entry`, and of taking more."""
        sizes = self.groups.sizes
        least, most = np.zeros_like(sizes), sizes.copy()
        least[entry], most[entry] = count + 1, count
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
