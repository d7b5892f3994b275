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
    keys = _hash_rows(units.effect, units.cost)
    # Heavy ties show in a few rows, and sorting is the quickest proof that there are none.
    if all(np.diff(np.sort(some)).all() for some in (keys[:2000], keys)):
        return None
    codes = units.codes if by_segment else np.zeros(len(keys), np.int8)
    group, found = pd.factorize(keys + codes.astype(np.uint64) if by_segment else keys)
    segment = np.zeros(len(found), np.intp)
    if by_segment:
        segment[group] = codes
    return Ties(group, np.bincount(group, sizes), segment, found - segment.astype(np.uint64))


@kernel
def _hash_rows(effect: np.ndarray, cost: np.ndarray) -> np.ndarray:
    keys, odd = np.empty(len(effect), np.uint64), np.uint64(0x9E3779B97F4A7C15)
    for i in range(len(keys)):
        key = odd
        for k in range(effect.shape[1]):
            for number in (effect[i, k], cost[i, k]):
                key ^= np.float64(number + 0.0).view(np.uint64)  # Adding 0.0 turns −0.0 into 0.0.
                key = (key ^ key >> np.uint64(32)) * odd
                key = (key ^ key >> np.uint64(29)) * odd
        keys[i] = key
    return keys


@kernel
def _sum_by_group(
    group: np.ndarray, share: np.ndarray, sizes: np.ndarray | None, n_groups: int
) -> np.ndarray:
    sums = np.zeros((n_groups, share.shape[1]))
    for i in range(len(group)):
        for k in range(share.shape[1]):
            sums[group[i], k] += share[i, k] * (1 if sizes is None else sizes[i])
    return sums
