"""The exact search on problems too large to enumerate, and at its limits."""

import tracemalloc
import warnings
from functools import partial

import numpy as np
import pytest

from skpolicy.datasets import make_simulation1
from skpolicy.solvers import SearchLimitWarning, solve_exact, solve_glc
from tests.solvers.oracles import Problem


def tabulate(values, costs, budget, floor):
    """Return the optimum for whole-number costs, from a table over (count, cost)."""
    best = np.full((floor + 1, budget + 1), -np.inf)
    best[0] = 0.0
    for value, cost in zip(values, costs, strict=True):
        with_unit = best[:, : budget + 1 - cost] + value
        best[1:, cost:] = np.maximum(best[1:, cost:], with_unit[:-1])
        best[floor, cost:] = np.maximum(best[floor, cost:], with_unit[floor])
    return best[floor, budget]


def subset_sum(n):
    costs = np.random.default_rng(0).uniform(1, 2, n)
    return costs, costs, 0.4 * costs.sum()


@pytest.mark.parametrize(
    "worth",
    [
        lambda costs, rng: rng.normal(5, 10, len(costs)),
        lambda costs, rng: costs + rng.integers(-2, 3, len(costs)),
        lambda costs, rng: costs + 10.0,
        lambda costs, rng: costs - 3.0,
        lambda costs, rng: costs**2 / 7,
        lambda costs, rng: np.sqrt(costs) + 1e-3 * rng.random(len(costs)),
    ],
    ids=["independent", "weak", "strong", "inverse", "convex", "concave"],
)
@pytest.mark.parametrize("floor", [0, 110])
def test_the_optimum_matches_a_table_over_count_and_cost(worth, floor):
    rng = np.random.default_rng(floor)
    costs = 2 * rng.integers(1, 25, 300)
    values = worth(costs, rng)
    exact = solve_exact(values, costs, 1901, floor, time_limit=60)
    assert exact.status == "optimal"
    assert exact.value == pytest.approx(tabulate(values, costs, 1901, floor), rel=1e-9)


def test_a_large_problem_is_proven_and_beats_glc():
    study = make_simulation1(200_000, random_state=0)
    problem = study.effect, study.cost, 160_000, 80_000
    exact, glc = solve_exact(*problem, time_limit=60), solve_glc(*problem)
    assert exact.status == "optimal"
    assert exact.gap <= 1e-9
    assert glc.value < exact.value <= glc.upper_bound


def test_at_the_time_limit_the_answer_is_feasible_and_says_so():
    values, costs, budget = subset_sum(200)
    with pytest.warns(SearchLimitWarning, match="time_limit=0") as caught:
        stopped = solve_exact(values, costs, budget, time_limit=0)
    assert caught[0].filename == __file__
    assert stopped.status == "limit"
    assert stopped.value >= solve_glc(values, costs, budget).value
    assert stopped.assignment @ costs <= budget
    assert stopped.gap == pytest.approx(1 - stopped.value / budget)


def test_the_search_stays_within_its_memory_limit():
    values, costs, budget = subset_sum(60)
    solve_exact(values, costs, budget, gap=1e-5)  # Compiling takes memory of its own.
    tracemalloc.start()
    with pytest.warns(SearchLimitWarning, match="memory_limit=4000000"):
        stopped = solve_exact(values, costs, budget, gap=0, memory_limit=4e6, time_limit=60)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert stopped.status == "limit"
    assert peak <= 4e6


@pytest.mark.parametrize("kind", ["tied", "cents"])
def test_the_memory_limit_holds_for_many_rows(kind):
    rng = np.random.default_rng(0)
    costs = rng.lognormal(0, 0.5, 10**6)
    values, costs = (0.37 * costs, costs) if kind == "tied" else (costs**0.5, costs.round(2))
    problem, peaks = (values, costs, 0.3 * costs.sum()), []
    for solve in (solve_glc, partial(solve_exact, memory_limit=2**23, time_limit=0.3)):
        with warnings.catch_warnings(action="ignore", category=SearchLimitWarning):
            solve(*problem)  # Compiling takes memory of its own.
            tracemalloc.start()
            solve(*problem)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] <= peaks[0] + 2**23


def test_thousands_of_floors_are_proven():
    rng = np.random.default_rng(0)
    values, costs = rng.normal(0.3, 1, 20_000), rng.lognormal(0, 0.5, 20_000)
    problem = Problem(values, costs, 5000, 0, np.arange(20_000) // 5, dict.fromkeys(range(4000), 1))
    exact = problem.solve(solve_exact, time_limit=60)
    assert exact.status == "optimal"
    assert exact.assignment.reshape(-1, 5).any(axis=1).all()
    assert exact.value >= problem.solve(solve_glc).value


def test_a_wider_gap_is_honoured():
    exact = solve_exact(*subset_sum(200), gap=1e-4)
    assert exact.status == "optimal"
    assert 0 < exact.gap <= 1e-4
