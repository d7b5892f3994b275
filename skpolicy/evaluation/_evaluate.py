"""The held-out value of one policy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skpolicy.evaluation._baselines import best_baseline
from skpolicy.evaluation._estimate import UNKNOWN, Draws, Estimate, check_alpha
from skpolicy.evaluation._folds import hold_out, warn_of
from skpolicy.evaluation._held_out import HeldOut
from skpolicy.evaluation._notes import thin_evidence
from skpolicy.evaluation._report import PolicyReport
from skpolicy.evaluation._scores import UNCHECKED_COSTS
from skpolicy.policies import Decider, Decision
from skpolicy.solvers import InfeasibleError

# The slope is measured between budgets that lie this share below and above the policy's own.
_SLOPE_REACH = 0.25


def evaluate(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    alpha: float = 0.05,
    groups: Any = None,
    sample_weight: Any = None,
    cv: Any = "prefit",
    n_jobs: int | None = None,
    random_state: int | np.random.RandomState | None = 0,
) -> PolicyReport:
    """Estimate a policy's welfare and spend in the population, with intervals.

    Under ``scope="cohort"`` the intervals allow for the threshold being set on these same rows.
    They do not cover the luck of training: they are about the policies that were fitted. Whatever
    makes them doubtful is warned of, and kept in the report's ``notes``.

    Parameters
    ----------
    estimator : estimator
        A policy, a Pipeline that ends in one, or a search over either.
    X : table of shape (n_samples, n_features)
        With ``cv="prefit"``, rows that played no part in fitting or choosing `estimator`.
    y : table or array-like with n_samples rows
        The target from `make_target`. For a policy on your own scores, an evaluation score for
        each row and arm: a DR score, or a true effect.
    alpha : float, default=0.05
        The intervals have level 1 − `alpha`.
    groups : array-like of shape (n_samples,), default=None
        Each row's cluster, for cluster-robust errors.
    sample_weight : array-like of shape (n_samples,), default=None
        How many people each row stands for, in the means and in the constraints. The errors count
        rows, or clusters, as the draws.
    cv : "prefit", int, splitter or iterable of splits, default="prefit"
        ``"prefit"`` values the estimator as it was fitted. With anything else it need not be
        fitted: clones are fitted on some rows and valued on others, and the value is that of the
        procedure. A number is the number of fits. It puts the rows in random order, balancing the
        arms and keeping `groups` whole, and values each part by a fit on the earlier ones.
    n_jobs : int, default=None
        Number of folds to fit at once.
    random_state : int, RandomState or None, default=0
        Seed of the random order.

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
    options = {"groups": groups, "sample_weight": sample_weight, "random_state": random_state}
    valuation = hold_out([estimator], X, y, cv=cv, n_jobs=n_jobs, **options)
    (folds,), draws = valuation.folds, valuation.draws
    held_out, deciders = [fold.rows for fold in folds], [fold.fitted() for fold in folds]
    decisions = [
        fold.decide(decider, afresh=not valuation.prefit)
        for fold, decider in zip(folds, deciders, strict=True)
    ]
    pairs, policy = list(zip(held_out, decisions, strict=True)), deciders[-1].policy

    def estimate(name: str) -> Estimate:
        return draws.pool(
            [rows.estimate(decision, getattr(rows, name)) for rows, decision in pairs]
        )

    worth = estimate("scores")
    net_worth = estimate("net") if policy.cost_price else worth
    welfare, net, spend = (draws.summary(x, alpha) for x in (worth, net_worth, estimate("spend")))
    baseline = best_baseline(held_out, [decision.totals for decision in decisions], draws)
    gain = UNKNOWN if baseline is None else draws.summary(net_worth - baseline[1], alpha)
    rise = _slope(deciders, pairs, draws)
    slope = UNKNOWN if rise is None else draws.summary(rise, alpha)
    planned = float(draws.mean([r.cohort.mean(d.share, r.cohort.units.cost) for r, d in pairs]))
    treated = float(draws.mean([rows.cohort.mean(decision.share) for rows, decision in pairs]))
    segments = _by_segment(deciders, pairs, draws)
    limit = np.inf if policy.budget is None else policy.budget
    # A cohort's solver met the constraints or raised; summing again could differ by rounding.
    held = policy.scope == "cohort" or (
        planned <= limit * (1 + 1e-12)
        and treated >= policy.coverage - 1e-9
        and (
            segments is None or not (segments["treated_share"] < segments["coverage"] - 1e-9).any()
        )
    )
    warn_of(
        doubts := valuation.doubts
        + thin_evidence(valuation, folds[0].rows.cohort.units.arms, decisions, worth)
    )
    return PolicyReport(
        **welfare.named("welfare", ""),
        **net.named("net_welfare", "net_"),
        **spend.named("spend"),
        **gain.named("gain"),
        **slope.named("slope"),
        planned_spend=planned,
        treated_share=treated,
        baseline=None if baseline is None else baseline[0],
        baseline_welfare=np.nan if baseline is None else baseline[1].value,
        budget=policy.budget,
        coverage=policy.coverage,
        cost_price=policy.cost_price,
        budget_reserve=float(draws.mean([decider.reserve for decider in deciders])),
        constraints_held=bool(held),
        probably_over_budget=bool(spend.conf_int[0] > limit * (1 + 1e-9)),
        overspend_probability=np.nan
        if UNCHECKED_COSTS in doubts
        else draws.chance_above(spend, limit),
        budget_price=float(draws.mean([d.prices.budget_price for d in decisions])),
        coverage_price=float(draws.mean([d.prices.coverage_price for d in decisions])),
        segments=segments,
        arms=_by_arm(pairs, draws),
        notes=(*doubts, *valuation.remarks),
        scope=policy.scope,
        n_samples=valuation.n_samples,
        alpha=alpha,
    )


