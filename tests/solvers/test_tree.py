"""The tree search against a list of every assignment that a tree can make."""

import itertools
import math
from functools import cache

import numpy as np
import pytest

from skpolicy.solvers import Cuts, Feature, InfeasibleError, Node, SearchLimitWarning, solve_tree
from skpolicy.solvers._tree import _search


def problem(seed, depth):
    """Return small cases with ties, free and harmful rows, several arms and unequal sizes."""
    rng = np.random.default_rng(seed)
    n_arms = rng.choice([1, 1, 2, 3][: 4 if depth < 3 else 3])
    n = rng.integers(4, 30 if depth < 3 else 17 - 3 * n_arms)
    bins = [np.unique(rng.integers(k, size=n), return_inverse=True)[1] for k in (5, 4, 3)]
    chains = [[range(b.max())] for b in bins[:2]] + [[[k] for k in range(bins[2].max())]]
    values, costs = rng.normal(rng.choice([-1, 0, 1]), 1, (n, n_arms)), rng.random((n, n_arms))
    if seed % 3 == 0:
        values, costs = values.round(), (2 * costs).round()
    sizes = rng.integers(1, [2, 5, 2**40][seed % 5 % 3], n)
    budget = math.inf if seed % 7 == 0 else rng.uniform(0, 0.7) * sizes @ costs.mean(axis=1)
    if seed % 3 == 0:
        budget = np.floor(budget)
    floor = int(sizes.sum() * rng.choice([0, rng.uniform(0, 0.8)], p=[0.3, 0.7]))
    min_leaf = max(int(rng.choice([0, 0, 2, 3]) * sizes.mean()), 1)
    return list(map(Feature, bins, chains)), values, costs, sizes, budget, floor, min_leaf


def every_assignment(features, n_arms, sizes, min_leaf, depth):
    cuts = [
        frozenset(np.flatnonzero(np.isin(bins, chain[: k + 1])).tolist())
        for bins, chains in features
        for chain in chains
        for k in range(len(chain))
    ]

    @cache
    def under(rows, depth):
        found = [np.outer(range(n_arms + 1), np.isin(range(len(sizes)), list(rows))).astype("i1")]
        for cut in cuts if depth else []:
            sides = rows & cut, rows - cut
            if all(sizes[list(side)].sum() >= min_leaf for side in sides):
                first, second = (under(side, depth - 1) for side in sides)
                found.append((first[:, None] + second).reshape(-1, len(sizes)))
        found = np.concatenate(found)
        return found[np.unique(found @ 4 ** np.arange(len(sizes)), return_index=True)[1]]

    return under(frozenset(range(len(sizes))), depth)


def totals(assignments, amounts, sizes):
    return np.pad(amounts, [(0, 0), (1, 0)])[np.arange(len(sizes)), assignments] @ sizes


def leaves(tree, cuts, rows):
    if not isinstance(tree, Node):
        return [(tree, rows)]
    inside = cuts.inside(tree.cut)
    return leaves(tree.inside, cuts, rows & inside) + leaves(tree.outside, cuts, rows & ~inside)


def check(seed, depth):
    features, values, costs, sizes, budget, floor, min_leaf = problem(seed, depth)
    every = every_assignment(features, values.shape[1], sizes, min_leaf, depth)
    value, cost, treated = (
        totals(every, values, sizes),
        totals(every, costs, sizes),
        (every > 0) @ sizes,
    )
    feasible, cuts = (cost <= budget) & (treated >= floor), Cuts(features)
    arguments = cuts, values, costs, sizes, budget, floor
    options = {"max_depth": depth, "min_leaf": min_leaf, "time_limit": math.inf}
    if not feasible.any():
        with pytest.raises(InfeasibleError, match="No tree") as caught:
            solve_tree(*arguments, **options)
        assert caught.value.min_total_budget == pytest.approx(cost[treated >= floor].min())
        assert caught.value.max_treated == treated[cost <= budget].max()
        return
    tree, found = solve_tree(*arguments, **options)
    assert found.value == pytest.approx(value[feasible].max(), abs=1e-10 * sizes.sum())
    assert (found.status, found.upper_bound) == ("optimal", found.value)
    (place,) = np.flatnonzero((every == found.assignment).all(axis=1))
    assert feasible[place]
    assert (found.cost, found.n_treated) == (pytest.approx(cost[place]), treated[place])
    for arm, rows in leaves(tree, cuts, np.ones(len(sizes), bool)):
        assert (found.assignment[rows] == arm).all()
        assert rows.all() or sizes[rows].sum() >= min_leaf


