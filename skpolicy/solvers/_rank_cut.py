"""Rank-and-cut: the paper's Algorithm 2."""

import math

import numpy as np
from numpy.typing import ArrayLike

from skpolicy._jit import kernel
from skpolicy.solvers._allocation import Allocation, NoFeasibleCutError
from skpolicy.solvers._fill import fill as fill_up
from skpolicy.solvers._greedy import cutoffs, dot, rank, ratio, ratios, take_best, tally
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

    With several arms, it ranks the steps along each unit's upper hull of (cost, value), from no
    treatment to the arm of most value, as in Sverdrup, Wu, Athey and Wager, *Qini Curves for
    Multi-Armed Treatment Rules*. A unit that no arm helps has one step, to its least harmful arm.

    Parameters
    ----------
    %(problem)s
    fill : bool, default=False
        Whether to skip a unit that does not fit and go on, as in the paper's Appendix 2. With
        several arms, a unit may then take a cheaper arm that lies below its hull.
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
        choice = fill_up(population, choice, constraints.limit, None)
    return choice.report(population, bound, cut.prices)


def _find_cut(groups: Groups, constraints: Constraints, _near: float = 0.0) -> Vertex | None:
    """Return the best prefix, or the shortest that meets the floors if that is over budget."""
    if not groups.can_meet(constraints):
        return None
    new, old, keys = _ranked_steps(groups)
    ends, is_first = groups.subset(new), old < 0
    values, costs = ends.values, ends.costs
    if groups.owners is not None:
        values, costs = (x[new] - x[old] * ~is_first for x in groups[:2])
    taken = _segment_prefix(ends, keys, is_first, constraints.floors)
    short = constraints.floor - taken.sum(where=is_first)
    forced = _extend(values, costs, ends.sizes, is_first, taken, short, constraints.limit)
    held = np.zeros_like(groups.sizes)
    held[new] = taken
    held[old[~is_first]] -= taken[~is_first]
    over = dot(held, groups.costs) > constraints.limit
    if over and not forced:  # The cut lies among the units fixed in.
        return None
    last_in, first_out = keys[taken > 0][-1:], keys[taken < ends.sizes][:1]
    cut = last_in[0] if over else last_in.min(initial=first_out.max(initial=0.0))
    # Free units that harm rank last, by their harm. A huge finite ratio keeps margins defined.
    harm = -values[taken > 0][-1] if cut < -1e299 else 0.0
    cut = math.copysign(1e100, cut) if abs(cut) > 1e299 else cut
    return Vertex(held, Prices(float(cut), np.full(len(constraints.floors), harm)))


def _ranked_steps(groups: Groups) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return, best first, the entry that each step leads to, the one it leaves, and its ratio."""
    if groups.owners is None:
        keys = ratios(groups.values, groups.costs)
        order = rank(keys, groups.costs, -groups.values)
        return order, np.full(len(order), -1), keys[order]
    new, old, keys = _hull_steps(groups.values, groups.costs, groups.owners)
    order = rank(
        keys, groups.costs[new], -groups.values[new], -groups.costs[old] * (old >= 0), old < 0
    )
    return new[order], old[order], keys[order]


@kernel
def _hull_steps(
    values: np.ndarray, costs: np.ndarray, owners: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Follow each group's upper hull from no treatment, written −1, to its arm of most value.

    If no arm helps, that takes a single step, which only a floor will ask for.
    """
    new, old = np.empty(len(values), np.int64), np.empty(len(values), np.int64)
    keys, n = np.empty(len(values)), 0
    for j in range(len(values)):
        if values[j] <= 0 and j + 1 < len(values) and owners[j + 1] == owners[j]:
            continue
        i, key = -1, ratio(values[j], costs[j])
        while n > 0 and owners[new[n - 1]] == owners[j]:
            last = new[n - 1]
            onward = ratio(values[j] - values[last], costs[j] - costs[last])
            if onward <= keys[n - 1]:
                i, key = last, onward
                break
            n -= 1
        new[n], old[n], keys[n] = j, i, key
        n += 1
    return new[:n], old[:n], keys[:n]


def _segment_prefix(
    ends: Groups, keys: np.ndarray, is_first: np.ndarray, floors: np.ndarray
) -> np.ndarray:
    """Return the shortest prefix that meets `floors`, which come first among identical steps."""
    if floors.max() <= 0:
        return np.zeros_like(ends.sizes)
    differs = np.any([x[1:] != x[:-1] for x in (ends.values, ends.costs, keys, is_first)], axis=0)
    places, counts = -np.concatenate(([0.0], differs.cumsum())), ends.sizes * is_first
    last = cutoffs(places, counts, ends.segments, floors)[0].min()
    taken, tied = ends.sizes * (places > last), (places == last).nonzero()[0]
    short, free = floors - tally(taken * is_first, ends.segments, len(floors)), counts[tied]
    take_best(places[tied], places[tied], free, ends.segments[tied], short)
    taken[tied] = counts[tied] - free
    return taken


@kernel
def _extend(
    values: np.ndarray,
    costs: np.ndarray,
    sizes: np.ndarray,
    is_first: np.ndarray,
    taken: np.ndarray,
    short: int,
    limit: float,
) -> bool:
    """Lengthen the prefix until it treats `short` more units, then while steps help and fit.

    Returns whether the floors forced any unit.
    """
    forced = False
    for i in range(len(sizes)):
        if short > 0:
            more = min(sizes[i] - taken[i], short) if is_first[i] else sizes[i] - taken[i]
            taken[i] += more
            short -= more * is_first[i]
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
