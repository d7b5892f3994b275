"""A tree's decisions, and the smallest tree that makes them."""

from functools import cache

import numpy as np

from skpolicy.solvers._tree._cuts import Cuts
from skpolicy.solvers._tree._options import Node


def assign(tree: Node | int, cuts: Cuts) -> np.ndarray:
    """Return each row's arm."""
    if not isinstance(tree, Node):
        return np.full(cuts.n_rows, tree, np.int8)
    inside, outside = assign(tree.inside, cuts), assign(tree.outside, cuts)
    return outside + cuts.inside(tree.cut) * (inside - outside)


def prune(tree: Node | int, cuts: Cuts, sizes: np.ndarray, min_leaf: int, depth: int) -> Node | int:
    """Return the tree of fewest leaves that gives each row the same arm, by the same cuts or fewer.

    Merging equal leaves would not do: a split in the middle of a treated range has none below it.
    """
    used = list(dict.fromkeys(_cuts_of(tree)))
    # Rows that no cut tells apart share a cell, whose bits say which cuts hold it.
    cell = np.zeros(cuts.n_rows, np.uint8)
    for bit, cut in enumerate(used):
        cell |= cuts.inside(cut).view(np.uint8) << bit
    size, arms = np.bincount(cell, sizes).tolist(), np.zeros(256, int)
    arms[cell] = assign(tree, cuts)
    arm: list[int] = arms.tolist()

    @cache
    def smallest(cells: frozenset[int], depth: int) -> tuple[float, Node | int]:
        if len(found := {arm[cell] for cell in cells}) == 1:
            return 1, found.pop()
        best: tuple[float, Node | int] = np.inf, 0
        for bit, cut in enumerate(used if depth else []):
            inside = frozenset(cell for cell in cells if cell >> bit & 1)
            sides = inside, cells - inside
            if all(sum(size[cell] for cell in side) >= min_leaf for side in sides):
                (n, first), (m, second) = (smallest(side, depth - 1) for side in sides)
                if n + m < best[0]:
                    best = n + m, Node(cut, first, second)
        return best

    return smallest(frozenset(np.flatnonzero(size).tolist()), depth)[1]


def _cuts_of(tree: Node | int) -> list[int]:
    if not isinstance(tree, Node):
        return []
    return [tree.cut, *_cuts_of(tree.inside), *_cuts_of(tree.outside)]
