"""Allocations that ignore effects: what targeting has to beat."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from skpolicy.evaluation._estimate import Estimate
from skpolicy.evaluation._sample import Sample
from skpolicy.policies._cohort import Cohort, Decision
from skpolicy.policies._limits import Totals
from skpolicy.solvers import InfeasibleError, solve_glc


def best_baseline(
    samples: Sequence[Sample], constraints: Sequence[Totals]
) -> tuple[str, Estimate] | None:
    """Return the name and welfare of the best baseline that is feasible on every sample.

    It is picked on the rows that value it, which can only understate the gain from targeting.
    """
    found: dict[str, list[Estimate]] = {}
    by_cost = any(np.ptp(sample.cohort.units.cost) > 0 for sample in samples)
    for sample, totals in zip(samples, constraints, strict=True):
        for name, decision in _baselines(sample.cohort, totals, by_cost):
            found.setdefault(name, []).append(sample.welfare(decision))
    pooled = {name: Estimate.pool(p) for name, p in found.items() if len(p) == len(samples)}
    return max(pooled.items(), key=lambda baseline: baseline[1].value, default=None)


def _baselines(cohort: Cohort, totals: Totals, by_cost: bool) -> Iterator[tuple[str, Decision]]:
    """Treat as many as the budget buys or as few as the floors allow, by lot or by cost."""
    units, floors = cohort.units, bool(totals.min_treated_by_segment)
    # Rows that look alike share one decision, so evening out their costs makes a lottery.
    pool = units.codes if floors else np.zeros(cohort.size, dtype=int)
    costs = {"lottery": (np.bincount(pool, units.cost) / np.bincount(pool))[pool]}
    if by_cost:
        costs["cheapest first"] = units.cost
    for name, cost in costs.items():
        effects = {name: np.ones(cohort.size)}
        if totals.min_treated or floors:
            effects[f"{name}, floors only"] = -cost
        elif name == "lottery":
            effects["nobody"] = -cost
        for label, effect in effects.items():
            try:
                blind = Cohort(units._replace(effect=effect, cost=cost))
                yield label, blind.decide(solve_glc, totals)
            except InfeasibleError:
                break
