"""Allocations that ignore effects: what targeting has to beat."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from skpolicy.evaluation._estimate import Estimate
from skpolicy.evaluation._sample import Sample
from skpolicy.policies._cohort import Cohort, Decision
from skpolicy.policies._evidence import Evidence
from skpolicy.policies._limits import Totals
from skpolicy.solvers import InfeasibleError, solve_glc


def best_baseline(
    samples: Sequence[Sample], constraints: Sequence[Totals]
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


def _baselines(sample: Sample, totals: Totals) -> dict[str, Estimate]:
    """Value as many rows as the budget buys and as few as the floors allow, by lot and by cost."""
    units, n = sample.cohort.units, sample.cohort.size

    def decide(cost: np.ndarray, most: bool, totals: Totals = totals) -> Decision:
        blind = units._replace(effect=np.ones(n) if most else -cost, cost=cost)
        return Cohort(blind).decide(solve_glc, totals)

    # Rows that look alike share one decision, so evening out their costs makes a lottery.
    pool = units.codes if totals.min_treated_by_segment else np.zeros(n, dtype=int)
    even = (np.bincount(pool, units.cost) / np.bincount(pool))[pool]
    found = {"cheapest first": sample.welfare(decide(units.cost, most=True))}
    if not (totals.min_treated or totals.min_treated_by_segment):
        lottery, nobody = sample.welfare(decide(even, most=True)), Estimate(0.0, np.zeros(n))
        return {"nobody": nobody, "lottery": lottery} | found

    thrifty = decide(units.cost, most=False)
    drawn = decide(even, most=False, totals=totals._replace(total_budget=np.inf))
    if drawn.prices.cost > max(totals.total_budget, thrifty.prices.cost * (1 + 1e-9)):
        lottery = fewest = _blend(sample, drawn, thrifty, totals.total_budget / n)
    else:
        enough = totals._replace(total_budget=max(totals.total_budget, drawn.prices.cost))
        lottery = sample.welfare(decide(even, most=True, totals=enough))
        fewest = sample.welfare(drawn)
    found["cheapest first, floors only"] = sample.welfare(thrifty)
    return {"lottery": lottery, "lottery, floors only": fewest} | found


def _blend(sample: Sample, dear: Decision, cheap: Decision, budget: float) -> Estimate:
    """Value the mixture of two decisions that spends `budget`, with the error in its weight."""
    unweighted = Sample(sample.cohort, Evidence(sample.cohort.units.cost, None, None))
    welfare, spend = sample.welfare(cheap), unweighted.welfare(cheap)
    gain, outlay = sample.welfare(dear) - welfare, unweighted.welfare(dear) - spend
    weight, price = (budget - spend.value) / outlay.value, gain.value / outlay.value
    terms = welfare.terms + weight * gain.terms - price * (spend.terms + weight * outlay.terms)
    return Estimate(welfare.value + weight * gain.value, terms)
