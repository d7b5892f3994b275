"""The linear relaxation, in which a unit may be treated in part."""

from numpy.typing import ArrayLike

from skpolicy.solvers._allocation import Allocation, Status, relative_gap
from skpolicy.solvers._population import Population, pose, solver_docs
from skpolicy.solvers._problem import Constraints, Floors
from skpolicy.solvers._relaxation._feasibility import solve_relaxation
from skpolicy.solvers._sharded import ShardedAllocation, in_memory


@solver_docs
def solve_lp(
    values: ArrayLike,
    costs: ArrayLike,
    total_budget: float,
    min_treated: int = 0,
    *,
    segments: ArrayLike | None = None,
    min_treated_by_segment: Floors = None,
) -> Allocation:
    """Solve the linear relaxation, for its shadow prices and its bound on every allocation.

    Takes time linear in the size of `values`.

    Parameters
    ----------
    %(problem)s
    %(segments)s

    Returns
    -------
    Allocation
        A vertex: `assignment` holds shares in the shape of `values`, and splits at most two
        units. Where several prices are optimal, the lowest are given. The status is "optimal"
        unless amounts differ so much that rounding keeps the prices from proving a gap of 1e-9.

    %(raises)s

    Examples
    --------
    >>> lp = solve_lp([10, 1, 1], [5, 1, 1], total_budget=5, min_treated=2)
    >>> lp.assignment
    array([0.75, 1.  , 0.25])
    >>> lp.value, lp.budget_price, lp.coverage_price
    (8.75, 2.25, 1.25)
    """
    problem = pose(values, costs, total_budget, min_treated, segments, min_treated_by_segment)
    return in_memory(allocate_lp(*problem))


def allocate_lp(population: Population, constraints: Constraints) -> Allocation:
    """Run `solve_lp` on shards."""
    core, vertex = solve_relaxation(population, constraints)
    value, cost, count = core.totals(vertex.taken)
    choice = ShardedAllocation(
        core.assign(vertex.shares()),
        value + vertex.extra(core.groups.values),
        cost + vertex.extra(core.groups.costs),
        count + vertex.share * (vertex.drop < 0),
    )
    bound = core.bound(vertex)
    status: Status = "optimal" if relative_gap(choice.value, bound) <= 1e-9 else "feasible"
    return choice.report(population, bound, vertex.prices, status)
