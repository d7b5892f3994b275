"""Identical rows merged into groups, so that heavy ties make a problem smaller."""

from typing import NamedTuple

import numpy as np

from skpolicy._jit import kernel
from skpolicy.solvers._greedy import tally
from skpolicy.solvers._problem import Constraints, Units, as_units


class Groups(NamedTuple):
    """Distinct rows in order of first appearance, with the number of units in each."""

    values: np.ndarray
    costs: np.ndarray
    sizes: np.ndarray
    segments: np.ndarray

    def subset(self, which: np.ndarray) -> "Groups":
        """Return the groups that an index or mask picks."""
        return Groups(*(array[which] for array in self))

    def can_meet(self, constraints: Constraints) -> bool:
        """Say whether there are enough units for every floor, whatever they cost."""
        sizes = tally(self.sizes, self.segments, len(constraints.floors))
        left = constraints.after(0.0, sizes)
        return left.floor <= 0 and left.floors.max() <= 0


def merge_rows(units: Units, rows: np.ndarray) -> tuple[Groups, np.ndarray]:
    """Return the groups among `rows`, and the group of each of those rows."""
    table = np.zeros(1 << (len(rows) * 4 // 3).bit_length(), np.int32)
    group, first = _number_rows(*units[:3], rows, table)
    del table
    first = rows[first]
    segments = units.segments[first] if len(units.segments) else np.zeros(len(first), np.int32)
    sizes = np.bincount(group, None if units.sizes is None else units.sizes[rows]).astype(np.int64)
    return Groups(units.values[first], units.costs[first], sizes, segments), group


def merge_groups(parts: list[Groups]) -> tuple[Groups, list[np.ndarray]]:
    """Return the groups of all `parts` together, and where each part's groups went."""
    if len(parts) == 1:
        return parts[0], [np.arange(len(parts[0].sizes))]
    values, costs, sizes, segments = map(np.concatenate, zip(*parts, strict=True))
    merged, group = merge_rows(as_units(values, costs, segments, sizes), np.arange(len(sizes)))
    ends = np.cumsum([len(part.sizes) for part in parts])
    return merged, np.split(group, ends[:-1])


def find_twins(groups: Groups) -> np.ndarray:
    """Return a number for each group, shared by those that differ in segment alone."""
    units = as_units(groups.values, groups.costs, groups.segments[:0])
    return merge_rows(units, np.arange(len(groups.sizes)))[1]


@kernel
def _number_rows(
    values: np.ndarray, costs: np.ndarray, segments: np.ndarray, rows: np.ndarray, table: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Hash the rows with linear probing. A slot of `table` holds a group's number plus one."""
    group, first = np.empty(len(rows), np.int32), np.empty(len(rows), np.int32)
    odd, half, mask, n = np.uint64(0x9E3779B97F4A7C15), np.uint64(32), len(table) - 1, 0
    for j in range(len(rows)):
        i = rows[j]
        segment = segments[i] if len(segments) else 0
        # Adding 0.0 turns −0.0 into 0.0.
        bits = np.float64(values[i] + 0.0).view(np.uint64) + np.uint64(segment)
        bits = (bits ^ bits >> half) * odd + np.float64(costs[i] + 0.0).view(np.uint64)
        slot = np.int64((bits ^ bits >> half) * odd >> half) & mask
        while table[slot]:
            k = rows[first[table[slot] - 1]]
            same = values[k] == values[i] and costs[k] == costs[i]
            if same and (len(segments) == 0 or segments[k] == segment):
                break
            slot = (slot + 1) & mask
        else:
            first[n] = j
            n += 1
            table[slot] = n
        group[j] = table[slot] - 1
    return group, first[:n]
