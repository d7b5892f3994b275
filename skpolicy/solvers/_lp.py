"""The linear relaxation, in which a unit may be treated in part."""

from numpy.typing import ArrayLike

from skpolicy.solvers._allocation import Allocation, Status, relative_gap
from skpolicy.solvers._choice import Choice, in_memory
from skpolicy.solvers._feasibility import solve_relaxation
from skpolicy.solvers._population import pose
from skpolicy.solvers._problem import Floors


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

    Takes time linear in the number of units.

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
    segments : array-like of shape (n_units,), default=None
        A label for each unit.
    min_treated_by_segment : mapping, default=None
        For some or all labels, the fewest of their units that must be treated.

    Returns
    -------
    Allocation
        A vertex: `assignment` holds floats, of which at most two are neither 0 nor 1. Where
        several prices are optimal, the lowest are given. The status is "optimal" unless sizes
        differ so much that rounding keeps the prices from proving a gap of 1e-9.

    Raises
    ------
    InfeasibleError
        If the budget cannot pay for the floors.

    Examples
    --------
    >>> lp = solve_lp([10, 1, 1], [5, 1, 1], total_budget=5, min_treated=2)
    >>> lp.assignment
    array([0.75, 1.  , 0.25])
    >>> lp.value, lp.budget_price, lp.coverage_price
    (8.75, 2.25, 1.25)
    """
    population, constraints = pose(
        values, costs, total_budget, min_treated, segments, min_treated_by_segment
    )
    core, vertex = solve_relaxation(population, constraints)
    value, cost, count = core.totals(vertex.taken)
    choice = Choice(
        core.assign(vertex.shares()),
        value + vertex.extra(core.groups.values),
        cost + vertex.extra(core.groups.costs),
        count + vertex.share * (vertex.drop < 0),
    )
    bound = core.bound(vertex)
    status: Status = "optimal" if relative_gap(choice.value, bound) <= 1e-9 else "feasible"
    return in_memory(choice.report(population, bound, vertex.prices, status))
