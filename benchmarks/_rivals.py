"""General MILP solvers on the same problem. Each returns its value, its bound and its seconds."""

import math
import multiprocessing
import os
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from benchmarks._measure import resident_peak, timed

HAS_ORTOOLS = find_spec("ortools") is not None


class Result(NamedTuple):
    value: float
    bound: float
    seconds: float
    memory: float

    @property
    def gap(self):
        return max(1 - self.value / self.bound, 0) if self.bound < math.inf else math.inf

    @property
    def proven(self):
        return self.gap <= 1.01e-9


def highs(values, costs, budget, floor, *, time_limit, presolve=False):
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    rows = [LinearConstraint([costs.ravel(), np.ones(costs.size)], [0, floor], [budget, np.inf])]
    if costs.ndim > 1:
        arms = sparse.kron(sparse.eye(len(costs)), np.ones((1, costs.shape[1])))
        rows.append(LinearConstraint(arms, ub=1))
    result, seconds = timed(
        milp,
        -values.ravel(),
        constraints=rows,
        integrality=1,
        bounds=Bounds(0, 1),
        options={"presolve": presolve, "mip_rel_gap": 1e-9, "time_limit": time_limit},
    )
    if result.x is None:
        return -math.inf, math.inf, seconds
    return -result.fun, -result.mip_dual_bound, seconds


def scip(values, costs, budget, floor, *, time_limit):
    """Run SCIP as OR-Tools ships it."""
    from ortools.linear_solver import pywraplp

    solver = pywraplp.Solver.CreateSolver("SCIP")
    spend, count = solver.Constraint(0, budget), solver.Constraint(floor, len(values))
    goal = solver.Objective()
    for value, cost in zip(values.tolist(), costs.tolist(), strict=True):
        x = solver.BoolVar("")
        for line, coefficient in ((goal, value), (spend, cost), (count, 1)):
            line.SetCoefficient(x, coefficient)
    goal.SetMaximization()
    solver.SetTimeLimit(int(1000 * time_limit))
    settings = pywraplp.MPSolverParameters()
    settings.SetDoubleParam(settings.RELATIVE_MIP_GAP, 1e-9)
    status, seconds = timed(solver.Solve, settings)
    if status not in (solver.OPTIMAL, solver.FEASIBLE):
        return -math.inf, math.inf, seconds
    return goal.Value(), goal.BestBound(), seconds


def apart(rival, *problem, time_limit, **options):
    """Run a rival in a process of its own, which is silenced, and stopped if it overruns."""
    with multiprocessing.get_context("spawn").Pool(1, _silence) as pool:
        job = pool.apply_async(_measure, (rival, problem, options | {"time_limit": time_limit}))
        try:
            return job.get(1.5 * time_limit + 5)
        except multiprocessing.TimeoutError:
            return Result(-math.inf, math.inf, time_limit, math.nan)


def _measure(rival, problem, options):
    rival(np.ones(1), np.ones(1), 1, 0, **options)  # Loads the library.
    before = resident_peak()
    return Result(*rival(*problem, **options), resident_peak() - before)


def _silence():
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
