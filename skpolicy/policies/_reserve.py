"""The share of the budget to hold back, because a policy picks rows whose cost is underestimated.

The constraint is put on an upper confidence bound for the true spend, as in Liyang Sun,
*Empirical Welfare Maximization with Constraints*.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from skpolicy._tables import Target, as_frame, dr_spend, read_nuisance
from skpolicy.policies._cohort import Cohort

_ROUNDS = 3


def find_reserve(
    cohort: Cohort, shares: Callable[[float], np.ndarray], risk: float, fixed_rule: bool
) -> float:
    """Return the reserve, given the `shares` that the policy treats under any reserve.

    A smaller budget picks more of the underestimated rows, so the bound is found again for it.
    """
    target = None if cohort.outcomes is None else cohort.outcomes.y
    if not isinstance(target, Target) or target.cost is None:
        raise ValueError(
            "overspend_risk compares planned with realised spend, which y lacks. Fit with "
            "y = make_target(outcome, treatment, cost=spend), or leave overspend_risk=None."
        )
    cost, arms = cohort.units.cost, cohort.units.arms
    propensities = read_nuisance(as_frame(cohort.table), "propensity", arms)
    spend = dr_spend(target.numbered_as(arms), cost, propensities)
    weights = np.ones(cohort.size) if cohort.weights is None else cohort.weights
    reserve = 0.0
    for _ in range(_ROUNDS):
        share = shares(reserve)
        planned, realised = ((share * amounts).sum(axis=1) for amounts in (cost, spend))
        if not (plan := weights @ planned):
            break
        ratio = weights @ realised / plan
        # A fixed rule's planned spend has an error too, which a cohort's solver takes out.
        terms = weights * (realised - ratio * (plan / weights.sum() if fixed_rule else planned))
        bound = ratio + _upper_reach(terms, risk) / plan
        if bound * (1 - reserve) <= 1:
            break
        reserve = 1 - 1 / bound
    return float(reserve)


def _upper_reach(terms: np.ndarray, risk: float) -> float:
    """Return how far the truth may lie above a sum whose errors are `terms`.

    Spend is skewed, so a sample that shows too little of it also shows too little spread. The
    quantile allows for that by the first term of its Cornish-Fisher expansion.
    """
    error, z = float(np.linalg.norm(terms)), -ndtri(risk)
    skew = max(((terms / error) ** 3).sum(), 0.0) if error else 0.0
    return error * (z + skew * (2 * z**2 + 1) / 6)
