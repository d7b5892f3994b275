"""A band around a rule's boundary, and the passes over rows that use it.

Rows clear of the band are fixed, in or out, and only the rows inside it need solving.
"""

from typing import NamedTuple

import numpy as np

from skpolicy._jit import kernel, summing_kernel
from skpolicy.solvers._greedy import cutoffs
from skpolicy.solvers._groups import Groups, merge_rows
from skpolicy.solvers._problem import Units, as_units
from skpolicy.solvers._relaxation._vertex import TIE, Prices

_OUT, _IN, _OPEN, _EMPTY = 0, 1, 2, 4
_BLOCK = 256  # Rows per partial sum; short sums keep the rounding within the allowance.


class Band(NamedTuple):
    """The rows near a rule's boundary.

    `edges` has a row per segment: below, above, cheapest, dearest. A unit is in the band if its
    margin lies from `below` to `above` times ``1 + slope * abs(cost - pivot)``. Ties are settled
    by cost, so one on the boundary itself is in the band if its cost lies from `cheapest` to
    `dearest`; or if it is free, since a row with no value and no cost is on every boundary.
    """

    prices: Prices
    tilt: tuple[float, float]  # slope, pivot
    edges: np.ndarray

    @classmethod
    def within(cls, prices: Prices, reach: float) -> "Band":
        """Return the band of all margins up to `reach` in size."""
        return cls(
            prices, (0.0, 0.0), np.tile([-reach, reach, -np.inf, np.inf], (len(prices.floors), 1))
        )

    @classmethod
    def around(cls, sample: Groups, taken: np.ndarray, prices: Prices, ranks: np.ndarray) -> "Band":
        """Return the band that holds, per segment, `ranks` units of the sample on each side."""
        costs, sizes, segments = sample[1:]
        margins = prices.margins(sample)
        slope, pivot = tilt = _tilt(sample, margins, prices, ranks)
        distance = margins / (1 + slope * np.abs(costs - pivot))
        tied = distance == 0
        edges = np.column_stack(
            [
                cutoffs(distance, sizes * (distance < 0), segments, ranks)[0] * (1 + 1e-9),
                -cutoffs(-distance, sizes * (distance > 0), segments, ranks)[0] * (1 + 1e-9),
                cutoffs(costs, taken * tied, segments, ranks)[0],
                -cutoffs(-costs, (sizes - taken) * tied, segments, ranks)[0],
            ]
        )
        if prices.budget:  # Where a floor binds as well, cheap ties are exchanged for dear ones.
            edges[prices.floors > 0, 2:] = -np.inf, np.inf
        return cls(prices, tilt, edges)

    def fixes_in(self, groups: Groups) -> np.ndarray:
        """Mark the groups that lie clear of the band, on the side of treatment."""
        units = as_units(groups.values, groups.costs, groups.segments)
        return _classify(*units, *self.prices, self.tilt, self.edges)[0] == _IN