_Pairs = Sequence[tuple[HeldOut, Decision]]


def _slope(deciders: Sequence[Decider], pairs: _Pairs, draws: Draws) -> Estimate | None:
    """Return the welfare that moving the threshold gains, for each unit of money that it takes."""
    gains, outlays = [], []
    for decider, (rows, decision) in zip(deciders, pairs, strict=True):
        cohort, totals = rows.cohort, decision.totals
        # A budget that is not used up buys nothing by growing.
        binds = decision.prices.budget_price > 0 and totals.total_budget < np.inf
        ends = []
        for reach in (-_SLOPE_REACH * binds, _SLOPE_REACH * binds):
            try:
                moved = totals._replace(total_budget=totals.total_budget * (1 + reach))
                if (end := decider.move_threshold(cohort, moved)) is None:
                    return None
                ends.append(end)
            except InfeasibleError:
                ends.append(decision)
        low, high = (rows.estimate(end, rows.scores) for end in ends)
        gains.append(high - low)
        outlays.append(np.diff([cohort.mean(end.share, cohort.units.cost) for end in ends]).item())
    gain, outlay = draws.pool(gains), float(draws.mean(outlays))
    if outlay > 0:
        return gain / outlay
    return None if any(d.prices.budget_price > 0 for _, d in pairs) else gain - gain


def _by_arm(pairs: _Pairs, draws: Draws) -> pd.DataFrame | None:
    if (arms := pairs[0][0].cohort.units.arms) is None:
        return None
    means = [
        [np.average(d.share * x, 0, rows.cohort.weights) for x in (1, rows.spend, rows.scores)]
        for rows, d in pairs
    ]
    index = pd.Index(arms[1:], name="arm", tupleize_cols=False)
    return pd.DataFrame(draws.mean(means).T, index, ["share", "spend", "welfare"])


def _by_segment(deciders: Sequence[Decider], pairs: _Pairs, draws: Draws) -> pd.DataFrame | None:
    if pairs[0][0].cohort.units.segment is None:
        return None
    parts = []
    for decider, (rows, decision), share in zip(deciders, pairs, draws.fold_shares, strict=True):
        cohort, units = rows.cohort, rows.cohort.units
        weights = np.ones(cohort.size) if cohort.weights is None else cohort.weights
        weights = weights * share / cohort.size
        mass = np.bincount(units.codes, weights)
        sums = {"n_samples": np.bincount(units.codes), "mass": mass}
        sums["coverage"] = mass * units.per_label(decider.floors(cohort))
        for name, values in ("treated_share", 1), ("spend", rows.spend), ("welfare", rows.scores):
            sums[name] = np.bincount(units.codes, weights * (decision.share * values).sum(axis=1))
        sums["price"] = mass * units.per_label(decision.prices.segment_prices)
        parts.append(
            pd.DataFrame(sums, pd.Index(units.labels, name="segment", tupleize_cols=False))
        )
    table = pd.concat(parts).groupby(level=0, sort=False).sum()
    means = table.columns[2:]
    table[means] = table[means].div(table.pop("mass"), axis=0)
    return table.round({"coverage": 12})
