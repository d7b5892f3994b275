"""The cuts that a tree may use, and sums over the rows inside every pair of them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from skpolicy._jit import kernel


class Feature(NamedTuple):
    """Each row's bin, numbered from 0. The first k bins of any of the `chains` are a cut."""

    bins: np.ndarray
    chains: Iterable[Sequence[int]]


class Cuts:
    """The cuts of all features, numbered in one series.

    Cut 0 holds every row: a node that uses it does not split. Any other cut is an earlier one of
    its feature, or none, with one bin added, so that its sum takes one addition.
    """

    def __init__(self, features: Sequence[Feature]) -> None:
        features = [Feature(np.zeros_like(features[0].bins), [[0]]), *features]
        steps: list[tuple[int, int]] = []
        starts = [0]
        for feature in features:
            found: dict[tuple[int, int], int] = {}
            for chain in feature.chains:
                base = 0
                for added in chain:
                    base = found.setdefault((base, added), len(found) + 1)
            steps += found
            starts.append(len(steps))
        self._steps, self._starts = np.array(steps, np.uint32), np.array(starts)
        self._bins = np.array([feature.bins for feature in features], np.uint32)
        self._n_bins = self._bins.max(axis=1).astype(int) + 1
        self.n_rows = self._bins.shape[1]

    def __len__(self) -> int:
        return len(self._steps)

    def feature(self, cut: int) -> int:
        """Return the place of the feature that `cut` belongs to."""
        return int(self._starts.searchsorted(cut, "right")) - 2

    def inside(self, cut: int) -> np.ndarray:
        """Mark the rows in `cut`."""
        own = self.feature(cut) + 1
        steps = self._steps[self._starts[own] : cut + 1].tolist()
        member, step = np.zeros(self._n_bins[own], bool), len(steps)
        while step:
            step, added = steps[step - 1]
            member[added] = True
        return member.take(self._bins[own])

    def tabulate(self, amounts: np.ndarray, *, pairs: bool) -> np.ndarray:
        """Return `table[k, c, d]`, the sum of `amounts[k]` over the rows in both cuts c and d.

        Without `pairs`, c is 0 alone.
        """
        table = np.zeros((len(amounts), len(self) if pairs else 1, len(self)), np.int64)
        _add(table, amounts, self._bins, self._n_bins, self._starts, self._steps)
        return table

    def add(self, table: np.ndarray, amounts: np.ndarray, rows: np.ndarray) -> None:
        """Add the `amounts` of some `rows` to a `table`."""
        _add(table, amounts, self._bins.take(rows, 1), self._n_bins, self._starts, self._steps)


@kernel
def _add(
    table: np.ndarray,
    amounts: np.ndarray,
    bins: np.ndarray,
    n_bins: np.ndarray,
    starts: np.ndarray,
    steps: np.ndarray,
) -> None:
    pairs = table.shape[1] > 1
    for k in range(len(amounts)):
        if not amounts[k].any():
            continue
        for f in range(len(bins) if pairs else 1):
            for g in range(f, len(bins)):
                histogram = np.zeros((n_bins[f], n_bins[g]), np.int64)
                for i in range(bins.shape[1]):
                    histogram[bins[f, i], bins[g, i]] += amounts[k, i]
                half = _by_cut(histogram, steps[starts[f] : starts[f + 1]])
                block = _by_cut(half, steps[starts[g] : starts[g + 1]])
                for c in range(len(block)):
                    row = table[k, starts[f] + c, starts[g] : starts[g + 1]]
                    for d in range(len(row)):
                        row[d] += block[c, d]
                if pairs and f < g:
                    for d in range(block.shape[1]):
                        row = table[k, starts[g] + d, starts[f] : starts[f + 1]]
                        for c in range(len(row)):
                            row[c] += block[c, d]


@kernel
def _by_cut(by_bin: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Turn sums with a row for each bin into sums with a column for each cut."""
    sums = np.empty((by_bin.shape[1], len(steps)), np.int64)
    for c in range(len(steps)):
        base, added = steps[c, 0], steps[c, 1]
        for j in range(len(sums)):
            sums[j, c] = by_bin[added, j] + (sums[j, np.uint32(base - 1)] if base else 0)
    return sums
