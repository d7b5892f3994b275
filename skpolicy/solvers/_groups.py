"""Identical rows merged into groups, so that heavy ties make a problem smaller."""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from skpolicy._jit import kernel
from skpolicy.solvers._greedy import leading, tally
from skpolicy.solvers._problem import Constraints, Units, as_units

Cells = tuple[Any, Any]  # An index into a table with a row per group and a column per arm.


class Groups(NamedTuple):
    """Groups of identical units, with an entry for each arm that a group can get.

    Entries with the same number in `owners` belong to one group and share its units. They are
    adjacent, and rise in both cost and value. With one arm, each entry is a group.
    """

    values: np.ndarray
    costs: np.ndarray
    sizes: np.ndarray
    segments: np.ndarray
    owners: np.ndarray | None = None

    def subset(self, which: np.ndarray) -> "Groups":
        """Return the entries that an index or mask picks."""
        values, costs, sizes, segments = (array[which] for array in self[:4])
        owners = None if self.owners is None else self.owners[which]
        return Groups(values, costs, sizes, segments, owners)

    def at_best(self, keys: np.ndarray) -> np.ndarray:
        """Return each group's size at its first entry of highest key, and 0 at its others."""
        return self.sizes if self.owners is None else leading(keys, self.sizes, self.owners)

    def pooled(self, amounts: np.ndarray) -> np.ndarray:
        """Return for each entry the sum of `amounts` over its group."""
        if self.owners is None:
            return amounts
        return np.bincount(self.owners, amounts).astype(amounts.dtype)[self.owners]

    def by_segment(self, n_segments: int) -> np.ndarray:
        """Return the number of units in each segment."""
        if self.owners is None:
            return tally(self.sizes, self.segments, n_segments)
        once = self.sizes.copy()
        once[1:] *= self.owners[1:] != self.owners[:-1]
        return tally(once, self.segments, n_segments)

    def can_meet(self, constraints: Constraints) -> bool:
        """Say whether there are enough units for every floor, whatever they cost."""
        sizes = self.by_segment(len(constraints.floors))
        return bool(sizes.sum() >= constraints.floor and (sizes >= constraints.floors).all())


def as_groups(merged: Units) -> tuple[Groups, Cells]:
    """Return merged rows as groups, and where each entry stands in the rows.

    An arm is left out if another is worth as much for no more, as no solver has a use for it.
    """
    values, costs = merged[:2]
    assert merged.sizes is not None
    if merged.n_arms == 1:
        return Groups(values.ravel(), costs.ravel(), merged.sizes, merged.segments), (
            slice(None),
            0,
        )
    cells = owners, _ = _efficient_arms(values, costs)
    sizes, segments = merged.sizes[owners], merged.segments[owners]
    return Groups(values[cells], costs[cells], sizes, segments, owners), cells


def merge_rows(units: Units, rows: np.ndarray) -> tuple[Units, np.ndarray]:
    """Return the distinct rows among `rows` as they first appear, and the group of each of them."""
    table = np.zeros(1 << (len(rows) * 4 // 3).bit_length(), np.int32)
    flat = units.values.ravel(), units.costs.ravel(), units.n_arms if units.n_arms > 1 else None
    group, first = _number_rows(*flat, units.segments, rows, table)
    del table
    sizes = np.bincount(group, None if units.sizes is None else units.sizes[rows])
    return units.take(rows[first], sizes.astype(np.int64, copy=False)), group


def merge_parts(parts: list[Units]) -> tuple[Units, list[np.ndarray]]:
    """Return the distinct rows of all `parts` together, and where each part's rows went."""
    units = as_units(*map(np.concatenate, zip(*parts, strict=True)))
    merged, group = merge_rows(units, np.arange(len(units.values)))
    ends = accumulate((len(part.values) for part in parts), initial=0)
    return merged, [group[start:end] for start, end in pairwise(ends)]


def find_twins(merged: Units) -> np.ndarray:
    """Return a number for each merged row, shared by those that differ in segment alone."""
    units = as_units(merged.values, merged.costs, merged.segments[:0])
    return merge_rows(units, np.arange(len(merged.values)))[1]


@kernel
def _number_rows(
    values: np.ndarray,
    costs: np.ndarray,
    n_arms: int | None,
    segments: np.ndarray,
    rows: np.ndarray,
    table: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Hash the rows with linear probing. A slot of `table` holds a group's number plus one."""
    width = 1 if n_arms is None else n_arms  # None compiles the loops over arms away.
    group, first = np.empty(len(rows), np.int32), np.empty(len(rows), np.int32)
    odd, half, mask, n = np.uint64(0x9E3779B97F4A7C15), np.uint64(32), len(table) - 1, 0
    for j in range(len(rows)):
        i = rows[j]
        segment = segments[i] if len(segments) else 0
        bits = np.uint64(segment)
        for cell in range(i * width, (i + 1) * width):  # Adding 0.0 turns −0.0 into 0.0.
            bits += np.float64(values[cell] + 0.0).view(np.uint64)
            bits = (bits ^ bits >> half) * odd + np.float64(costs[cell] + 0.0).view(np.uint64)
            bits = (bits ^ bits >> half) * odd
        slot = np.int64(bits >> half) & mask
        while table[slot]:
            k = rows[first[table[slot] - 1]]
            same = len(segments) == 0 or segments[k] == segment
            for arm in range(width):
                a, b = k * width + arm, i * width + arm
                same = same and values[a] == values[b] and costs[a] == costs[b]
            if same:
                break
            slot = (slot + 1) & mask
        else:
            first[n] = j
            n += 1
            table[slot] = n
        group[j] = table[slot] - 1
    return group, first[:n]


@kernel
def _efficient_arms(values: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List by rising cost each row's arms that are worth more than any as cheap or cheaper."""
    rows, arms, n = np.empty(values.size, np.int32), np.empty(values.size, np.int32), 0
    for i in range(len(values)):
        least, most = -np.inf, values[i].max()
        while least < most:  # The cheapest arm worth more than the last comes next.
            best, value, cost = 0, least, np.inf
            for arm in range(values.shape[1]):
                v, w = values[i, arm], costs[i, arm]
                if (v > least) & ((w < cost) | ((w == cost) & (v > value))):
                    best, value, cost = arm, v, w
            rows[n], arms[n], least = i, best, value
            n += 1
    return rows[:n].copy(), arms[:n].copy()
