"""Problems to solve, and independent ways to solve them."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from skpolicy.datasets import make_simulation1, make_simulation2
from skpolicy.solvers import pose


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

    def posed(self, sizes=None):
        return pose(*vars(self).values(), sizes)

    @property
    def n_arms(self):
        return self.values[0].size

    def shares(self, assignment):
        """Return an assignment as a flat array, with an entry for each unit and arm."""
        if assignment.shape != self.values.shape:
            assignment = assignment[:, None] == np.arange(1, self.n_arms + 1)
        return assignment.ravel().astype(float)

    def counts(self):
        """Return a row of ones for each floor, and the floors."""
        rows = [np.ones(len(self.values)), *(self.segments == label for label in self.floors)]
        floors = np.array([self.floor, *self.floors.values()])
        return np.array(rows, float).repeat(self.n_arms, axis=1), floors

    def admits(self, shares):
        rows, floors = self.counts()
        x = np.asarray(shares, float)
        within = x @ self.costs.ravel() <= self.budget * (1 + 1e-12)
        return within & (x @ rows.T >= floors - 1e-9).all(axis=-1)

    @property
    def scale(self):
        return np.abs(self.values).sum()


def enumerate_best(problem):
    """Return the best value of all assignments, or None if none is feasible."""
    n, choices = len(problem.values), np.eye(problem.n_arms + 1)[:, 1:]
    codes = np.indices([len(choices)] * n).reshape(n, -1).T
    shares = choices[codes].reshape(len(codes), -1)
    feasible = shares[problem.admits(shares)]
    return (feasible @ problem.values.ravel()).max() if len(feasible) else None


def highs(problem, *, whole, sizes=1, **options):
    """Return HiGHS's value, or None if it finds the problem infeasible."""
    rows, floors = problem.counts()
    values, costs = problem.values.ravel(), problem.costs.ravel()
    value_unit, cost_unit = np.abs(values).max() or 1, costs.max() or 1
    units = sparse.kron(sparse.eye(len(problem.values)), np.ones((1, problem.n_arms)))
    result = milp(
        -values / value_unit * 1e3,
        constraints=[
            LinearConstraint(costs / cost_unit * 1e3, ub=problem.budget / cost_unit * 1e3),
            LinearConstraint(rows, lb=floors),
            *([LinearConstraint(units, ub=sizes)] if problem.n_arms > 1 else []),
        ],
        integrality=int(whole),
        bounds=Bounds(0, sizes if problem.n_arms == 1 else np.max(sizes)),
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


def _arms(rng, family, n, n_arms):
    """Draw arms that are unrelated, alike, free, doses of one treatment, or the same for all."""
    values, costs = (x.reshape(n, n_arms) for x in FAMILIES[family](rng, n * n_arms))
    kind, doses = rng.integers(8), np.arange(1.0, n_arms + 1)
    if kind == 0:
        values[:, -1], costs[:, -1] = values[:, 0], costs[:, 0]
    elif kind == 1:
        costs[:, -1] = 0
    elif kind == 2:
        values, costs = values[:, :1] * np.sqrt(doses), costs[:, :1] * doses
    elif kind == 3:
        costs[:] = costs[0]
    elif kind == 4:
        values, costs = values[:, :1] + values[0], 0 * costs + doses
    elif kind == 5:
        pick = rng.integers(min(n, 3), size=n)
        values, costs = values[pick], costs[pick]
    return values, costs


def draw(family, n, seed, *, segmented=False, n_arms=0):
    """Draw a problem on an odd scale, with constraints from slack to infeasible."""
    rng = np.random.default_rng([seed, n, list(FAMILIES).index(family)])
    values, costs = _arms(rng, family, n, n_arms) if n_arms else FAMILIES[family](rng, n)
    values, costs = (x * rng.choice([1, 1, 1e-7, 3e8]) for x in (values, costs))
    problem = Problem(values, costs, 0.0, int(rng.integers(n + 1) * (rng.random() < 0.75)))
    if segmented:
        problem.segments = rng.choice(4, n, p=[0.5, 0.3, 0.15, 0.05])
        labels, sizes = np.unique(problem.segments, return_counts=True)
        for label, size in zip(labels.tolist(), sizes, strict=True):
            if rng.random() < 0.8:
                problem.floors[label] = int(rng.integers(size + 1))
    cheapest, dearest = (extreme(costs.reshape(n, -1), axis=1) for extreme in (np.min, np.max))
    least = np.sort(cheapest)[: max(problem.floor, sum(problem.floors.values()))].sum()
    some = dearest[rng.random(n) < 0.5].sum()
    between = least + (dearest.sum() - least) * rng.random(6) ** 2
    problem.budget = float(rng.choice([least, least * 0.9, some, np.inf, *between]))
    return problem


def _ratios(gains, steps):
    """Return gain per cost, rounded so that ratios which differ by rounding alone tie."""
    with np.errstate(all="ignore"):
        mantissa, exponent = np.frexp(np.nan_to_num(gains / steps, posinf=1e300, neginf=-1e300))
    return np.ldexp(np.rint(mantissa * 2**36), exponent - 36)


def _steepest(values, costs, held, room=np.inf):
    """Return the units that can step up from their `held` column, the best step, and its ratio."""
    units = np.arange(len(held))
    gains, steps = (x - x[units, held, None] for x in (values, costs))
    keys = np.where((gains > 0) & (steps <= room), _ratios(gains, steps), -np.inf)
    keys[:, 0] = -np.inf  # The first column is no treatment, and no step leads back to it.
    arms = np.lexsort((-values, costs, -keys))[:, 0]
    units = units[keys.max(axis=1) > -np.inf]
    return units, arms[units], keys[units, arms[units]]


def best_prefix(problem, *, fill=False):
    """Run Algorithm 2 by sorting. Return the value, or None if no prefix is feasible."""
    n = len(problem.values)
    values, costs = (np.c_[np.zeros(n), x] for x in (problem.values, problem.costs))
    units = np.flatnonzero(values.max(axis=1) == 0)  # These rank by their least harmful arm.
    arms = np.lexsort((costs[units, 1:], -values[units, 1:]))[:, 0] + 1
    steps = [(units, 0 * arms, arms, _ratios(values[units, arms], costs[units, arms]))]
    held = np.zeros(n, int)
    for _ in range(problem.n_arms):
        units, arms, keys = _steepest(values, costs, held)
        steps.append((units, held[units], arms, keys))
        held[units] = arms
    units, old, new, keys = map(np.concatenate, zip(*steps, strict=True))
    gains, spends = (x[units, new] - x[units, old] for x in (values, costs))
    order = np.lexsort((units, old == 0, spends, -values[units, new], costs[units, new], -keys))
    rows, floors = problem.counts()
    totals = np.vstack([gains, spends, rows[:, units * problem.n_arms] * (old == 0)])
    worth, spend, *counts = np.pad(totals[:, order].cumsum(axis=1), ((0, 0), (1, 0)))
    limit = problem.budget * (1 + 5e-13)
    cuts = np.flatnonzero((spend <= limit) & (np.transpose(counts) >= floors).all(axis=1))
    if not len(cuts):
        return None
    cut = cuts[worth[cuts].argmax()]
    held[:] = 0
    for i in order[:cut]:
        held[units[i]] = new[i]
    room = limit - spend[cut]
    while fill:
        units, arms, keys = _steepest(values, costs, held, room)
        if not len(units):
            break
        best = np.lexsort((costs[units, arms], -keys))[0]
        i, arm = units[best], arms[best]
        room, held[i] = room - costs[i, arm] + costs[i, held[i]], arm
    return values[np.arange(n), held].sum()
