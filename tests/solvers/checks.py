"""What must hold of the solvers' answers to any problem."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from skpolicy.solvers import (
    InfeasibleError,
    NoFeasibleCutError,
    SearchLimitWarning,
    solve_exact,
    solve_glc,
    solve_lp,
    solve_rank_cut,
)
from tests.solvers.oracles import best_prefix, enumerate_best, highs


def outcome(solve, *arguments):
    """Return the allocation, or the error that says there is none."""
    try:
        return solve(*arguments)
    except InfeasibleError as error:
        return error


def solved(problem, solver, **options):
    """Return the allocation, having checked it against the constraints and its own totals."""
    allocation = problem.solve(solver, **options)
    x, noise = problem.shares(allocation.assignment), 1e-12 * problem.scale
    assert problem.admits(x)
    assert allocation.value == pytest.approx(x @ problem.values.ravel(), abs=noise)
    assert allocation.cost == pytest.approx(x @ problem.costs.ravel(), rel=1e-11)
    assert allocation.n_treated == pytest.approx(x.sum())
    assert allocation.value <= allocation.upper_bound
    return allocation


def check_duality(problem, lp):
    """Check complementary slackness, by which a point and prices prove each other optimal."""
    x, noise = lp.assignment.ravel(), 1e-9 * problem.scale
    rows, floors = problem.counts()
    prices = np.array([lp.coverage_price, *(lp.segment_prices[label] for label in problem.floors)])
    margins = (problem.values - lp.budget_price * problem.costs).ravel() + prices @ rows
    by_unit = x.reshape(-1, problem.n_arms)
    assert min(lp.budget_price, *prices) >= 0
    assert margins.reshape(by_unit.shape).max(axis=1, initial=0).sum() - x @ margins <= noise
    assert prices @ (rows @ x - floors) <= noise
    assert not lp.budget_price or lp.budget_price * (problem.budget - lp.cost) <= noise
    assert x.min() >= 0
    assert by_unit.sum(axis=1).max() <= 1
    assert (by_unit % 1 > 0).any(axis=1).sum() <= 2


def check_all(problem, optimum=None):
    """Check each solver on a feasible problem, and against `optimum` if it is known."""
    noise = 2e-9 * problem.scale
    lp, glc = solved(problem, solve_lp), solved(problem, solve_glc)
    check_duality(problem, lp)
    assert glc.value >= lp.value - 2 * np.abs(problem.values).max() - noise
    with warnings.catch_warnings():
        if optimum is None:
            warnings.simplefilter("ignore", SearchLimitWarning)
        exact = solved(problem, solve_exact, time_limit=0.1 if optimum is None else 60)
    assert lp.value + noise >= exact.value >= glc.value
    allocations = [glc, exact]
    if problem.n_arms == 1:
        allocations.append(solved(problem, solve_glc, search="bisection", max_iter=4))
    for fill in (False, True):
        if problem.floors:  # Identical rows may be ranked in whichever order meets the floors.
            continue
        if (expected := best_prefix(problem, fill=fill)) is None:
            with pytest.raises(NoFeasibleCutError, match="GLCPolicy"):
                problem.solve(solve_rank_cut, fill=fill)
        else:
            allocations.append(solved(problem, solve_rank_cut, fill=fill))
            assert allocations[-1].value == pytest.approx(expected, abs=noise)
    best = exact.value if optimum is None else optimum
    for allocation in allocations:
        assert allocation.upper_bound >= best - noise
        assert allocation.status != "optimal" or allocation.value >= best - noise
    assert exact.value == pytest.approx(best, abs=noise)


def check_infeasible(problem):
    for solver in (solve_lp, solve_glc, solve_rank_cut, solve_exact):
        with pytest.raises(InfeasibleError) as caught:
            problem.solve(solver)
        assert type(caught.value) is InfeasibleError
    cheapest = problem.costs.reshape(-1, problem.n_arms).min(axis=1)
    affordable = np.sort(cheapest).cumsum() <= problem.budget * (1 + 5e-13)
    assert caught.value.max_treated == affordable.sum()
    thrift = replace(problem, values=-cheapest, costs=cheapest, budget=np.inf)
    assert caught.value.min_total_budget == pytest.approx(-highs(thrift, whole=False))


def check_against_enumeration(problem):
    if (optimum := enumerate_best(problem)) is None:
        check_infeasible(problem)
    else:
        check_all(problem, optimum)
