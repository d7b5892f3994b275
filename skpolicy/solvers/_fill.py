"""Spending what is left: go down a ranking, and take each useful unit that still fits."""

from collections.abc import Callable

import numpy as np

from skpolicy._jit import kernel
from skpolicy.solvers._greedy import dot, take_best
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
        rows, values, costs, free, cheapest = zip(*offers, strict=True)
        if min(cheapest) > room or not any(map(len, rows)):
            return choice
        v, w = np.concatenate(values), np.concatenate(costs)
        ends = np.cumsum([0, *map(len, rows)])
        order = np.lexsort((w, -ranking(v, w)))
        cut_short = [k for k, offered in enumerate(rows) if len(offered) == depth]
        if cut_short:  # Past a shard's last offer, its unseen units might come first.
            place = order.argsort()
            order = order[: min(place[ends[k] : ends[k + 1]].max() for k in cut_short) + 1]
        picked = take_fitting(w, np.concatenate(free), order, room)
        choice = ShardedAllocation(
            population.keep(_add, choice.assignment, rows, np.split(picked, ends[1:-1])),
            choice.value + dot(picked, v),
            choice.cost + dot(picked, w),
            choice.n_treated + int(picked.sum()),
        )
        if not cut_short or min(cheapest) > limit - choice.cost:
            return choice
        depth *= 4


@kernel
def take_fitting(costs: np.ndarray, free: np.ndarray, order: np.ndarray, room: float) -> np.ndarray:
    """Go through rows in `order`, and count their `free` units that fit in the `room` left."""
    picked, spent, error = np.zeros(len(costs), np.int64), 0.0, 0.0
    for i in order:
        left = room - spent + error
        if costs[i] <= left:
            picked[i] = free[i] if free[i] * costs[i] <= left else int(left / costs[i])
            term = picked[i] * costs[i] - error
            spent, error = spent + term, ((spent + term) - spent) - term
    return picked


def _offer(
    units: Units, assignment: np.ndarray, *, room: float, ranking: Ranking, depth: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    has_more = ~assignment if units.sizes is None else assignment < units.sizes
    rows = ((units.costs <= room) & (units.values > 0) & has_more).nonzero()[0]
    values, costs = units.values[rows], units.costs[rows]
    cheapest = costs.min(initial=np.inf)
    if len(rows) > depth:
        keys, free = ranking(values, costs), np.ones(len(rows), np.int64)
        take_best(keys, costs, free, np.empty(0, np.int32), np.array([depth]))
        best = (free == 0).nonzero()[0]
        rows, values, costs = rows[best], values[best], costs[best]
    return rows, values, costs, units.sizes_at(rows) - assignment[rows], cheapest


def _add(assignment: np.ndarray, rows: np.ndarray, more: np.ndarray) -> np.ndarray:
    assignment = assignment.copy()
    assignment[rows] += more.astype(assignment.dtype)
    return assignment
