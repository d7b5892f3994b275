"""The 0-1 optimum, with a proof."""

import math
import warnings
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from skpolicy.solvers._allocation import Allocation, SearchLimitWarning
from skpolicy.solvers._exact._common_step import find_step, misfit, round_down
from skpolicy.solvers._exact._proof import Record, prove
from skpolicy.solvers._exact._subproblem import Subproblem
from skpolicy.solvers._glc import augment
from skpolicy.solvers._population import Population, pose, solver_docs
from skpolicy.solvers._problem import Constraints, Floors, Units, check_number
from skpolicy.solvers._relaxation._band import Band, count_open
from skpolicy.solvers._relaxation._core import SMALL, Core
from skpolicy.solvers._relaxation._feasibility import solve_relaxation
from skpolicy.solvers._relaxation._vertex import Prices
from skpolicy.solvers._sharded import in_memory

MAX_CORE = 2**20  # Distinct rows. Sorting more would outlast the time limit's grace.
_BYTES_PER_GROUP = 1024  # A quarter of this is the core's; the rest is left to the search.
_BYTES_PER_VALUE = 128  # Half of this merges the open rows and hands their places out.
_CHUNK = 2**13  # Rows at a time, where a pass would otherwise copy them all.


@solver_docs
def solve_exact(
    values: ArrayLike,
    costs: ArrayLike,
    total_budget: float,
    min_treated: int = 0,
    *,
    gap: float = 1e-9,
    time_limit: float = 10.0,
    memory_limit: float = 2**30,
    segments: ArrayLike | None = None,
    min_treated_by_segment: Floors = None,
) -> Allocation:
    """Find the best allocation, and prove it.

    The search starts from the answer of `solve_glc` and looks only at units near the boundary or
    near a change of arm, so most problems take little longer. The problem is NP-hard, though: a
    limit may be reached, most likely where value is close to a function of cost.

    Parameters
    ----------
    %(problem)s
    gap : float, default=1e-9
        The relative distance to the proven bound that counts as optimal.
    time_limit : float, default=10.0
        Seconds allowed. They cannot cut `solve_glc` short, and compiling, on the first call after
        an install, comes on top.
    memory_limit : float, default=2**30
        Bytes that the search may use, beyond what `solve_glc` needs.
    %(segments)s

    Returns
    -------
    Allocation
        Its status is "optimal" or "limit", and its prices are those of the LP.

    %(raises)s

    Warns
    -----
    SearchLimitWarning
        If a limit came before the proof. The result is then the best allocation found, never
        worse than that of `solve_glc`, with its proven gap.

    Examples
    --------
    >>> exact = solve_exact([7, 5, 5], [4, 3, 3], total_budget=6)
    >>> exact.assignment, exact.value, exact.status
    (array([False,  True,  True]), 10.0, 'optimal')
    """
    problem = pose(values, costs, total_budget, min_treated, segments, min_treated_by_segment)
    return in_memory(
        allocate_exact(*problem, gap=gap, time_limit=time_limit, memory_limit=memory_limit)
    )


def allocate_exact(
    population: Population,
    constraints: Constraints,
    *,
    gap: float,
    time_limit: float,
    memory_limit: float,
) -> Allocation:
    """Run `solve_exact` on shards."""
    gap, time_limit = check_number("gap", gap), check_number("time_limit", time_limit)
    memory = check_number("memory_limit", memory_limit)
    _compile(*population.fetch(_kind, population.shards[:1])[0])
    deadline = population.clock() + time_limit
    record = Record(gap, lambda: population.clock() >= deadline)
    allocation = _search(population, constraints, record, memory)
    if allocation.status == "limit":
        _warn(allocation, record.is_late(), time_limit, memory)
    return allocation


def _kind(units: Units) -> tuple[bool, bool]:
    return units.n_arms > 1, units.sizes is not None


@cache
def _compile(has_arms: bool, has_sizes: bool) -> None:
    """Run the kernels once, so that compiling them does not use up the first time limit."""
    values, costs = np.array([[7, 5, 5, 1, 0.1], [4, 3, 3.1, 1, 0.15]])
    if has_arms:
        values, costs = np.column_stack((values, values / 8)), np.column_stack((costs, costs / 4))
    problem = pose(values, costs, 6.2, 2, None, None, [1] * 5 if has_sizes else None)
    _search(*problem, Record(0.0, lambda: False), 2**20)