def _tilt(
    sample: Groups, margins: np.ndarray, prices: Prices, ranks: np.ndarray
) -> tuple[float, float]:
    """Return how the doubt about a margin grows with the cost, and the cost where it is least."""
    # An error in λ moves a margin in proportion to the cost, and one in ν by a constant.
    costs = sample.costs
    some = np.sort(costs[:: len(costs) // 256 + 1])
    typical = some[len(some) // 2] or costs.mean()
    if not typical > 1e-150:
        return 0.0, 0.0
    count = 2 * int(ranks.sum())
    if prices.budget and prices.floors[-1] and 2 * len(ranks) < count < len(costs):
        # With both prices free, the boundary turns about its own mean cost, as a fitted line does.
        near = costs[(np.abs(margins) / (typical + costs)).argpartition(count)[:count]]
        if (spread := near.std()) > 1e-3 * typical:
            return float(1 / spread), float(near.mean())
    return float(1 / typical), 0.0


class Split(NamedTuple):
    """Where a band leaves each row: its side, and for the open `rows` their group."""

    sides: np.ndarray
    rows: np.ndarray
    group: np.ndarray
    groups: Groups
    value: float
    cost: float
    counts: np.ndarray


def split(units: Units, *, band: Band) -> Split:
    """Sum the rows that the band fixes in, and merge those that it leaves open."""
    sides, sums, counts = _classify(*units, *band.prices, band.tilt, band.edges)
    rows = (sides == _OPEN).nonzero()[0]
    groups, group = merge_rows(units, rows)
    value, cost = sums.sum(axis=1).tolist()
    return Split(sides, rows, group, groups, value, cost, counts)


def fixed_in(units: Units, *, band: Band) -> tuple[float, np.ndarray]:
    """Return the cost of the rows that the band fixes in, and their number in each segment."""
    _, sums, counts = _classify(*units, *band.prices, band.tilt, band.edges)
    return float(sums[1].sum()), counts


def summary(part: Split) -> tuple[Groups, float, float, np.ndarray]:
    """Return the part of a split that does not grow with the rows."""
    return part.groups, part.value, part.cost, part.counts


def clearance(units: Units, part: Split, *, prices: Prices) -> tuple[float, float]:
    """Return the least margin of a row fixed in, and minus the greatest of a row fixed out.

    Where that is negative, only the sign is right.
    """
    return _clearance(*units[:3], part.sides, *prices)


def assign(
    units: Units, part: Split, quota: tuple[np.ndarray, np.ndarray, np.ndarray], *, dtype: type
) -> np.ndarray:
    """Return the assignment, handing each group's quota to its earliest rows."""
    own, twins, pooled = quota
    inside = part.sides == _IN
    assignment = inside if units.sizes is None else inside * units.sizes
    assignment = assignment.astype(np.result_type(assignment, dtype), copy=False)
    sizes = units.sizes_at(part.rows)
    assignment[part.rows] = _hand_out(sizes, part.group, own.copy(), twins, pooled.copy())
    return assignment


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
    return _OPEN - inside - 2 * outside


@kernel
def _classify(
    values: np.ndarray,
    costs: np.ndarray,
    segments: np.ndarray,
    sizes: np.ndarray | None,
    price: float,
    shifts: np.ndarray,
    tilt: tuple[float, float],
    edges: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n = len(values)
    sides, sums = np.empty(n, np.int8), np.empty((2, (n + _BLOCK - 1) // _BLOCK))
    counts = np.zeros(len(shifts), np.int64)
    shift, edge = shifts[0], (edges[0, 0], edges[0, 1], edges[0, 2], edges[0, 3])
    for block in range(sums.shape[1]):
        start, end = np.uint64(block * _BLOCK), np.uint64(min(n, (block + 1) * _BLOCK))
        if len(segments):
            for i in range(start, end):
                s = np.uint32(segments[i])
                own = edges[s, 0], edges[s, 1], edges[s, 2], edges[s, 3]
                side = _side(_margin(values[i], costs[i], price, shifts[s]), costs[i], tilt, own)
                size = 1 if sizes is None else sizes[i]
                sides[i] = side if size else _EMPTY
                counts[s] += size * (side == _IN)
        else:  # Without the look-ups, the loop runs on vector registers.
            count = 0
            for i in range(start, end):
                side = _side(_margin(values[i], costs[i], price, shift), costs[i], tilt, edge)
                size = 1 if sizes is None else sizes[i]
                sides[i] = side if size else _EMPTY
                count += size * (side == _IN)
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
        inside = np.float64(np.int32(sides[i] & _IN)) * (1 if sizes is None else sizes[i])
        value += values[i] * inside
        cost += costs[i] * inside
    return value, cost


@kernel
def _clearance(
    values: np.ndarray,
    costs: np.ndarray,
    segments: np.ndarray,
    sides: np.ndarray,
    price: float,
    shifts: np.ndarray,
) -> tuple[float, float]:
    # Floats that are not negative order as their bits do, and a minimum of integers vectorises.
    far = inside = outside = np.float64(np.inf).view(np.int64)
    shift = shifts[0]
    for i in range(len(values)):
        if len(segments):
            shift = shifts[np.uint32(segments[i])]
        margin = _margin(values[i], costs[i], price, shift)
        above, below = np.float64(margin).view(np.int64), np.float64(0 - margin).view(np.int64)
        inside = min(inside, above if sides[i] == _IN else far)
        outside = min(outside, below if sides[i] == _OUT else far)
    return np.int64(inside).view(np.float64), np.int64(outside).view(np.float64)


@kernel
def _hand_out(
    sizes: np.ndarray, group: np.ndarray, own: np.ndarray, twins: np.ndarray, pooled: np.ndarray
) -> np.ndarray:
    shares = np.empty(len(sizes))
    for j in range(len(sizes)):
        g = group[j]
        shares[j] = min(own[g], sizes[j])
        own[g] -= shares[j]
        if len(twins):
            more = min(pooled[twins[g]], sizes[j] - shares[j])
            pooled[twins[g]] -= more
            shares[j] += more
    return shares
