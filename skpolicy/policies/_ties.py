"""Rows with the same effects and costs, and the chances that a lottery among them gives."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skpolicy._jit import kernel
from skpolicy._tables import Predictions


class Ties(NamedTuple):
    """Each row's `group` of like rows in one segment; each group's people, segment and key.

    Groups with one key differ in their segment alone.
    """

    group: np.ndarray
    people: np.ndarray
    segment: np.ndarray
    key: np.ndarray

    def share(
        self, share: np.ndarray, sizes: np.ndarray | None, floors: np.ndarray | None
    ) -> np.ndarray:
        """Spread each group's treatments evenly over its rows."""
        taken = _sum_by_group(self.group, share, sizes, len(self.people))
        if floors is not None:
            taken = self._pool(taken, floors)
        return (taken / np.maximum(self.people, 1)[:, None]).take(self.group, axis=0)

    def _pool(self, taken: np.ndarray, floors: np.ndarray) -> np.ndarray:
        """Leave each segment the places that its floor needs, and let like rows share the rest."""
        kin, count = pd.factorize(self.key)[0], taken.sum(axis=1)
        spare = np.bincount(self.segment, count, len(floors)) - floors
        contested = np.flatnonzero(np.bincount(kin, self.people - count)[kin] > 0.5)
        contested = contested[count[contested] > 0]
        contested = contested[np.lexsort((self.key[contested], self.segment[contested]))]
        ahead = pd.Series(count[contested]).groupby(self.segment[contested]).cumsum().to_numpy()
        freed = np.zeros(len(count))
        room = spare[self.segment[contested]] - ahead + count[contested]
        freed[contested] = room.clip(0, count[contested])
        waiting = self.people - count + freed
        chance = np.bincount(kin, freed) / np.maximum(np.bincount(kin, waiting), 1)
        mix = _sum_by_group(kin, taken, None, kin.max() + 1)
        mix /= np.maximum(mix.sum(axis=1, keepdims=True), 1e-300)
        return (count - freed + waiting * chance[kin])[:, None] * mix[kin]


def find_ties(units: Predictions, sizes: np.ndarray | None, by_segment: bool) -> Ties | None:
    """Group like rows, or return None if there are none."""
    codes = units.codes.astype(np.int32) if by_segment else np.empty(0, np.int32)
    group, key, segment = _group_rows(units.effect, units.cost, codes)
    if len(key) == len(group) and not (by_segment and len(pd.unique(key)) < len(key)):
        return None
    return Ties(group, np.bincount(group, sizes), segment, key)


@kernel
def _group_rows(
    effect: np.ndarray, cost: np.ndarray, codes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's group, and each group's key (a hash of its scores) and segment."""
    n, odd = len(effect), np.uint64(0x9E3779B97F4A7C15)
    group, keys, segments = np.empty(n, np.intp), np.empty(n, np.uint64), np.empty(n, np.int32)
    slots, found = np.zeros(2 * n + 1, np.int32), 0  # Each holds a group's number plus one.
    for i in range(n):
        key, segment = odd, codes[i] if len(codes) else 0
        for k in range(effect.shape[1]):
            for number in (effect[i, k], cost[i, k]):
                key ^= np.float64(number + 0.0).view(np.uint64)  # Adding 0.0 turns −0.0 into 0.0.
                key = (key ^ key >> np.uint64(32)) * odd
                key = (key ^ key >> np.uint64(29)) * odd
        spread = (key + odd * np.uint64(segment)) >> np.uint64(32)
        slot = np.int64(spread * np.uint64(len(slots)) >> np.uint64(32))
        while slots[slot] and (
            keys[slots[slot] - 1] != key or segments[slots[slot] - 1] != segment
        ):
            slot = (slot + 1) % len(slots)
        if not slots[slot]:
            keys[found], segments[found] = key, segment
            found += 1
            slots[slot] = found
        group[i] = slots[slot] - 1
    return group, keys[:found], segments[:found]


@kernel
def _sum_by_group(
    group: np.ndarray, share: np.ndarray, sizes: np.ndarray | None, n_groups: int
) -> np.ndarray:
    sums = np.zeros((n_groups, share.shape[1]))
    for i in range(len(group)):
        for k in range(share.shape[1]):
            sums[group[i], k] += share[i, k] * (1 if sizes is None else sizes[i])
    return sums
