"""The changes that a sweep may make to the LP's vertex, and bounds on what they can gain.

A bound is a plane: at any prices for the budget and the floors, a state can gain no more than
its slack is worth, plus each remaining move that pays at those prices. The lowest of many planes
comes close to the LP of the remaining moves, and takes a step or two to find.
"""

import numpy as np

from skpolicy.solvers._exact._leeway import Leeway
from skpolicy.solvers._exact._states import BLOCK, MOVE, credit
from skpolicy.solvers._greedy import best_set


class Moves:
    """About `most` moves of least loss, in the order that a sweep takes them.

    A move puts a bundle of `units` through one of the leeway's `changes`. The moves of a bundle
    are adjacent, and at most one of them can be made.

    Moves come in phases: one for each segment whose floor is in play, then one for all the rest.
    A state thus needs to count a single segment at a time.
    """

    def __init__(self, leeway: Leeway, spans: np.ndarray, most: int) -> None:
        taken, prices, *_ = leeway.vertex
        chosen, self.passed_over = _choose(leeway, spans, most)
        changes, units, heads = _bundle(leeway, spans, chosen)
        self.left = leeway.problem.left_by(taken)

        homes, dropped = leeway.segments[changes], units * (leeway.counts[changes] < 0)
        drops = np.bincount(homes, dropped, len(prices.floors)).astype(np.int64)
        in_play = (prices.floors > prices.floors[-1]) | (drops + self.left.floors > 0)
        in_play &= np.bincount(homes, minlength=len(drops)) > 0
        in_play[-1] = False
        counted = bool(prices.floors[-1] > 0 or drops.sum() + self.left.floor > 0)
        phases = np.where(in_play, in_play.cumsum() - 1, in_play.sum())[homes].astype(np.int32)
        self.surplus = np.append(-self.left.floors[in_play], 0)
        self.total = -self.left.floor * counted

        # Large bundles come first, and additions alternate with removals, so that states stay
        # near the budget.
        losses = leeway.losses[changes]
        order = np.lexsort((heads, _turns(leeway, changes)[heads], -units, losses[heads], phases))
        self.changes, self.units = changes, units = changes[order], units[order]
        phases, losses, is_head = phases[order], losses[order], heads[order] == order
        heads = is_head.nonzero()[0]
        self.starts = phases.searchsorted(np.arange(len(self.surplus) + 1))
        values, costs, counts = (
            leeway.values[changes],
            leeway.costs[changes],
            leeway.counts[changes],
        )
        self.table = table = np.zeros(len(order), MOVE)
        table["total"] = units * counts * counted
        table["own"] = units * counts * (phases < in_play.sum())
        table["cost"], table["value"] = units * costs, units * values
        table["choices"][heads] = np.append(heads[1:], len(order)) - heads
        table["next_loss"] = np.append(np.minimum.accumulate(losses[::-1])[-2::-1], np.inf)
        table["bit"] = 1 << np.arange(len(order)) % BLOCK

        # Column 0 holds the LP's own prices; the others fan out on both sides of its λ.
        count = 2 * most.bit_length() - 8
        price, dearest = prices.budget, np.abs(costs).max()
        finest = np.min(losses[losses > 0], initial=price * dearest)
        least = np.clip(finest / max(price * dearest, 1e-300), 1e-9, 0.05)
        shares = least ** np.linspace(1, 0, count)
        self.rates = price * np.concatenate(([1], 1 - shares[::-1], [1], 1 + shares, [4, 16, 1e3]))
        self._nudges = np.multiply.outer([1, -1], shares[::2] * price * dearest).ravel()
        scores = values - self.rates[:, None] * costs
        shifts = np.zeros((len(self.rates), len(self.surplus)))
        if counted or in_play.any():
            floor = drops.sum() - self.total if counted else 0
            floors = np.append(drops[in_play], 0) - self.surplus
            # Any prices give a bound, so a bundle's first move can stand for its other additions.
            treatable = np.abs(costs), units * ((counts < 0) | (counts > 0) & is_head), phases
            for j, keys in enumerate(scores * counts):
                shifts[j] = -best_set(keys, *treatable, floor, floors)[1]
        shifts[0] = np.append(prices.floors[in_play], prices.floors[-1])
        self._overall, self._own = shifts[:, -1], (shifts - shifts[:, -1:]).T
        gains = np.maximum((scores + shifts[:, phases] * counts) * units, 0)
        if len(heads) < len(table):
            gains = np.maximum.reduceat(gains, heads, axis=1)
        gains = np.column_stack((gains, np.zeros(len(gains))))[:, ::-1].cumsum(axis=1)[:, ::-1]
        slack = np.vstack((self._own * self.surplus[:, None], 0 * self.rates))[::-1].cumsum(axis=0)
        self._later = gains[:, heads.searchsorted(self.starts[1:])].T + slack[-2::-1]
        self._counted = counted

    def planes(self, phase: int) -> np.ndarray:
        """Return each plane's height, price of `total` and price of `own`, as a phase begins."""
        last = phase == len(self.surplus) - 1
        nudges = np.append(0.0, self._nudges if self._counted or not last else [])
        planes = np.empty((3, len(nudges), len(self.rates)))
        planes[0], planes[1], planes[2] = self._later[phase], self._overall, self._own[phase]
        planes[2 - last] = np.maximum(planes[2 - last] + nudges[:, None], 0)
        credit(planes, self.rates, self.table[self.starts[phase] : self.starts[phase + 1]], 1.0)
        # Steep planes magnify rounding, and so do heights that are built up and taken down.
        planes[0] *= 1 + 1e-12
        planes[0] += np.maximum(self.rates - self.rates[0], 0) * self.left.allowance
        return planes


