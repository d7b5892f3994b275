"""The search, one depth after another.

Prices alone do not find the best tree, since it need not be the best at any prices. They do show
which subtrees can be part of a better tree than the one in hand. Those are listed on both sides of
a root cut, and the two lists are joined under the constraints.
"""

import heapq
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import count, islice

import numpy as np

from skpolicy.solvers._tree._amounts import RANGE, THRIFT, Amounts
from skpolicy.solvers._tree._cuts import Cuts
from skpolicy.solvers._tree._options import (
    CODE,
    LOADS,
    VALUE,
    Node,
    best_within,
    decode,
    encode,
    frontier,
)
from skpolicy.solvers._tree._prices import FREE, tune
from skpolicy.solvers._tree._stumps import best_stumps, list_stumps

# A tree must gain more than rounding can, or the earlier and shallower one stays.
_NOISE = 2.0**-46
_FIRST_SLACK = RANGE / 2048
_MOST_OPTIONS = 2**20


class _LimitError(Exception):
    """The search has run out of time or memory."""


class Search:
    """The best `tree` so far, which is None until one is feasible.

    A better tree must be worth more than `target`. Depths 1 and 2 are searched in full at the
    start, and no tree that `deepen` leaves unseen is worth more than `open_bound`.
    """

    def __init__(self, cuts: Cuts, amounts: Amounts, min_leaf: int, depth: int) -> None:
        self.cuts, self.min_leaf = cuts, min_leaf
        self.amounts, self.limits = amounts, amounts.limits
        self.tree: Node | int | None = None
        self.target, self.open_bound = -2 * RANGE, -math.inf
        self._table = cuts.tabulate(amounts.rows, pairs=depth > 1)
        self._n_units = int(self._table[0, 0, 0])
        self._binds = np.array([amounts.rows[2::2].any(), self.limits[1] < self._n_units])
        self._prices, self._deadline = FREE, math.inf
        self._depth_one()
        if depth > 1:
            self._depth_two()

    @property
    def is_proven(self) -> bool:
        """Whether no better tree is left."""
        return self.open_bound <= self.target

    @property
    def upper_bound(self) -> float:
        """The most that a tree can be worth, in the caller's units."""
        bound = max(self.open_bound, self.target) + THRIFT * self.amounts.gains
        return bound / self.amounts.scale

    def improves(self, totals: np.ndarray) -> bool:
        """Tell whether these `totals` are feasible and the best yet. If so, raise the target."""
        value = float(totals[VALUE])
        if better := value > self.target and bool((totals[LOADS] <= self.limits).all()):
            self.target = value + _NOISE * max(self.amounts.gains, abs(value))
        return better

    def deepen(self, deadline: float) -> None:
        """Search depth 3, always working on the root cut with the highest bound."""
        self._deadline = deadline
        self._inside = np.zeros(self.amounts.rows.shape[1], bool)
        self._sides = np.zeros_like(self._table), self._table.copy()
        sizes = self._table[0, 0]
        roots = np.flatnonzero(np.minimum(sizes, self._n_units - sizes) >= self.min_leaf).tolist()
        ceiling = min(self.amounts.best(at) + self._credit(at) for at in (FREE, self._prices))
        heap = [(-ceiling, root, self._bounds(root)) for root in roots]
        with suppress(_LimitError):
            # A good tree is likely under depth 2's root, in case time runs out before its turn.
            if isinstance(self.tree, Node):
                for bound in islice(self._bounds(self.tree.cut), 6):
                    if bound <= self.target:
                        break
            while heap and -heap[0][0] > self.target:
                key, root, bounds = heap[0]
                heapq.heapreplace(heap, (max(key, -next(bounds)), root, bounds))
        self.open_bound = -heap[0][0] if heap else -math.inf

    def _depth_one(self) -> None:
        options = self._stumps(self._table, 0, FREE, np.full(2, -math.inf))[0]
        if len(options) and self.improves(best := options[options[:, VALUE].argmax()]):
            self.tree = decode(int(best[CODE]), 1)

    def _depth_two(self) -> None:
        prices = self._prices = self._tune(None)[1]
        worth = best_stumps(self._table, self.min_leaf, prices)[1]
        bounds = worth.sum(axis=1) + self._credit(prices)
        for cut in np.argsort(-bounds, kind="stable").tolist():
            if (slack := bounds[cut] - self.target) <= 0:
                break
            self._join(cut, self._stumps(self._table, cut, prices, worth[cut] - slack), 2)

    def _bounds(self, root: int) -> Iterator[float]:
        """Yield ever lower bounds on the trees of depth 3 under `root` that are yet to be seen."""
        bound = float(self._best_at(root, self._prices) @ self._prices) + self._credit(self._prices)
        yield bound
        bound, prices = self._tune(root)
        yield bound
        for doublings in count():
            level = max(bound - _FIRST_SLACK * 2**doublings, self.target)
            lists = [self._subtrees(side, prices, bound - level) for side in self._split(root)]
            self._join(root, lists, 3)
            yield level

    def _credit(self, prices: np.ndarray) -> float:
        return -float(prices[LOADS] @ self.limits)

    def _tune(self, root: int | None) -> tuple[float, np.ndarray]:
        best_at = partial(self._best_at, root)
        return tune(best_at, self.limits, self._n_units, self._prices, self.target)

    def _best_at(self, root: int | None, prices: np.ndarray) -> np.ndarray:
        """Return the totals of the tree of most worth: of depth 3 under a `root`, or else of 2."""
        totals, subtrees = np.zeros(3, np.int64), []
        for table in [self._table] if root is None else self._split(root):
            options, worth = best_stumps(table, self.min_leaf, prices)
            cut = int((worth[:, 0] + worth[:, 1]).argmax())
            totals += options[cut, 0, :CODE] + options[cut, 1, :CODE]
            inside, outside = options[cut, :, CODE].tolist()
            subtrees.append(decode(encode(cut, inside, outside, 2), 2))
        if self.improves(totals):
            self.tree = subtrees[0] if root is None else Node(root, *subtrees)
        return totals

    def _split(self, root: int) -> Sequence[np.ndarray]:
        """Return the tables inside and outside `root`, by moving the rows that change sides."""
        self._check_limits()
        inside = self.cuts.inside(root)
        if len(rows := np.flatnonzero(inside != self._inside)):
            moved = self.amounts.rows.take(rows, 1) * np.where(inside[rows], 1, -1)
            self.cuts.add(self._sides[0], moved, rows)
            np.subtract(self._table, self._sides[0], out=self._sides[1])
            self._inside = inside
        return self._sides

    def _stumps(
        self, table: np.ndarray, cut: int, prices: np.ndarray, least: np.ndarray
    ) -> list[np.ndarray]:
        """List the stumps inside and outside `cut` that are worth the `least` for their side."""
        sums = table[:, cut].copy(), table[:, 0] - table[:, cut]
        return [list_stumps(sums[s], self.min_leaf, prices, least[s], self.limits) for s in (0, 1)]

    def _subtrees(self, table: np.ndarray, prices: np.ndarray, slack: float) -> np.ndarray:
        """List the trees of depth 2 that are within `slack` of the most worth, and unbeaten."""
        worth = best_stumps(table, self.min_leaf, prices)[1]
        least = worth.sum(axis=1).max() - slack
        found, size, kept = [np.empty((0, 4), np.int64)], 0, 0
        for cut in np.flatnonzero(worth.sum(axis=1) >= least).tolist():
            lists = self._stumps(table, cut, prices, least - worth[cut, ::-1])
            first, second = (frontier(stumps, self._binds) for stumps in lists)
            self._check_limits(max(kept, len(first) * len(second)))
            together = np.add.outer(first[:, :CODE] @ prices, second[:, :CODE] @ prices)
            i, j = np.nonzero(together >= least)
            pairs = first[i] + second[j]
            pairs[:, CODE] = encode(cut, first[i, CODE], second[j, CODE], 2)
            found.append(pairs[(pairs[:, LOADS] <= self.limits).all(axis=1)])
            if (size := size + len(found[-1])) > 2 * kept + 20_000:
                found = [frontier(np.concatenate(found), self._binds)]
                size = kept = len(found[0])
        return np.concatenate(found)

    def _join(self, cut: int, lists: Sequence[np.ndarray], depth: int) -> None:
        """Try the best pair of subtrees that meets the constraints."""
        first, second = lists
        if not (len(first) and len(second)):
            return
        partners = best_within(second, self.limits - first[:, LOADS])
        first, second = first[partners >= 0], second[partners[partners >= 0]]
        if len(first):
            best = (first[:, VALUE] + second[:, VALUE]).argmax()
            if self.improves(first[best] + second[best]):
                codes = int(first[best, CODE]), int(second[best, CODE])
                self.tree = decode(encode(cut, *codes, depth), depth)

    def _check_limits(self, n_options: int = 0) -> None:
        if n_options > _MOST_OPTIONS or time.monotonic() >= self._deadline:
            raise _LimitError