@pytest.mark.parametrize(("depth", "n_cases"), [(1, 40), (2, 80), (3, 20)])
def test_matches_enumeration(depth, n_cases):
    for seed in range(n_cases):
        check(seed, depth)


def test_depth_three_matches_enumeration_where_prices_alone_fall_short():
    sizes, rng = np.ones(27, int), np.random.default_rng(0)
    features = [Feature(bins, [range(2)]) for bins in np.indices([3, 3, 3]).reshape(3, -1)]
    every = every_assignment(features, 1, sizes, 1, 3).astype(float)
    treated = every.sum(axis=1)
    for floor in [0, 11, 14] * 10:
        values, costs = rng.normal(0.5, 1, (27, 1)), rng.lognormal(size=(27, 1))
        budget = costs.sum() * (0.4 if floor else 0.2)
        best = (every @ values[:, 0])[(every @ costs[:, 0] <= budget) & (treated >= floor)].max()
        arguments = Cuts(features), values, costs, sizes, budget, floor
        found = solve_tree(*arguments, max_depth=3, min_leaf=1, time_limit=math.inf)[1]
        assert found.value == pytest.approx(best)


def noisy(n=300):
    rng = np.random.default_rng(0)
    cuts = Cuts([Feature(bins, [range(5)]) for bins in rng.integers(6, size=(3, n))])
    return cuts, rng.normal(size=(n, 1)), rng.lognormal(size=(n, 1)), np.ones(n, int)


def test_a_search_that_is_cut_short_brackets_the_best(monkeypatch):
    def solve(depth, limit):
        return solve_tree(*noisy(), 170, 120, max_depth=depth, min_leaf=1, time_limit=limit)[1]

    shallow, best = solve(2, 0), solve(3, math.inf)
    # A clock that ticks once for each look at it stops the search at a known step.
    monkeypatch.setattr(_search.time, "monotonic", itertools.count().__next__)
    gaps = []
    for ticks in 0, 20, 40, 60:
        with pytest.warns(SearchLimitWarning, match="proven gap"):
            found = solve(3, ticks)
        assert shallow.value <= found.value <= best.value <= found.upper_bound
        assert (found.status, found.cost <= 170, found.n_treated >= 120) == ("limit", True, True)
        gaps.append(found.gap)
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[-1] < gaps[0] / 2


def test_infeasibility_is_not_claimed_without_a_proof():
    options = {"min_leaf": 1, "time_limit": 0}
    with pytest.raises(InfeasibleError) as shallow:
        solve_tree(*noisy(), 0, 150, max_depth=2, **options)
    budget = 0.999 * shallow.value.min_total_budget
    with pytest.raises(InfeasibleError, match="one may exist"):
        solve_tree(*noisy(), budget, 150, max_depth=3, **options)
    assert (
        solve_tree(*noisy(), budget, 150, max_depth=3, min_leaf=1, time_limit=99)[1].cost <= budget
    )


@pytest.mark.parametrize("dearest", [0.3, 1e30])
def test_a_budget_is_spent_to_the_last_digit_and_no_further(dearest):
    cuts, ones = Cuts([Feature(np.arange(10), [range(9)])]), np.ones((10, 1))
    costs = np.array([[0.1]] * 9 + [[dearest]])
    for budget, treated in (0.3, 3), (0.3 * (1 - 1e-11), 2), (0, 0):
        arguments = cuts, ones, costs, np.ones(10, int), budget, 0
        found = solve_tree(*arguments, max_depth=2, min_leaf=1, time_limit=0)[1]
        assert found.n_treated == treated
