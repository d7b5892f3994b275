"""The best tree on given cuts, or the reason why there is none."""

import math
import time
import warnings

import numpy as np

from skpolicy.solvers._allocation import (
    Allocation,
    InfeasibleError,
    SearchLimitWarning,
    relative_gap,
)
from skpolicy.solvers._problem import spend_limit
from skpolicy.solvers._tree._amounts import to_amounts
from skpolicy.solvers._tree._cuts import Cuts
from skpolicy.solvers._tree._options import BITS, Node
from skpolicy.solvers._tree._prune import assign, prune
from skpolicy.solvers._tree._search import Search

# By depth, the most cuts times choices in a leaf. Time and memory grow with its square or cube.
_LARGEST = {1: 8000, 2: 8000, 3: 3000}


def solve_tree(
    cuts: Cuts,
    values: np.ndarray,
    costs: np.ndarray,
    sizes: np.ndarray,
    total_budget: float,
    min_treated: int,
    *,
    max_depth: int,
    min_leaf: int,
    time_limit: float,
) -> tuple[Node | int, Allocation]:
    """Return the tree of most value within the constraints, and its allocation.

    `values` and `costs` have shape (n_rows, n_arms) and are per unit. A row stands for `sizes`
    units, at least one, and a leaf holds at least `min_leaf` units. The `time_limit` starts when
    depth 2 is done, so that neither compiling nor a short limit can give a worse tree than that.
    """
    _check_size(len(cuts) - 1, values.shape[1], max_depth)

    def start(values: np.ndarray, budget: float, floor: int) -> Search:
        return Search(cuts, to_amounts(values, costs, sizes, budget, floor), min_leaf, max_depth)

    def finish(search: Search) -> np.ndarray:
        if max_depth == 3:
            search.deepen(deadline)
        assert search.tree is not None
        return assign(search.tree, cuts)

    def total(amounts: np.ndarray, assignment: np.ndarray) -> float:
        rows = np.flatnonzero(assignment)
        return float((amounts[rows, assignment[rows] - 1] * sizes[rows]).sum())

    search = start(values, total_budget, min_treated)
    deadline = time.monotonic() + time_limit
    if search.tree is None:
        cheapest = start(-costs, math.inf, min_treated)
        assignment = finish(cheapest)
        if not search.improves(search.amounts.of(assignment)):
            widest = finish(start(np.ones_like(costs), total_budget, 0))
            proven = cheapest.is_proven or -cheapest.upper_bound > spend_limit(total_budget)
            message = _explain(max_depth, proven, cheapest.is_proven)
            raise InfeasibleError(message, total(costs, assignment), int(sizes[widest > 0].sum()))
        search.tree = cheapest.tree

    assignment = finish(search)
    value = total(values, assignment)
    bound = value if search.is_proven else max(search.upper_bound, value)
    allocation = Allocation(
        assignment,
        value,
        total(costs, assignment),
        int(sizes @ (assignment > 0)),
        bound,
        relative_gap(value, bound),
        budget_price=math.nan,
        coverage_price=math.nan,
        status="optimal" if search.is_proven else "limit",
    )
    if not search.is_proven:
        warnings.warn(
            f"The search at depth 3 reached time_limit={time_limit:g} or its limit on memory "
            "before it had a proof. The tree meets every constraint and is no worse than the best "
            f"of depth 2, and its proven gap is {allocation.gap:.2g}. Raise time_limit, or lower "
            "max_bins.",
            SearchLimitWarning,
            stacklevel=2,
        )
    assert search.tree is not None
    return prune(search.tree, cuts, sizes, min_leaf, max_depth), allocation


def _check_size(n_cuts: int, n_arms: int, depth: int) -> None:
    if n_arms >= 2 ** BITS[0]:
        raise ValueError(f"A tree can choose among {2 ** BITS[0] - 1} arms at most; got {n_arms}.")
    if n_cuts > (most := _LARGEST[depth] // (n_arms + 1)):
        raise ValueError(
            f"The features have {n_cuts:,} cuts, but a tree of depth {depth} with {n_arms} arm(s) "
            f"can search {most:,} at most. Lower max_bins, or name fewer features."
        )


def _explain(depth: int, proven: bool, least_is_proven: bool) -> str:
    if not proven:
        return "The search reached its limit before it found a feasible tree, though one may exist."
    return (
        f"No tree of depth {depth} on these cuts meets the constraints."
        + " The search reached its limit, so a little less budget than named may do."
        * (not least_is_proven)
    )
