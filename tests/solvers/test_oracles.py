"""Every solver against enumeration, HiGHS and the paper's theory, on seeded random problems."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skpolicy.solvers import (
    InfeasibleError,
    NoFeasibleCutError,
    _fill,
    solve_exact,
    solve_glc,
    solve_lp,
    solve_rank_cut,
)
from skpolicy.solvers._relaxation import _core
from skpolicy.solvers._relaxation._vertex import find_vertex
from tests.solvers.checks import (
    check_against_enumeration,
    check_all,
    check_duality,
    check_infeasible,
    solved,
)
from tests.solvers.oracles import FAMILIES, Problem, best_prefix, draw, enumerate_best, highs

each_family = pytest.mark.parametrize("family", FAMILIES)
with_segments = pytest.mark.parametrize("segmented", [False, True], ids=["plain", "segments"])


@st.composite
def small_problems(draw):
    n = draw(st.integers(1, 8))
    amounts = st.integers(0, 4).map(float) | st.floats(1e-3, 1e3) | st.sampled_from([0.1, 0.3])
    costs = np.array(draw(st.lists(amounts, min_size=n, max_size=n)))
    values = np.array(draw(st.lists(amounts | amounts.map(float.__neg__), min_size=n, max_size=n)))
    budget = draw(amounts | st.floats(0, 1).map(lambda share: share * costs.sum()))
    return Problem(values, costs, budget, draw(st.integers(0, n)))


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(small_problems())
def test_any_small_problem_matches_enumeration(problem):
    check_against_enumeration(problem)


@each_family
@with_segments
def test_small_problems_match_enumeration(family, segmented):
    for seed in range(12):
        problem = draw(family, 1 + seed, seed, segmented=segmented)
        check_against_enumeration(problem)


@each_family
@with_segments
def test_medium_problems_match_highs(family, segmented):
    for seed in range(3):
        problem = draw(family, 40, seed, segmented=segmented)
        if (relaxed := highs(problem, whole=False)) is None:
            check_infeasible(problem)
            continue
        noise = 1e-7 * problem.scale  # HiGHS's own tolerance.
        assert solved(problem, solve_lp).value == pytest.approx(relaxed, abs=noise)
        exact = solved(problem, solve_exact, time_limit=60)
        assert exact.value == pytest.approx(highs(problem, whole=True), abs=noise)


@each_family
@with_segments
def test_the_sampled_path_gives_the_direct_answer(family, segmented, monkeypatch):
    for seed in range(2):
        problem = draw(family, _core.SMALL + 1000, seed, segmented=segmented)
        try:
            sampled = problem.solve(solve_glc)
        except InfeasibleError:
            check_infeasible(problem)
            continue
        check_all(problem)
        with monkeypatch.context() as patch:
            patch.setattr(_core, "SMALL", np.inf)
            direct = problem.solve(solve_glc)
        assert sampled.upper_bound == pytest.approx(direct.upper_bound, abs=1e-11 * problem.scale)


@each_family
@with_segments
def test_a_misleading_sample_cannot_change_the_answer(family, segmented, monkeypatch):
    monkeypatch.setattr(_core, "SMALL", 0)  # A sample of a few rows is often far off.
    for seed in range(4):
        problem = draw(family, 12, seed, segmented=segmented)
        check_against_enumeration(problem)


def test_the_band_widens_when_the_sample_misses_the_units_that_matter(monkeypatch):
    rng = np.random.default_rng(0)
    costs = rng.lognormal(size=50_000)
    costs[[11, 222, 3333]] = 10_000
    values = costs * np.where(costs == 10_000, rng.uniform(1, 2, 50_000), rng.normal(1, 1, 50_000))
    cores = []

    class Counted(_core.Core):
        def __init__(self, *args):
            super().__init__(*args)
            cores.append(self)

    monkeypatch.setattr(_core, "Core", Counted)
    widened = 0
    for budget in np.linspace(15_000, 75_000, 13):
        problem = Problem(values, costs, budget, 20_000)
        cores.clear()
        check_duality(problem, solved(problem, solve_lp))
        widened += len(cores) > 1
    assert widened


@pytest.mark.parametrize("floor", [0, 70_000])
def test_heavy_tailed_costs_leave_the_band_thin(floor):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        costs = rng.pareto(1.1, 10**5) + 1
        problem = Problem(costs * rng.lognormal(size=10**5), costs, 0.4 * costs.sum(), floor)
        core = _core.solve_core(*problem.posed(), find_vertex)[0]
        assert len(core.groups.sizes) < 15_000


@pytest.mark.parametrize("n_arms", [1, 2])
def test_the_room_that_a_huge_unit_leaves_is_spent_in_order(n_arms, monkeypatch):
    monkeypatch.setattr(_fill, "_FIRST_DEPTH", 1)  # Few offers force many rounds.
    rng = np.random.default_rng(0)
    costs = rng.lognormal(size=(500, n_arms))
    values = costs * rng.uniform(-0.2, 1, costs.shape)
    values[0], costs[0] = 1e5, 1e5
    problem = Problem(values, costs, 400)
    expected = best_prefix(problem, fill=True)
    assert solved(problem, solve_rank_cut, fill=True).value == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("family", ["simulation 1", "simulation 2", "flat cost"])
def test_rank_and_cut_matches_the_lp_under_flat_costs_or_a_slack_floor(family):
    checked = 0
    for seed in range(30):
        problem = draw(family, 200, seed)
        if highs(problem, whole=False) is None:
            continue
        lp = problem.solve(solve_lp)
        if family == "flat cost" or lp.coverage_price == 0:
            assert (problem.solve(solve_rank_cut).assignment != lp.assignment).sum() <= 1
            checked += 1
    assert checked >= 10


@pytest.mark.parametrize("family", ["simulation 1", "tiers", "leaves"])
@pytest.mark.parametrize("n", [30, _core.SMALL + 1000])
def test_rank_and_cut_takes_the_best_prefix_that_meets_every_floor(family, n):
    for seed in range(8):
        problem = draw(family, n, seed, segmented=True)
        problem.floors = {label: floor // 3 for label, floor in problem.floors.items()}
        if (expected := best_prefix(problem)) is None:
            with pytest.raises(InfeasibleError):
                problem.solve(solve_rank_cut)
        else:
            assert solved(problem, solve_rank_cut).value == pytest.approx(expected)


@pytest.mark.parametrize(("worth", "free_share"), [(1, 0.7), (0, 0)], ids=["free", "worthless"])
def test_rank_and_cut_orders_tied_ratios_across_segments(worth, free_share):
    rng = np.random.default_rng(0)
    values = worth * rng.normal(size=50_000)
    costs = rng.lognormal(size=50_000) * (rng.random(50_000) >= free_share)
    order = np.lexsort((costs, -values / (costs + 1e-200)))
    segments = rng.choice(3, 50_000, p=[0.9, 0.09, 0.01])
    for share in (0.7, 0.8, 0.9):
        floor = int(share * np.sum(segments == 2))
        cut = np.flatnonzero(segments[order] == 2)[floor - 1] + 1
        allocation = Problem(values, costs, np.inf, 0, segments, {2: floor}).solve(solve_rank_cut)
        assert set(np.flatnonzero(allocation.assignment)) == set(order[:cut])


@pytest.mark.parametrize(
    ("values", "costs", "optimum"),
    [
        ([1e14, 1, 1, 9], [1e13, 1, 1, 2], 9),
        ([1e10, 0.999, 0.999, 1.9999], [1e10, 1, 1, 2], 1.9999),
        ([1e7, 0.999999, 0.999999, 1.9999999], [1e7, 1, 1, 2], 1.9999999),
    ],
)
def test_a_huge_unit_does_not_hide_the_small_ones(values, costs, optimum):
    assert solve_exact(values, costs, 2).value == optimum
    assert solve_lp(values, costs, 2).value == pytest.approx(2 * values[0] / costs[0], rel=1e-12)


def test_bounds_and_proofs_hold_when_sizes_span_many_orders():
    rng = np.random.default_rng(0)
    for _ in range(300):
        costs = rng.integers(1, 6, 8) * 10.0 ** (rng.integers(5, 15, 8) * (rng.random(8) < 0.25))
        values = costs * (1 + rng.normal(size=8) * 10.0 ** -rng.integers(7))
        problem = Problem(values, costs, rng.uniform(1, 15), rng.integers(3))
        if (optimum := enumerate_best(problem)) is not None:
            least = optimum - 2e-9 * abs(optimum)
            assert problem.solve(solve_exact).value >= least
            assert problem.solve(solve_glc).upper_bound >= least


@pytest.mark.parametrize("n", [6000, 3 * _core.SMALL])
def test_rows_with_no_value_and_no_cost_rank_alike_on_both_paths(n):
    costs = np.resize([0.0, 1.0, 2.0], n)
    assert not solve_rank_cut(3 * costs, costs, 0.6 * n).assignment[costs == 0].any()
    with pytest.raises(NoFeasibleCutError):
        solve_rank_cut(3 * costs, costs, 0.5 * n, int(0.7 * n))


def test_a_price_too_large_for_a_float_gives_no_false_proof():
    lp = solve_lp([7e100, 5e100, 5e100], [4e-100, 3e-100, 3e-100], 6e-100)
    assert lp.upper_bound >= 7e100 + 5e100 * 2 / 3
