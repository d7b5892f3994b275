"""A solver's answer while it is still spread over the shards."""

from typing import Any, NamedTuple

import numpy as np

from skpolicy.solvers._allocation import Allocation, Status, relative_gap
from skpolicy.solvers._population import Population
from skpolicy.solvers._relaxation._core import Core
from skpolicy.solvers._relaxation._vertex import Prices


class ShardedAllocation(NamedTuple):
    """An assignment for each shard, with the totals.

    An assignment holds each row's code: a boolean, or an integer if `values` has columns. Where
    rows have sizes, and from the LP, it holds the units treated, in the shape of `values`.
    """

    assignment: list[Any]
    value: float
    cost: float
    n_treated: float

    @classmethod
    def of(cls, core: Core, taken: np.ndarray) -> "ShardedAllocation":
        """Return the allocation of the fixed units and `taken`."""
        return cls(core.assign(taken), *core.totals(taken))

    def report(
        self, population: Population, bound: float, prices: Prices, status: Status = "feasible"
    ) -> Allocation:
        """Return this as an Allocation, which is optimal if it reaches `bound`."""
        if relative_gap(self.value, bound) <= 1e-14:
            bound, status = self.value, "optimal"
        overall = float(prices.floors[-1])
        by_segment = dict(zip(population.labels, (prices.floors - overall).tolist(), strict=False))
        gap = relative_gap(self.value, bound)
        return Allocation(*self, bound, gap, float(prices.budget), overall, status, by_segment)


def in_memory(allocation: Allocation) -> Allocation:
    """Return the allocation of a single shard with that shard's array as its assignment."""
    return Allocation(**vars(allocation) | {"assignment": allocation.assignment[0]})
