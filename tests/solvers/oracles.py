"""Problems to solve, and independent ways to solve them."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from skpolicy.datasets import make_simulation1, make_simulation2


@dataclass
class Problem:
    values: np.ndarray
    costs: np.ndarray
    budget: float
    floor: int = 0
    segments: np.ndarray | None = None
    floors: dict = field(default_factory=dict)

    def solve(self, solver, **options):
        by_segment = {"segments": self.segments, "min_treated_by_segment": self.floors or None}
        return solver(self.values, self.costs, self.budget, self.floor, **by_segment, **options)

    def counts(self):
        """Return a row of ones for each floor, and the floors."""
        rows = [np.ones(len(self.values)), *(self.segments == label for label in self.floors)]
        return np.array(rows, float), np.array([self.floor, *self.floors.values()])

    def admits(self, assignments):
        rows, floors = self.counts()
        x = np.asarray(assignments, float)
        within = x @ self.costs <= self.budget * (1 + 1e-12)
        return within & (x @ rows.T >= floors - 1e-9).all(axis=-1)

    @property
    def scale(self):
        return np.abs(self.values).sum()


def enumerate_best(problem):
    """Return the best value of all subsets, or None if none is feasible."""
    subsets = np.array(list(itertools.product([0.0, 1.0], repeat=len(problem.values))))
    feasible = subsets[problem.admits(subsets)]
    return (feasible @ problem.values).max() if len(feasible) else None


def highs(problem, *, whole, **options):
    """Return HiGHS's value, or None if it finds the problem infeasible."""
    rows, floors = problem.counts()
    value_unit, cost_unit = np.abs(problem.values).max() or 1, problem.costs.max() or 1
    result = milp(
        -problem.values / value_unit * 1e3,
        constraints=[
            LinearConstraint(problem.costs / cost_unit * 1e3, ub=problem.budget / cost_unit * 1e3),
            LinearConstraint(rows, lb=floors),
        ],
        integrality=int(whole),
        bounds=Bounds(0, 1),
        options={"presolve": False, "mip_rel_gap": 0, **options},
    )
    assert result.status in (0, 2), result.message
    return None if result.status else -result.fun * value_unit / 1e3


def _simulation(make):
    def draw(rng, n):
        study = make(n, random_state=rng)
        return study.effect, study.cost

    return draw


def _rows(rng, n, kinds):
    pick = rng.integers(kinds, size=n)
    return rng.normal(0.3, 1, kinds)[pick], rng.lognormal(0, 0.7, kinds)[pick]


def _linear(rng, n, intercept):
    costs = rng.integers(1, 30, n) / 10
    return 3 * costs + intercept, costs


def _sorted(rng, n):
    values, costs = _simulation(make_simulation1)(rng, n)
    order = (values / costs).argsort()
    return values[order], costs[order]


def _outliers(rng, n):
    costs = rng.lognormal(0, 0.5, n) * np.where(rng.random(n) < 3 / n, n / 5, 1)
    return costs * rng.normal(0.5, 1, n), costs


FAMILIES = {
    "simulation 1": _simulation(make_simulation1),
    "simulation 2": _simulation(make_simulation2),
    "sorted": _sorted,
    "outliers": _outliers,
    "whole numbers": lambda rng, n: (rng.integers(-3, 6, n) * 1.0, rng.integers(0, 5, n) * 1.0),
    "tenths": lambda rng, n: (rng.integers(-9, 20, n) / 10, rng.integers(0, 9, n) / 10),
    "few rows": lambda rng, n: _rows(rng, n, 6),
    "one row": lambda rng, n: _rows(rng, n, 1),
    "tiers": lambda rng, n: (rng.normal(size=n), rng.choice([1.0, 3.0, 5.0], n)),
    "leaves": lambda rng, n: (rng.choice(rng.normal(size=4), n), rng.lognormal(size=n)),
    "one effect": lambda rng, n: (np.full(n, rng.choice([-0.7, 0, 0.7])), rng.lognormal(size=n)),
    "flat cost": lambda rng, n: (rng.normal(size=n), np.full(n, 0.1)),
    "mostly free": lambda rng, n: (rng.normal(size=n), rng.random(n) * (rng.random(n) < 0.3)),
    "harmful": lambda rng, n: (-rng.lognormal(size=n), rng.lognormal(size=n)),
    "proportional": lambda rng, n: _linear(rng, n, 0.0),
    "collinear": lambda rng, n: _linear(rng, n, rng.choice([-1.0, 1.0])),
}


def draw(family, n, seed, *, segmented=False):
    """Draw a problem on an odd scale, with constraints from slack to infeasible."""
    rng = np.random.default_rng([seed, n, list(FAMILIES).index(family)])
    values, costs = FAMILIES[family](rng, n)
    values, costs = (x * rng.choice([1, 1, 1e-7, 3e8]) for x in (values, costs))
    problem = Problem(values, costs, 0.0, int(rng.integers(n + 1) * (rng.random() < 0.75)))
    if segmented:
        problem.segments = rng.choice(4, n, p=[0.5, 0.3, 0.15, 0.05])
        labels, sizes = np.unique(problem.segments, return_counts=True)
        for label, size in zip(labels.tolist(), sizes, strict=True):
            if rng.random() < 0.8:
                problem.floors[label] = int(rng.integers(size + 1))
    least = np.sort(costs)[: max(problem.floor, sum(problem.floors.values()))].sum()
    some = costs[rng.random(n) < 0.5].sum()
    between = least + (costs.sum() - least) * rng.random(6) ** 2
    problem.budget = float(rng.choice([least, least * 0.9, some, np.inf, *between]))
    return problem


def best_prefix(problem, *, fill=False):
    """Run Algorithm 2 by sorting. Return the value, or None if no prefix is feasible."""
    values, costs = problem.values, problem.costs
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(values / costs, posinf=np.inf, neginf=-np.inf)
    order = np.lexsort((-values, costs, [-float(f"{ratio:.11e}") for ratio in ratios]))
    rows, floors = problem.counts()
    totals = np.vstack([values, costs, rows])[:, order].cumsum(axis=1)
    worth, spend, *counts = np.pad(totals, ((0, 0), (1, 0)))
    limit = problem.budget * (1 + 5e-13)
    cuts = np.flatnonzero((spend <= limit) & (np.transpose(counts) >= floors).all(axis=1))
    if not len(cuts):
        return None
    cut = cuts[worth[cuts].argmax()]
    value, spent = worth[cut], spend[cut]
    for i in order[cut:] if fill else ():
        if values[i] > 0 and spent + costs[i] <= limit:
            value, spent = value + values[i], spent + costs[i]
    return value
