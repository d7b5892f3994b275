"""Held-out rows, and what a decision about them is worth in the population.

A cohort's threshold moves with the rows until its constraints z = (cost, 1, 1{segment}) meet their
targets t, and what it lets in or out is worth what the rows at the threshold are worth. So a row's
influence on the mean of π·Γ is π·Γ − β·(π·z − t), over the binding constraints, where β fits the
scores Γ to z among the rows near the threshold. The shadow prices would do for β only if the
predicted effects were calibrated.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from skpolicy._jit import summing_kernel
from skpolicy._tables import EvaluationScores, Predictions
from skpolicy.evaluation._estimate import Estimate
from skpolicy.policies import Cohort, Decision, margins

# β needs a few hundred rows near the threshold, and a subsample of this size holds them.
_PROBE_SIZE = 20_000


class HeldOut:
    """A cohort and the evidence on it, prepared once for any number of decisions.

    `scores` and `spend` are scaled so that their plain means are the weighted ones.
    """

    def __init__(self, cohort: Cohort, evidence: EvaluationScores) -> None:
        self.cohort = cohort
        self.weights = evidence.weights
        self.scores = self.weigh(evidence.scores)
        self.spend = self.weigh(cohort.units.cost if evidence.spend is None else evidence.spend)

    def weigh(self, values: np.ndarray) -> np.ndarray:
        """Return `values` times the rows' weights."""
        return values if self.weights is None else values * self.weights

    def welfare(self, decision: Decision) -> Estimate:
        """Return what `decision` gains per head over treating nobody."""
        return self.estimate(decision, self.scores)

    def estimate(self, decision: Decision, values: np.ndarray) -> Estimate:
        """Return the mean per head of the weighted `values` of the treated."""
        units, share, slopes = self.cohort.units, decision.share, self._slopes(decision, values)
        mean, terms = _influence(share, values, units.cost, slopes[0], slopes[1])
        if slopes[2:].any():
            treated = np.bincount(units.codes, share) / np.bincount(units.codes)
            terms -= slopes[2:][units.codes] * (share - treated[units.codes])
        if self.weights is not None:
            terms += mean * (1 - self.weights)
        return Estimate(mean, terms)

    def total_spend(self, decision: Decision) -> float:
        """Return the weighted spend over all rows, with no standard error."""
        return float(np.einsum("i,i", decision.share, self.spend))

    def _slopes(self, decision: Decision, values: np.ndarray) -> np.ndarray:
        """Return β: an entry for the budget, the overall floor and each segment's floor."""
        slopes = np.zeros(2 + len(self.cohort.segment_sizes))
        if decision.solved_on is None or not (binds := self._binding(decision)).any():
            return slopes
        probe = decision.solved_on.take(self._probe)
        near = _near_threshold(probe, decision, binds[2:])
        rows, probe = self._probe[near], probe.take(near)
        floors = [np.ones(len(rows)), *(probe.codes == k for k in np.flatnonzero(binds[2:]))]
        kept = np.r_[binds[:2], np.ones(len(floors) - 1, bool)]
        loads = np.column_stack([self.cohort.units.cost[rows], *floors])[:, kept]
        # How each price moves a row's margin. The fit is least squares where these are the loads.
        levers = np.column_stack([probe.cost, *floors])[:, [0] if decision.by_ratio else kept]
        # Without these scales, the currency would decide which directions count as collinear.
        left, right = (np.linalg.norm(columns, axis=0) + 1e-300 for columns in (levers, loads))
        levers, loads = levers / left, loads / right
        slopes[binds] = np.linalg.lstsq(levers.T @ loads, levers.T @ values[rows], 1e-10)[0] / right
        return slopes

    def _binding(self, decision: Decision) -> np.ndarray:
        units, prices, totals = self.cohort.units, decision.prices, decision.totals
        floors = units.per_label(totals.min_treated_by_segment)
        binds = np.zeros(2 + len(floors), dtype=bool)
        binds[0] = prices.budget_price > 0 and totals.total_budget < np.inf
        if decision.by_ratio and binds[0]:
            return binds
        # A floor binds without a price at a ratio's cut, and among rows whose effect is 0.
        unpriced = not binds[0]
        binds[1] = prices.coverage_price > 0 or (
            unpriced and 0 < totals.min_treated == prices.n_treated
        )
        if floors.any():
            tight = np.bincount(units.codes, decision.share, len(floors)) < floors + 0.5
            binds[2:] = (units.per_label(prices.segment_prices) > 0) | (floors > 0) & tight
        return binds

    @cached_property
    def _probe(self) -> np.ndarray:
        n, size = self.cohort.size, max(_PROBE_SIZE, 300 * len(self.cohort.segment_sizes))
        if n <= size:
            return np.arange(n)
        return np.sort(np.random.default_rng(0).choice(n, size, replace=False))


@summing_kernel
def _influence(
    share: np.ndarray, values: np.ndarray, cost: np.ndarray, on_cost: float, on_count: float
) -> tuple[float, np.ndarray]:
    """Return the mean of π·Γ, and π·(Γ − β·z) less its mean."""
    n, terms = len(values), np.empty(len(values))
    total = centre = 0.0
    for i in range(n):
        terms[i] = share[i] * (values[i] - on_cost * cost[i] - on_count)
        total += share[i] * values[i]
        centre += terms[i]
    centre /= n
    for i in range(n):
        terms[i] -= centre
    return total / n, terms


def _near_threshold(
    units: Predictions, decision: Decision, binding_segments: np.ndarray
) -> np.ndarray:
    """Mark the 3√n rows nearest to the threshold, and their ties."""
    distance = np.abs(margins(units, decision.prices))
    count = min(int(3 * len(distance) ** 0.5), len(distance) - 1)
    near = distance <= np.partition(distance, count)[count]
    if binding_segments.any():
        # Each segment's own slope needs rows of its own.
        by_segment = pd.Series(distance).groupby(units.codes)
        nearest = by_segment.rank(method="min") <= 2 * by_segment.transform("size") ** 0.5
        near |= nearest.to_numpy() & binding_segments[units.codes]
    return near
