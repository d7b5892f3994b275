"""Welfare over a grid of budgets and coverage floors, with one fit of the stage per fold."""

from collections.abc import Iterable, Sequence
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold, check_cv
from sklearn.utils import _safe_indexing
from sklearn.utils.parallel import Parallel, delayed
from tqdm import tqdm

from skpolicy._tables import Outcomes
from skpolicy.evaluation._baselines import best_baseline
from skpolicy.evaluation._estimate import Estimate, read_clusters
from skpolicy.evaluation._held_out import HeldOut
from skpolicy.evaluation._split import Stage, split_estimator
from skpolicy.policies import Decider, check_labels, check_limits
from skpolicy.solvers import InfeasibleError

_COLUMNS = ["welfare", "std_error", "spend", "treated_share", "budget_price", "coverage_price"]
_BASELINE_COLUMNS = ["baseline_welfare", "gain", "gain_std_error"]


class _Fold(NamedTuple):
    sample: HeldOut
    training_table: Any  # for a threshold to be fitted on; None if the sample sets its own


def budget_curve(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    budgets: Iterable[float | None],
    coverages: Iterable[float] | None = None,
    cv: Any = 5,
    groups: Any = None,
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
        An integer shuffles the rows, stratifies them by treatment and keeps `groups` whole.
        ``"prefit"`` uses the stage as fitted, and sets each threshold on the rows of X, in either
        scope.
    groups : array-like of shape (n_samples,), default=None
        Each row's cluster, for the splits and for cluster-robust errors.
    baseline : bool, default=False
        Whether to value the best allocation that ignores effects too, as `evaluate` does. This
        takes two more solves per setting and fold.
    n_jobs : int, default=None
        Number of folds to fit, and of settings to solve, at once.
    random_state : int, RandomState or None, default=0
        Seed of an integer `cv`'s shuffle.

    Returns
    -------
    DataFrame
        A row for each coverage and, within it, each budget, in the order given: ``budget``,
        ``coverage``, ``feasible``, ``welfare``, ``std_error``, ``spend``, ``treated_share``,
        ``budget_price``, ``coverage_price`` (means over the folds); with `baseline`, also
        ``baseline_welfare``, ``gain`` and ``gain_std_error``. A setting that the policy cannot meet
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
    stage, decider = split_estimator(estimator)
    policy = decider.policy
    floors = [policy.coverage] if coverages is None else _as_list(coverages, "coverages")
    caps = [np.inf if budget is None else budget for budget in _as_list(budgets, "budgets")]
    settings = [{"budget": budget, "coverage": floor} for floor in floors for budget in caps]
    for setting in settings:
        check_limits(**setting, segment_coverage=policy.segment_coverage)
    clusters, outcomes = read_clusters(groups, X), Outcomes.read(X, y)
    arms = outcomes.arms()

    if isinstance(cv, str) and cv == "prefit":
        folds = [_Fold(_held_out(stage, decider, X, outcomes), None)]
    else:
        splits = _splits(cv, X, arms, clusters, random_state)
        fit = partial(_fit_fold, stage, Decider(clone(policy)), X, y, outcomes, clusters)
        fits = [delayed(fit)(*split) for split in splits]
        folds = _run(fits, "folds", n_jobs, prefer="processes")
        # A row that several folds hold out is still one draw.
        held_out = np.concatenate([test for _, test in splits])
        clusters = pd.factorize(held_out if clusters is None else clusters[held_out])[0]
    seen = {label for fold in folds for label in fold.sample.cohort.segment_sizes}
    check_labels(policy.segment_coverage, seen)

    solves = [delayed(_value)(decider, setting, folds, clusters, baseline) for setting in settings]
    columns = ["budget", "coverage", "feasible", *_COLUMNS]
    rows = _run(solves, "settings", n_jobs, prefer="threads")
    curve = pd.DataFrame(rows, columns=columns + (_BASELINE_COLUMNS if baseline else []))
    return curve.astype({"budget": float, "coverage": float})


def _as_list(values: Any, name: str) -> list:
    if isinstance(values, str) or not np.iterable(values) or not (found := list(values)):
        raise ValueError(f"{name} must list at least one number, as in [0.1, 0.5]; got {values!r}.")
    return found


def _splits(cv: Any, X: Any, arms: np.ndarray, clusters: np.ndarray | None, seed: Any) -> list:
    if isinstance(cv, str | bool | float) or cv is None:
        raise ValueError(f"cv must be a number of folds, a splitter or 'prefit'; got {cv!r}.")
    if isinstance(cv, Integral):
        splitter = StratifiedKFold if clusters is None else StratifiedGroupKFold
        cv = splitter(cv, shuffle=True, random_state=seed)
    return list(check_cv(cv).split(X, arms, clusters))


def _run(tasks: Sequence, unit: str, n_jobs: int | None, prefer: str) -> list:
    results = Parallel(n_jobs, prefer=prefer, return_as="generator")(tasks)
    return list(tqdm(results, unit, len(tasks), leave=False, disable=None, delay=2))


def _fit_fold(
    stage: Stage,
    decider: Decider,
    X: Any,
    y: Any,
    outcomes: Outcomes,
    clusters: np.ndarray | None,
    train: np.ndarray,
    test: np.ndarray,
) -> _Fold:
    groups = None if clusters is None else clusters[train]
    stage, training_table = stage.refit(_safe_indexing(X, train), _safe_indexing(y, train), groups)
    sample = _held_out(stage, decider, _safe_indexing(X, test), outcomes.take(test))
    return _Fold(sample, training_table if decider.policy.scope == "unit" else None)


def _held_out(stage: Stage, decider: Decider, X: Any, outcomes: Outcomes) -> HeldOut:
    table = stage.transform(X)
    return HeldOut(decider.read(table, fitted=False), outcomes.evaluation_scores(table))


def _value(
    decider: Decider,
    setting: dict[str, float],
    folds: Sequence[_Fold],
    clusters: np.ndarray | None,
    baseline: bool,
) -> dict[str, Any]:
    try:
        decisions = [decider.refit(rows.cohort, table, **setting) for rows, table in folds]
    except InfeasibleError:
        return setting | {"feasible": False}
    samples = [fold.sample for fold in folds]
    pairs = list(zip(samples, decisions, strict=True))
    welfare = Estimate.pool([sample.welfare(decision) for sample, decision in pairs])
    n = len(welfare.terms)
    row = setting | {
        "feasible": True,
        "welfare": welfare.value,
        "std_error": welfare.std_error(clusters),
        "spend": sum(sample.total_spend(decision) for sample, decision in pairs) / n,
        "treated_share": sum(decision.share.sum() for decision in decisions) / n,
        "budget_price": np.mean([decision.prices.budget_price for decision in decisions]),
        "coverage_price": np.mean([decision.prices.coverage_price for decision in decisions]),
    }
    if baseline and (best := best_baseline(samples, [decision.totals for decision in decisions])):
        gain = welfare - best[1]
        row["baseline_welfare"] = best[1].value
        row["gain"], row["gain_std_error"] = gain.value, gain.std_error(clusters)
    return row
