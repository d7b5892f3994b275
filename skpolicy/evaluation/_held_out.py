"""Held-out rows, and what a decision about them is worth in the population.

A cohort's threshold moves with the rows until its constraints z = (cost, 1, 1{segment}) meet their
targets t, and what it lets in or out is worth what the rows at the threshold are worth. So a row's
influence on the mean of π·Γ is π·Γ − β·(π·z − t), over the binding constraints, where β fits the
scores Γ to z among the rows near the threshold. The shadow prices would do for β only if the
predicted effects were calibrated. With several arms, the fit is of the differences between a row's
two best options.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from skpolicy._jit import kernel, summing_kernel
from skpolicy._tables import EvaluationScores, Predictions
from skpolicy.evaluation._estimate import Estimate
from skpolicy.policies import Cohort, Decision, margins

# β needs a few hundred rows near the threshold, and this many scores hold them.
_PROBE_SIZE = 20_000


class HeldOut:
    """A cohort and its evaluation scores, prepared once for any number of decisions."""

    def __init__(self, cohort: Cohort, evaluation: EvaluationScores) -> None:
        self.cohort = cohort
        self.scores = np.ascontiguousarray(evaluation.scores)
        self.spend = cohort.units.cost if evaluation.spend is None else evaluation.spend
        price = cohort.cost_price
        self.net = self.scores - price * self.spend if price else self.scores

    def estimate(self, decision: Decision, values: np.ndarray) -> Estimate:
        """Return the mean per head of the `values` of the treated."""
        units, share, weights = self.cohort.units, decision.share, self.cohort.weights
        on_cost, on_count, on_segment = self._slopes(decision, values)
        mean, terms = _influence(share, values, units.cost, weights, on_cost, on_count)
        if on_segment.any():
            codes, mass = units.codes, np.ones(len(share)) if weights is None else weights
            treated = share.sum(axis=1)
            usual = np.bincount(codes, mass * treated) / np.bincount(codes, mass).clip(1e-300)
            terms -= mass * on_segment[codes] * (treated - usual[codes])
        return Estimate(mean, terms)

    def _slopes(self, decision: Decision, values: np.ndarray) -> tuple[float, float, np.ndarray]:
        """Return β for the budget, the overall floor and each segment's floor."""
        nothing = 0.0, 0.0, np.zeros(0)
        if decision.solved_on is None:
            return nothing
        budget, floor, floors = self._binding(decision)
        if not (budget or floor or floors.any()):
            return nothing
        own_rows = decision.solved_on is self.cohort.units
        probe = self._probe_units if own_rows else decision.solved_on.take(self._probe)
        distance, first, second = _two_best(margins(probe, decision.prices))
        near = _near_threshold(distance, probe.codes, floors)
        rows, first, second = self._probe[near], first[near], second[near]

        def change(amounts: np.ndarray) -> np.ndarray:
            return (first >= 0) * amounts[rows, first] - (second >= 0) * amounts[rows, second]

        gain, cost = change(values), change(self.cohort.units.cost)
        count = 1.0 * (first >= 0) - (second >= 0)
        mass = np.ones(len(rows)) if self.cohort.weights is None else self.cohort.weights[rows]
        # Each binding floor has a level of its own, and the other rows share the overall floor's.
        own = floors[probe.codes[near]] if floors.any() else np.zeros(len(rows), bool)
        level = np.where(own, probe.codes[near].astype(int) + 1, 0)
        count *= own | floor

        def levels(lever: np.ndarray, amounts: np.ndarray) -> np.ndarray:
            totals, loads = (
                np.bincount(level, mass * lever * x, len(floors) + 1) for x in (amounts, count)
            )
            return np.divide(totals, loads, out=np.zeros(len(loads)), where=loads != 0)

        # How each price moves a row's margin. The fit is least squares where these are the loads.
        lever, on_cost = change(decision.solved_on.cost), 0.0
        if decision.by_ratio and not budget:
            by_level = levels(lever, gain)
        else:
            spread = cost - count * levels(count, cost)[level]
            if budget and mass @ (spread * lever) > 1e-10 * (mass @ (cost * lever)):
                on_cost = float(mass @ (spread * gain) / (mass @ (spread * lever)))
            by_level = levels(count, gain - on_cost * cost)
        return on_cost, float(by_level[0]), (by_level[1:] - by_level[0]) * floors

    def _binding(self, decision: Decision) -> tuple[bool, bool, np.ndarray]:
        units, prices, totals = self.cohort.units, decision.prices, decision.totals
        budget = prices.budget_price > 0 and totals.total_budget < np.inf
        if decision.by_ratio and budget:
            return True, False, np.zeros(0, bool)
        # A floor binds without a price at a ratio's cut, and among rows whose effect is 0.
        at_floor = 0 < totals.min_treated == round(prices.n_treated * self.cohort.scale)
        floors = np.zeros(0, bool)
        if totals.min_treated_by_segment:
            needs, people = units.per_label(totals.min_treated_by_segment), self.cohort.sizes
            treated = decision.share.sum(axis=1) * (1 if people is None else people)
            tight = np.bincount(units.codes, treated, len(needs)) < needs + 0.5
            floors = (units.per_label(prices.segment_prices) > 0) | (needs > 0) & tight
        return budget, prices.coverage_price > 0 or (at_floor and not budget), floors

    @cached_property
    def _probe_units(self) -> Predictions:
        return self.cohort.units.take(self._probe)

    @cached_property
    def _probe(self) -> np.ndarray:
        n, n_arms = self.scores.shape
        size = max(_PROBE_SIZE // min(n_arms, 4), 300 * len(self.cohort.segment_sizes))
        if n <= size:
            return np.arange(n)
        return np.sort(np.random.default_rng(0).choice(n, size, replace=False))


@summing_kernel
def _influence(
    share: np.ndarray,
    values: np.ndarray,
    cost: np.ndarray,
    weights: np.ndarray | None,
    on_cost: float,
    on_count: float,
) -> tuple[float, np.ndarray]:
    """Return the weighted mean of π·Γ, and each row's weight times π·(Γ − β·z) less its mean."""
    n, n_arms = values.shape
    terms, total, centre = np.empty(n), 0.0, 0.0
    for i in range(n):
        value = share[i, 0] * values[i, 0]
        load = share[i, 0] * (on_cost * cost[i, 0] + on_count)
        for k in range(1, n_arms):
            value += share[i, k] * values[i, k]
            load += share[i, k] * (on_cost * cost[i, k] + on_count)
        weight = 1.0 if weights is None else weights[i]
        terms[i] = value - load
        total += weight * value
        centre += weight * (value - load)
    for i in range(n):
        terms[i] = (terms[i] - centre / n) * (1.0 if weights is None else weights[i])
    return total / n, terms


@kernel
def _two_best(margin: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the gap between each row's two best options, and those options. The control is −1."""
    n = len(margin)
    gap, first, second = np.empty(n), np.full(n, -1), np.full(n, -1)
    for i in range(n):
        best, next_best = 0.0, -np.inf
        for k in range(margin.shape[1]):
            if margin[i, k] > best:
                best, next_best, first[i], second[i] = margin[i, k], best, k, first[i]
            elif margin[i, k] > next_best:
                next_best, second[i] = margin[i, k], k
        gap[i] = best - next_best
        # The higher code comes first, so that with one arm a change is always into treatment.
        first[i], second[i] = max(first[i], second[i]), min(first[i], second[i])
    return gap, first, second


def _near_threshold(distance: np.ndarray, codes: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """Mark the 3√n rows nearest to the threshold, and their ties."""
    count = min(int(3 * len(distance) ** 0.5), len(distance) - 1)
    near = distance <= np.partition(distance, count)[count]
    if floors.any():
        # Each segment's own slope needs rows of its own.
        by_segment = pd.Series(distance).groupby(codes)
        nearest = by_segment.rank(method="min") <= 2 * by_segment.transform("size") ** 0.5
        near |= nearest.to_numpy() & floors[codes]
    return near
