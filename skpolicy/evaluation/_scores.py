"""The evaluation scores of the held-out rows, and the reasons that there are to doubt them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skpolicy._tables import EvaluationScores, Outcomes, Predictions
from skpolicy.evaluation._split import Stage


def judge(
    stage: Stage,
    tables: Sequence[tuple[Any, Predictions]],
    X: Any,
    outcomes: Outcomes,
    clusters: np.ndarray | None,
    rows: Sequence[np.ndarray],
    prefit: bool,
) -> tuple[list[EvaluationScores], list[str]]:
    """Return each fold's scores, from its table and its predictions, and any doubts."""
    scores = [
        (outcomes if prefit else outcomes.take(test)).evaluation_scores(*table)
        for table, test in zip(tables, rows, strict=True)
    ]
    doubts = []
    learned = any(getattr(step, "cost_model", None) is not None for step in stage.steps)
    if learned and scores[0].spend is None:
        doubts.append(
            "Costs are learned but y holds no spend, so the spend is only a prediction, and its "
            "interval too narrow. Pass make_target(..., cost=realised_spend)."
        )
    return scores, doubts
