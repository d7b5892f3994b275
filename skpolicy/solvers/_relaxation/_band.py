"""A band around a rule's boundary, and the passes over rows that use it.

Rows clear of the band are fixed, to an arm or to none, and only the rows inside it need solving.
"""

import math
from typing import NamedTuple

import numpy as np

from skpolicy.solvers._greedy import cutoffs
from skpolicy.solvers._groups import Groups, merge_rows
from skpolicy.solvers._problem import Units, as_units
from skpolicy.solvers._relaxation._sides import OPEN, classify, classify_arms, clear, clear_arms
from skpolicy.solvers._relaxation._vertex import STEEPEST, Prices
from skpolicy.solvers._sample import PilotSample


class Band(NamedTuple):
    """The rows near a rule's boundary.

    `edges` has a row per segment: below, above, cheapest, dearest. A unit is in the band if its
    margin lies from `below` to `above` times ``1 + slope * abs(cost - pivot)``. Ties are settled
    by cost, so one on the boundary itself is in the band if its cost lies from `cheapest` to
    `dearest`; or if it is free, since a row with no value and no cost is on every boundary.

    With several arms, a treated unit is also in the band if another arm comes within `reach` of
    its own at some λ from `low` to `high`.
    """

    prices: Prices
    tilt: tuple[float, float]  # slope, pivot
    edges: np.ndarray
    rivalry: tuple[float, float, float]  # low, high, reach

    @classmethod
    def within(cls, prices: Prices, reach: float) -> "Band":
        """Return the band of all units that some change would cost no more than `reach`."""
        edges = np.array([[-reach, reach, -np.inf, np.inf]]).repeat(len(prices.floors), 0)
        return cls(prices, (0.0, 0.0), edges, (prices.budget, prices.budget, reach))

    @classmethod
    def around(
        cls, sample: PilotSample, taken: np.ndarray, prices: Prices, ranks: np.ndarray
    ) -> "Band":
        """Return the band that holds, per segment, `ranks` draws of the sample on each side."""
        groups, taken = sample.groups._replace(sizes=sample.draws), sample.in_draws(taken)
        rivalry, has_arms = (-np.inf, np.inf, 0.0), groups.owners is not None
        if has_arms:
            best = groups.at_best(groups.values - max(prices.budget, 0) * groups.costs) > 0
            taken = groups.pooled(taken)
            rivalry = _rivalry(groups, best, taken, prices.budget, int(math.hypot(*ranks)))
            groups, taken = groups.subset(best), taken[best]
        _, costs, sizes, segments, _ = groups
        margins = prices.margins(groups)
        slope, pivot = tilt = _tilt(costs, margins, prices, ranks)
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
        # Where both prices bind, or arms compete, cheap ties are exchanged for dear ones.
        edges[has_arms | (prices.floors > 0) & (prices.budget != 0), 2:] = -np.inf, np.inf
        return cls(prices, tilt, edges, rivalry)

    def classify(self, units: Units) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each row's side, partial sums of the fixed value and cost, and fixed counts."""
        rule = *units[2:], *self.prices, self.tilt, self.edges
        if units.n_arms == 1:
            return classify(units.values.ravel(), units.costs.ravel(), *rule)
        return classify_arms(units.values, units.costs, *rule, self.rivalry)

    def covers(self, prices: Prices) -> bool:
        """Say whether `prices` are so near the band's own that no fixed row can disagree."""
        (slope, pivot), (below, above, cheapest, dearest) = self.tilt, self.edges.T
        low, high, _ = self.rivalry
        splits_ties = cheapest.max() > -np.inf or dearest.min() < np.inf
        if splits_ties or not (slope and low < prices.budget < high and self.prices.budget >= 0):
            return False
        # The shift of a margin, over its scale, is at its extremes at costs of 0, the pivot and ∞.
        rise, shifts = prices.budget - self.prices.budget, prices.floors - self.prices.floors
        ends = shifts / (1 + slope * pivot), shifts - rise * pivot, 0 * shifts - rise / slope
        return bool(((-0.99 * above < ends) & (ends < -0.99 * below)).all())

    def fixes_in(self, sample: PilotSample) -> np.ndarray:
        """Return the units of each of the sample's entries that the band fixes in."""
        sides = self.classify(as_units(*sample.rows[:3]))[0]
        rows, arms = sample.cells
        return sample.groups.sizes * (sides[rows] == arms + 1)


