"""What the floors cost at least and the budget buys at most: two more LPs, for the errors."""

import copy
import math
from collections.abc import Hashable

import numpy as np

from skpolicy.solvers._allocation import InfeasibleError
from skpolicy.solvers._population import Population
from skpolicy.solvers._problem import Constraints, Units, as_units
from skpolicy.solvers._relaxation._core import Core, solve_core
from skpolicy.solvers._relaxation._vertex import Vertex, find_vertex


def solve_relaxation(population: Population, constraints: Constraints) -> tuple[Core, Vertex]:
    """Solve the LP, or raise InfeasibleError."""

    def check() -> None:
        if _least_budget(population, constraints) > constraints.limit:
            raise _infeasible(population, constraints)

    if constraints.floor > population.size or (constraints.floors > population.sizes).any():
        raise _infeasible(population, constraints)
    return solve_core(population, constraints, find_vertex, check)


def measure_limits(
    population: Population, constraints: Constraints
) -> tuple[float, int, dict[Hashable, float]]:
    """Return the least budget, the most units treated, and the least cost of each floor."""
    no_floors = constraints._replace(floor=0, floors=0 * constraints.floors)
    core, vertex = solve_core(_revalued(population, 1.0, 0.0), no_floors, find_vertex)
    by_segment = {}
    if population.labels:
        possible = np.minimum(constraints.floors, population.sizes)
        thrifty, cheapest = _cheapest(population, constraints._replace(floor=0, floors=possible))
        assignment = thrifty.assign(cheapest.taken)
        shards = thrifty.population.shards
        spend = sum(population.fetch(_spend, shards, assignment, n_segments=len(possible)))
        spend = np.where(possible < constraints.floors, math.inf, spend)
        by_segment = dict(zip(population.labels, spend.tolist(), strict=False))
    return _least_budget(population, constraints), core.totals(vertex.taken)[2], by_segment


def _infeasible(population: Population, constraints: Constraints) -> InfeasibleError:
    least, most, by_segment = measure_limits(population, constraints)
    names = [f"min_treated_by_segment[{label!r}]" for label in population.labels]
    floors = zip(
        ["min_treated", *names],
        [constraints.floor, *constraints.floors],
        [population.size, *population.sizes],
        strict=False,
    )
    for name, floor, size in floors:
        if floor > size:
            message = f"{name} is {floor}, but there are only {size} such units. Lower it."
            return InfeasibleError(message, least, most, by_segment)
    message = (
        f"total_budget={constraints.budget:.15g} cannot pay for min_treated={constraints.floor}"
        f"{' and the segment floors' if by_segment else ''}: that takes at least {least:.15g}, "
        f"and the budget buys at most {most} units. Raise the budget or lower the floor."
    )
    if by_segment:
        dearest = sorted(by_segment.items(), key=lambda item: -item[1])[:5]
        shares = ", ".join(f"{label!r} {spend:g}" for label, spend in dearest)
        message += f" The segment floors that take most: {shares}."
    return InfeasibleError(message, least, most, by_segment)


def _least_budget(population: Population, constraints: Constraints) -> float:
    if constraints.floor > population.size or (constraints.floors > population.sizes).any():
        return math.inf
    core, vertex = _cheapest(population, constraints)
    return core.totals(vertex.taken)[1]


def _cheapest(population: Population, constraints: Constraints) -> tuple[Core, Vertex]:
    uncapped = constraints._replace(budget=math.inf)
    return solve_core(_revalued(population, 0.0, -1.0), uncapped, find_vertex)


def _revalued(population: Population, flat: float, per_cost: float) -> Population:
    other = copy.copy(population)
    other.shards = population.keep(_revalue, population.shards, flat=flat, per_cost=per_cost)
    vars(other).pop("sample", None)
    return other


def _revalue(units: Units, *, flat: float, per_cost: float) -> Units:
    """Keep each unit's cheapest arm alone, with a value that follows from its cost."""
    costs = units.costs if units.costs.ndim == 1 else units.costs.min(axis=1)
    return as_units(flat + per_cost * costs, costs, *units[2:])


def _spend(units: Units, assignment: np.ndarray, *, n_segments: int) -> np.ndarray:
    return np.bincount(units.segments, units.costs * assignment, n_segments)
