"""The threshold rule that an allocation's prices define, applied to rows one at a time."""

from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from skpolicy._tables import Predictions
from skpolicy.solvers import Allocation

# Effect follows from cost on the threshold, so the share to treat there is a function of cost:
# (costs, shares), for each segment with a floor and, under None, for all other rows.
TieShares = dict[Hashable, tuple[np.ndarray, np.ndarray]]

_ROUNDING = 1e-9
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)


def margins(units: Predictions, prices: Allocation) -> np.ndarray:
    """Return effect − λ·cost + ν + ν_segment, and exactly 0 for rows on the threshold."""
    charge = prices.budget_price * units.cost
    credit = prices.coverage_price + units.per_row(prices.segment_prices)
    margin = units.effect - charge + credit
    margin[np.abs(margin) <= _ROUNDING * (np.abs(units.effect) + np.abs(charge) + credit)] = 0.0
    return margin


def learn_tie_shares(units: Predictions, allocation: Allocation) -> TieShares:
    """Record what share of the rows on the threshold `allocation` treats."""
    ties: TieShares = {}
    for label, rows in _on_threshold(units, margins(units, allocation), allocation.segment_prices):
        costs, group, size = np.unique(units.cost[rows], return_inverse=True, return_counts=True)
        ties[label] = costs, np.bincount(group, allocation.assignment[rows]) / size
    return ties


def apply_rule(units: Predictions, prices: Allocation, ties: TieShares) -> np.ndarray:
    """Return each row's probability of treatment."""
    margin = margins(units, prices)
    share = (margin > 0).astype(float)
    for label, rows in _on_threshold(units, margin, prices.segment_prices):
        if label in ties:
            share[rows] = np.interp(units.cost[rows], *ties[label])
    return share


def draw(share: np.ndarray, ids: pd.Index, rng: np.random.RandomState) -> np.ndarray:
    """Treat each row with probability `share`, by a ticket that follows from its id.

    A seeded stream of random numbers would start afresh in each call, and give everybody who
    arrives alone the same ticket.
    """
    numbers = ids if ids.dtype.kind in "iu" and not ids.hasnans else pd.util.hash_pandas_object(ids)
    offset = rng.randint(2**64, dtype=np.uint64)
    # Multiples of the golden ratio spread evenly, so the share treated stays near its target.
    tickets = numbers.to_numpy().astype(np.uint64) * _GOLDEN_RATIO + offset
    return (tickets >> np.uint64(11)) / 2**53 < share


def _on_threshold(
    units: Predictions, margin: np.ndarray, floors: Mapping[Hashable, float]
) -> Iterator[tuple[Hashable, np.ndarray]]:
    rows = np.flatnonzero(margin == 0)
    labels = [None, *floors]
    numbers = {label: number for number, label in enumerate(labels)}
    pool = units.take(rows).per_row(numbers) + np.zeros(len(rows))
    for number in np.unique(pool):
        yield labels[int(number)], rows[pool == number]
