"""Lists of subtrees, and the search in them.

An *option* is a subtree as a row of four integers: its value, its cost, the units that it leaves
untreated, and its code. A leaf's code is its arm. A node's code holds its cut and then the codes of
the subtrees inside and outside that cut.
"""

from typing import Any, NamedTuple

import numpy as np

from skpolicy._jit import kernel

VALUE, COST, UNTREATED, CODE = range(4)
LOADS = slice(COST, CODE)
# The bits that the code of a tree of depth 0, 1 and 2 takes. A cut takes 12.
BITS = (6, 24, 60)


class Node(NamedTuple):
    """A split: the rows in `cut` go `inside`. A subtree is a node, or else an arm."""

    cut: int
    inside: "Node | int"
    outside: "Node | int"


def encode(cut: Any, inside: Any, outside: Any, depth: int) -> Any:
    """Return the code of a tree of `depth`."""
    return (cut << BITS[depth - 1] | inside) << BITS[depth - 1] | outside


def decode(code: int, depth: int) -> Node | int:
    """Return the tree of `depth` that has `code`."""
    if not depth:
        return code
    rest, outside = divmod(code, 1 << BITS[depth - 1])
    cut, inside = divmod(rest, 1 << BITS[depth - 1])
    first, second = decode(inside, depth - 1), decode(outside, depth - 1)
    return Node(cut, first, second) if cut else first


def best_within(options: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return, for each row of `limits` on the loads, the first best option within it, or −1."""
    levels, ranks = np.unique(options[:, UNTREATED], return_inverse=True)
    reach = levels.searchsorted(limits[:, 1], "right")
    budgets = np.ascontiguousarray(limits[:, 0])
    return _sweep(options, options[:, COST].argsort(), ranks, budgets, budgets.argsort(), reach)


def frontier(options: np.ndarray, binds: np.ndarray) -> np.ndarray:
    """Drop each option that another beats with no more of any load that `binds`."""
    limits = np.where(binds, options[:, LOADS], np.iinfo(np.int64).max)
    return options[best_within(options, limits) == np.arange(len(options))]


@kernel
def _sweep(
    options: np.ndarray,
    by_cost: np.ndarray,
    ranks: np.ndarray,
    budgets: np.ndarray,
    by_budget: np.ndarray,
    reach: np.ndarray,
) -> np.ndarray:
    """Let options into a Fenwick tree over their `ranks` as the budget grows to afford them."""
    fenwick, found = np.full(len(options) + 1, -1), np.full(len(budgets), -1)

    def beats(i: int, j: int) -> bool:
        if i < 0 or j < 0:
            return j < 0
        return options[i, VALUE] - options[j, VALUE] >= (i > j)

    entered = 0
    for query in by_budget:
        while entered < len(options) and options[by_cost[entered], COST] <= budgets[query]:
            option = by_cost[entered]
            place = ranks[option] + 1
            while place < len(fenwick) and beats(option, fenwick[place]):
                fenwick[place] = option
                place += place & -place
            entered += 1
        place = reach[query]
        while place:
            if beats(fenwick[place], found[query]):
                found[query] = fenwick[place]
            place &= place - 1
    return found
