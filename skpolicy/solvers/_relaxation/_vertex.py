"""The LP over groups of units: a search on the budget's price, then a walk to the vertex.

At a price λ the best set is greedy in v − λw, and its cost falls as λ rises. The search holds one
such set over the budget and one within it, and tries the λ at which they are worth the same,
until both are best there. Every set between them is then best too, so a walk from one to the
other reaches the budget exactly, with at most one exchange left half done. With several arms, a
group takes part at each λ through its best arm, and an exchange can also be a change of arm.
"""

import math
from typing import NamedTuple

import numpy as np

from skpolicy._jit import kernel
from skpolicy.solvers._greedy import best_set, dot, leading
from skpolicy.solvers._groups import Groups
from skpolicy.solvers._problem import Constraints

# Margins this small, relative to their terms, are ties. Sets are chosen at λ·(1 ± TIE), so that
# cost settles ties and rounding does not.
TIE = 2.0**-40
STEEPEST = 1e157  # The highest λ at which every charge is finite.


class Prices(NamedTuple):
    """A rule: a unit's margin is value − budget·cost + floors[its segment]."""

    budget: float
    floors: np.ndarray

    def margins(self, groups: Groups) -> np.ndarray:
        """Return each entry's margin, with ties as exact zeros."""
        charge = self.budget * groups.costs
        shifts = self.floors[groups.segments if len(self.floors) > 1 else 0]
        margins = groups.values - charge + shifts
        return margins * (np.abs(margins) > TIE * (np.abs(groups.values) + np.abs(charge)))


class Vertex(NamedTuple):
    """The LP's optimum: `taken` whole units, which are feasible, and `share` of one exchange."""

    taken: np.ndarray
    prices: Prices
    add: int = -1
    drop: int = -1
    share: float = 0.0

    def extra(self, amounts: np.ndarray) -> float:
        """Return what the partial exchange adds to the total of `amounts`."""
        if not self.share:
            return 0.0
        return float(self.share * (amounts[self.add] - (self.drop >= 0) * amounts[self.drop]))

    def doubt(self, groups: Groups) -> float:
        """Return what the prices leave unproven: the margins of units on their wrong side."""
        margins, shares = self.prices.margins(groups), self.shares()
        return float(margins @ ((margins > 0) * groups.at_best(margins) - shares))

    def shares(self) -> np.ndarray:
        """Return the amount taken of each entry, fractions included."""
        shares = self.taken.astype(float)
        if self.share:
            shares[self.add] += self.share
            shares[self.drop] -= self.share * (self.drop >= 0)
        return shares


def cheapest_set(groups: Groups, constraints: Constraints) -> np.ndarray:
    """Return the set that meets the floors for least."""
    return _best_set(groups, -groups.costs, constraints)[0]


def _best_set(
    groups: Groups, keys: np.ndarray, constraints: Constraints
) -> tuple[np.ndarray, np.ndarray]:
    return best_set(keys, groups.costs, groups.at_best(keys), groups.segments, *constraints[2:])


def find_vertex(groups: Groups, constraints: Constraints, near: float = 0.0) -> Vertex | None:
    """Solve the LP, or return None if it is infeasible. A guess at λ, `near`, saves time."""
    if not groups.can_meet(constraints):
        return None
    budget, allowance, floor, floors = constraints
    # A price, its set and its cuts, by whether the set is within the budget.
    ends: dict[bool, tuple[float, np.ndarray, np.ndarray]] = {}
    for price in (0.97 * near, 1.03 * near, 0.0, math.inf) if near > 0 else (0.0, math.inf):
        if (price > ends[True][0]) if True in ends else (False in ends and price < ends[False][0]):
            continue
        keys = groups.values - price * groups.costs if price < math.inf else -groups.costs
        taken, cuts = _best_set(groups, keys, constraints)
        ends[dot(taken, groups.costs) <= constraints.limit] = price, taken, cuts
        if len(ends) == 2:
            break
        if price == 0 and True in ends:
            return Vertex(taken, Prices(0.0, 0.0 - cuts))
    else:
        return None
    over, taken = ends[False][1], ends[True][1]
    price, cuts = _search(*groups, constraints.limit, floor, floors, *ends[False], *ends[True])

    moves = over - taken
    tied = moves.nonzero()[0]
    tied = tied[groups.costs[tied].argsort(kind="stable")]
    noise = TIE * price * groups.costs[tied[-1]]
    overall = cuts[-1] * (cuts[-1] < -noise)
    prices = Prices(price, 0.0 - np.where(cuts < overall - noise, cuts, overall))

    # Exchanges within a group come first, then those within a segment, so that no count leaves
    # the range between its ends.
    room = budget - dot(taken, groups.costs)
    segmented = [groups.segments] if len(floors) > 1 else []
    grouped = [] if groups.owners is None else [groups.owners]
    for homes in (*grouped, *segmented, groups.segments[:0]):
        adds, drops = tied[moves[tied] > 0], tied[moves[tied] < 0][::-1].copy()
        if len(homes):
            adds, drops = (x[homes[x].argsort(kind="stable")] for x in (adds, drops))
        room, add, drop, step = _walk(
            adds, drops, homes, groups.costs, moves, taken, room, allowance
        )
        if add >= 0:
            return Vertex(taken, prices, add, drop, room / step if room > allowance else 0.0)
    return Vertex(taken, prices)


