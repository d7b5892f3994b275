"""From estimators and a user's rows to folds of held-out scores: what all valuations start from."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skpolicy._tables import (
    EvaluationScores,
    Outcomes,
    Target,
    as_frame,
    find_arms,
    warn_if_out_of_fold,
)
from skpolicy.evaluation._estimate import Draws, read_clusters
from skpolicy.evaluation._fits import as_fitted, cross_fit, judge_among
from skpolicy.evaluation._held_out import HeldOut
from skpolicy.evaluation._scores import judge
from skpolicy.policies import Cohort, Decider, Decision


class Fold(NamedTuple):
    """One estimator on one fold, with its `training` as in `Scored`."""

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
    rows: list[Any]
    n_samples: int
    draws: Draws
    target: Target | None
    prefit: bool
    doubts: list[str]
    remarks: list[str]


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
    X, y = (as_frame(each) if isinstance(each, Mapping) else each for each in (X, y))
    names = list(as_frame(X))
    by_arm = any(find_arms(names, kind) for kind in ("effect", "cost"))
    outcomes = Outcomes.read(X, y, sample_weight, by_arm=by_arm)
    clusters, n_samples = read_clusters(groups, X), len(outcomes.arms())
    warn_if_out_of_fold(X)
    if prefit := isinstance(cv, str) and cv == "prefit":
        fits, valued, ids = as_fitted(estimators, X, outcomes), outcomes, clusters
    else:
        fits = cross_fit(estimators, X, y, outcomes, clusters, cv, n_jobs, random_state)
        valued = outcomes.take(everyone := np.concatenate(fits.rows))
        # A row that several folds hold out is still one draw.
        ids, distinct = pd.factorize(everyone if clusters is None else clusters[everyone])
        ids = None if len(distinct) == len(everyone) else ids

    cohorts = [
        [x.decider.read(x.table, None if fits.people is None else fits.people[rows]) for x in fold]
        for fold, rows in zip(fits.scored, fits.rows, strict=True)
    ]
    first = judge_among(fits.scored[0])
    judged = list(
        zip(fits.rows, fits.nuisances, (own[first].gross for own in cohorts), strict=True)
    )
    scores, doubts, remarks = judge(fits.scored[-1][first].stage, X, outcomes, clusters, judged)
    folds: list[list[Fold]] = [[] for _ in estimators]
    for scored, own, found in zip(fits.scored, cohorts, scores, strict=True):
        for each, cohort, collected in zip(scored, own, folds, strict=True):
            held_out = HeldOut(cohort, _for_arms(found, own[first], cohort))
            collected.append(Fold(held_out, each.decider, each.training))
    draws = Draws([own[0].size for own in cohorts], valued.weights, ids, fits.inflation)
    arms = cohorts[0][first].units.arms
    target = valued.y.numbered_as(arms) if isinstance(valued.y, Target) else None
    remarks = [*fits.remarks, *remarks]
    return Valuation(folds, fits.rows, n_samples, draws, target, prefit, doubts, remarks)


def warn_of(doubts: Sequence[str]) -> None:
    """Warn the user of each reason to trust an interval less."""
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, stacklevel=3)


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
