"""The allocation problems that the benchmarks share."""

import math

import numpy as np

from skpolicy.datasets import make_simulation1, make_simulation2


def simulation1(n, rng, coverage=0.4):
    study = make_simulation1(n, random_state=rng)
    return study.effect, study.cost, 0.8 * n, math.ceil(coverage * n)


def simulation2(n, rng, coverage=0.5):
    study = make_simulation2(n, random_state=rng)
    return study.effect, study.cost, 1.0 * n, math.ceil(coverage * n)


def in_order(n, rng):
    values, costs, *constraints = simulation1(n, rng)
    order = (values / costs).argsort()
    return values[order], costs[order], *constraints


def forty_rows(n, rng):
    values, costs, *_ = simulation1(40, rng)
    pick = rng.integers(40, size=n)
    floor = math.ceil(0.6 * n)
    return values[pick], costs[pick], 1.5 * np.sort(costs[pick])[:floor].sum(), floor


def three_tiers(n, rng, coverage=0.45):
    # Odd prices and a half unit of budget: the LP's bound cannot be reached.
    costs = rng.choice([1.0, 3.0, 5.0], n)
    return rng.normal(size=n) + 0.2 * costs, costs, 0.8 * n + 1.5, math.ceil(coverage * n)


def one_effect(n, rng):
    _, costs, *constraints = simulation1(n, rng)
    return np.full(n, 0.3), costs, *constraints


FAMILIES = {
    "simulation 1, floor slack": lambda n, rng: simulation1(n, rng, 0.1),
    "simulation 1, floor binding": simulation1,
    "sorted": in_order,
    "40 distinct rows": forty_rows,
    "three tiers, floor slack": lambda n, rng: three_tiers(n, rng, 0.1),
    "three tiers, floor binding": three_tiers,
    "one effect": one_effect,
    "simulation 2, floor slack": lambda n, rng: simulation2(n, rng, 0.1),
    "simulation 2, floor binding": simulation2,
}


def draw(family, n, seed=0):
    """Return values, costs, total budget and floor."""
    return FAMILIES[family](n, np.random.default_rng(seed))
