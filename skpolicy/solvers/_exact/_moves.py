"""The changes that a sweep may make to the LP's vertex, and bounds on what they can gain.

A bound is a plane: at any prices for the budget and the floors, a state can gain no more than
its slack is worth, plus each remaining move that pays at those prices. The lowest of many planes
comes close to the LP of the remaining moves, and takes a step or two to find.
"""

import numpy as np

from skpolicy.solvers._exact._states import BLOCK, MOVE, credit
from skpolicy.solvers._exact._subproblem import Leeway
from skpolicy.solvers._greedy import best_set


class Moves:
    """Up to `most` moves of least loss, in the order that a sweep takes them.

    They come in phases: one for each segment whose floor is in play, then one for all the rest.
    A state thus needs to count a single segment at a time.
    """

    def __init__(self, leeway: Leeway, target: float, most: int) -> None:
        groups, (taken, prices, *_) = leeway.problem.groups, leeway.vertex
        self.group, self.units, self.passed_over = _choose(leeway, target, most)
        self.left = leeway.problem.left_by(taken)

        homes = groups.segments[self.group]
        drops = np.bincount(homes, np.maximum(-self.units, 0), len(prices.floors)).astype(np.int64)
        in_play = (prices.floors > prices.floors[-1]) | (drops + self.left.floors > 0)
        in_play &= np.bincount(homes, minlength=len(drops)) > 0
        in_play[-1] = False
        counted = bool(prices.floors[-1] > 0 or drops.sum() + self.left.floor > 0)
        phases = np.where(in_play, in_play.cumsum() - 1, in_play.sum())[homes].astype(np.int32)
        self.surplus = np.append(-self.left.floors[in_play], 0)
        self.total = -self.left.floor * counted

        # Large bundles come first, and additions alternate with removals, so that states stay
        # near the budget.
        losses, adds = leeway.losses[self.group], self.units > 0
        turn = np.where(adds, adds.cumsum(), (~adds).cumsum())
        order = np.lexsort((turn, -np.abs(self.units), losses, phases))
        self.group, self.units = self.group[order], self.units[order]
        phases, losses = phases[order], losses[order]
        self.starts = phases.searchsorted(np.arange(len(self.surplus) + 1))
        values, costs = groups.values[self.group], groups.costs[self.group]
        self.table = table = np.empty(len(order), MOVE)
        table["total"], table["own"] = self.units * counted, self.units * (phases < in_play.sum())
        table["cost"], table["value"] = self.units * costs, self.units * values
        table["next_loss"] = np.append(np.minimum.accumulate(losses[::-1])[-2::-1], np.inf)
        table["bit"] = 1 << np.arange(len(order)) % BLOCK

        # Column 0 holds the LP's own prices; the others fan out on both sides of its λ.
        count = 2 * most.bit_length() - 8
        price = prices.budget
        finest = np.min(losses[losses > 0], initial=price * costs.max())
        least = np.clip(finest / max(price * costs.max(), 1e-300), 1e-9, 0.05)
        shares = least ** np.linspace(1, 0, count)
        self.rates = price * np.concatenate(([1], 1 - shares[::-1], [1], 1 + shares, [4, 16, 1e3]))
        self._nudges = np.multiply.outer([1, -1], shares[::2] * price * costs.max()).ravel()
        scores = values - self.rates[:, None] * costs
        shifts = np.zeros((len(self.rates), len(self.surplus)))
        if counted or in_play.any():
            floor = drops.sum() - self.total if counted else 0
            floors = np.append(drops[in_play], 0) - self.surplus
            for j, keys in enumerate(scores):
                shifts[j] = -best_set(keys, costs, np.abs(self.units), phases, floor, floors)[1]
        shifts[0] = np.append(prices.floors[in_play], prices.floors[-1])
        self._overall, self._own = shifts[:, -1], (shifts - shifts[:, -1:]).T
        gains = np.maximum((scores + shifts[:, phases]) * self.units, 0)
        gains = np.column_stack((gains, np.zeros(len(gains))))[:, ::-1].cumsum(axis=1)[:, ::-1]
        slack = np.vstack((self._own * self.surplus[:, None], 0 * self.rates))[::-1].cumsum(axis=0)
        self._later = gains[:, self.starts[1:]].T + slack[-2::-1]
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


def _choose(leeway: Leeway, target: float, most: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Return each move's group and units, and the least loss of a move that is left out.

    The units that a group can gain or lose come in bundles of 1, 2, 4 and so on.
    """
    least, greatest = leeway.ranges(target)
    spans = np.column_stack((greatest, least)).ravel() - leeway.vertex.taken.repeat(2)
    changes = spans.nonzero()[0]
    depths = (leeway.losses + leeway.tolls)[changes // 2]
    adds = spans[changes] > 0
    turn = np.where(adds, adds.cumsum(), (~adds).cumsum())
    last = min(most, len(changes) - 1)
    near = (depths <= np.partition(depths, last)[last]).nonzero()[0]
    near = near[np.lexsort((turn[near], depths[near]))]
    bundles = np.frexp(spans[changes[near]])[1]
    fit = bundles.cumsum().searchsorted(most, "right")
    passed_over = float(depths[near[fit]]) if fit < len(near) else np.inf
    changes, bundles = changes[near[:fit]].repeat(bundles[:fit]), bundles[:fit].astype(np.int64)
    power = 1 << np.arange(len(changes)) - (bundles.cumsum() - bundles).repeat(bundles)
    units = np.minimum(power, np.abs(spans[changes]) - power + 1) * np.sign(spans[changes])
    return changes // 2, units, passed_over
