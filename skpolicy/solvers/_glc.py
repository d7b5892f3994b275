"""Greedy-Lagrangian with coverage: the paper's Algorithm 1."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from skpolicy.solvers._allocation import Allocation
from skpolicy.solvers._fill import fill, take_fitting
from skpolicy.solvers._greedy import best_set, dot
from skpolicy.solvers._population import Population, pose, solver_docs
from skpolicy.solvers._problem import Constraints, Floors, Units, check_count, check_number
from skpolicy.solvers._relaxation._core import Core
from skpolicy.solvers._relaxation._feasibility import solve_relaxation
from skpolicy.solvers._relaxation._vertex import TIE, Prices
from skpolicy.solvers._sharded import ShardedAllocation, in_memory


@solver_docs
def solve_glc(
    values: ArrayLike,
    costs: ArrayLike,
    total_budget: float,
    min_treated: int = 0,
    *,
    search: Literal["exact", "bisection"] = "exact",
    tol: float = 0.05,
    max_iter: int = 100,
    segments: ArrayLike | None = None,
    min_treated_by_segment: Floors = None,
) -> Allocation:
    """Allocate by the score ``value - λ * cost``: first to meet the floors, then greedily.

    Among several arms, a unit's score is that of its best. The exact search takes time linear in
    the size of `values`, and is never more than ``2 * max(abs(values))`` below the LP.

    Parameters
    ----------
    %(problem)s
    search : {"exact", "bisection"}, default="exact"
        "exact" finds the LP's own λ, and spends what is left on any change that gains.
        "bisection" is the search as printed, for replication, and gives its best feasible
        iterate. It takes one arm only, has no guarantee, and depends on the units of measure.
    tol : float, default=0.05
        Bisection stops when at most this share of the budget is unspent.
    max_iter : int, default=100
        The most bisection steps.
    %(segments)s

    Returns
    -------
    Allocation
        Its bound and prices are those of the LP.

    %(raises)s

    Examples
    --------
    >>> glc = solve_glc([20, 18, 14, 13, 8, 7], [10, 9, 4, 4, 2, 2], 12, min_treated=2)
    >>> glc.assignment.astype(int), glc.value, glc.status
    (array([0, 0, 1, 1, 1, 1]), 42.0, 'optimal')

    With two arms, a floor of three leaves room for the dearer one only once:

    >>> solve_glc([[2, 5], [1, 6], [-1, 4]], [[1, 3]] * 3, 5, min_treated=3).assignment
    array([1, 2, 1])
    """
    problem = pose(values, costs, total_budget, min_treated, segments, min_treated_by_segment)
    return in_memory(allocate_glc(*problem, search=search, tol=tol, max_iter=max_iter))


def allocate_glc(
    population: Population,
    constraints: Constraints,
    *,
    search: str = "exact",
    tol: float = 0.05,
    max_iter: int = 100,
) -> Allocation:
    """Run `solve_glc` on shards; bisection takes a single shard in memory."""
    if search not in ("exact", "bisection"):
        raise ValueError(f"search must be 'exact' or 'bisection'; got {search!r}.")
    if search == "bisection" and not isinstance(population.shards[0], Units):
        raise ValueError("search='bisection' sorts all rows in memory. Use search='exact'.")
    if search == "bisection" and (n_arms := population.shards[0].n_arms) > 1:
        raise ValueError(f"search='bisection' is for one arm; got {n_arms}. Use search='exact'.")
    tol, max_iter = check_number("tol", tol), check_count("max_iter", max_iter, 1)
    core, vertex = solve_relaxation(population, constraints)
    if search == "exact":
        choice = augment(core, vertex.taken, vertex.prices, constraints.limit)
    else:
        choice = _bisect(population.shards[0], constraints, tol, max_iter)
    return choice.report(population, core.bound(vertex), vertex.prices)


def augment(core: Core, taken: np.ndarray, prices: Prices, limit: float) -> ShardedAllocation:
    """Return `taken`, with what is left of the budget spent in order of score."""
    prices = prices._replace(budget=prices.budget * (1 + TIE))
    return fill(core.population, ShardedAllocation.of(core, taken), limit, prices)


def _bisect(units: Units, constraints: Constraints, tol: float, max_iter: int) -> ShardedAllocation:
    values, costs = units.values.flatten(), units.costs.flatten()
    sizes, segments = units.sizes_at(np.arange(len(values))), units.segments.copy()

    def forced(scores: np.ndarray) -> np.ndarray:
        ranks = np.empty(len(values))
        ranks[np.lexsort((costs, -scores))] = -np.arange(len(values))
        return best_set(ranks, costs, sizes, segments, constraints.floor, constraints.floors)[0]

    def choose(chosen: np.ndarray) -> ShardedAllocation:
        totals = dot(chosen, values), dot(chosen, costs), int(chosen.sum())
        if units.sizes is not None:
            return ShardedAllocation([chosen.reshape(units.values.shape)], *totals)
        return ShardedAllocation([chosen > 0 if units.values.ndim == 1 else chosen], *totals)

    def select(price: float) -> ShardedAllocation | None:
        scores = values - price * costs
        core = forced(scores)
        room = constraints.limit - dot(core, costs)
        if room < 0:
            return None
        order = np.lexsort((costs, -scores))
        return choose(core + take_fitting(costs, sizes - core, order[scores[order] > 0], room))

    low, high = 0.0, 1.0
    while (best := select(high)) is None:
        high *= 2
        if high > 1e150:  # Rounding hides the differences in cost that matter.
            return choose(forced(-costs))
    for _ in range(max_iter):
        price = (low + high) / 2
        if (choice := select(price)) is None:
            low = price
            continue
        best = max(choice, best, key=lambda iterate: iterate.value)
        if choice.cost >= (1 - tol) * constraints.budget:
            break
        high = price
    return best
