"""Spending what is left: go down a ranking, and make each useful change that still fits."""

import math
from itertools import accumulate, pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from skpolicy._jit import kernel
from skpolicy.solvers._greedy import dot, rank, ratios, take_best
from skpolicy.solvers._population import Population
from skpolicy.solvers._problem import Units
from skpolicy.solvers._relaxation._vertex import Prices
from skpolicy.solvers._sharded import ShardedAllocation
from skpolicy.solvers._upgrades import list_upgrades, make_upgrades

_FIRST_DEPTH = 128


class _Offer(NamedTuple):
    """Units that can gain, by row and present code, with the key and the cost of their next arm."""

    rows: np.ndarray
    codes: np.ndarray
    keys: np.ndarray
    next_costs: np.ndarray
    units: Units
    least_step: float


def fill(
    population: Population, choice: ShardedAllocation, limit: float, prices: Prices | None
) -> ShardedAllocation:
    """Give units arms of more value, in order of their score at `prices`, or else of ratio.

    Each round, shards offer only their best few changes that fit, as the room soon runs out.
    """
    depth = _FIRST_DEPTH
    while True:
        room = limit - choice.cost
        offers = population.fetch(
            _offer, population.shards, choice.assignment, room=room, prices=prices, depth=depth
        )
        rows, codes, keys, next_costs, parts, least_steps = zip(*offers, strict=True)
        ends = [0, *accumulate(map(len, rows))]
        if not ends[-1]:
            return choice
        units = Units(*map(np.concatenate, zip(*parts, strict=True)))
        order = rank(np.concatenate(keys), np.concatenate(next_costs))
        cut_short = [k for k, offered in enumerate(rows) if len(offered) == depth]
        if cut_short:  # Past a shard's last offer, its unseen units might come first.
            place = np.empty_like(order)
            place[order] = np.arange(len(order))
            order = order[: min(place[ends[k] : ends[k + 1]].max() for k in cut_short) + 1]
        if units.n_arms == 1:
            changes = take_fitting(units.costs.ravel(), units.sizes, order, room)[:, None]
        else:
            held = np.concatenate(codes)
            changes = make_upgrades(units, held, order, room, prices, to_the_end=not cut_short)
        value, cost = (dot(changes.ravel(), amount.ravel()) for amount in units[:2])
        dealt = [changes[start:end] for start, end in pairwise(ends)]
        choice = ShardedAllocation(
            population.keep(_apply, population.shards, choice.assignment, rows, dealt),
            choice.value + value,
            choice.cost + cost,
            choice.n_treated + int(changes.sum()),
        )
        if not cut_short or min(least_steps) > limit - choice.cost:
            return choice
        if depth == _FIRST_DEPTH and units.n_arms == 1 and room > 64 * cost:
            choice = _take_in_bulk(population, choice, limit - choice.cost, prices)
        depth *= 16 if room > 8 * cost else 4


def _take_in_bulk(
    population: Population, choice: ShardedAllocation, room: float, prices: Prices | None
) -> ShardedAllocation:
    """Treat, without sorting them, the best brackets of keys whose units all fit together.

    Much room is left when the unit that the LP takes in part is huge.
    """
    lists = population.shards, choice.assignment
    found = population.fetch(_cost_by_bracket, *lists, room=room, prices=prices)
    brackets, costs = map(np.concatenate, zip(*found, strict=True))
    first_out = np.bincount(brackets, costs).cumsum().searchsorted(room * (1 - 1e-6))
    taken = population.keep(_take_brackets, *lists, room=room, prices=prices, end=first_out)
    gains, spends, counts = zip(*population.fetch(itemgetter(1, 2, 3), taken), strict=True)
    return ShardedAllocation(
        population.keep(itemgetter(0), taken),
        choice.value + math.fsum(gains),
        choice.cost + math.fsum(spends),
        choice.n_treated + sum(counts),
    )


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
    units: Units, assignment: np.ndarray, *, room: float, prices: Prices | None, depth: int
) -> _Offer:
    find = _list_untreated if units.n_arms == 1 else list_upgrades
    rows, codes, keys, next_costs = find(units, assignment, room, prices)
    # With several arms, one change can open the way to a smaller one.
    least_step = next_costs.min(initial=np.inf) if units.n_arms == 1 else 0.0
    if len(rows) > depth:
        free = np.ones(len(rows), np.int64)
        take_best(keys, next_costs, free, np.empty(0, np.int32), np.array([depth]))
        best = (free == 0).nonzero()[0]
        rows, codes, keys, next_costs = rows[best], codes[best], keys[best], next_costs[best]
    sizes = units.sizes_at(rows)
    if units.sizes is not None:
        held = assignment[rows].reshape(-1, units.n_arms)
        sizes = np.column_stack((sizes - held.sum(axis=1), held))[np.arange(len(rows)), codes]
    return _Offer(rows, codes, keys, next_costs, units.take(rows, sizes), least_step)


def _list_untreated(
    units: Units, assignment: np.ndarray, room: float, prices: Prices | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Do for one arm what `list_upgrades` does for several."""
    values, costs = units.values.ravel(), units.costs.ravel()
    rows = _can_add(values, costs, units.sizes, assignment.ravel(), room).nonzero()[0]
    values, costs = values[rows], costs[rows]
    keys = ratios(values, costs) if prices is None else values - prices.budget * costs
    return rows, np.zeros(len(rows), np.int8), keys, costs


def _bracketed(
    units: Units, assignment: np.ndarray, room: float, prices: Prices | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows that can gain, their brackets, best first, and their free units and cost."""
    rows, _, keys, costs = _list_untreated(units, assignment, room, prices)
    leads = keys.view(np.int64) >> 48  # The sign, the exponent and four more bits.
    brackets = np.where(leads < 0, leads + 2**16, 2**15 - 1 - leads)
    return rows, brackets, units.sizes_at(rows) - assignment.ravel()[rows], costs


def _cost_by_bracket(
    units: Units, assignment: np.ndarray, *, room: float, prices: Prices | None
) -> tuple[np.ndarray, np.ndarray]:
    _, brackets, free, costs = _bracketed(units, assignment, room, prices)
    totals = np.bincount(brackets, free * costs)
    return totals.nonzero()[0], totals[totals > 0]


def _take_brackets(
    units: Units, assignment: np.ndarray, *, room: float, prices: Prices | None, end: int
) -> tuple[np.ndarray, float, float, int]:
    rows, brackets, free, costs = _bracketed(units, assignment, room, prices)
    free *= brackets < end
    totals = dot(free, units.values.ravel()[rows]), dot(free, costs), int(free.sum())
    return _apply(units, assignment, rows, free[:, None]), *totals


@kernel
def _can_add(
    values: np.ndarray, costs: np.ndarray, sizes: np.ndarray | None, held: np.ndarray, room: float
) -> np.ndarray:
    able = np.empty(len(values), np.bool_)
    for i in range(len(values)):
        size = 1 if sizes is None else sizes[i]
        able[i] = (values[i] > 0) & (costs[i] <= room) & (held[i] < size)
    return able


def _apply(
    units: Units, assignment: np.ndarray, rows: np.ndarray, changes: np.ndarray
) -> np.ndarray:
    assignment = assignment.copy()
    if units.sizes is None:
        assignment[rows] += changes.dot(np.arange(1, units.n_arms + 1)).astype(assignment.dtype)
    else:
        np.add.at(assignment.reshape(-1, units.n_arms), rows, changes)
    return assignment