def _search(
    population: Population, constraints: Constraints, record: Record, memory: float
) -> Allocation:
    """Search the LP's core, and then if need be one that is cut to the gap and the limits."""
    core, vertex = solve_relaxation(population, constraints)
    prices, bound = vertex.prices, core.bound(vertex)
    choice = augment(core, vertex.taken, prices, constraints.limit)
    record.value = choice.value
    # `ceiling` is the LP's value without the money that cannot be spent. Margins come off it.
    ceiling, step, error = bound, 0.0, 0.0
    if not (core.is_whole or record.is_over(bound)):
        waste, step, error = _measure_grids(population, constraints, core)
        ceiling -= prices.budget * waste
        bound = round_down(ceiling, step, error, 0.01 * step)

    most, room = min(MAX_CORE, memory / _BYTES_PER_GROUP), max(memory / _BYTES_PER_VALUE, SMALL)
    reach, is_last = cache(partial(_reach, population, prices, most, room)), False
    while not record.is_over(bound):
        if len(core.groups.sizes) <= 1.25 * max(most, SMALL):
            # `beyond` bounds the allocations that move a unit which the core has fixed, and
            # `within` those that do not. If `beyond` is the higher, only a wider core helps.
            clearance = min(core.clearance(prices))
            beyond = round_down(ceiling - clearance, step, error, 0.01 * step)
            is_last = is_last or core.is_whole or reach() < clearance
            fixed = core.totals(0 * core.groups.sizes)[0]
            problem = Subproblem(core.groups, core.constraints, fixed)
            within = prove(problem, bound, record, memory, -math.inf if is_last else beyond)
            bound, is_last = min(bound, max(within, beyond)), is_last or beyond < within
            if record.build is not None:
                better = augment(core, record.build(), prices, constraints.limit)
                choice = max(choice, better, key=lambda choice: choice.value)
                bound = choice.value if bound <= record.value else bound
                record.value, record.build = choice.value, None
        if is_last or record.is_over(bound) or reach() < 0:
            break
        band = Band.within(prices, min(ceiling - record.value, reach()) * (1 + 1e-9))
        if max(population.fetch(count_open, population.shards, band=band)) > room:
            break
        core, is_last = Core(population, constraints, band), True

    return choice.report(population, bound, prices, "optimal" if record.settles(bound) else "limit")


def _measure_grids(
    population: Population, constraints: Constraints, core: Core
) -> tuple[float, float, float]:
    """Return the budget that no allocation can spend, and the step and misfit of the values."""
    steps = find_step(core.groups.values), find_step(core.groups.costs)
    errors = np.full(2, math.inf)
    if any(steps):
        errors = np.sum(population.fetch(_misfits, population.shards, steps=steps), 0)
    spendable = round_down(constraints.budget, steps[1], errors[1], constraints.allowance)
    return constraints.budget - spendable, steps[0], errors[0]


def _misfits(units: Units, *, steps: tuple[float, float]) -> np.ndarray:
    errors = np.zeros(2)
    for which, (table, step) in enumerate(zip(units.tables, steps, strict=True)):
        for start in range(0, len(table), _CHUNK):
            rows = slice(start, start + _CHUNK)
            sizes = 1 if units.sizes is None else units.sizes[rows, None]
            errors[which] += misfit(table[rows], sizes, step)
            if errors[which] >= step:  # There is no grid, however much more is added.
                break
    return errors


def _reach(population: Population, prices: Prices, most: float, room: float) -> float:
    """Return the loss within which, to judge by the sample, the rows are few enough to search.

    They may have `most` entries once merged, and `room` values in a shard before that.
    """
    rows, groups, _, draws = population.sample
    margins = prices.margins(groups)
    is_best = groups.at_best(margins) > 0
    top = groups.pooled(np.maximum(margins, 0) * is_best)
    losses = np.where(is_best, np.abs(margins), top - margins)
    order = losses.argsort()
    # Rows drawn once stand for the rows not drawn (Good and Turing).
    n_rows = groups.sizes * (population.n_rows / population.size)
    entries = np.where(draws == 1, n_rows, 1.0) * groups.pooled(np.ones(len(draws)))
    fit = min(
        entries[order].cumsum().searchsorted(most),
        n_rows[order].cumsum().searchsorted(0.8 * room * len(population.shards) / rows.n_arms),
    )
    # Stop short of the first that does not fit, since any number of rows may tie with it.
    return float(losses[order[fit]]) * (1 - 1e-6) - 1e-300 if fit < len(order) else math.inf


def _warn(allocation: Allocation, is_late: bool, time_limit: float, memory: float) -> None:
    if is_late:
        cause, remedy = f"time_limit={time_limit:g}", "time_limit"
    else:
        cause = f"memory_limit={memory:.0f} or its most distinct rows ({MAX_CORE:,})"
        remedy = "memory_limit"
    warnings.warn(
        f"The exact search reached {cause} before it had a proof. The allocation meets every "
        f"constraint, and its proven gap is {allocation.gap:.2g}. Raise {remedy}, or accept a "
        "larger gap.",
        SearchLimitWarning,
        stacklevel=4,
    )
