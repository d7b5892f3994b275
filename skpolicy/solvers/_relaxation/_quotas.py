"""From the number treated in each group back to the rows: the earliest of like rows come first."""

from typing import NamedTuple

import numpy as np

from skpolicy._jit import kernel
from skpolicy.solvers._greedy import take_best
from skpolicy.solvers._groups import find_twins
from skpolicy.solvers._population import Population
from skpolicy.solvers._problem import Units
from skpolicy.solvers._relaxation._band import Split


class Quota(NamedTuple):
    """The units that a shard treats, with a column per arm.

    `own` has a row per group. `pooled` has one per set of `twins`, which are groups that differ
    in segment alone, and can go to any of them.
    """

    own: np.ndarray
    twins: np.ndarray
    pooled: np.ndarray


def deal_quotas(
    population: Population,
    merged: Units,
    taken: np.ndarray,
    floors: np.ndarray,
    places: list[np.ndarray],
    sizes: list[np.ndarray],
) -> list[Quota]:
    """Split `taken` over shards that have `sizes` units of the `merged` rows at their `places`."""
    own, twins, pooled = quota = _pool(merged, taken, floors)
    if len(places) == 1:
        return [quota]
    shares, left = _deal(population, own, places, sizes)
    if not len(twins):
        return [Quota(share, twins, pooled) for share in shares]
    pools, homes = zip(*(np.unique(twins[x], return_inverse=True) for x in places), strict=True)
    more = _deal(population, pooled, list(pools), list(map(np.bincount, homes, left)))[0]
    return list(map(Quota, shares, (home.astype(np.int32) for home in homes), more))


def assign(units: Units, part: Split, quota: Quota, *, whole: bool) -> np.ndarray:
    """Return a shard's assignment, in the form that `ShardedAllocation` describes."""
    own, twins, pooled = quota
    shares = _hand_out(units.sizes_at(part.rows), part.group, own.copy(), twins, pooled.copy())
    codes = np.arange(1, units.n_arms + 1, dtype=part.sides.dtype)
    if whole and units.sizes is None:
        assignment = part.sides > 0 if units.values.ndim == 1 else part.sides.astype(np.int64)
        assignment[part.rows] = shares.dot(codes)
        return assignment
    assignment = (part.sides[:, None] == codes).astype(np.int64 if whole else float)
    if units.sizes is not None:
        assignment *= units.sizes[:, None]
    assignment[part.rows] = shares
    return assignment.reshape(units.values.shape)


def _pool(merged: Units, taken: np.ndarray, floors: np.ndarray) -> Quota:
    """Set apart the places that no floor ties to a segment."""
    segments = merged.segments
    twins = find_twins(merged) if len(floors) > 1 else segments[:0]
    if not len(twins) or twins.max() + 1 == len(twins):
        return Quota(taken, twins[:0], taken[:0])
    treated = taken.sum(axis=1)
    contested = (np.bincount(twins, merged.sizes - treated) > 0) & (np.bincount(twins) > 1)
    spare = np.floor(np.bincount(segments, treated, len(floors)) - floors).astype(np.int64)
    wanted = taken.astype(np.int64) * contested[twins, None]
    kept, alike = wanted.flatten(), np.zeros(wanted.size)
    take_best(alike, alike, kept, segments.repeat(merged.n_arms), spare)
    freed = wanted - kept.reshape(wanted.shape)
    return Quota(taken - freed, twins, np.column_stack([np.bincount(twins, x) for x in freed.T]))


def _deal(
    population: Population, wanted: np.ndarray, places: list[np.ndarray], sizes: list[np.ndarray]
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Deal one arm after another. Return each shard's shares, and the units that it has left."""
    shares = [np.empty((len(place), wanted.shape[1])) for place in places]
    for arm in range(wanted.shape[1]):
        dealt = population.deal(wanted[:, arm], places, sizes)
        sizes = list(map(np.subtract, sizes, dealt))
        for share, column in zip(shares, dealt, strict=True):
            share[:, arm] = column
    return shares, sizes


@kernel
def _hand_out(
    sizes: np.ndarray, group: np.ndarray, own: np.ndarray, twins: np.ndarray, pooled: np.ndarray
) -> np.ndarray:
    shares = np.empty((len(sizes), own.shape[1]))
    for j in range(len(sizes)):
        g, left = group[j], float(sizes[j])
        for arm in range(own.shape[1]):
            shares[j, arm] = share = min(own[g, arm], left)
            own[g, arm] -= share
            left -= share
        for arm in range(own.shape[1] if len(twins) else 0):
            share = min(pooled[twins[g], arm], left)
            shares[j, arm] += share
            pooled[twins[g], arm] -= share
            left -= share
    return shares
