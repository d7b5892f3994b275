"""Solving a large problem through its core: the thin band of units near the boundary.

A rule is estimated on a sample, the units clear of it are fixed, and the core is solved. If the
core's own rule agrees with every fixed unit, the answer is that of the whole problem. If not, the
band is widened, in the end to all units; so the sample affects the time taken, never the answer.
"""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np

from skpolicy.solvers._greedy import dot, tally
from skpolicy.solvers._groups import Groups, as_groups, merge_parts
from skpolicy.solvers._population import Population
from skpolicy.solvers._problem import Constraints
from skpolicy.solvers._relaxation._band import Band, clearance, fixed_in, split, summary
from skpolicy.solvers._relaxation._quotas import assign, deal_quotas
from skpolicy.solvers._relaxation._vertex import Prices, Vertex, cheapest_set

SMALL = 8000  # Up to this many rows, sampling costs more than it saves.

Method = Callable[[Groups, Constraints, float], Vertex | None]


class Core:
    """The groups that a band leaves open, and the constraints that are left for them."""

    def __init__(self, population: Population, constraints: Constraints, band: Band) -> None:
        self.population, self._band = population, band
        self._splits = population.keep(split, population.shards, band=band)
        parts, values, costs, counts = zip(*population.fetch(summary, self._splits), strict=True)
        self._rows, self._places = parts[0], [np.arange(len(parts[0].sizes))]
        if len(parts) > 1:
            self._rows, self._places = merge_parts(list(parts))
        self.groups, self._cells = as_groups(self._rows)
        self._sizes = [part.sizes for part in parts]
        fixed = reduce(np.add, counts)
        self._fixed = math.fsum(values), math.fsum(costs), int(fixed.sum())
        self.constraints = constraints.after(self._fixed[1], fixed)
        self.is_whole = self._rows.sizes.sum() == population.size

    def totals(self, taken: np.ndarray) -> tuple[float, float, int]:
        """Return the value, cost and number of the fixed units and `taken` together."""
        value, cost, count = self._fixed
        return (
            value + dot(taken, self.groups.values),
            cost + dot(taken, self.groups.costs),
            count + int(taken.sum()),
        )

    def bound(self, vertex: Vertex) -> float:
        """Return the most that any allocation can be worth, as the prices of `vertex` prove."""
        value = self.totals(vertex.taken)[0] + vertex.extra(self.groups.values)
        return value + vertex.doubt(self.groups)

    def clearance(self, prices: Prices) -> tuple[float, float]:
        """Return how far the units fixed in, and those fixed out, are on their side of a rule."""
        each = self.population.fetch(clearance, self.population.shards, self._splits, prices=prices)
        inside, outside = np.min(each, 0)
        return float(inside), float(outside)

    def confirms(self, vertex: Vertex) -> bool:
        """Say whether the rule found on the core holds for the fixed units too."""
        if self.is_whole or self._band.covers(vertex.prices):
            return True
        inside, outside = self.clearance(vertex.prices)
        is_own_price = math.isclose(vertex.prices.budget, self._band.prices.budget)
        if min(inside, outside) != 0 or self.groups.owners is not None or not is_own_price:
            return min(inside, outside) > 0
        # The band split its own ties by cost. Fixing the cheap ones in was right if the core takes
        # more of them, and fixing the dear ones out if it leaves some, in each segment.
        groups, edges = self.groups, self._band.edges
        tied = vertex.prices.margins(groups) == 0
        taken, left = (
            tally(counts * tied, groups.segments, len(edges)) > 0
            for counts in (vertex.taken * (groups.costs > 0), groups.sizes - vertex.taken)
        )
        return bool(
            (inside > 0 or (taken.any() and taken[edges[:, 2] > -math.inf].all()))
            and (outside > 0 or left[edges[:, 3] < math.inf].all())
        )

    def assign(self, taken: np.ndarray) -> list[Any]:
        """Return each shard's assignment: shares if `taken` holds floats, or else whole units."""
        population, table = self.population, np.zeros((len(self._rows.values), self._rows.n_arms))
        table[self._cells] = taken
        floors, whole = self.constraints.floors, taken.dtype.kind != "f"
        quotas = deal_quotas(population, self._rows, table, floors, self._places, self._sizes)
        return population.keep(assign, population.shards, self._splits, quotas, whole=whole)


