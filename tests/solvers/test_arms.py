"""Several arms, of which each unit gets at most one."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skpolicy.solvers import (
    InfeasibleError,
    Population,
    allocate_exact,
    allocate_glc,
    allocate_lp,
    allocate_rank_cut,
    as_units,
    solve_exact,
    solve_glc,
    solve_lp,
    solve_rank_cut,
)
from skpolicy.solvers._relaxation import _core
from tests.solvers.checks import check_against_enumeration, check_all, outcome, solved
from tests.solvers.oracles import FAMILIES, Problem, draw, highs

each_family = pytest.mark.parametrize("family", FAMILIES)


@each_family
@pytest.mark.parametrize("small", [0, _core.SMALL], ids=["band", "whole"])
def test_small_problems_match_enumeration(family, small, monkeypatch):
    monkeypatch.setattr(_core, "SMALL", small)
    for seed in range(7):
        problem = draw(family, 1 + seed, seed + small, segmented=seed % 2, n_arms=2 + seed % 3 // 2)
        check_against_enumeration(problem)


@each_family
def test_medium_problems_match_highs(family):
    for seed in range(2):
        problem = draw(family, 20, seed, segmented=seed, n_arms=4)
        if (relaxed := highs(problem, whole=False)) is not None:
            noise = 1e-7 * problem.scale  # HiGHS's own tolerance.
            assert solved(problem, solve_lp).value == pytest.approx(relaxed, abs=noise)
            exact = solved(problem, solve_exact, time_limit=60)
            assert exact.value == pytest.approx(highs(problem, whole=True), abs=noise)


@each_family
def test_the_band_keeps_every_promise(family, monkeypatch):
    monkeypatch.setattr(_core, "SMALL", 0)
    for seed in range(2):
        problem = draw(family, 600, seed, segmented=seed, n_arms=3)
        if highs(problem, whole=False) is not None:
            check_all(problem)


def tabulate(values, costs, budget, floor):
    """Return the optimum for whole-number costs, from a table over (count, cost)."""
    best = np.full((floor + 1, budget + 1), -np.inf)
    best[0] = 0.0
    for arms in zip(values, costs, strict=True):
        before = best.copy()
        for value, cost in zip(*arms, strict=True):
            with_arm = before[:, : budget + 1 - cost] + value
            best[1:, cost:] = np.maximum(best[1:, cost:], with_arm[:-1])
            best[floor, cost:] = np.maximum(best[floor, cost:], with_arm[floor])
    return best[floor, budget]


@pytest.mark.parametrize("kinds", [3, 12, 120])
@pytest.mark.parametrize("noise", [0.01, 3])
@pytest.mark.parametrize("floor", [0, 90])
def test_the_optimum_matches_a_table_over_count_and_cost(kinds, noise, floor):
    rng = np.random.default_rng(kinds)
    costs = rng.integers(1, 30, (kinds, 4))
    values, pick = costs + rng.normal(0, noise, costs.shape), np.arange(120) % kinds
    problem = values[pick], costs[pick], 1201, floor
    exact = solve_exact(*problem, time_limit=60)
    assert exact.status == "optimal"
    assert exact.value == pytest.approx(tabulate(*problem), rel=1e-9)


@each_family
def test_one_column_or_identical_ones_give_the_answer_for_one_arm(family, solver):
    problem = draw(family, 30, 1, segmented=True)
    expected = outcome(problem.solve, solver)
    for n_arms in (1, 3):
        values, costs = (x[:, None].repeat(n_arms, 1) for x in (problem.values, problem.costs))
        got = outcome(replace(problem, values=values, costs=costs).solve, solver)
        if isinstance(expected, InfeasibleError):
            assert (type(got), vars(got)) == (type(expected), vars(expected))
        elif solver is solve_lp:
            assert_allclose(got.assignment, np.outer(expected.assignment, np.eye(n_arms)[0]))
        else:
            assert got.assignment.dtype == np.int64
            assert_array_equal(got.assignment, expected.assignment)


@each_family
@pytest.mark.parametrize("n_arms", [0, 3])
def test_shards_give_the_answer_of_one_table(family, n_arms, monkeypatch):
    monkeypatch.setattr(_core, "SMALL", 0 if family.startswith("simulation") else 8000)
    problem = draw(family, 400, 3, segmented=len(family) % 2, n_arms=n_arms)
    whole, constraints = problem.posed()
    pieces = (np.split(column, [0, 7, 250]) for column in whole.shards[0][:3])
    shards = Population(list(map(as_units, *pieces)), whole.labels, whole.sizes)
    exact = partial(allocate_exact, gap=1e-5, time_limit=60, memory_limit=2**30)
    for allocate in (allocate_lp, allocate_glc, partial(allocate_rank_cut, fill=True), exact):
        expected, got = (outcome(allocate, x, constraints) for x in (whole, shards))
        if isinstance(expected, InfeasibleError):
            assert got.min_total_budget == pytest.approx(expected.min_total_budget)
        elif allocate is exact:
            assert problem.admits(problem.shares(np.concatenate(got.assignment)))
            assert got.value == pytest.approx(expected.value, rel=2e-5)
        else:
            assert_allclose(np.concatenate(got.assignment), expected.assignment[0], atol=1e-9)


@pytest.mark.parametrize(
    ("solve", "budget", "floor", "sign"),
    [(solve_lp, 0.6, 0.9, 1), (solve_rank_cut, 0.6, 0.1, 1), (solve_rank_cut, 2, 0.9, -1)],
)
def test_the_prices_give_each_unit_its_arm(solve, budget, floor, sign):
    n, rng = 20_000, np.random.default_rng(0)
    values, costs = rng.normal(-0.4, 1, (n, 3)), rng.lognormal(0, 0.7, (n, 3))
    problem = Problem(values, costs, budget * n * 1.2, int(floor * n))
    allocation = solved(problem, solve)
    price = allocation.budget_price
    assert np.sign(price) == sign
    arms = (values - max(price, 0) * costs).argmax(axis=1)
    margins = (values - price * costs)[np.arange(n), arms] + allocation.coverage_price
    differs = problem.shares((arms + 1) * (margins > 0)) != problem.shares(allocation.assignment)
    assert differs.reshape(n, 3).any(axis=1).sum() <= 2


def test_a_floor_can_need_an_arm_that_harms(solver):
    problem = Problem(np.array([[-1.0, -3], [-5, -2]]), np.array([[2.0, 1], [1, 1]]), 3, 2)
    assert_array_equal(problem.shares(problem.solve(solver).assignment), [1, 0, 0, 1])


def test_ties_go_to_the_cheaper_arm_and_then_the_earlier():
    for solve in (solve_glc, solve_rank_cut, solve_exact):
        assert solve([[2, 2, 2, 1]], [[3, 1, 1, 1]], 9).assignment.tolist() == [2]


@pytest.mark.parametrize("solve", [solve_glc, partial(solve_rank_cut, fill=True)])
def test_what_is_left_buys_an_arm_below_the_hull(solve):
    assert solve([[10, 1], [0, 0.1]], [[5, 1], [1, 1]], 2).assignment.tolist() == [2, 2]


TABLE = pd.DataFrame({"letter": [1.0, 2.0], "call": [3.0, 4.0]})


@pytest.mark.parametrize(
    ("values", "costs", "message"),
    [
        (TABLE, [1, 2], r"costs has shape \(2,\).*np.broadcast_to"),
        ([1, 2], TABLE, r"values has shape \(2,\) but costs has shape \(2, 2\)"),
        (TABLE, TABLE[["call", "letter"]], "same order"),
        (TABLE, TABLE[::-1], "indexes disagree"),
        (TABLE, [[1, 1], [-1, 1]], r"costs\[1, 0\] is -1.0"),
        ([[1, None], [1, 1]], TABLE, r"values\[0, 1\] is None"),
        (np.ones((2, 0)), np.ones((2, 0)), "one arm"),
        (np.ones((2, 2, 2)), np.ones((2, 2, 2)), r"got shape \(2, 2, 2\)"),
    ],
)
def test_bad_tables_are_refused(values, costs, message):
    with pytest.raises(ValueError, match=message):
        solve_glc(values, costs, 2)


def test_bisection_refuses_several_arms():
    with pytest.raises(ValueError, match="is for one arm; got 2"):
        solve_glc(TABLE, TABLE, 2, search="bisection")
