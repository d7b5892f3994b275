"""The paper's examples, and what every solver promises about ties, scale and rounding."""

import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skpolicy.datasets import make_simulation1
from skpolicy.solvers import (
    InfeasibleError,
    NoFeasibleCutError,
    solve_exact,
    solve_glc,
    solve_lp,
    solve_rank_cut,
)
from skpolicy.solvers._problem import count_for
from tests.solvers.oracles import draw

APPENDIX = [20, 18, 14, 13, 8, 7], [10, 9, 4, 4, 2, 2], 12, 2


@pytest.mark.parametrize(
    ("solve", "options"),
    [
        (solve_glc, {}),
        (solve_glc, {"search": "bisection", "tol": 0.05}),
        (solve_rank_cut, {}),
        (solve_rank_cut, {"fill": True}),
        (solve_exact, {}),
    ],
)
def test_the_appendix_examples(solve, options):
    allocation = solve(*APPENDIX, **options)
    assert allocation.assignment.tolist() == [False, False, True, True, True, True]
    assert (allocation.value, allocation.cost, allocation.n_treated) == (42, 12, 4)


def test_bisection_never_returns_the_forced_core_that_overspends():
    for seed in range(20):
        study = make_simulation1(400, random_state=seed)
        allocation = solve_glc(study.effect, study.cost, 320, 160, search="bisection", tol=1e-3)
        assert allocation.assignment @ study.cost <= 320
        assert allocation.n_treated >= 160


def test_no_feasible_cut_is_told_apart_from_no_feasible_allocation():
    with pytest.raises(NoFeasibleCutError, match="GLCPolicy") as caught:
        solve_rank_cut([10, 1, 1], [5, 1, 1], 5, 2)
    assert (caught.value.min_total_budget, caught.value.max_treated) == (2, 2)
    assert solve_glc([10, 1, 1], [5, 1, 1], 5, 2).assignment.tolist() == [False, True, True]


def test_infeasibility_says_what_would_work(solver):
    with pytest.raises(InfeasibleError, match=r"at least 6, .* at most 2 units") as caught:
        solver([1, 1, 1, 1], [3, 1, 2, 9], 4, 3)
    assert (caught.value.min_total_budget, caught.value.max_treated) == (6, 2)
    with pytest.raises(InfeasibleError, match="min_treated is 3, but there are only 2"):
        solver([1, 1], [1, 1], 9, 3)


def test_infeasibility_names_the_floors_that_take_the_budget(solver):
    floors = {"segments": list("aabb"), "min_treated_by_segment": {"a": 1, "b": 2}}
    with pytest.raises(InfeasibleError, match="'b' 11, 'a' 1") as caught:
        solver([1, 1, 1, 1], [3, 1, 2, 9], 4, **floors)
    assert caught.value.segment_budgets == {"a": 1, "b": 11}


@pytest.mark.parametrize("kind", [InfeasibleError, NoFeasibleCutError])
def test_errors_survive_pickling(kind):
    error = pickle.loads(pickle.dumps(kind("why", 1.5, 3, {"north": 1.0})))
    assert (type(error), str(error)) == (kind, "why")
    assert vars(error) == {
        "min_total_budget": 1.5,
        "max_treated": 3,
        "segment_budgets": {"north": 1},
    }


def test_rounding_alone_does_not_break_the_budget(solver):
    assert solver([1, 1, 1], [0.1, 0.1, 0.1], 0.3, 3).n_treated == 3
    assert solver(np.ones(100_000), np.full(100_000, 0.1), 3000).n_treated == 30_000
    with pytest.raises(InfeasibleError):
        solver([1, 1, 1], [0.1, 0.1, 0.1], 0.3 * (1 - 2e-12), 3)


@pytest.mark.parametrize(
    ("share", "n", "count"),
    [
        (0.07, 100, 7),
        (np.float32(0.07), 100, 7),
        (0.071, 100, 8),
        (1e-9, 10, 1),
        (1, 10**10, 10**10),
    ],
)
def test_a_share_rounds_up_to_whole_units(share, n, count):
    assert count_for(share, n) == count


def test_no_budget_and_no_cap(solver):
    values, costs = [3, -1, 2, -4], [0, 0, 5, 1]
    assert_array_equal(solver(values, costs, 0).assignment, [1, 0, 0, 0])
    assert_array_equal(solver(values, costs, np.inf).assignment, [1, 0, 1, 0])
    assert_array_equal(solver([-1], [0], 1).assignment, [0])


@pytest.mark.parametrize("n", [10, 20_000])
def test_ties_go_to_the_cheaper_unit_and_then_the_earlier(solver, n):
    assert_array_equal(solver(np.ones(n), np.ones(n), 4).assignment, np.arange(n) < 4)
    costs = np.resize([2.0, 1.0], n)
    chosen = solver(costs, costs, 3).assignment.nonzero()[0]
    assert chosen.tolist() == [1, 3, 5]


@pytest.mark.parametrize("family", ["simulation 1", "whole numbers", "tiers", "few rows"])
@pytest.mark.parametrize("n", [50, 10_000])
def test_units_of_measure_do_not_matter(solver, family, n):
    problem = draw(family, n, 0)
    values, costs, budget = problem.values, problem.costs, 0.3123 * problem.costs.sum()
    expected = solver(values, costs, budget)
    for per_value, per_cost in [(1000, 1), (1, 1e-6), (3e-9, 7e11)]:
        scaled = solver(values * per_value, costs * per_cost, budget * per_cost)
        assert scaled.value == pytest.approx(expected.value * per_value, rel=1e-11)
        if (solver, family) != (solve_exact, "whole numbers"):  # Rounding picks among its optima.
            np.testing.assert_allclose(scaled.assignment, expected.assignment, atol=1e-6)


def test_inputs_are_left_alone_and_the_answer_is_frozen(solver):
    values, costs = (np.array(column, float) for column in APPENDIX[:2])
    allocation = solver(values, costs, 11, 2)
    assert_array_equal([values, costs], APPENDIX[:2])
    assert values.flags.writeable
    assert allocation.assignment.dtype == (float if solver is solve_lp else bool)
    with pytest.raises(dataclasses.FrozenInstanceError):
        allocation.value = 0


def test_solvers_print_nothing_and_import_no_heavy_package():
    program = (
        "import sys; from skpolicy import solvers; solvers.solve_exact([7, 5, 5], [4, 3, 3], 6); "
        "print(sorted({'econml', 'pandas', 'sklearn'} & set(sys.modules)))"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("[]\n", "")
