"""Rank-and-cut: the paper's Algorithm 2."""

import math

import numpy as np
from numpy.typing import ArrayLike

from skpolicy._jit import kernel
from skpolicy.solvers._allocation import Allocation, NoFeasibleCutError
from skpolicy.solvers._fill import fill as fill_up
from skpolicy.solvers._greedy import cutoffs, dot, tally
from skpolicy.solvers._groups import Groups
from skpolicy.solvers._population import Population, pose, solver_docs
from skpolicy.solvers._problem import Constraints, Floors
from skpolicy.solvers._relaxation._core import solve_core
from skpolicy.solvers._relaxation._feasibility import measure_limits, solve_relaxation
from skpolicy.solvers._relaxation._vertex import Prices, Vertex
from skpolicy.solvers._sharded import ShardedAllocation, in_memory


@solver_docs
def solve_rank_cut(
    values: ArrayLike,
    costs: ArrayLike,
    total_budget: float,
    min_treated: int = 0,
    *,
    fill: bool = False,
    segments: ArrayLike | None = None,
    min_treated_by_segment: Floors = None,
) -> Allocation:
    """Rank units by value per cost, and treat the best prefix that meets every constraint.

    This matches the LP up to one unit if no floor binds, or if costs are flat and no segment's
    floor binds. Otherwise it can lose much, or find no prefix at all.

    Parameters
    ----------
    %(problem)s
    fill : bool, default=False
        Whether to skip a unit that does not fit and go on, as in the paper's Appendix 2.
    %(segments)s

    Returns
    -------
    Allocation
        Its bound is that of the LP. `budget_price` is the ratio at the cut, which is negative
        if a floor forces in units of negative value. The other prices are 0, unless it forces
        in free ones too, which rank last: the ratio is then -1e100, and `coverage_price` the
        harm at the cut.

    %(raises)s
    NoFeasibleCutError
        If it can, but not in this order.

    Examples
    --------
    >>> solve_rank_cut([6, 5, 1], [2, 2, 1], total_budget=3).assignment
    array([ True, False, False])
    >>> solve_rank_cut([6, 5, 1], [2, 2, 1], total_budget=3, fill=True).assignment
    array([ True, False,  True])
    """
    problem = pose(values, costs, total_budget, min_treated, segments, min_treated_by_segment)
    return in_memory(allocate_rank_cut(*problem, fill=fill))


def allocate_rank_cut(
    population: Population, constraints: Constraints, *, fill: bool = False
) -> Allocation:
    """Run `solve_rank_cut` on shards."""
    if not isinstance(fill, bool | np.bool_):
        raise ValueError(f"fill must be True or False; got {fill!r}.")
    core, vertex = solve_relaxation(population, constraints)
    bound = core.bound(vertex)
    # With no floor binding, the cut lies where the LP's boundary does.
    cut = _find_cut(core.groups, core.constraints)
    if cut is None or not core.confirms(cut):
        core, cut = solve_core(population, constraints, _find_cut)
    choice = ShardedAllocation.of(core, cut.taken)
    if dot(cut.taken, core.groups.costs) > core.constraints.limit:
        least, most, by_segment = measure_limits(population, constraints)
        raise NoFeasibleCutError(
            f"Rank-and-cut finds no feasible cut: the shortest prefix that meets the floors "
            f"costs {choice.cost:g}, over total_budget={constraints.budget:g}. The problem "
            f"itself is feasible (the floors take {least:g} at least, and the budget buys "
            f"{most} units at most): use GLCPolicy or solve_glc.",
            least,
            most,
            by_segment,
        )
    if fill:
        choice = fill_up(population, choice, constraints.limit, _ratios)
    return choice.report(population, bound, cut.prices)


@kernel
def _ratios(values: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Return value per cost, to 42 bits so that 0.3 / 0.1 ties with 0.9 / 0.3."""
    ratios = np.empty(len(values))
    for i in range(len(values)):
        ratio = values[i] / costs[i] if costs[i] else values[i] * np.inf
        ratio = min(max(ratio, -1e300), 1e300) if values[i] else 0.0
        spread = ratio * 2049.0  # Veltkamp's split drops the last 11 bits.
        ratios[i] = spread - (spread - ratio)
    return ratios


def _find_cut(groups: Groups, constraints: Constraints, _near: float = 0.0) -> Vertex | None:
    """Return the best prefix, or the shortest that meets the floors if that is over budget."""
    if not groups.can_meet(constraints):
        return None
    ratios = _ratios(groups.values, groups.costs)
    order = (-ratios).argsort()
    if (ratios[order[1:]] == ratios[order[:-1]]).any():
        order = np.lexsort((-groups.values, groups.costs, -ratios))
    ranked, ratios = groups.subset(order), ratios[order]
    taken = _segment_prefix(ranked, constraints.floors)
    forced = _extend(*ranked[:3], taken, constraints.floor - taken.sum(), constraints.limit)
    over = dot(taken, ranked.costs) > constraints.limit
    if over and not forced:  # The cut lies among the units fixed in.
        return None
    last_in, first_out = ratios[taken > 0][-1:], ratios[taken < ranked.sizes][:1]
    ratio = last_in[0] if over else last_in.min(initial=first_out.max(initial=0.0))
    # Free units that harm rank last, by their harm. A huge finite ratio keeps margins defined.
    harm = -ranked.values[taken > 0][-1] if ratio < -1e299 else 0.0
    ratio = math.copysign(1e100, ratio) if abs(ratio) > 1e299 else ratio
    taken[order] = taken.copy()
    return Vertex(taken, Prices(float(ratio), np.full(len(constraints.floors), harm)))


def _segment_prefix(ranked: Groups, floors: np.ndarray) -> np.ndarray:
    """Return the shortest prefix that meets `floors`, which come first among identical rows."""
    if floors.max() <= 0:
        return np.zeros_like(ranked.sizes)
    differs = (np.diff(ranked.values) != 0) | (np.diff(ranked.costs) != 0)
    keys = -np.concatenate(([0.0], differs.cumsum()))
    last = cutoffs(keys, ranked.sizes, ranked.segments, floors)[0].min()
    taken = ranked.sizes * (keys > last)
    short = np.maximum(floors - tally(taken, ranked.segments, len(floors)), 0)
    return np.where(keys == last, short[ranked.segments], taken)


@kernel
def _extend(
    values: np.ndarray,
    costs: np.ndarray,
    sizes: np.ndarray,
    taken: np.ndarray,
    short: int,
    limit: float,
) -> bool:
    """Lengthen the prefix by `short` units, then while units help and fit.

    Returns whether the floors forced any unit.
    """
    forced = False
    for i in range(len(sizes)):
        more = min(sizes[i] - taken[i], max(short, 0))
        taken[i] += more
        short -= more
        forced |= taken[i] > 0
    room, error = limit - dot(taken, costs), 0.0
    for i in range(len(sizes)):
        if values[i] <= 0 or room < 0:
            break
        more = sizes[i] - taken[i]
        if more * costs[i] > room:
            taken[i] += min(int(room / costs[i]), more - 1)
            break
        taken[i] += more
        term = -more * costs[i] - error
        room, error = room + term, ((room + term) - room) - term
    return forced
