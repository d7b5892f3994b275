"""Allocations that ignore effects: what targeting has to beat."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skpolicy._tables import EvaluationScores
from skpolicy.evaluation._estimate import Estimate
from skpolicy.evaluation._held_out import HeldOut
from skpolicy.policies import Cohort, Decision, Totals
from skpolicy.solvers import InfeasibleError, allocate_glc, spend_limit


class _Plan(NamedTuple):
    """What an allocation gains, and what it takes of the budget and of the rows, per head."""

    welfare: Estimate
    spend: Estimate
    treated: Estimate


def best_baseline(
    samples: Sequence[HeldOut], constraints: Sequence[Totals]
) -> tuple[str, Estimate] | None:
    """Return the name and welfare of the best baseline, or None if nothing is feasible.

    It is picked on the rows that value it, which errs against targeting.
    """
    try:
        found = list(map(_baselines, samples, constraints))
    except InfeasibleError:
        return None
    pooled = {name: Estimate.pool([fold[name] for fold in found]) for name in found[0]}
    if not any(np.ptp(sample.cohort.units.cost) for sample in samples):
        pooled = {name: welfare for name, welfare in pooled.items() if "cheapest" not in name}
    return max(pooled.items(), key=lambda baseline: baseline[1].value)


def _baselines(sample: HeldOut, totals: Totals) -> dict[str, Estimate]:
    """Value as many rows as the budget buys and as few as the floors allow, by lot and by cost."""
    units, n = sample.cohort.units, sample.cohort.size
    ones, budget = np.ones(n), spend_limit(totals.total_budget) / n
    unweighted = HeldOut(sample.cohort, EvaluationScores(units.cost, None, None))

    def plan(decision: Decision) -> _Plan:
        loads = (unweighted.estimate(decision, load) for load in (units.cost, ones))
        return _Plan(sample.welfare(decision), *loads)

    most, fewest = (
        Cohort(units._replace(effect=effect)).decide(allocate_glc, totals)
        for effect in (ones, -units.cost)
    )
    sizes = sample.cohort.segment_sizes
    floors = {label: floor / sizes[label] for label, floor in totals.min_treated_by_segment.items()}
    quotas, everybody = (
        plan(Decision(share * ones, fewest.prices, totals)) for share in (units.per_row(floors), 1)
    )
    thrifty, drawn = plan(fewest), _mix(quotas, everybody, "treated", totals.min_treated / n)
    if drawn.spend.value > budget:
        lottery = drawn = _mix(thrifty, drawn, "spend", budget)
    else:
        # Like a policy, a lottery treats whole rows.
        step = everybody.spend.value / n
        lottery = _mix(drawn, everybody, "spend", step and step * np.floor(budget / step))

    found = {"lottery": lottery.welfare, "cheapest first": sample.welfare(most)}
    if not (totals.min_treated or floors):
        return {"nobody": drawn.welfare} | found
    return found | {
        "lottery, floors only": drawn.welfare,
        "cheapest first, floors only": thrifty.welfare,
    }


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
