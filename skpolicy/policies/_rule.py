"""The threshold rule that an allocation's prices define, applied to rows one at a time."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skpolicy._jit import kernel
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
    return _margins(*_priced(units, prices))


def best_options(
    units: Predictions, prices: Allocation, forced: Any, free_only: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Mark each row's options of highest margin, the control first, and list the tied rows.

    No finite price says "everybody" or "for free" to rows beyond those seen in fit, so the rows
    that are `forced`, and whether only free arms will do, are given apart.
    """
    margin = margins(units, prices)
    if free_only:
        margin[units.cost > 0] = -np.inf
    options, tied = _mark_best(
        margin, *_priced(units, prices), np.broadcast_to(forced, len(margin))
    )
    return options, np.flatnonzero(tied)


def _priced(units: Predictions, prices: Allocation) -> tuple[Any, ...]:
    credit = units.per_label(prices.segment_prices) if units.segment is not None else np.zeros(1)
    arrays = (np.broadcast_to(np.ascontiguousarray(x), x.shape) for x in (units.effect, units.cost))
    codes = units.codes.astype(np.int32) if credit.any() else np.empty(0, np.int32)
    return *arrays, float(prices.budget_price), prices.coverage_price + credit, codes


@kernel
def _margins(
    effect: np.ndarray, cost: np.ndarray, price: float, credits: np.ndarray, codes: np.ndarray
) -> np.ndarray:
    margin = np.empty(effect.shape)
    for i in range(len(effect)):
        credit, top = credits[codes[i] if len(codes) else 0], 0
        for k in range(effect.shape[1]):
            gain = effect[i, k] - price * cost[i, k] + credit
            margin[i, k] = (
                gain * (abs(gain) > _noise(effect[i, k], price * cost[i, k], credit)) + 0.0
            )
        # Where a floor forces a ranking by ratio below 0, that is no reason to prefer dear arms.
        for k in range(1, effect.shape[1] if price < 0 else 0):
            better = (effect[i, k], -cost[i, k]) > (effect[i, top], -cost[i, top])
            margin[i, top if better else k] = -np.inf
            top = k if better else top
    return margin


@kernel
def _noise(effect: float, charge: float, credit: float) -> float:
    return _ROUNDING * (abs(effect) + abs(charge) + credit)


@kernel
def _mark_best(
    margin: np.ndarray,
    effect: np.ndarray,
    cost: np.ndarray,
    price: float,
    credits: np.ndarray,
    codes: np.ndarray,
    forced: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    n, n_arms = margin.shape
    options, tied = np.empty((n, n_arms + 1), np.bool_), np.empty(n, np.bool_)
    for i in range(n):
        best = control = -1e308 if forced[i] else 0.0
        for k in range(n_arms):
            best = max(best, margin[i, k])
        options[i, 0] = control >= best
        count, credit = int(control >= best), credits[codes[i] if len(codes) else 0]
        for k in range(n_arms):
            level = margin[i, k] + _noise(effect[i, k], price * cost[i, k], credit) >= best
            options[i, k + 1] = level
            count += level
        tied[i] = count > 1
    return options, tied


def learn_tie_shares(
    units: Predictions,
    prices: Allocation,
    share: np.ndarray,
    weights: np.ndarray | None,
    options: np.ndarray,
    rows: np.ndarray,
) -> TieShares:
    """Record what `share` of the tied `rows` is in each arm, given their best `options`."""
    kinds, points = _kinds_of_tie(units, prices, options, rows)
    points, group = np.unique(points, return_inverse=True)
    mass = np.ones(len(rows)) if weights is None else weights[rows] + 1e-300
    shares = [np.bincount(group, mass * arm) / np.bincount(group, mass) for arm in share[rows].T]
    return kinds, points, np.column_stack(shares)


def apply_rule(
    units: Predictions,
    prices: Allocation,
    ties: TieShares | Mapping,
    options: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    """Return each row's probability of each arm, given its best `options` and the tied `rows`."""
    share = options[:, 1:].astype(float)
    if not len(rows):
        return share
    kinds, points = _kinds_of_tie(units, prices, options, rows)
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


def _kinds_of_tie(
    units: Predictions, prices: Allocation, options: np.ndarray, rows: np.ndarray
) -> tuple[list[tuple[Hashable, int]], np.ndarray]:
    """Return the kinds of tie among `rows`, and for each row its kind + cost·i."""
    labels, tied = [None, *prices.segment_prices], units.take(rows)
    pool = tied.per_row({label: number for number, label in enumerate(labels)}).astype(int)
    pattern, patterns = pd.factorize(options[rows] @ 3 ** np.arange(options.shape[1]))
    kind, found = pd.factorize(pool * len(patterns) + pattern)
    kinds = [(labels[k // len(patterns)], int(patterns[k % len(patterns)])) for k in found.tolist()]
    # With these weights, rows whose arms differ in cost get different totals. The first is 1.
    weights = 1 + np.sin(np.arange(tied.cost.shape[1])) ** 2
    return kinds, kind + 1j * (tied.cost * options[rows, 1:] * weights).sum(axis=1)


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
    luck, code = (tickets >> np.uint64(11)) / 2**53, np.zeros(len(share), int)
    for arm, chance in enumerate(share.T, 1):
        code += arm * ((luck >= 0) & (luck < chance))
        luck -= chance
    return code
