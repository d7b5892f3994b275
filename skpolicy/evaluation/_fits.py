"""Estimators applied to held-out rows, as they were fitted or fitted anew for each fold."""

from collections.abc import Sequence
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rankdata
from sklearn.base import clone
from sklearn.utils import _safe_indexing
from sklearn.utils.parallel import Parallel, delayed

from skpolicy._tables import Outcomes, as_frame, is_score_table, read_groups
from skpolicy.evaluation._split import Stage, is_search, split_estimator
from skpolicy.evaluation._splits import Split, inflation, make_splits, train_on_each_other
from skpolicy.policies import Decider
from skpolicy.scores import collect


class Scored(NamedTuple):
    """An estimator's table for one fold. `training` holds the arguments of its policy's fit.

    It is empty if a search has made that fit, and None if the policy needs or has no such rows.
    """

    stage: Stage
    decider: Decider
    table: Any
    training: tuple[Any, ...] | None = None


class Fits(NamedTuple):
    """Each fold's `rows`, every estimator `scored` on them, and the table whose `nuisances` judge.

    `people` are the weights of all rows in the constraints.
    """

    rows: list[Any]
    scored: list[list[Scored]]
    nuisances: list[Any]
    people: np.ndarray | None
    inflation: float = 1.0
    remarks: tuple[str, ...] = ()


def judge_among(scored: Sequence[Scored]) -> int:
    """Return the place of the estimator whose DR scores serve for all."""
    return next((i for i, each in enumerate(scored) if is_score_table(each.table)), 0)


def as_fitted(estimators: Sequence[Any], X: Any, outcomes: Outcomes) -> Fits:
    """Score all rows as one fold."""
    parts = list(map(split_estimator, estimators))
    stages = {_key(stage): stage for stage, _ in parts}
    tables = {key: stage.transform(X) for key, stage in stages.items()}
    scored = [Scored(stage, decider, tables[_key(stage)]) for stage, decider in parts]
    return Fits([slice(None)], [scored], [scored[judge_among(scored)].table], outcomes.weights)


def cross_fit(
    estimators: Sequence[Any],
    X: Any,
    y: Any,
    outcomes: Outcomes,
    clusters: np.ndarray | None,
    cv: Any,
    n_jobs: int | None,
    seed: Any,
) -> Fits:
    """Fit clones for each split, and score its held-out rows."""
    parts = [split_estimator(each.estimator if is_search(each) else each) for each in estimators]
    learns = any(map(is_search, estimators))
    learns |= any(stage.learns or decider.learns_from_y for stage, decider in parts)
    arms, weights = outcomes.arms(), outcomes.weights
    splits = make_splits(cv, X, arms, clusters, _segments(parts, X), seed, learns)
    # A fold stands for the population, as weighted rows do, so rounding does not bind it.
    people = np.ones(len(arms)) if weights is None else weights
    fit = partial(_fit_fold, estimators, X, y, clusters, weights, people)
    fits = Parallel(n_jobs, return_as="generator")(delayed(fit)(split) for split in splits)
    rows, scored = [test for _, test in splits], collect(fits, "folds", len(splits))

    judges = [fold[judge_among(fold)] for fold in scored]
    stage, tables = judges[0].stage, [judge.table for judge in judges]
    scorer = stage.scorer()
    if isinstance(cv, Integral) and stage.learns and scorer and scorer[1].propensity is None:
        # Only decisions need to come from earlier folds. Nuisances learn more from all the others.
        table = as_frame(stage.refit(X, y, table=True, groups=clusters, sample_weight=weights)[1])
        tables = [table.iloc[test] for test in rows]
    found = Fits(rows, scored, tables, people)
    if learns and train_on_each_other(splits):
        probe = _safe_indexing(X, np.arange(0, len(arms), len(arms) // 500 + 1))
        factor = max(inflation(_ranks(folds, probe)) for folds in zip(*scored, strict=True))
        remark = (
            "The folds train on each other's outcomes, so the errors are widened by "
            f"{factor**0.5 - 1:.0%}. A number as cv needs no such estimate."
        )
        return found._replace(inflation=factor, remarks=(remark,))
    if unvalued := len(arms) - len(np.unique(np.concatenate(rows))):
        sizes = sorted(len(train) for train, _ in splits)
        remark = (
            f"This is the value of the procedure, fitted on {sizes[0]:,} to {sizes[-1]:,} rows; "
            f"{unvalued:,} rows only train. A fit on all rows tends to do better."
        )
        return found._replace(remarks=(remark,))
    return found


def _segments(parts: Sequence[tuple[Stage, Decider]], X: Any) -> np.ndarray | None:
    """Return each row's segment, if a policy must see all of those in its training rows."""
    for stage, decider in parts:
        if decider.needs_training and decider.policy.segment_coverage:
            scorer = stage.scorer()
            name = scorer[1].segment if scorer else decider.policy.segment or "segment"
            if name in as_frame(X).columns:
                return read_groups(name, X)[0]
    return None


def _key(stage: Stage) -> tuple[int, ...]:
    return tuple(map(id, stage.steps))


def _fit_fold(
    estimators: Sequence[Any],
    X: Any,
    y: Any,
    clusters: np.ndarray | None,
    weights: np.ndarray | None,
    people: np.ndarray | None,
    split: Split,
) -> list[Scored]:
    """Fit every estimator on a fold's training rows. Those that share a stage share its fit."""
    train, test = split
    X_test, X, y = _safe_indexing(X, test), _safe_indexing(X, train), _safe_indexing(y, train)
    groups, weights, people = (None if v is None else v[train] for v in (clusters, weights, people))
    parts = [None if is_search(each) else split_estimator(each) for each in estimators]
    wanted = {_key(part[0]) for part in parts if part and part[1].needs_training}
    fits: dict[tuple[int, ...], tuple[Stage, Any, Any]] = {}
    found = []
    for estimator, part in zip(estimators, parts, strict=True):
        if part is None:
            stage, decider = split_estimator(_fit_search(estimator, X, y, groups, weights))
            found.append(Scored(stage, decider, stage.transform(X_test), ()))
            continue
        if (key := _key(part[0])) not in fits:
            stage, table = part[0].refit(
                X, y, table=key in wanted, groups=groups, sample_weight=weights
            )
            fits[key] = stage, table, stage.transform(X_test)
        stage, table, held_out = fits[key]
        training = (table, y, people) if part[1].needs_training else None
        found.append(Scored(stage, part[1].unfitted(), held_out, training))
    return found


def _fit_search(search: Any, X: Any, y: Any, groups: Any, weights: Any) -> Any:
    if weights is not None or groups is not None:
        raise ValueError(
            "A search cannot be fitted again here with sample_weight or groups, since it routes "
            "them in its own way. Fit it on some rows, and value it on others with cv='prefit'."
        )
    return clone(search).fit(X, y)


def _ranks(folds: Sequence[Scored], X: Any) -> np.ndarray | None:
    """Return how each fold ranks the rows `X` by effect per cost, if that is what it decides on."""
    if folds[0].decider.learns_from_y:
        return None
    each = (fold.decider.read(fold.stage.transform(X)).gross for fold in folds)
    return np.array([rankdata(x.effect / np.maximum(x.cost, 1e-150), axis=0) for x in each])
