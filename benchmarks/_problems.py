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


def independent_arms(n, n_arms, rng):
    # Most units have a cheap arm that helps, so it takes a high floor to bind.
    shape = n, n_arms
    return rng.normal(-0.7, 1, shape), rng.lognormal(0, 0.5, shape), 0.8 * n, math.ceil(0.95 * n)


def doses(n, n_arms, rng):
    dose = np.linspace(0.5, 2.5, n_arms)
    values = rng.normal(0.5, 1, (n, 1)) * np.sqrt(dose) + rng.normal(0, 0.1, (n, n_arms))
    return values, rng.lognormal(0, 0.5, (n, 1)) * dose, 0.6 * n, math.ceil(0.8 * n)


def priced_arms(n, n_arms, rng):
    costs = np.tile(np.linspace(0.37, 2.53, n_arms).round(2), (n, 1))
    return rng.normal(0.2 * costs - 0.7, 1), costs, 0.8 * n + 0.5, math.ceil(0.95 * n)


ARM_FAMILIES = {"independent": independent_arms, "doses": doses, "one price per arm": priced_arms}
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
