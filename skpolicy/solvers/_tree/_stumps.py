"""Trees of depth 1, read from sums.

A node's `sums[k, c]` is amount k of its rows in cut c, so column 0 is the whole node. `prices` are
(1, −λ, −ν), and an option's *worth* is their product with its value and loads.
"""

import numpy as np

from skpolicy._jit import kernel
from skpolicy.solvers._tree._options import BITS, CODE, COST, UNTREATED, VALUE

_ARM_BITS = BITS[0]


@kernel
def list_stumps(
    sums: np.ndarray, min_leaf: int, prices: np.ndarray, least: float, limits: np.ndarray
) -> np.ndarray:
    """Return the node's stumps that are worth at `least` so much and keep within the `limits`."""
    n_codes = len(sums) // 2 + 1
    options, n = np.empty((sums.shape[1] * n_codes**2, 4), np.int64), 0
    for cut in range(sums.shape[1]):
        if not _allows(sums[0, cut], sums[0, 0], cut, min_leaf):
            continue
        for inside in range(n_codes):
            for outside in range(n_codes):
                if (inside == outside) != (cut == 0):
                    continue
                value, cost, untreated, code = _stump(sums, cut, inside, outside)
                options[n, VALUE], options[n, COST] = value, cost
                options[n, UNTREATED], options[n, CODE] = untreated, code
                worth = value + prices[1] * cost + prices[2] * untreated
                n += worth >= least and cost <= limits[0] and untreated <= limits[1]
    return options[:n]


@kernel
def best_stumps(
    table: np.ndarray, min_leaf: int, prices: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the stump of most worth inside and outside each cut, and that worth.

    It is −inf for a cut that leaves too few units on one side.
    """
    n_amounts, n_cuts, _ = table.shape
    options, worth = np.zeros((n_cuts, 2, 4), np.int64), np.full((n_cuts, 2), -np.inf)
    sums, scratch = np.empty((n_amounts, n_cuts), np.int64), np.empty((2, n_cuts))
    for cut in range(n_cuts):
        if not _allows(table[0, 0, cut], table[0, 0, 0], cut, min_leaf):
            continue
        for side in range(2):
            for k in range(n_amounts):
                for c in range(n_cuts):
                    sums[k, c] = table[k, 0, c] - table[k, cut, c] if side else table[k, cut, c]
            value, cost, untreated, code = _best_stump(sums, min_leaf, prices, scratch)
            options[cut, side, VALUE], options[cut, side, COST] = value, cost
            options[cut, side, UNTREATED], options[cut, side, CODE] = untreated, code
            worth[cut, side] = value + prices[1] * cost + prices[2] * untreated
    return options, worth


@kernel
def _best_stump(
    sums: np.ndarray, min_leaf: int, prices: np.ndarray, leaves: np.ndarray
) -> tuple[int, int, int, int]:
    """Give each leaf its best arm, and find the cut whose two `leaves` are then worth most."""
    n_cuts, size, on_cost, on_untreated = sums.shape[1], sums[0, 0], prices[1], prices[2]
    for c in range(n_cuts):
        leaves[0, c], leaves[1, c] = on_untreated * sums[0, c], on_untreated * (size - sums[0, c])
    for k in range(1, len(sums), 2):
        whole = sums[k, 0] + on_cost * sums[k + 1, 0]
        for c in range(n_cuts):
            part = sums[k, c] + on_cost * sums[k + 1, c]
            leaves[0, c], leaves[1, c] = max(leaves[0, c], part), max(leaves[1, c], whole - part)
    cut, most = 0, -np.inf
    for c in range(n_cuts):
        if leaves[0, c] + leaves[1, c] > most and _allows(sums[0, c], size, c, min_leaf):
            cut, most = c, leaves[0, c] + leaves[1, c]

    best, most = (0, 0, 0, 0), -np.inf
    for inside in range(len(sums) // 2 + 1):
        for outside in range(len(sums) // 2 + 1):
            stump = _stump(sums, cut, inside, outside)
            worth = stump[VALUE] + on_cost * stump[COST] + on_untreated * stump[UNTREATED]
            if worth > most:
                best, most = stump, worth
    return best


@kernel
def _allows(inside: int, size: int, cut: int, min_leaf: int) -> bool:
    return cut == 0 or min_leaf <= inside <= size - min_leaf


@kernel
def _stump(sums: np.ndarray, cut: int, inside: int, outside: int) -> tuple[int, int, int, int]:
    value = cost = untreated = 0
    if inside:
        value, cost = sums[2 * inside - 1, cut], sums[2 * inside, cut]
    else:
        untreated = sums[0, cut]
    if outside:
        value += sums[2 * outside - 1, 0] - sums[2 * outside - 1, cut]
        cost += sums[2 * outside, 0] - sums[2 * outside, cut]
    else:
        untreated += sums[0, 0] - sums[0, cut]
    return value, cost, untreated, (cut << _ARM_BITS | inside) << _ARM_BITS | outside