@kernel
def _search(
    values: np.ndarray,
    costs: np.ndarray,
    sizes: np.ndarray,
    segments: np.ndarray,
    owners: np.ndarray | None,
    limit: float,
    floor: int,
    floors: np.ndarray,
    low: float,
    over: np.ndarray,
    low_cuts: np.ndarray,
    high: float,
    within: np.ndarray,
    high_cuts: np.ndarray,
) -> tuple[float, np.ndarray]:
    """Move the sets `over` and `within` until both are best at one price; return it and its cuts.

    Each is tried just on its own side of that price. Equal worth alone would not do, since a huge
    unit hides the others in a sum. An entry whose side is the same all over the bracket leaves the
    search, so the work is linear.
    """
    n = len(values)
    v, w, size, home = values.copy(), costs.copy(), sizes.copy(), segments.copy()
    floors, keys, index = floors.copy(), np.empty(n), np.empty(n, np.int64)
    for j in range(n):
        index[j] = j
    nudge, taken = TIE, np.empty(n, np.int64)
    if owners is not None:
        owner = owners.copy()
    while True:
        if high < np.inf:
            kept, between = 0, False
            if owners is not None:
                first = leading(v[:n] - high * w[:n], size, owner)
                last = leading(v[:n] - low * w[:n], size, owner)
            for j in range(n):
                s = home[j]
                sure = v[j] - high * w[j] > low_cuts[s]
                hopeless = v[j] - low * w[j] < high_cuts[s]
                if owners is not None:  # Arms beyond the best at either end are never the best.
                    ends = (first[j] > 0) + (last[j] > 0)
                    sure &= ends == 2
                    hopeless |= (ends == 0) & (not between)
                    between ^= ends == 1
                    owner[kept] = owner[j]
                taken[j], keys[j] = size[j] * sure, w[j]
                floor -= taken[j]
                floors[s] -= taken[j]
                v[kept], w[kept], size[kept], home[kept] = v[j], w[j], size[j], s
                index[kept] = index[j]
                kept += not (sure | hopeless)
            limit -= dot(taken[:n], keys)
            n = kept

        gain = outlay = 0.0
        for j in range(n):
            change = over[index[j]] - within[index[j]]
            gain += change * v[j]
            outlay += change * w[j]
        price = min(max(gain / outlay, low), high, STEEPEST) if outlay > 0 else low
        trial = price * (1 + nudge) if price * (1 + nudge) < high else price * (1 - nudge)
        if not low < trial < high:
            trial = (low + high) / 2 if price else low
        done = high <= low * (1 + 2.5 * TIE) or not low < trial < high
        for j in range(n):
            keys[j] = v[j] - (price if done else trial) * w[j]
        counts = size[:n]
        if owners is not None:
            counts = leading(keys[:n], size, owner)
        taken, cuts = best_set(keys[:n], w[:n], counts, home[:n], floor, floors)
        if done:
            return price, cuts

        is_over = dot(taken, w[:n]) > limit
        if is_over:
            side, low, low_cuts = over, trial, cuts
        else:
            side, high, high_cuts = within, trial, cuts
        # If nothing moves though the sums said it would, they are too coarse: step further.
        stuck = is_over == (trial > price)
        for j in range(n):
            stuck &= side[index[j]] == taken[j]
            side[index[j]] = taken[j]
        nudge = 16 * nudge if stuck else TIE


@kernel
def _walk(
    adds: np.ndarray,
    drops: np.ndarray,
    homes: np.ndarray,
    costs: np.ndarray,
    moves: np.ndarray,
    taken: np.ndarray,
    room: float,
    allowance: float,
) -> tuple[float, int, int, float]:
    """Make `moves` until one does not fit; return the room left, that move, and its cost.

    Given `homes`, only exchanges within a home are made.
    """
    j = 0
    for add in adds:
        while moves[add]:
            while j < len(drops) and (
                moves[drops[j]] == 0 or (len(homes) > 0 and homes[drops[j]] < homes[add])
            ):
                j += 1
            drop = drops[j] if j < len(drops) else -1
            if len(homes) and (drop < 0 or homes[drop] != homes[add]):
                break
            wanted = moves[add] if drop < 0 else min(moves[add], -moves[drop])
            step = costs[add] - (drop >= 0) * costs[drop]
            made = wanted
            if step > 0 and wanted * step > room + allowance:
                made = min(max(int((room + allowance) / step), 0), wanted - 1)
            room -= made * step
            taken[add] += made
            moves[add] -= made
            if drop >= 0:
                taken[drop] -= made
                moves[drop] += made
            if made < wanted:
                return room, add, drop, step
    return room, -1, -1, 0.0
