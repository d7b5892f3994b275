"""The prices that bound a set of trees most tightly, by column generation.

At any prices, no feasible tree is worth more than the tree of most worth plus the price of the
limits. The best prices are the duals of the LP that mixes trees, which has three rows.
"""

from collections.abc import Callable

import numpy as np

from skpolicy.solvers._tree._amounts import RANGE

FREE = np.array([1.0, 0.0, 0.0])
# Any prices give a valid bound, so these limits can cost speed but never a proof.
_ROUNDS, _PIVOTS, _HIGHEST, _CLOSE = 30, 20, 1e3, 1e-7


def tune(
    best_at: Callable[[np.ndarray], np.ndarray],
    limits: np.ndarray,
    n_units: int,
    prices: np.ndarray,
    enough: float,
) -> tuple[float, np.ndarray]:
    """Return the lowest bound found and its prices, stopping early at a bound that is `enough`.

    `best_at` gives the value and the loads of the tree of most worth at some prices.
    """
    units, offset = np.array([RANGE, RANGE, n_units]), np.array([0, *limits])
    # A column is a value, a weight in the mixture, and an excess over each limit. The first four
    # leave a limit unused, or pay a fine for passing it.
    columns = [[0, 0, 1, 0], [0, 0, 0, 1], [-_HIGHEST, 0, -1, 0], [-_HIGHEST, 0, 0, -1]]
    lowest, best = np.inf, prices
    for turn in range(_ROUNDS):
        excess = best_at(prices) - offset
        if (bound := float(excess @ prices)) < lowest:
            lowest, best = bound, prices
        value, *over = excess / units
        columns.append([value, 1, *over])
        if not turn:
            basis = [4, 2 if over[0] > 0 else 0, 3 if over[1] > 0 else 1]
        duals = _simplex(np.array(columns), basis)
        if lowest <= max(enough, (duals[0] + _CLOSE) * RANGE):
            break
        prices = np.array([1.0, *(-duals[1:].clip(0, _HIGHEST) * RANGE / units[1:])])
    return lowest, best


def _simplex(columns: np.ndarray, basis: list[int]) -> np.ndarray:
    """Move the `basis` to the best mixture of the `columns`, and return its duals."""
    values, loads = columns[:, 0], columns[:, 1:]
    for _ in range(_PIVOTS):
        inverse = np.linalg.pinv(loads[basis].T)
        duals = values[basis] @ inverse
        gains = values - loads @ duals
        if gains.max() < _CLOSE / 10:
            break
        direction = inverse @ loads[gains.argmax()]
        room = np.divide(inverse[:, 0], direction, out=np.full(3, np.inf), where=direction > 1e-9)
        basis[room.argmin()] = int(gains.argmax())
    return duals
