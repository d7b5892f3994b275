"""The evaluation scores of the held-out rows, and the reasons that there are to doubt them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skpolicy._tables import EvaluationScores, Nuisances, Outcomes, Predictions, dr_scores, dr_spend
from skpolicy.evaluation._split import Stage
from skpolicy.scores import nuisance_matrix, refit_nuisances

# In standard errors. What the basis could not express is likely to be of the order of what it did.
_TOLERABLE_BIAS = 1.0
UNCHECKED_COSTS = (
    "Costs are learned but y holds no spend, so the spend is only a prediction, and its interval "
    "too narrow. Pass make_target(..., cost=realised_spend)."
)


class Judgement(NamedTuple):
    """Each fold's scores, the reasons to trust them less, and remarks on how they were made."""

    scores: list[EvaluationScores]
    doubts: list[str]
    remarks: list[str]


def judge(
    stage: Stage,
    X: Any,
    outcomes: Outcomes,
    clusters: np.ndarray | None,
    folds: Sequence[tuple[Any, Any, Predictions]],
) -> Judgement:
    """Return the scores of the `folds`: each is its rows, its nuisances' table and predictions."""
    scorer, doubts, remarks = stage.scorer(), [], []
    if scorer is None or scorer[1].propensity is not None:
        scores = [outcomes.take(rows).evaluation_scores(*scored) for rows, *scored in folds]
    else:
        arms = folds[0][2].arms
        observed: Any = [outcomes.take(rows).observe(table, arms) for rows, table, _ in folds]
        rows = np.concatenate([np.arange(len(outcomes.arms()))[rows] for rows, *_ in folds])
        # A row that several folds hold out must not help to correct itself.
        ids = np.unique(rows if clusters is None else clusters[rows], return_inverse=True)[1]
        pooled = outcomes.take(rows)
        nuisances = Nuisances(
            *map(np.concatenate, zip(*(each for _, each in observed), strict=True))
        )
        matrix = nuisance_matrix(scorer[1], scorer[0].transform(X))[rows]
        target = pooled.y.numbered_as(arms)
        if refit := refit_nuisances(matrix, target, nuisances, pooled.weights, ids):
            nuisances = refit.nuisances
            if refit.nonlinear_bias > _TOLERABLE_BIAS:
                doubts.append(
                    "The stage's models missed nonlinear confounding that these rows reveal. The "
                    f"DR scores were corrected by {refit.nonlinear_bias:.1f} standard errors for "
                    "it, but some bias may remain, and the intervals leave it out. Train on more "
                    "rows, or give the stage the known propensity or better covariates."
                )
            else:
                remarks.append("These rows showed some bias in the DR scores, and corrected it.")
        cost = np.concatenate([predictions.cost for *_, predictions in folds])
        ends = np.cumsum([len(predictions.cost) for *_, predictions in folds])
        found = dr_scores(target, nuisances), dr_spend(target, cost, nuisances.propensities)
        parts = ([None] * len(ends) if x is None else np.split(x, ends[:-1]) for x in found)
        scores = list(map(EvaluationScores, *parts))
    learned = any(getattr(step, "cost_model", None) is not None for step in stage.steps)
    if learned and scores[0].spend is None:
        doubts.append(UNCHECKED_COSTS)
    return Judgement(scores, doubts, remarks)
