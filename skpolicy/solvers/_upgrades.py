"""The changes that spend what is left when there are several arms: to any arm of more value.

A change ranks by the ratio of its gain to its extra cost or, given prices, by the score that the
new arm loses against the prices' own choice for the unit. Either way a unit's next change never
ranks above its last, so the result does not depend on how the rows are offered or merged.
"""

import heapq
import math

import numpy as np

from skpolicy._jit import kernel
from skpolicy.solvers._greedy import ratio
from skpolicy.solvers._problem import Units
from skpolicy.solvers._relaxation._vertex import Prices

_BY_RATIO = Prices(math.nan, np.zeros(0))


def list_upgrades(
    units: Units, assignment: np.ndarray, room: float, prices: Prices | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows and codes of units with a change that fits, and its key and new cost."""
    if units.sizes is None:
        rows, codes = np.arange(len(assignment)), assignment
    else:  # A row's untreated units come last, as they do among like rows.
        held = np.column_stack((assignment, units.sizes - assignment.sum(axis=1)))
        rows, codes = np.divmod(np.flatnonzero(held), units.n_arms + 1)
        codes = (codes + 1) % (units.n_arms + 1)
    able = _can_gain(units.values, units.costs, rows, codes, room).nonzero()[0]
    rows, codes = rows[able], codes[able]
    return rows, codes, *_best_upgrades(*units[:3], rows, codes, room, *(prices or _BY_RATIO))


def make_upgrades(
    units: Units,
    codes: np.ndarray,
    order: np.ndarray,
    room: float,
    prices: Prices | None,
    to_the_end: bool,
) -> np.ndarray:
    """Make the best change that fits, again and again; return each row's change in each arm.

    Only the rows in `order` take part. Unless `to_the_end`, no change is made that ranks below
    the first change of the last of them.
    """
    return _climb(*units, codes, order, room, *(prices or _BY_RATIO), to_the_end)


@kernel
def _held(amounts: np.ndarray, i: int, code: int) -> float:
    return amounts[i, max(code - 1, 0)] * (code > 0)


@kernel
def _can_gain(
    values: np.ndarray, costs: np.ndarray, rows: np.ndarray, codes: np.ndarray, room: float
) -> np.ndarray:
    able = np.empty(len(rows), np.bool_)
    for j in range(len(rows)):
        i, found = np.uint64(rows[j]), False
        value, cost = _held(values, i, codes[j]), _held(costs, i, codes[j])
        for arm in range(values.shape[1]):
            found |= (values[i, arm] > value) & (costs[i, arm] - cost <= room)
        able[j] = found
    return able


@kernel
def _best_upgrade(
    values: np.ndarray,
    costs: np.ndarray,
    i: int,
    code: int,
    room: float,
    price: float,
    shift: float,
) -> tuple[float, float, int]:
    """Return the key, the cost and the code of the best arm to change to; the code is 0 if none."""
    value, cost = _held(values, i, code), _held(costs, i, code)
    best, best_key, best_cost, best_value, top = 0, -np.inf, np.inf, value, -np.inf
    for arm in range(values.shape[1]):
        v, w = values[i, arm], costs[i, arm]
        key = score = v - price * w
        top = max(top, score)
        if np.isnan(price):
            key = ratio(v - value, w - cost)
        tie = (key == best_key) & ((w < best_cost) | ((w == best_cost) & (v > best_value)))
        if (v > value) & (w - cost <= room) & ((key > best_key) | tie):
            best, best_key, best_cost, best_value = arm + 1, key, w, v
    return best_key - (top if top + shift > 0 else 0.0), best_cost, best


@kernel
def _shift(shifts: np.ndarray, segments: np.ndarray, i: int) -> float:
    return shifts[segments[i] if len(segments) else 0] if len(shifts) else np.nan


@kernel
def _best_upgrades(
    values: np.ndarray,
    costs: np.ndarray,
    segments: np.ndarray,
    rows: np.ndarray,
    codes: np.ndarray,
    room: float,
    price: float,
    shifts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    keys, next_costs = np.empty(len(rows)), np.empty(len(rows))
    for j, i in enumerate(rows):
        shift = _shift(shifts, segments, i)
        keys[j], next_costs[j], _ = _best_upgrade(values, costs, i, codes[j], room, price, shift)
    return keys, next_costs


@kernel
def _climb(
    values: np.ndarray,
    costs: np.ndarray,
    segments: np.ndarray,
    sizes: np.ndarray,
    codes: np.ndarray,
    order: np.ndarray,
    room: float,
    price: float,
    shifts: np.ndarray,
    to_the_end: bool,
) -> np.ndarray:
    queue = []  # Filled in order, and so a heap from the start.
    for i in order:
        shift = _shift(shifts, segments, i)
        key, cost, new = _best_upgrade(values, costs, i, codes[i], room, price, shift)
        queue.append(((-key, cost, i), codes[i], new, sizes[i]))
    changes, last, spent, error = np.zeros(values.shape, np.int64), queue[-1][0], 0.0, 0.0
    while queue and (to_the_end or queue[0][0] <= last):
        (_, cost, i), old, new, size = heapq.heappop(queue)
        step, left, moved = cost - _held(costs, i, old), room - spent + error, 0
        if step <= left:
            moved = size if size * step <= left or step <= 0 else int(left / step)
            changes[i, new - 1] += moved
            changes[i, old - 1] -= moved * (old > 0)
            term = moved * step - error
            spent, error = spent + term, ((spent + term) - spent) - term
        left, shift = room - spent + error, _shift(shifts, segments, i)
        for code, count in ((new, moved), (old, size - moved)):
            key, cost, then = _best_upgrade(values, costs, i, code, left, price, shift)
            if count and then:
                heapq.heappush(queue, ((-key, cost, i), code, then, count))
    return changes
