"""The held-out value of one fitted policy."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from skpolicy._tables import Outcomes
from skpolicy.evaluation._baselines import best_baseline
from skpolicy.evaluation._estimate import Estimate, check_alpha, read_clusters
from skpolicy.evaluation._held_out import HeldOut
from skpolicy.evaluation._report import PolicyReport
from skpolicy.evaluation._split import split_estimator
from skpolicy.policies import BasePolicy, Decision, segment_floors
from skpolicy.solvers import spend_limit


def evaluate(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    alpha: float = 0.05,
    groups: Any = None,
    sample_weight: Any = None,
) -> PolicyReport:
    """Estimate a fitted policy's welfare and spend in the population, with intervals.

    Under ``scope="cohort"`` the intervals allow for the threshold being set on these same rows.
    They do not cover the luck of training: they are about this policy, as fitted.

    Parameters
    ----------
    estimator : estimator
        A fitted policy, a Pipeline that ends in one, or a search over either.
    X : table of shape (n_samples, n_features)
        Rows that played no part in fitting or choosing `estimator`.
    y : table of shape (n_samples, 2 or 3), or array-like of shape (n_samples,)
        The target from `make_target`. For a policy on your own scores, an evaluation score for
        each row: a DR score, or a true effect.
    alpha : float, default=0.05
        The intervals have level 1 − `alpha`.
    groups : array-like of shape (n_samples,), default=None
        Each row's cluster, for cluster-robust errors.
    sample_weight : array-like of shape (n_samples,), default=None
        Sampling weights for the means. The constraints count rows.

    Returns
    -------
    PolicyReport
        Print it, read its attributes, or call its ``to_frame``.

    Examples
    --------
    >>> import numpy as np
    >>> from skpolicy import GLCPolicy
    >>> from skpolicy.datasets import make_simulation1
    >>> study = make_simulation1(2000, random_state=0)
    >>> X = np.column_stack([study.effect, study.cost])
    >>> report = evaluate(GLCPolicy(budget=0.8, coverage=0.4).fit(X), X, study.effect)
    >>> report.treated_share, report.constraints_held, report.gain_conf_int[0] > 0
    (0.4, True, True)
    """
    check_alpha(alpha)
    outcomes = Outcomes.read(X, y, sample_weight)
    outcomes.arms()
    clusters = read_clusters(groups, X)
    stage, decider = split_estimator(estimator)
    table, policy = stage.transform(X), decider.policy
    cohort = decider.read(table)
    evidence = outcomes.evaluation_scores(table)
    learned = any(getattr(step, "cost_model", None) is not None for step in stage.steps)
    if learned and evidence.spend is None:
        warnings.warn(
            "Costs are learned but y holds no spend, so the report's spend is only a prediction, "
            "and its interval too narrow. Pass make_target(..., cost=realised_spend).",
            stacklevel=2,
        )
    sample = HeldOut(cohort, evidence)
    decision = decider.decide(cohort)
    worth, outlay = sample.welfare(decision), sample.estimate(decision, sample.spend)
    nothing = None, Estimate(np.nan, np.full(cohort.size, np.nan))
    name, baseline = best_baseline([sample], [decision.totals]) or nothing

    welfare, std_error, conf_int = worth.summary(clusters, alpha)
    spend, spend_std_error, spend_conf_int = outlay.summary(clusters, alpha)
    gain, gain_std_error, gain_conf_int = (worth - baseline).summary(clusters, alpha)
    planned = float(np.sum(decision.share * cohort.units.cost))
    limit = spend_limit(decision.totals.total_budget)
    # A cohort's solver met the constraints or raised; summing again could differ by rounding.
    held = policy.scope == "cohort" or (planned <= limit and _floors_met(sample, decision))
    return PolicyReport(
        welfare=welfare,
        std_error=std_error,
        conf_int=conf_int,
        spend=spend,
        spend_std_error=spend_std_error,
        spend_conf_int=spend_conf_int,
        planned_spend=planned / cohort.size,
        treated_share=float(sample.weigh(decision.share).mean()),
        baseline=name,
        baseline_welfare=baseline.value,
        gain=gain,
        gain_std_error=gain_std_error,
        gain_conf_int=gain_conf_int,
        budget=policy.budget,
        coverage=policy.coverage,
        constraints_held=bool(held),
        probably_over_budget=bool(spend_conf_int[0] * cohort.size > limit * (1 + 1e-9)),
        budget_price=decision.prices.budget_price,
        coverage_price=decision.prices.coverage_price,
        segments=_by_segment(policy, sample, decision),
        scope=policy.scope,
        n_samples=cohort.size,
        alpha=alpha,
    )


def _floors_met(sample: HeldOut, decision: Decision) -> bool:
    units, totals = sample.cohort.units, decision.totals
    floors = units.per_label(totals.min_treated_by_segment)
    treated = np.bincount(units.codes, decision.share, len(floors)) + 1e-6
    return bool(treated.sum() >= totals.min_treated and (treated >= floors).all())


def _by_segment(policy: BasePolicy, sample: HeldOut, decision: Decision) -> pd.DataFrame | None:
    units, sizes = sample.cohort.units, sample.cohort.segment_sizes
    if not sizes:
        return None
    ones = sample.weigh(np.ones(sample.cohort.size))
    columns = {"treated_share": ones, "spend": sample.spend, "welfare": sample.scores}
    sums = pd.DataFrame(columns).mul(decision.share, axis=0).assign(weight=ones)
    sums = sums.groupby(units.codes).sum()
    floors = segment_floors(policy.segment_coverage, sizes)
    table = sums[list(columns)].div(sums["weight"], axis=0)
    table.index = pd.Index(list(sizes), name="segment", tupleize_cols=False)
    table.insert(0, "n_samples", list(sizes.values()))
    table.insert(1, "coverage", [float(floors.get(label, 0)) for label in sizes])
    return table.assign(price=[decision.prices.segment_prices.get(label, 0.0) for label in sizes])
