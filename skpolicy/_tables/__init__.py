"""Users' tables, read and checked once at the edge, to travel on as typed arrays."""

from ._columns import (
    NUMERIC_KINDS,
    as_costs,
    as_propensities,
    as_weights,
    check_aligned,
    is_number,
    refuse_rows,
)
from ._dr_scores import EvaluationScores, Outcomes, dr_scores, dr_spend
from ._frames import as_frame, has_names
from ._labels import as_labels, spelling
from ._score_table import (
    Predictions,
    is_score_table,
    make_score_table,
    read_predictions,
    refuse_covariates,
    score_columns,
)
from ._target import Target, make_target, read_target
