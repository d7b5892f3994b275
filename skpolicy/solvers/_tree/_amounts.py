"""Values and costs as 64-bit integers.

The search takes sums from one another all the time. In integers that is exact, so it cannot carry
a tree over the budget, and the order of the rows cannot matter.
"""

import math
from typing import NamedTuple

import numpy as np

from skpolicy.solvers._problem import spend_limit

# The absolute values add up to at most this, and so do the costs.
RANGE = 2.0**61
# Treating everybody is charged this share of all gains, so the cheaper of two equal trees wins.
THRIFT = 2.0**-36
# Up to this many units, each is rounded on its own: a row of size 3 is then exactly three rows.
_FEW = 2**19


class Amounts(NamedTuple):
    """What the rows bring to a leaf.

    `rows` has a column for each: its size, then its value and its cost under each arm in turn.
    `limits` cap the cost and the units left untreated. A value of 1 is `scale` in here, and `gains`
    is the most that any allocation is worth.
    """

    rows: np.ndarray
    limits: np.ndarray
    scale: float
    gains: float

    def of(self, assignment: np.ndarray) -> np.ndarray:
        """Return the value, the cost and the units untreated under an `assignment` of codes."""
        treated = np.flatnonzero(assignment)
        arms = assignment[treated].astype(int)
        value, cost = (self.rows[2 * arms - k, treated].sum() for k in (1, 0))
        return np.array([value, cost, self.rows[0, assignment == 0].sum()])

    def best(self, prices: np.ndarray) -> float:
        """Return the priced value of giving each row its own best option."""
        arms = self.rows[1::2] + prices[1] * self.rows[2::2]
        return float(np.maximum(arms.max(axis=0), prices[2] * self.rows[0]).sum())


def to_amounts(
    values: np.ndarray, costs: np.ndarray, sizes: np.ndarray, total_budget: float, min_treated: int
) -> Amounts:
    """Round the values to the nearest integer, and the costs up."""
    n_units, limit = int(sizes.sum()), spend_limit(total_budget)
    before, after = (sizes, 1) if n_units > _FEW else (1, sizes)

    def total(amounts: np.ndarray) -> float:
        return float((amounts.max(axis=0) * after).sum())

    def power_of_two(amounts: np.ndarray) -> float:
        return 2.0 ** min(math.floor(math.log2(RANGE) - math.log2(total(amounts) or 1)), 1000)

    values = np.ascontiguousarray(values.T) * before
    # A cost far above the budget would only use up digits.
    costs = np.minimum(np.ascontiguousarray(costs.T) * before, 2 * limit or 1)
    top = float(costs.max()) or 1.0
    costs /= top  # Flat costs are now exact.
    scale, cost_scale = power_of_two(np.abs(values)), power_of_two(costs)
    gains = total(values.clip(0)) * scale
    burden = costs / (total(costs) or 1) + before / n_units

    rows = np.zeros((1 + 2 * len(values), len(sizes)), np.int64)
    rows[0] = sizes
    rows[1::2] = np.rint(values * scale - THRIFT / 2 * gains * burden)
    can_bind = limit / top < 2 * total(costs)
    if can_bind:
        rows[2::2] = np.ceil(costs * cost_scale)
    rows[1:] *= after
    limits = [int(limit / top * cost_scale) if can_bind else 0, n_units - min_treated]
    return Amounts(rows, np.array(limits), scale, gains)
