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
from tests.solvers.oracles import FAMILIES, draw

exact = partial(allocate_exact, gap=1e-9, time_limit=60, memory_limit=2**30)
ALLOCATORS = [
    allocate_lp,
    allocate_glc,
    partial(allocate_glc, search="bisection", max_iter=4),
    allocate_rank_cut,
    partial(allocate_rank_cut, fill=True),
    exact,
]


def posed(problem, sizes=None):
    return pose(*vars(problem).values(), sizes)


def outcome(allocate, problem, sizes=None):
    try:
        return allocate(*posed(problem, sizes))
    except InfeasibleError as error:
        return error


def weighted(family, n, seed, most):
    """Draw a problem with sizes, a few of them zero, and constraints in proportion."""
    problem = draw(family, n, seed, segmented=seed % 2)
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
def test_sizes_give_what_repeated_rows_give(family, monkeypatch):
    for seed in range(4):
        monkeypatch.setattr(_core, "SMALL", 0 if seed < 2 else 8000)
        problem, sizes = weighted(family, 15, seed, 4)
        rows = np.arange(15).repeat(sizes)
        segments = problem.segments[rows] if seed % 2 else None
        repeated = replace(
            problem, values=problem.values[rows], costs=problem.costs[rows], segments=segments
        )
        for allocate in ALLOCATORS:
            expected = outcome(allocate, repeated)
            got = outcome(allocate, problem, sizes)
            assert type(got) is type(expected)
            if isinstance(got, InfeasibleError):
                for name, figure in vars(expected).items():
                    assert getattr(got, name) == pytest.approx(figure)
                continue
            assert got.value == pytest.approx(expected.value, abs=1e-11 * problem.scale)
            if seed >= 2:  # Among equally good sets, the choice can depend on the sample.
                counts = np.bincount(rows, expected.assignment[0], 15)
                assert_allclose(got.assignment[0], counts, atol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("n", [20, 10_000])
def test_huge_sizes_keep_the_constraints_and_reach_the_bound(family, n):
    for seed in range(2):
        problem, sizes = weighted(family, n, seed, 2**48 // n)
        try:
            lp = allocate_lp(*posed(problem, sizes))
        except InfeasibleError:
            continue
        for allocate in (allocate_glc, exact):
            got = allocate(*posed(problem, sizes))
            (x,) = got.assignment
            assert x.dtype == np.int64
            assert ((x >= 0) & (x <= sizes)).all()
            assert problem.admits(x)
            assert got.n_treated == x.sum()
            assert x @ problem.values == pytest.approx(lp.value, rel=1e-9)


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
