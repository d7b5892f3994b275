"""Allocation under a budget and floors: arrays in, an `Allocation` out.

The names beyond ``__all__`` are for the packages above, and may change in any release.
"""

from skpolicy._compatibility import publish

from ._allocation import Allocation, InfeasibleError, NoFeasibleCutError, SearchLimitWarning
from ._exact._solve import allocate_exact, solve_exact
from ._glc import allocate_glc, solve_glc
from ._lp import allocate_lp, solve_lp
from ._population import Population, pose
from ._problem import (
    Constraints,
    Units,
    as_units,
    check_constraints,
    check_count,
    check_number,
    codes_for,
    count_for,
    spend_limit,
)
from ._rank_cut import allocate_rank_cut, solve_rank_cut
from ._tree._cuts import Cuts, Feature
from ._tree._options import Node
from ._tree._solve import solve_tree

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
