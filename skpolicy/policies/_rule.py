"""The threshold rule that an allocation's prices define, applied to rows one at a time."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skpolicy._tables import Predictions
from skpolicy.solvers import Allocation

# How the rows on the threshold are treated. Effect follows from cost there, so that is a function
# of cost, for each kind of tie: a segment with a floor (or None), and a number for the set of
# options that are level. It is (kinds, kind + cost·i in order, each arm's share at those).
TieShares = tuple[list[tuple[Hashable, int]], np.ndarray, np.ndarray]

_ROUNDING = 1e-9
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)


def margins(units: Predictions, prices: Allocation) -> np.ndarray:
    """Return effect − λ·cost + ν + ν_segment for each arm, and exactly 0 on the threshold."""
    margin, noise = _margins(units, prices)
    margin[np.abs(margin) <= noise] = 0.0
    return margin


def _margins(units: Predictions, prices: Allocation) -> tuple[np.ndarray, np.ndarray]:
    charge = prices.budget_price * units.cost
    credit = prices.coverage_price + units.per_row(prices.segment_prices)[:, None]
    margin = units.effect - charge + credit
    if prices.budget_price < 0 and margin.shape[1] > 1:
        # A floor has forced a ranking by ratio below 0. That is no reason to prefer dear arms.
        with np.errstate(all="ignore"):
            helps = (units.effect >= 0).any(axis=1, keepdims=True)
            merit = np.where(helps, units.effect, np.maximum(units.effect / units.cost, -1e300))
        margin[np.arange(margin.shape[1]) != merit.argmax(axis=1)[:, None]] = -np.inf
    return margin, _ROUNDING * (np.abs(units.effect) + np.abs(charge) + credit)


def best_options(
    units: Predictions, prices: Allocation, forced: Any = False, free_only: bool = False
) -> np.ndarray:
    """Mark each row's options of highest margin, with the control first.

    No finite price says "everybody" or "for free" to rows beyond those seen in fit, so the rows
    that are `forced`, and whether only free arms will do, are given apart.
    """
    margin, noise = _margins(units, prices)
    if free_only:
        margin[units.cost > 0] = -np.inf
    control = np.where(forced, -np.finfo(float).max, 0.0)
    best = np.maximum((margin - noise).max(axis=1), control)
    return np.column_stack([control >= best, margin + noise >= best[:, None]])


def learn_tie_shares(
    units: Predictions, prices: Allocation, share: np.ndarray, weights: np.ndarray | None
) -> TieShares:
    """Record what `share` of the rows on the threshold is in each arm."""
    rows, kinds, points = _on_threshold(units, prices, best_options(units, prices))
    points, group = np.unique(points, return_inverse=True)
    mass = np.ones(len(rows)) if weights is None else weights[rows] + 1e-300
    shares = [np.bincount(group, mass * arm) / np.bincount(group, mass) for arm in share[rows].T]
    return kinds, points, np.column_stack(shares)


def apply_rule(
    units: Predictions, prices: Allocation, ties: TieShares | Mapping, options: np.ndarray
) -> np.ndarray:
    """Return each row's probability of each arm, given its best `options`."""
    rows, kinds, points = _on_threshold(units, prices, options)
    share = options[:, 1:].astype(float)
    # A kind of tie that fit did not see goes to the cheapest option.
    costs = np.where(options[rows], np.pad(units.cost[rows], [(0, 0), (1, 0)]), np.inf)
    share[rows] = costs.argmin(axis=1)[:, None] == np.arange(1, options.shape[1])

    known, knots, shares = _from_format_1(ties) if isinstance(ties, Mapping) else ties
    places = {kind: place for place, kind in enumerate(known)}
    kind = np.array([places.get(kind, -1) for kind in kinds], int)[points.real.astype(int)]
    rows, cost, kind = rows[kind >= 0], points.imag[kind >= 0], kind[kind >= 0]
    first, last = knots.real.searchsorted(kind), knots.real.searchsorted(kind, "right") - 1
    right = knots.searchsorted(kind + 1j * cost).clip(first, last)
    left = np.maximum(right - 1, first)
    low, high = knots.imag[left], knots.imag[right]
    along = ((cost.clip(low, high) - low) / np.where(high > low, high - low, 1))[:, None]
    learned = ((1 - along) * shares[left] + along * shares[right]) * options[rows, 1:]
    # Where the control is no option, the arms' shares must sum to 1.
    rest = (1 - learned.sum(axis=1, keepdims=True)) * ~options[rows, :1]
    share[rows] = learned + rest * share[rows]
    return share


def _on_threshold(
    units: Predictions, prices: Allocation, options: np.ndarray
) -> tuple[np.ndarray, list[tuple[Hashable, int]], np.ndarray]:
    """Return the tied rows, their kinds of tie, and for each row its kind + cost·i."""
    rows = np.flatnonzero(options.view(np.uint8) @ np.ones(options.shape[1], np.int16) > 1)
    labels, tied = [None, *prices.segment_prices], units.take(rows)
    pool = tied.per_row({label: number for number, label in enumerate(labels)}).astype(int)
    pattern, patterns = pd.factorize(options[rows] @ 3 ** np.arange(options.shape[1]))
    kind, found = pd.factorize(pool * len(patterns) + pattern)
    kinds = [(labels[k // len(patterns)], int(patterns[k % len(patterns)])) for k in found.tolist()]
    return rows, kinds, kind + 1j * (tied.cost * options[rows, 1:]).max(axis=1)


def _from_format_1(ties: Mapping[Hashable, tuple[np.ndarray, np.ndarray]]) -> TieShares:
    knots = [kind + 1j * costs for kind, (costs, _) in enumerate(ties.values())]
    shares = np.concatenate([[], *(shares for _, shares in ties.values())])
    return [(label, 1 + 3) for label in ties], np.concatenate([[], *knots]), shares[:, None]


def draw(share: np.ndarray, ids: pd.Index, rng: np.random.RandomState) -> np.ndarray:
    """Return each row's arm, drawn with the chances in `share` by a ticket that follows its id.

    A seeded stream of random numbers would start afresh in each call, and give everybody who
    arrives alone the same ticket.
    """
    numbers = ids if ids.dtype.kind in "iu" and not ids.hasnans else pd.util.hash_pandas_object(ids)
    offset = rng.randint(2**64, dtype=np.uint64)
    # Multiples of the golden ratio spread evenly, so the share treated stays near its target.
    tickets = numbers.to_numpy().astype(np.uint64) * _GOLDEN_RATIO + offset
    passed = ((tickets >> np.uint64(11)) / 2**53)[:, None] >= share.cumsum(axis=1)
    return (passed.sum(axis=1) + 1) % (share.shape[1] + 1)