def _turns(leeway: Leeway, changes: np.ndarray) -> np.ndarray:
    """Return each change's place among those that spend more, or among those that spend less."""
    adds = leeway.new[changes] > leeway.old[changes]
    return np.where(adds, adds.cumsum(), (~adds).cumsum())


def _choose(leeway: Leeway, spans: np.ndarray, most: int) -> tuple[np.ndarray, float]:
    """Return the changes of least loss that make about `most` moves, and the next one's loss."""
    changes = spans.nonzero()[0]
    depths = (leeway.losses + leeway.tolls)[changes]
    last = min(most, len(changes) - 1)
    near = (depths <= np.partition(depths, last)[last]).nonzero()[0]
    near = near[np.lexsort((_turns(leeway, changes)[near], depths[near]))]
    changes, lots = changes[near], leeway.lots[changes[near]]
    moves = np.minimum(np.frexp(spans[changes])[1] * np.bincount(lots)[lots], leeway.sizes[changes])
    fit = max(moves.cumsum().searchsorted(most, "right"), 1)
    return changes[:fit], float(depths[near[fit]]) if fit < len(near) else np.inf


def _bundle(
    leeway: Leeway, spans: np.ndarray, changes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each move's change and units, and the place of the first move of its bundle.

    A lot with q changes has q bundles each of 1, 2, 4 and so on units. No bundle then passes a
    q-th of all before it by more than one, so whole bundles can make up any numbers of units for
    the q changes: the largest fits the largest of those numbers or the rest, and so on down.
    """
    lots, spans = leeway.lots[changes], spans[changes]
    q = np.bincount(lots)[lots]
    total = np.minimum(np.bincount(lots, spans)[lots], leeway.sizes[changes]).astype(np.int64)
    counts = np.minimum(q * np.frexp(total)[1], total)
    change = np.arange(len(changes)).repeat(counts)
    bundle, q = np.arange(len(change)) - (counts.cumsum() - counts)[change], q[change]
    full = 1 << bundle // q
    units = np.minimum(full, total[change] - (full - 1) * q - full * (bundle % q))
    kept = (units > 0) & (units <= spans[change])
    _, first, same = np.unique((lots[change] * counts.max() + bundle)[kept], True, True)
    return changes[change[kept]], units[kept], first[same]