def solve_core(
    population: Population,
    constraints: Constraints,
    method: Method,
    check: Callable[[], None] | None = None,
) -> tuple[Core, Vertex]:
    """Return a core, and the answer of `method` on it that holds for the whole population.

    `check` raises if the constraints cannot be met. It is called, at most once, on the first
    sign of that, so that an infeasible problem does not widen the band to no purpose.
    """
    for band in _bands(population, constraints, method):
        core = Core(population, constraints, band)
        vertex = method(core.groups, core.constraints, band.prices.budget)
        if vertex is not None and core.confirms(vertex):
            return core, vertex
        if vertex is None and check is not None:
            check()
            check = None
    # The check passed by rounding alone, so only the cheapest set can be said to fit.
    taken = cheapest_set(core.groups, core.constraints)
    cheapest = dot(taken, core.groups.costs)
    vertex = method(core.groups, core.constraints._replace(budget=cheapest, allowance=0.0), 0.0)
    assert vertex is not None
    return core, vertex


def _bands(population: Population, constraints: Constraints, method: Method) -> Iterator[Band]:
    """Yield ever wider bands, of which the last holds every unit.

    Each rule from the sample is first tried on all rows, which shows by how much the sample
    misled. The next allows for that, and is in doubt only about units on which the two differ.
    """
    n_segments = len(population.sizes)
    # A band in a segment of a few hundred rows would hold most of them.
    longest = population.n_rows / population.size * population.sizes.max()
    if population.n_rows > SMALL and longest > SMALL / 32 and len(population.sample.draws):
        sample, ranks = population.sample, np.zeros(n_segments, np.int64)
        groups = sample.groups
        guess = method(groups, _scale(constraints, population, 0 * groups.sizes), 0.0)
        while guess is not None and ranks.min() < sample.draws.sum() / n_segments:
            rule = Band.around(sample, guess.taken, guess.prices, np.ones_like(ranks))
            tried = population.fetch(fixed_in, population.shards, band=rule)
            costs, counts = zip(*tried, strict=True)
            fixed = rule.fixes_in(sample)
            left = constraints.after(sum(costs), reduce(np.add, counts))
            scaled = _scale(left, population, fixed)
            if (guess := method(groups, scaled, guess.prices.budget)) is not None:
                moved = sample.in_draws(np.abs(guess.taken - fixed))
                moved = tally(moved, groups.segments, n_segments)
                deviations = (6 + math.log(n_segments) / 3) * np.sqrt(moved + 4)
                if groups.owners is not None:  # The units near a change of arm take up the rest.
                    deviations /= 2
                ranks = np.maximum(2 * ranks, deviations.astype(np.int64))
                yield Band.around(sample, guess.taken, guess.prices, ranks)
    yield Band.within(Prices(0.0, np.zeros(n_segments)), math.inf)


def _scale(left: Constraints, population: Population, fixed: np.ndarray) -> Constraints:
    """Return constraints for the sample: what `fixed` uses, and its share of what is `left`."""
    sample = population.sample.groups
    sizes = sample.by_segment(len(left.floors))
    counts = tally(fixed, sample.segments, len(sizes))
    share = sizes.sum() / population.size
    floor = min(counts.sum() + round(left.floor * share), sizes.sum())
    floors = counts + np.rint(left.floors * (sizes / np.maximum(population.sizes, 1)))
    scaled = Constraints(0.0, 0.0, int(floor), np.minimum(floors, sizes).astype(np.int64))
    scaled.floors[-1] = 0
    has_floors = scaled.floor > 0 or scaled.floors.max() > 0
    least = dot(cheapest_set(sample, scaled), sample.costs) if has_floors else 0.0
    budget = dot(fixed, sample.costs) + left.budget * share
    return scaled._replace(budget=max(budget, least * (1 + 1e-9)))
