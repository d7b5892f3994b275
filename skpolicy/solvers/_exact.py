"""The 0-1 optimum, with a proof."""

import math
import time
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from skpolicy.solvers._allocation import Allocation, SearchLimitWarning, relative_gap
from skpolicy.solvers._band import Band
from skpolicy.solvers._choice import in_memory
from skpolicy.solvers._core import Core
from skpolicy.solvers._feasibility import solve_relaxation
from skpolicy.solvers._glc import augment
from skpolicy.solvers._population import Population, pose
from skpolicy.solvers._problem import Constraints, Floors, check_number
from skpolicy.solvers._proof import Record, prove
from skpolicy.solvers._vertex import Prices

MAX_CORE = 2**20  # Distinct rows. Sorting more would outlast the time limit's grace.
_BYTES_PER_GROUP = 512


def solve_exact(
    values: ArrayLike,
    costs: ArrayLike,
    total_budget: float,
    min_treated: int = 0,
    *,
    gap: float = 1e-9,
    time_limit: float = 10.0,
    memory_limit: float = 2**30,
    segments: ArrayLike | None = None,
    min_treated_by_segment: Floors = None,
) -> Allocation:
    """Find the best allocation, and prove it.

    The search starts from the answer of `solve_glc` and looks only at units near the boundary,
    so most problems take little longer than that. The problem is NP-hard, though: a limit may
    be reached, most likely where value is close to a function of cost.

    Parameters
    ----------
    values : array-like of shape (n_units,)
        What treating each unit gains. May be negative.
    costs : array-like of shape (n_units,)
        What treating each unit costs. May be zero.
    total_budget : float
        The most that may be spent. May be zero or infinite.
    min_treated : int, default=0
        The fewest units that must be treated.
    gap : float, default=1e-9
        The relative distance to the proven bound that counts as optimal.
    time_limit : float, default=10.0
        Seconds allowed. Compiling, on the first call after an install, comes on top.
    memory_limit : float, default=2**30
        Bytes that the search may use, beyond what `solve_glc` needs.
    segments : array-like of shape (n_units,), default=None
        A label for each unit.
    min_treated_by_segment : mapping, default=None
        For some or all labels, the fewest of their units that must be treated.

    Returns
    -------
    Allocation
        Its status is "optimal" or "limit", and its prices are those of the LP.

    Raises
    ------
    InfeasibleError
        If the budget cannot pay for the floors.

    Warns
    -----
    SearchLimitWarning
        If a limit came before the proof. The result is then the best allocation found, never
        worse than that of `solve_glc`, with its proven gap.

    Examples
    --------
    >>> exact = solve_exact([7, 5, 5], [4, 3, 3], total_budget=6)
    >>> exact.assignment, exact.value, exact.status
    (array([False,  True,  True]), 10.0, 'optimal')
    """
    problem = pose(values, costs, total_budget, min_treated, segments, min_treated_by_segment)
    return in_memory(
        allocate_exact(*problem, gap=gap, time_limit=time_limit, memory_limit=memory_limit)
    )
