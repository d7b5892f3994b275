"""Rows that stand for several units, against the same rows repeated."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpolicy.solvers import (
    InfeasibleError,
    allocate_exact,
    allocate_glc,
    allocate_lp,
    allocate_rank_cut,
    pose,
)
from skpolicy.solvers._relaxation import _core
from tests.solvers.checks import outcome
from tests.solvers.oracles import FAMILIES, draw

exact = partial(allocate_exact, gap=1e-9, time_limit=60, memory_limit=2**30)
bisection = partial(allocate_glc, search="bisection", max_iter=4)
ALLOCATORS = [
    allocate_lp,
    allocate_glc,
    allocate_rank_cut,
    partial(allocate_rank_cut, fill=True),
    exact,
]


def weighted(family, n, seed, most, n_arms):
    """Draw a problem with sizes, a few of them zero, and constraints in proportion."""
    problem = draw(family, n, seed, segmented=seed % 2, n_arms=n_arms)
    sizes = np.random.default_rng(seed).integers(most + 1, size=n)
    sizes[:: n // 2] = 0
    sizes[1] = most
    floors = {
        label: int(floor * sizes[problem.segments == label].mean())
        for label, floor in problem.floors.items()
    }
    budget, floor = problem.budget * sizes.mean(), int(problem.floor * sizes.mean())
    return replace(problem, budget=budget, floor=floor, floors=floors), sizes


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("n_arms", [0, 3])
def test_sizes_give_what_repeated_rows_give(family, n_arms, monkeypatch):
    for seed in range(1, 4):
        monkeypatch.setattr(_core, "SMALL", 0 if seed < 2 else 8000)
        problem, sizes = weighted(family, 15, seed, 4, n_arms)
        rows = np.arange(15).repeat(sizes)
        segments = problem.segments[rows] if seed % 2 else None
        repeated = replace(
            problem, values=problem.values[rows], costs=problem.costs[rows], segments=segments
        )
        for allocate in ALLOCATORS + [bisection] * (not n_arms):
            expected = outcome(allocate, *repeated.posed())
            got = outcome(allocate, *problem.posed(sizes))
            assert type(got) is type(expected)
            if isinstance(got, InfeasibleError):
                for name, figure in vars(expected).items():
                    assert getattr(got, name) == pytest.approx(figure)
                continue
            assert got.value == pytest.approx(expected.value, abs=1e-11 * problem.scale)
            if seed >= 2:  # Among equally good sets, the choice can depend on the sample.
                counts = np.zeros(problem.values.shape)
                shares = repeated.shares(expected.assignment[0])
                np.add.at(counts, rows, shares.reshape(repeated.values.shape))
                assert_allclose(got.assignment[0], counts, atol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("n", "n_arms"), [(20, 0), (20, 3), (10_000, 0), (10_000, 2)])
def test_huge_sizes_keep_the_constraints_and_reach_the_bound(family, n, n_arms):
    for seed in range(2):
        problem, sizes = weighted(family, n, seed, 2**48 // n, n_arms)
        try:
            lp = allocate_lp(*problem.posed(sizes))
        except InfeasibleError:
            continue
        for allocate in (allocate_glc, exact):
            got = allocate(*problem.posed(sizes))
            (x,) = got.assignment
            assert x.dtype == np.int64
            assert x.shape == problem.values.shape
            assert x.min() >= 0
            assert (x.reshape(n, -1).sum(axis=1) <= sizes).all()
            assert problem.admits(x.ravel())
            assert got.n_treated == x.sum()
            assert np.vdot(x, problem.values) == pytest.approx(lp.value, rel=1e-9)


def test_one_large_row_split_three_ways_is_proven():
    values, costs = [[-0.7, 1.3], [0.4, 0.9]], [[0.61, 2.77], [1.13, 1.9]]
    got = exact(*pose(values, costs, 404_193.9, 296_340, None, None, [487_422, 1]))
    dear = np.arange(296_339, -1, -1)[:, None]
    cheap = 296_339 - dear + [1, 0, 0]  # The small row takes no arm, the first or the second.
    fits = 2.77 * dear + 0.61 * cheap + [0, 1.13, 1.9] <= 404_193.9
    assert got.status == "optimal"
    assert got.value == pytest.approx((1.3 * dear - 0.7 * cheap + [0, 0.4, 0.9])[fits].max())


def test_ties_that_the_band_did_not_foresee_still_go_by_cost(monkeypatch):
    monkeypatch.setattr(_core, "SMALL", 0)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        costs, sizes = rng.integers(1, 30, 200) * 1.0, rng.integers(1, 3, 200)
        problem = pose(3 * costs, costs, 0.95 * (costs @ sizes), 0, None, None, sizes)
        (x,) = allocate_rank_cut(*problem).assignment
        assert costs[x > 0].max() <= costs[x < sizes].min()


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ([1, 2], r"each of the 3 rows; got int64 of shape \(2,\)"),
        ([1, 2, 0.5], "must hold an integer"),
        ([1, -2, 3], r"sizes\[1\] is -2"),
        ([0, 0, 0], "add up to between 1 and"),
        ([2**62, 2**62, 2**62], "add up to between 1 and"),
    ],
)
def test_bad_sizes_are_refused(sizes, message):
    with pytest.raises(ValueError, match=message):
        pose([3, 2, 1], [1, 1, 1], 2, 0, None, None, sizes)
