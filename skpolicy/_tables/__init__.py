"""Users' tables, read and checked once at the edge, to travel on as typed arrays."""

from ._columns import (
    as_costs,
    as_propensities,
    as_weights,
    check_aligned,
    is_number,
    listed,
    refuse_rows,
)
from ._covariates import (
    MANY_LABELS,
    MISSING,
    as_printed,
    declared_labels,
    find_kind,
    find_unit,
    is_missing,
    is_ordered,
    is_usual_marker,
    read_groups,
    read_labels,
    read_numbers,
)
from ._decisions import read_decisions
from ._dr_scores import EvaluationScores, Outcomes, dr_scores, dr_spend
from ._frames import as_fitted, as_frame, has_names
from ._labels import as_labels, find_labels
from ._layout import (
    Layout,
    find_layout,
    name_arms,
    refuse_covariates,
    warn_if_label,
    warn_of_guesses,
)
from ._out_of_fold import OutOfFoldNote, as_deployed, note_deployed, warn_if_out_of_fold
from ._score_table import (
    NEEDS,
    Arms,
    Nuisances,
    Predictions,
    find_arms,
    is_score_table,
    make_score_table,
    read_nuisance,
    score_columns,
)
from ._target import Target, make_target, names_treatment, read_target
