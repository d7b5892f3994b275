"""The kernels that sort rows by a band, for one arm and for several.

A row's side is the code of the arm that it is fixed to, 0 for none, or one of the two below.
"""

import numpy as np

from skpolicy._jit import kernel, summing_kernel
from skpolicy.solvers._relaxation._vertex import TIE

OPEN, _EMPTY = -1, -2
_BLOCK = 256  # Rows per partial sum; short sums keep the rounding within the allowance.


@kernel
def _margin(value: float, cost: float, price: float, shift: float) -> float:
    margin = value - price * cost + shift
    return margin if abs(margin) > TIE * (abs(value) + abs(price * cost)) else 0.0


@kernel
def _side(margin: float, cost: float, tilt: tuple[float, float], edges: tuple[float, ...]) -> int:
    below, above, cheapest, dearest = edges
    scale, tied = 1 + tilt[0] * abs(cost - tilt[1]), margin == 0
    inside = (margin > above * scale) | (tied & (cost > 0) & (cost < cheapest))
    outside = (margin < below * scale) | (tied & (cost > dearest))
    return OPEN + 2 * inside + outside


@kernel
def classify(
    values: np.ndarray,
    costs: np.ndarray,
    segments: np.ndarray,
    sizes: np.ndarray | None,
    price: float,
    shifts: np.ndarray,
    tilt: tuple[float, float],
    edges: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run `Band.classify` for one arm."""
    n = len(values)
    sides, sums = np.empty(n, np.int8), np.empty((2, (n + _BLOCK - 1) // _BLOCK))
    counts = np.zeros(len(shifts), np.int64)
    shift, edge = shifts[0], (edges[0, 0], edges[0, 1], edges[0, 2], edges[0, 3])
    for block in range(sums.shape[1]):
        start, end = np.uint64(block * _BLOCK), np.uint64(min(n, (block + 1) * _BLOCK))
        if len(segments):
            for i in range(start, end):
                s, size = np.uint32(segments[i]), 1 if sizes is None else sizes[i]
                own = edges[s, 0], edges[s, 1], edges[s, 2], edges[s, 3]
                side = _side(_margin(values[i], costs[i], price, shifts[s]), costs[i], tilt, own)
                sides[i] = side if size else _EMPTY
                counts[s] += size * (side > 0)
        else:  # Without the look-ups, the loop runs on vector registers.
            count = 0
            for i in range(start, end):
                size = 1 if sizes is None else sizes[i]
                side = _side(_margin(values[i], costs[i], price, shift), costs[i], tilt, edge)
                sides[i] = side if size else _EMPTY
                count += size * (side > 0)
            counts[0] += count
        sums[0, block], sums[1, block] = _sum_inside(values, costs, sizes, sides, start, end)
    return sides, sums, counts


@summing_kernel
def _sum_inside(
    values: np.ndarray,
    costs: np.ndarray,
    sizes: np.ndarray | None,
    sides: np.ndarray,
    start: int,
    end: int,
) -> tuple[float, float]:
    value = cost = 0.0
    for i in range(start, end):
        inside = np.float64(np.int32(sides[i] > 0)) * (1 if sizes is None else sizes[i])
        value += values[i] * inside
        cost += costs[i] * inside
    return value, cost


@kernel
def _bits(margin: float) -> np.int64:
    """Return an integer that orders as `margin` does from 0 up, since its minimum vectorises."""
    return np.float64(margin).view(np.int64)


@kernel
def clear(
    values: np.ndarray,
    costs: np.ndarray,
    segments: np.ndarray,
    sides: np.ndarray,
    price: float,
    shifts: np.ndarray,
) -> tuple[float, float]:
    """Run `clearance` for one arm."""
    far = inside = outside = _bits(np.inf)
    shift = shifts[0]
    for i in range(len(values)):
        if len(segments):
            shift = shifts[np.uint32(segments[i])]
        margin = _margin(values[i], costs[i], price, shift)
        above, below = _bits(margin), _bits(0 - margin)
        inside = min(inside, above if sides[i] == 1 else far)
        outside = min(outside, below if sides[i] == 0 else far)
    return np.int64(inside).view(np.float64), np.int64(outside).view(np.float64)


@kernel
def _load(
    values: np.ndarray, costs: np.ndarray, start: int, price: float, block: np.ndarray
) -> int:
    """Copy rows from `start` into `block`, an arm to a line, and return their number.

    Loops along a line run on vector registers. Two more lines hold the best arm's value, cost
    and score at `price`, and its code.
    """
    n, k = min(len(values) - start, _BLOCK), values.shape[1]
    for arm in range(k):
        for i in range(n):
            row = np.uint64(start + i)
            block[0, arm, i], block[1, arm, i] = values[row, arm], costs[row, arm]
    value, cost, score, code = block[0, k], block[1, k], block[0, k + 1], block[1, k + 1]
    score[:] = -np.inf
    for arm in range(k):
        v, w = block[0, arm], block[1, arm]
        for i in range(n):
            own = v[i] - price * w[i]
            if own > score[i]:
                value[i], cost[i], score[i], code[i] = v[i], w[i], own, arm + 1
    return n


@kernel
def classify_arms(
    values: np.ndarray,
    costs: np.ndarray,
    segments: np.ndarray,
    sizes: np.ndarray | None,
    price: float,
    shifts: np.ndarray,
    tilt: tuple[float, float],
    edges: np.ndarray,
    rivalry: tuple[float, float, float],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run `Band.classify` for several arms. A negative price picks the arm as 0 does."""
    (low, high, reach), (n, k) = rivalry, values.shape
    sides, sums = np.empty(n, np.int32), np.empty((2, (n + _BLOCK - 1) // _BLOCK))
    counts, block = np.zeros(len(shifts), np.int64), np.empty((2, k + 2, _BLOCK))
    value, cost, code = block[0, k], block[1, k], block[1, k + 1]
    shift, below = np.full(_BLOCK, shifts[0]), np.full(_BLOCK, edges[0, 0])
    above, side = np.full(_BLOCK, edges[0, 1]), np.empty(_BLOCK, np.int64)
    for start in range(0, n, _BLOCK):
        m = _load(values, costs, start, max(price, 0.0), block)
        homes, out = segments[start : start + m], sides[start : start + m]
        for i, s in enumerate(homes):
            shift[i], below[i], above[i] = shifts[s], edges[s, 0], edges[s, 1]
        for i in range(m):
            margin = _margin(value[i], cost[i], price, shift[i])
            side[i] = _side(margin, cost[i], tilt, (below[i], above[i], -np.inf, np.inf))
        for arm in range(k):
            v, w = block[0, arm], block[1, arm]
            for i in range(m):
                gain, step = v[i] - value[i], w[i] - cost[i]
                swaps = (gain - low * step >= -reach) | (gain - high * step >= -reach)
                edge = below[i] * (1 + tilt[0] * abs(w[i] - tilt[1]))
                enters = v[i] - price * w[i] + shift[i] >= edge
                near = ((gain > 0) | (step < 0)) & (swaps if side[i] > 0 else enters)
                side[i] = OPEN if near else side[i]
        for i in range(m):
            size = 1 if sizes is None else sizes[start + i]
            out[i] = (np.int32(code[i]) if side[i] > 0 else side[i]) if size else _EMPTY
            side[i] = size * (side[i] > 0)
        for i, s in enumerate(homes):
            counts[s] += side[i]
        counts[0] += 0 if len(homes) else side[:m].sum()
        sums[:, start // _BLOCK] = _sum_inside(value, cost, side, out, 0, m)
    return sides, sums, counts


@kernel
def clear_arms(
    values: np.ndarray,
    costs: np.ndarray,
    segments: np.ndarray,
    sides: np.ndarray,
    price: float,
    shifts: np.ndarray,
) -> tuple[float, float]:
    """Run `clearance` for several arms."""
    (n, k), rate = values.shape, max(price, 0.0)
    far = inside = outside = _bits(np.inf)
    block, shift = np.empty((2, k + 2, _BLOCK)), np.full(_BLOCK, shifts[0])
    value, cost, code = block[0, k], block[1, k], block[1, k + 1]
    for start in range(0, n, _BLOCK):
        m = _load(values, costs, start, rate, block)
        side = sides[start : start + m]
        for i, s in enumerate(segments[start : start + m]):
            shift[i] = shifts[s]
        for i in range(m):
            margin = _margin(value[i], cost[i], price, shift[i])
            above, below = _bits(margin if code[i] == side[i] else -1.0), _bits(0 - margin)
            inside = min(inside, above if side[i] > 0 else far)
            outside = min(outside, below if side[i] == 0 else far)
        for arm in range(k):
            v, w = block[0, arm], block[1, arm]
            for i in range(m):
                gain, step = v[i] - value[i], w[i] - cost[i]
                loss = _bits(0 - _margin(gain, step, rate, 0.0))
                inside = min(inside, loss if (side[i] > 0) & ((gain > 0) | (step < 0)) else far)
    return np.int64(inside).view(np.float64), np.int64(outside).view(np.float64)
