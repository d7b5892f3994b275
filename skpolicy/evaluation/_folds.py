"""From estimators and a user's rows to folds of held-out scores: what all valuations start from."""

import warnings
from collections.abc import Sequence
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel as Threads
from joblib import delayed as in_thread
from sklearn.base import clone
from sklearn.utils import _safe_indexing
from sklearn.utils.parallel import Parallel, delayed
from tqdm import tqdm

from skpolicy._tables import (
    EvaluationScores,
    Outcomes,
    Target,
    as_frame,
    find_arms,
    is_score_table,
    warn_if_out_of_fold,
)
from skpolicy.evaluation._estimate import Draws, read_clusters
from skpolicy.evaluation._held_out import HeldOut
from skpolicy.evaluation._scores import judge
from skpolicy.evaluation._split import Stage, is_search, split_estimator
from skpolicy.evaluation._splits import Split, inflation, make_splits, train_on_each_other
from skpolicy.policies import Cohort, Decider, Decision


class Fold(NamedTuple):
    """One estimator on one fold. `training` holds the arguments of its policy's fit.

    It is empty if a search has made that fit, and None if there were no training rows to use.
    """

    rows: HeldOut
    decider: Decider
    training: tuple[Any, ...] | None

    def fitted(self, **limits: Any) -> Decider:
        """Return the policy that decides on this fold, under other `limits` if any."""
        decider = self.decider.with_limits(**limits) if limits else self.decider
        return decider.fit(*self.training) if self.training else decider

    def decide(self, decider: Decider, *, afresh: bool) -> Decision:
        """Return the decision. If `afresh`, a rule that had no training rows is set on these."""
        own = afresh and self.training is None
        return decider.solve(self.rows.cohort) if own else decider.decide(self.rows.cohort)


class Valuation(NamedTuple):
    """The `folds` of each estimator, all on one set of scores.

    `rows` are the places in X of those valued, fold by fold. `doubts` are reasons to trust the
    intervals less, and `remarks` say how they were made.
    """

    folds: list[list[Fold]]
    rows: list[np.ndarray]
    n_samples: int
    draws: Draws
    target: Target | None
    prefit: bool
    doubts: list[str]
    remarks: list[str]


class _Scored(NamedTuple):
    stage: Stage
    decider: Decider
    table: Any
    training: tuple[Any, ...] | None = None


def hold_out(
    estimators: Sequence[Any],
    X: Any,
    y: Any,
    *,
    cv: Any,
    groups: Any,
    sample_weight: Any,
    n_jobs: int | None,
    random_state: Any,
) -> Valuation:
    """Read the rows once, fit the estimators for each fold unless they are prefit, and score."""
    prefit = isinstance(cv, str) and cv == "prefit"
    parts = [split_estimator(e.estimator if is_search(e) and not prefit else e) for e in estimators]
    by_arm = find_arms(list(as_frame(X))) or len(getattr(parts[0][1].policy, "arms_", ())) > 2
    outcomes, clusters = (
        Outcomes.read(X, y, sample_weight, by_arm=bool(by_arm)),
        read_clusters(groups, X),
    )
    arms, weights = outcomes.arms(), outcomes.weights
    warn_if_out_of_fold(X)
    remarks, factor, people = [], 1.0, weights
    if prefit:
        rows, stages = [np.arange(len(arms))], {_key(stage): stage for stage, _ in parts}
        by_stage = {key: stage.transform(X) for key, stage in stages.items()}
        scored = [[_Scored(stage, decider, by_stage[_key(stage)]) for stage, decider in parts]]
    else:
        flags = [stage.learns or decider.learns_from_y for stage, decider in parts]
        learns = any(flags) or any(map(is_search, estimators))
        splits = make_splits(cv, X, arms, clusters, random_state, learns)
        # A fold stands for the population, as weighted rows do, so rounding does not bind it.
        people = np.ones(len(arms)) if weights is None else weights
        fit = partial(_fit_fold, estimators, X, y, clusters, weights, people)
        fits = Parallel(n_jobs, return_as="generator")(delayed(fit)(split) for split in splits)
        rows, scored = [test for _, test in splits], list(progress(fits, "folds", len(splits)))
        if learns and train_on_each_other(splits):
            factor = inflation(_effects_by_fold([fold[0] for fold in scored], X))
            remarks.append(
                "The folds train on each other's outcomes, so the errors are widened by "
                f"{factor**0.5 - 1:.0%}. A number as cv needs no such estimate."
            )
        elif unvalued := len(arms) - len(np.unique(np.concatenate(rows))):
            sizes = sorted(len(train) for train, _ in splits)
            remarks.append(
                f"This is the value of the procedure, fitted on {sizes[0]:,} to {sizes[-1]:,} "
                f"rows; {unvalued:,} rows only train. A fit on all rows tends to do better."
            )

    everyone = np.concatenate(rows)
    ids = clusters
    if not prefit:  # A row that several folds hold out is still one draw.
        ids, distinct = pd.factorize(everyone if clusters is None else clusters[everyone])
        ids = None if len(distinct) == len(ids) else ids
    valued = outcomes if prefit else outcomes.take(everyone)
    draws = Draws(list(map(len, rows)), valued.weights, ids, factor)

    cohorts = [
        [each.decider.read(each.table, None if people is None else people[test]) for each in fold]
        for fold, test in zip(scored, rows, strict=True)
    ]
    first = next((i for i, each in enumerate(scored[0]) if is_score_table(each.table)), 0)
    stage, tables = scored[-1][first].stage, [fold[first].table for fold in scored]
    scorer = stage.scorer()
    if isinstance(cv, Integral) and stage.learns and scorer and scorer[1].propensity is None:
        # Only decisions need to come from earlier folds. Nuisances learn more from all the others.
        table = as_frame(stage.refit(X, y, table=True, groups=clusters, sample_weight=weights)[1])
        tables = [table.iloc[test] for test in rows]
    places = [slice(None)] if prefit else rows
    judged = list(zip(places, tables, (own[first].gross for own in cohorts), strict=True))
    scores, doubts, corrections = judge(stage, X, outcomes, clusters, judged)
    folds = [
        [
            Fold(
                HeldOut(own[i], _for_arms(found, own[first], own[i])),
                fold[i].decider,
                fold[i].training,
            )
            for fold, own, found in zip(scored, cohorts, scores, strict=True)
        ]
        for i in range(len(parts))
    ]
    target = valued.y if isinstance(valued.y, Target) else None
    target = target and target.numbered_as(cohorts[0][0].units.arms)
    return Valuation(folds, rows, len(arms), draws, target, prefit, doubts, remarks + corrections)


