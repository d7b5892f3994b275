"""Spending what is left: go down a ranking, and take each useful unit that still fits."""

from collections.abc import Callable

import numpy as np

from skpolicy._jit import kernel
from skpolicy.solvers._greedy import take_best
from skpolicy.solvers._population import Population
from skpolicy.solvers._problem import Units
from skpolicy.solvers._sharded import ShardedAllocation

Ranking = Callable[[np.ndarray, np.ndarray], np.ndarray]


def fill(
    population: Population, choice: ShardedAllocation, limit: float, ranking: Ranking
) -> ShardedAllocation:
    """Add units of positive value in the order of `ranking`, skipping those that do not fit.

    Each round, shards offer only their best few units that fit, as the room soon runs out.
    """
    depth = 128
    while True:
        room = limit - choice.cost
        offers = population.fetch(
            _offer, population.shards, choice.assignment, room=room, ranking=ranking, depth=depth
        )
        rows, values, costs, cheapest = zip(*offers, strict=True)
        if min(cheapest) > room or not any(map(len, rows)):
            return choice
        v, w = np.concatenate(values), np.concatenate(costs)
        ends = np.cumsum([0, *map(len, rows)])
        order = np.lexsort((w, -ranking(v, w)))
        cut_short = [k for k, offered in enumerate(rows) if len(offered) == depth]
        if cut_short:  # Past a shard's last offer, its unseen units might come first.
            place = order.argsort()
            order = order[: min(place[ends[k] : ends[k + 1]].max() for k in cut_short) + 1]
        picked = take_fitting(w, order, room)
        added = [offered[picked[ends[k] : ends[k + 1]]] for k, offered in enumerate(rows)]
        choice = ShardedAllocation(
            population.keep(_add, choice.assignment, added),
            choice.value + float(v[picked].sum()),
            choice.cost + float(w[picked].sum()),
            choice.n_treated + int(picked.sum()),
        )
        if not cut_short or min(cheapest) > limit - choice.cost:
            return choice
        depth *= 4


@kernel
def take_fitting(costs: np.ndarray, order: np.ndarray, room: float) -> np.ndarray:
    """Mark each unit in `order` that fits in what the earlier ones have left of `room`."""
    picked, spent, error = np.zeros(len(costs), np.bool_), 0.0, 0.0
    for i in order:
        term = costs[i] - error
        if spent + term <= room:
            picked[i] = True
            spent, error = spent + term, ((spent + term) - spent) - term
    return picked


def _offer(
    units: Units, assignment: np.ndarray, *, room: float, ranking: Ranking, depth: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    rows = ((units.costs <= room) & (units.values > 0) & ~assignment).nonzero()[0]
    values, costs = units.values[rows], units.costs[rows]
    cheapest = costs.min(initial=np.inf)
    if len(rows) > depth:
        keys, free = ranking(values, costs), np.ones(len(rows), np.int64)
        take_best(keys, costs, free, np.empty(0, np.int32), np.array([depth]))
        best = (free == 0).nonzero()[0]
        rows, values, costs = rows[best], values[best], costs[best]
    return rows, values, costs, cheapest


def _add(assignment: np.ndarray, rows: np.ndarray) -> np.ndarray:
    assignment = assignment.copy()
    assignment[rows] = True
    return assignment