def _tilt(
    costs: np.ndarray, margins: np.ndarray, prices: Prices, ranks: np.ndarray
) -> tuple[float, float]:
    """Return how the doubt about a margin grows with the cost, and the cost where it is least."""
    # An error in λ moves a margin in proportion to the cost, and one in ν by a constant.
    some = np.sort(costs[:: len(costs) // 256 + 1])
    typical = some[len(some) // 2] or costs.mean()
    if not typical > 1e-150:
        return 0.0, 0.0
    if prices.budget and not prices.floors.any():  # Cheap rows are then in little doubt.
        return float(1 / max(some[len(some) // 32], 1e-3 * typical)), 0.0
    count = 2 * int(ranks.sum())
    if prices.budget and prices.floors[-1] and 2 * len(ranks) < count < len(costs):
        # With both prices free, the boundary turns about its own mean cost, as a fitted line does.
        near = costs[(np.abs(margins) / (typical + costs)).argpartition(count)[:count]]
        near = np.minimum(near, 4 * typical)  # A few dear rows are too few to pin it down.
        if (spread := near.std()) > 1e-3 * typical:
            return float(1 / spread), float(near.mean())
    return float(1 / typical), 0.0


def _rivalry(
    groups: Groups, best: np.ndarray, treated: np.ndarray, price: float, rank: int
) -> tuple[float, float, float]:
    """Return the λ on each side of `price` by which `rank` treated units would change arms."""
    rivals = (~best & (treated > 0)).nonzero()[0]
    own = best.nonzero()[0][groups.owners[rivals]]  # type: ignore[index]
    with np.errstate(over="ignore"):
        gain, step = (amount[rivals] - amount[own] for amount in groups[:2])
        turns = np.minimum(gain / step, STEEPEST)
    counts, segments, need = treated[rivals], groups.segments[:0], np.array([rank])
    low = cutoffs(turns, counts * (turns < price * (1 - 1e-9)), segments, need)[0][0]
    high = -cutoffs(-turns, counts * (turns > price * (1 + 1e-9)), segments, need)[0][0]
    return max(low * (1 - 1e-9), 0.0), min(high * (1 + 1e-9), STEEPEST), 0.0


class Split(NamedTuple):
    """Where a band leaves each row: its side, and for the open `rows` their place in `merged`."""

    sides: np.ndarray
    rows: np.ndarray
    group: np.ndarray
    merged: Units
    value: float
    cost: float
    counts: np.ndarray


def split(units: Units, *, band: Band) -> Split:
    """Sum the rows that the band fixes in, and merge those that it leaves open."""
    sides, sums, counts = band.classify(units)
    rows = (sides == OPEN).nonzero()[0]
    merged, group = merge_rows(units, rows)
    value, cost = sums.sum(axis=1).tolist()
    return Split(sides, rows, group, merged, value, cost, counts)


def fixed_in(units: Units, *, band: Band) -> tuple[float, np.ndarray]:
    """Return the cost of the units that the band fixes in, and their number in each segment."""
    _, sums, counts = band.classify(units)
    return float(sums[1].sum()), counts


def count_open(units: Units, *, band: Band) -> int:
    """Return the number of values in the rows that the band leaves open."""
    return int(np.count_nonzero(band.classify(units)[0] == OPEN)) * units.n_arms


def summary(part: Split) -> tuple[Units, float, float, np.ndarray]:
    """Return the part of a split that does not grow with the rows."""
    return part.merged, part.value, part.cost, part.counts


def clearance(units: Units, part: Split, *, prices: Prices) -> tuple[float, float]:
    """Return the least margin that a change would lose, for rows fixed in and for rows fixed out.

    Where that is negative, only the sign is right.
    """
    rule = units.segments, part.sides, *prices
    if units.n_arms == 1:
        return clear(units.values.ravel(), units.costs.ravel(), *rule)
    return clear_arms(units.values, units.costs, *rule)
