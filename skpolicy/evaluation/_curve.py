"""Welfare over a grid of budgets and coverage floors, with one fit of the stage per fold."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from skpolicy.evaluation._baselines import best_baseline
from skpolicy.evaluation._folds import Valuation, hold_out, warn_of
from skpolicy.evaluation._notes import thin_evidence
from skpolicy.evaluation._split import is_search, split_estimator
from skpolicy.policies import check_labels
from skpolicy.scores import collect
from skpolicy.solvers import InfeasibleError

_COLUMNS = ["welfare", "std_error", "spend", "treated_share", "budget_price", "coverage_price"]
_BASELINE_COLUMNS = ["baseline_welfare", "gain", "gain_std_error"]


def budget_curve(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    budgets: Iterable[float | None],
    coverages: Iterable[float] | None = None,
    cv: Any = 5,
    groups: Any = None,
    sample_weight: Any = None,
    baseline: bool = False,
    n_jobs: int | None = None,
    random_state: int | np.random.RandomState | None = 0,
) -> pd.DataFrame:
    """Estimate held-out welfare, with standard errors, at each budget and coverage floor.

    The stage is fitted once per fold; each setting then costs one solve per fold.

    Parameters
    ----------
    estimator : estimator
        A policy, a Pipeline that ends in one, or a fitted search over either. It is not changed.
    X, y
        As in `evaluate`. They are held out fold by fold, unless ``cv="prefit"``.
    budgets : iterable of float
        Budgets per head. None, or infinity, is no cap.
    coverages : iterable of float, default=None
        Floors on the share treated. None is the policy's own.
    cv : int, splitter, iterable of splits or "prefit", default=5
        As in `evaluate`, except that ``"prefit"`` sets each rule anew on the predictions for the
        rows of X, in either scope.
    groups : array-like of shape (n_samples,), default=None
        Each row's cluster, for the splits and for cluster-robust errors.
    sample_weight : array-like of shape (n_samples,), default=None
        How many people each row stands for, as in `evaluate`.
    baseline : bool, default=False
        Whether to value the best allocation that ignores effects too, as `evaluate` does. This
        takes two more solves per setting and fold.
    n_jobs : int, default=None
        Number of folds to fit, and of settings to solve, at once.
    random_state : int, RandomState or None, default=0
        Seed of an integer `cv`'s random order.

    Returns
    -------
    DataFrame
        A row for each coverage and, within it, each budget, in the order given: ``budget``,
        ``coverage``, ``feasible``, ``welfare``, ``std_error``, ``spend``, ``treated_share``,
        ``budget_price``, ``coverage_price`` (means over the folds); with `baseline`, also
        ``baseline_welfare``, ``gain`` and ``gain_std_error``. A policy with a ``cost_price`` also
        gets ``net_welfare`` and ``net_std_error``, and its baseline and gain are net.
        A setting that the policy cannot meet
        in some fold has ``feasible=False`` and NaN for its results. For `RankCutPolicy` that
        includes settings which `GLCPolicy` can meet.

    Examples
    --------
    >>> from skpolicy import GLCPolicy
    >>> X = [[9.0, 4.0], [4.0, 1.0], [3.0, 1.0], [-1.0, 1.0]]  # effect, cost
    >>> policy = GLCPolicy(coverage=0.5)
    >>> curve = budget_curve(policy, X, [8, 4, 2, 0], budgets=[0.25, 0.5, 1.5], cv="prefit")
    >>> curve[["budget", "feasible", "welfare"]]
       budget  feasible  welfare
    0    0.25     False      NaN
    1    0.50      True      1.5
    2    1.50      True      3.5
    """
    decider = split_estimator(estimator)[1]
    policy = decider.policy
    floors = [policy.coverage] if coverages is None else _as_list(coverages, "coverages")
    caps = [np.inf if budget is None else budget for budget in _as_list(budgets, "budgets")]
    settings = [{"budget": budget, "coverage": floor} for floor in floors for budget in caps]
    for setting in settings:
        decider.with_limits(**setting)  # Refuse bad settings before the long part.
    estimator = estimator.best_estimator_ if is_search(estimator) else estimator
    options = {"groups": groups, "sample_weight": sample_weight, "random_state": random_state}
    valuation = hold_out([estimator], X, y, cv=cv, n_jobs=n_jobs, **options)
    seen = {label: None for fold in valuation.folds[0] for label in fold.rows.cohort.segment_sizes}
    check_labels(policy.segment_coverage, seen)

    value = delayed(partial(_value, valuation, baseline, settings[-1]))
    values = Parallel(n_jobs, prefer="threads", return_as="generator")(map(value, settings))
    rows = collect(values, "settings", len(settings))
    warn_of(valuation.doubts + [doubt for row in rows for doubt in row.pop("doubts", [])])
    columns = ["budget", "coverage", "feasible", *_COLUMNS]
    columns += ["net_welfare", "net_std_error"] * bool(policy.cost_price)
    curve = pd.DataFrame(rows, columns=columns + (_BASELINE_COLUMNS if baseline else []))
    return curve.astype({"budget": float, "coverage": float})


def _as_list(values: Any, name: str) -> list:
    if isinstance(values, str) or not np.iterable(values) or not (found := list(values)):
        raise ValueError(f"{name} must list at least one number, as in [0.1, 0.5]; got {values!r}.")
    return found


def _value(valuation: Valuation, baseline: bool, checked: dict, setting: dict) -> dict[str, Any]:
    """Return a setting's row. One setting is `checked` for thin evidence, on behalf of all."""
    (folds,), draws = valuation.folds, valuation.draws
    try:
        decisions = [fold.decide(fold.fitted(**setting), afresh=True) for fold in folds]
    except InfeasibleError:
        return setting | {"feasible": False}
    pairs = [(fold.rows, decision) for fold, decision in zip(folds, decisions, strict=True)]
    welfare = draws.pool([rows.estimate(decision, rows.scores) for rows, decision in pairs])
    row = setting | {
        "feasible": True,
        "welfare": welfare.value,
        "std_error": draws.std_error(welfare),
        "spend": draws.mean([rows.cohort.mean(d.share, rows.spend) for rows, d in pairs]),
        "treated_share": draws.mean([rows.cohort.mean(d.share) for rows, d in pairs]),
        "budget_price": draws.mean([decision.prices.budget_price for decision in decisions]),
        "coverage_price": draws.mean([decision.prices.coverage_price for decision in decisions]),
        "doubts": thin_evidence(valuation, folds[0].rows.cohort.units.arms, decisions, welfare)
        if setting is checked
        else [],
    }
    net = welfare
    if folds[0].rows.cohort.cost_price:
        net = draws.pool([rows.estimate(decision, rows.net) for rows, decision in pairs])
        row["net_welfare"], row["net_std_error"] = net.value, draws.std_error(net)
    held_out, totals = [fold.rows for fold in folds], [decision.totals for decision in decisions]
    if baseline and (best := best_baseline(held_out, totals, draws)):
        gain = net - best[1]
        row["baseline_welfare"] = best[1].value
        row["gain"], row["gain_std_error"] = gain.value, draws.std_error(gain)
    return row
