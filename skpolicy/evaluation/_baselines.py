"""Allocations that ignore effects: what targeting has to beat."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from skpolicy._tables import listed
from skpolicy.evaluation._estimate import Draws, Estimate
from skpolicy.evaluation._held_out import HeldOut
from skpolicy.policies import Decision, Totals
from skpolicy.solvers import InfeasibleError, allocate_glc, spend_limit


class _Plan(NamedTuple):
    """What an allocation gains, and what it takes of the budget and of the rows, per head."""

    welfare: Estimate
    spend: Estimate
    treated: Estimate


# A lottery's corners: an arm, for as few people as the floors allow or for everybody.
_Corner = tuple[int, bool]


class _Baselines:
    """The plans of one fold."""

    def __init__(self, rows: HeldOut, totals: Totals) -> None:
        cohort, units = rows.cohort, rows.cohort.units
        self.people, self.budget = cohort.people, spend_limit(totals.total_budget) / cohort.people
        ones = np.ones_like(units.cost)

        def plan(decision: Decision) -> _Plan:
            return _Plan(*(rows.estimate(decision, x) for x in (rows.net, units.cost, ones)))

        most, fewest = (
            cohort.with_predictions(units._replace(effect=effect), 0.0).decide(allocate_glc, totals)
            for effect in (ones, -units.cost)
        )
        self.cheapest, self.thrifty = rows.estimate(most, rows.net), plan(fewest)
        sizes, floors = cohort.segment_sizes, totals.min_treated_by_segment
        quota = units.per_row({k: floor / max(sizes[k], 1) for k, floor in floors.items()})[:, None]
        floor = min(totals.min_treated / self.people, self.thrifty.treated.value)
        self.corners: dict[_Corner, _Plan] = {}
        for arm, only in enumerate(np.eye(ones.shape[1])):
            quotas, everybody = (plan(Decision(share * only * ones)) for share in (quota, 1))
            self.corners[arm, False] = _mix(quotas, everybody, "treated", floor)
            self.corners[arm, True] = everybody

    def lottery(self, first: _Corner, second: _Corner) -> Estimate:
        """Return the welfare of going from one corner to the other as far as the budget allows."""
        low, high = self.corners[first], self.corners[second]
        if low.spend.value > self.budget:
            return _mix(self.thrifty, low, "spend", self.budget).welfare
        # Like a policy, a lottery treats whole people.
        changed = high.treated.value - low.treated.value * (first[0] == second[0])
        step = (high.spend.value - low.spend.value) / max(self.people * changed, 1)
        whole = step > 0 and self.budget < np.inf
        target = self.budget - (self.budget - low.spend.value) % step if whole else self.budget
        return _mix(low, high, "spend", target).welfare


def best_baseline(
    folds: Sequence[HeldOut], constraints: Sequence[Totals], draws: Draws
) -> tuple[str, Estimate] | None:
    """Return the name and net welfare of the best baseline, or None if nothing is feasible.

    It is picked on the rows that value it, which errs against targeting.
    """
    try:
        each = list(map(_Baselines, folds, constraints))
    except InfeasibleError:
        return None
    totals, arms = constraints[0], folds[0].cohort.units.arms
    has_floor = bool(totals.min_treated or totals.min_treated_by_segment)
    first, second = _best_corners(each, draws)
    if first == second and not first[1] and not has_floor:
        name = "nobody"
    else:
        used = {arm: None for arm, everybody in (first, second) if everybody or has_floor}
        name = "lottery" + (f" of {listed(arms[arm + 1] for arm in used)}" if arms else "")
        name += ", floors only" * (not second[1])
    found = {name: [fold.lottery(first, second) for fold in each]}
    if any(np.ptp(rows.cohort.units.cost, axis=0).any() for rows in folds):
        found["cheapest first"] = [fold.cheapest for fold in each]
        if has_floor:
            found["cheapest first, floors only"] = [fold.thrifty.welfare for fold in each]
    pooled = {name: draws.pool(parts) for name, parts in found.items()}
    return max(pooled.items(), key=lambda baseline: baseline[1].value)


def _best_corners(folds: Sequence[_Baselines], draws: Draws) -> tuple[_Corner, _Corner]:
    """Return the two corners whose mixture is worth most, the cheaper first."""

    def mean(plans: Sequence[_Plan]) -> np.ndarray:
        return draws.mean([(plan.welfare.value, plan.spend.value) for plan in plans])

    points = {corner: mean([fold.corners[corner] for fold in folds]) for corner in folds[0].corners}
    thrifty, budget = mean([fold.thrifty for fold in folds]), folds[0].budget

    def worth(pair: tuple[_Corner, _Corner]) -> float:
        low, high = (points[corner] for corner in pair)
        if low[1] > budget:  # A lottery that cannot pay for the floors leans on the cheapest.
            if pair[0][1] or pair[1] != (pair[0][0], True):
                return -np.inf
            low, high = thrifty, low
        if high[1] <= budget:
            return high[0] if pair[0] == pair[1] else -np.inf
        return low[0] + (high[0] - low[0]) * (budget - low[1]) / max(high[1] - low[1], 1e-300)

    return max(product(points, points), key=worth)


def _mix(low: _Plan, high: _Plan, load: str, target: float) -> _Plan:
    """Return the mixture whose `load` comes nearest to `target`, with the error in its weight."""
    start, end = getattr(low, load), getattr(high, load)
    if end.value <= target * (1 + 1e-9):
        return high
    if start.value >= target:
        return low
    rise = end - start
    weight = (target - start.value) / rise.value
    weight_terms = -(start.terms + weight * rise.terms) / rise.value

    def between(first: Estimate, last: Estimate) -> Estimate:
        step = last - first
        terms = first.terms + weight * step.terms + step.value * weight_terms
        return Estimate(first.value + weight * step.value, terms)

    return _Plan(*map(between, low, high))
