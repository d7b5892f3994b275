"""Allocation under a budget and floors: arrays in, an `Allocation` out."""

from skpolicy._publish import publish
from skpolicy.solvers._allocation import (
    Allocation,
    InfeasibleError,
    NoFeasibleCutError,
    SearchLimitWarning,
)
from skpolicy.solvers._exact import solve_exact
from skpolicy.solvers._glc import solve_glc
from skpolicy.solvers._lp import solve_lp
from skpolicy.solvers._rank_cut import solve_rank_cut

__all__ = [
    "Allocation",
    "InfeasibleError",
    "NoFeasibleCutError",
    "SearchLimitWarning",
    "solve_exact",
    "solve_glc",
    "solve_lp",
    "solve_rank_cut",
]

publish(__name__, Allocation, InfeasibleError, NoFeasibleCutError, SearchLimitWarning)
