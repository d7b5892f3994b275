"""What a subproblem's LP rules out.

An allocation falls short of the LP by at least the margin that its changes to the vertex lose. So
only changes of small loss can be part of one that beats the best known.
"""

import numpy as np

from skpolicy._jit import kernel
from skpolicy.solvers._exact._subproblem import Subproblem
from skpolicy.solvers._greedy import cutoffs, dot
from skpolicy.solvers._relaxation._vertex import Prices, Vertex


class Leeway:
    """The LP's `bound`, and the changes to its vertex that a solution worth `target` can make.

    A *lot* is the units of a group that hold the same entry, or none, which is written −1. A
    change takes some of the `sizes` units of its lot from the entry `old` to the entry `new`. For
    each of them, it adds `values`, `costs` and `counts` to the totals, and loses `losses`.
    """

    def __init__(self, problem: Subproblem, vertex: Vertex, target: float) -> None:
        groups, taken, left = problem.groups, vertex.taken, problem.left_by(vertex.taken)
        price, shifts = prices = _centred(problem, vertex, left.floors)
        self.problem, self.vertex = problem, vertex._replace(prices=prices)
        margins = prices.margins(groups)
        # Rounding can leave a unit on the wrong side. Its margin then joins the bound.
        astray = dot(groups.at_best(margins) * (margins > 0) - taken, margins)
        slack = price * left.budget - shifts[-1] * left.floor - (shifts - shifts[-1]) @ left.floors
        self.bound = float(problem.offset + dot(taken, groups.values) + slack + astray)
        shortfall = max(self.bound - target, 0.0)
        changes, self.losses = _list_changes(margins, groups.sizes, groups.owners, taken, shortfall)
        self.lots, self.old, self.new, self.sizes = changes.T
        self.values, self.costs = (self._change_in(amount) for amount in groups[:2])
        self.counts = (self.old < 0).astype(np.int64) - (self.new < 0)
        self.segments = groups.segments[np.maximum(self.old, self.new)]
        self.tolls = self._tolls(shortfall)

    def spans(self, target: float) -> np.ndarray:
        """Return the most units that a solution worth `target` need put through each change."""
        with np.errstate(all="ignore"):
            spans = (self.bound - target - self.tolls) / self.losses
            affordable = self.problem.constraints.limit / self.problem.groups.costs[self.new]
        affordable = np.where(self.new < 0, np.inf, affordable - self.vertex.taken[self.new])
        spans = np.fmin(np.where(self.losses > 0, spans, np.inf), affordable)
        return np.clip(spans, 0, self.sizes).astype(np.int64)

    def ranges(self, target: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and most of each entry that a solution worth `target` need take."""
        taken, (out, into) = self.vertex.taken, self.flows(slice(None), self.spans(target))
        return np.maximum(taken - out, 0), taken + into

    def flows(self, changes: np.ndarray | slice, units: np.ndarray) -> list[np.ndarray]:
        """Return the number that leave each entry, and that join it, if `units` make `changes`."""
        n = len(self.vertex.taken) + 1
        sums = (np.bincount(end[changes] + 1, units, n) for end in (self.old, self.new))
        return [total[1:].astype(np.int64) for total in sums]

    def _change_in(self, amounts: np.ndarray) -> np.ndarray:
        return amounts[self.new] * (self.new >= 0) - amounts[self.old] * (self.old >= 0)

    def _tolls(self, shortfall: float) -> np.ndarray:
        """Return the loss from the units that would have to change before each change is made.

        Of two changes alike in cost or in value, some optimum never makes the worse while a unit
        that could make the better stays put. So among price tiers or a tree's leaves, units
        change in order, and their losses add up.
        """
        tolls, same_lot = np.zeros(len(self.lots)), self.lots[1:] == self.lots[:-1]
        for shared, drawback in ((self.costs, -self.values), (self.values, self.costs)):
            near = self.losses > 0
            near[1:] &= ~same_lot | (shared[1:] != shared[:-1])  # A lot must count only once.
            if np.diff(np.sort(shared[near])).all():
                continue
            least = np.full(self.lots[-1] + 1, np.inf)
            np.minimum.at(least, self.lots, self.losses)
            home, near = self.counts * (self.segments + 1), near.nonzero()[0]
            chain = near[np.lexsort((drawback[near], shared[near], home[near]))]
            whole = np.minimum(least[self.lots[chain]] * self.sizes[chain], 2 * shortfall)
            ahead = whole.cumsum() - whole
            starts = np.append(True, (np.diff(shared[chain]) != 0) | (np.diff(home[chain]) != 0))
            ahead -= np.maximum.accumulate(ahead * starts) + 1e-12 * ahead
            tolls[chain] = np.maximum(tolls[chain], ahead)
        return tolls


def _centred(problem: Subproblem, vertex: Vertex, short: np.ndarray) -> Prices:
    """Raise the price of each segment at its floor halfway to that of its next unit.

    That proves the same bound, but the segment's last unit can no longer be dropped at no loss.
    """
    groups, prices = problem.groups, vertex.prices
    is_tight = (short == 0) & (problem.constraints.floors > 0)
    if not is_tight.any():
        return prices
    margins, idle = prices.margins(groups), groups.sizes - groups.pooled(vertex.taken)
    next_best = cutoffs(margins, idle, groups.segments, is_tight.astype(np.int64))[0]
    rise = np.clip(-next_best / 2, 0, np.median(np.abs(margins)))
    return prices._replace(floors=prices.floors + rise)


@kernel
def _list_changes(
    margins: np.ndarray,
    sizes: np.ndarray,
    owners: np.ndarray | None,
    taken: np.ndarray,
    most: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lot, old entry, new entry and size of each change that loses `most` or less."""
    n = lot = 0
    for is_counted in (False, True):
        changes, losses = np.empty((n, 4), np.int64), np.empty(n)
        n = lot = end = 0
        while end < len(sizes):
            start, end, idle = end, end + 1, sizes[end] - taken[end]
            if owners is not None:
                while end < len(sizes) and owners[end] == owners[start]:
                    end, idle = end + 1, idle - taken[end]
            for a in range(start - 1, end):
                old, size, own = (a, taken[a], margins[a]) if a >= start else (-1, idle, 0.0)
                for b in range(start - 1, end if size else -1):
                    new, loss = (b, own - margins[b]) if b >= start else (-1, own)
                    if a != b and loss <= most:
                        if is_counted:
                            changes[n, 0], changes[n, 1], changes[n, 2] = lot, old, new
                            changes[n, 3], losses[n] = size, max(loss, 0.0)
                        n += 1
                lot += size > 0
    return changes, losses