def progress(results: Any, unit: str, total: int) -> Any:
    """Show a long run's progress on a terminal."""
    return tqdm(results, unit, total, leave=False, disable=None, delay=2)


def in_threads(function: Any, items: Sequence[Any], unit: str, n_jobs: int | None) -> list:
    """Return `function` of each item."""
    run = Threads(n_jobs, prefer="threads", return_as="generator")
    return list(progress(run(in_thread(function)(item) for item in items), unit, len(items)))


def warn_of(doubts: Sequence[str]) -> None:
    """Warn the user of each reason to trust an interval less."""
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, stacklevel=3)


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
) -> list[_Scored]:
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
            found.append(_Scored(stage, decider, stage.transform(X_test), ()))
            continue
        if (key := _key(part[0])) not in fits:
            stage, table = part[0].refit(
                X, y, table=key in wanted, groups=groups, sample_weight=weights
            )
            fits[key] = stage, table, stage.transform(X_test)
        stage, table, held_out = fits[key]
        training = (table, y, people) if part[1].needs_training else None
        found.append(_Scored(stage, part[1].unfitted(), held_out, training))
    return found


def _fit_search(search: Any, X: Any, y: Any, groups: Any, weights: Any) -> Any:
    if weights is not None or groups is not None:
        raise ValueError(
            "A search cannot be fitted again here with sample_weight or groups, since it routes "
            "them in its own way. Fit it on some rows, and value it on others with cv='prefit'."
        )
    return clone(search).fit(X, y)


def _effects_by_fold(folds: Sequence[_Scored], X: Any) -> np.ndarray | None:
    if folds[0].decider.learns_from_y:
        return None
    n = len(as_frame(X))
    probe = _safe_indexing(X, np.arange(0, n, n // 500 + 1))
    return np.array([f.decider.read(f.stage.transform(probe)).gross.effect for f in folds])


def _for_arms(scores: EvaluationScores, judged: Cohort, cohort: Cohort) -> EvaluationScores:
    """Return the `scores` of the `judged` cohort, with the arms in the order of another."""
    have, want = (each.units.arms for each in (judged, cohort))
    if have == want:
        return scores
    names = [[str(arm) for arm in arms[1:]] if arms else [] for arms in (have, want)]
    if not names[1] or not set(names[1]) <= set(names[0]):
        raise ValueError(
            f"Policies that are compared must choose among the arms of the first with a score "
            f"table, {have or 'yes or no'}; got {want or 'yes or no'}."
        )
    order = [names[0].index(name) for name in names[1]]
    return EvaluationScores._make(None if x is None else x[:, order] for x in scores)
