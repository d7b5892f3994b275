"""The form of every default model: a sum of boxes, in each of which it is linear.

A tree's leaf is such a box, and so is a slope, a bend or an interaction with the arm. One compiled
loop therefore serves them all, and it gives a row the same bits in any batch.
"""

from collections.abc import Iterable, Iterator, Sequence
from math import inf, nextafter
from typing import Any, NamedTuple

import numpy as np

from skpolicy._jit import kernel

_BLOCK = 704  # Rows whose columns stay in the processor's cache while every box visits them.

Packed = tuple[np.ndarray, np.ndarray]


class Side(NamedTuple):
    """A box holds the rows with ``low < z <= high`` in a column, and adds ``slope * z``."""

    slope: float = 0.0
    low: float = -inf
    high: float = inf


class Box(NamedTuple):
    """A level and, by column, the sides. Outside them the box adds nothing."""

    level: float
    sides: dict[int, Side]


def scaled(boxes: Iterable[Box], factor: float) -> list[Box]:
    """Return boxes whose sum is `factor` times that of `boxes`."""
    return [
        Box(factor * level, {j: Side(factor * s, *ends) for j, (s, *ends) in sides.items()})
        for level, sides in boxes
    ]


def by_arm(boxes: Iterable[Box], first: int, values: np.ndarray) -> list[list[Box]]:
    """Return the boxes that all arms share, and then each arm's own.

    The columns from `first` on tell the arm, and `values` has a row of them for each.
    """
    sums: list[list[Box]] = [[] for _ in range(len(values) + 1)]
    for level, sides in boxes:
        others = {j: side for j, side in sides.items() if j < first}
        if len(others) == len(sides):
            sums[0].append(Box(level, sides))
            continue
        for own, row in zip(sums[1:], values.tolist(), strict=True):
            known = [(row[j - first], side) for j, side in sides.items() if j >= first]
            if all(side.low < z <= side.high for z, side in known):
                own.append(Box(level + sum(z * side.slope for z, side in known), others))
    return sums


def pack(sums: Sequence[Iterable[Box]]) -> Packed:
    """Return several sums of boxes as two plain arrays, for `evaluate`.

    A box's row holds its sum, its level and the end of its run of faces. A face's row holds a
    column, a slope, a sign and a cut, and admits the rows with ``sign * z > cut``.
    """
    boxes, faces = [], []
    for number, members in enumerate(sums):
        for level, sides in _merged(members):
            own = [face for j, side in sides.items() for face in _faces(j, *side)]
            faces += own + [(0, 0.0, 1, -inf)] * (2 - len(own))  # The loop takes two at least.
            boxes.append((number, level, len(faces)))
    return np.array(boxes, float).reshape(-1, 3), np.array(faces, float).reshape(-1, 4)


def _faces(column: int, slope: float, low: float, high: float) -> list[tuple]:
    if high == inf:
        return [(column, slope, 1, low)]
    return [(column, slope, -1, nextafter(-high, -inf))] + [(column, 0.0, 1, low)] * (low > -inf)


def _merged(boxes: Iterable[Box]) -> Iterator[Box]:
    """Add up the boxes that have the same bounds, as many have where columns take few values."""
    found: dict[Any, Box] = {}
    for level, sides in boxes:
        key = frozenset((j, low, high) for j, (_, low, high) in sides.items())
        if known := found.get(key):
            level += known.level
            sides = {j: Side(s + sides[j].slope, *ends) for j, (s, *ends) in known.sides.items()}
        found[key] = Box(level, sides)
    return iter(found.values())


def evaluate(packed: Packed, n_sums: int, scales: np.ndarray, X: np.ndarray) -> np.ndarray:
    """Return each sum at each row of `X`, with shape (n_sums, n_rows).

    `scales` has a row for each column: the bounds that clip it, its centre and its unit.
    """
    if X.shape[1] != len(scales):
        raise ValueError(f"X has {X.shape[1]} columns, but the model takes {len(scales)}.")
    sums = np.empty((n_sums, len(X)))
    _add_boxes(*(np.require(part, float, ["C", "W"]) for part in (*packed, scales, X.T)), sums)
    return sums


@kernel
def _add_boxes(
    boxes: np.ndarray, faces: np.ndarray, scales: np.ndarray, columns: np.ndarray, sums: np.ndarray
) -> None:
    """Add up without a branch on any row, so that the inner loops run on vector registers."""
    Z, value = np.empty((len(columns), _BLOCK)), np.empty(_BLOCK)
    totals = np.zeros((len(sums), _BLOCK))
    for start in range(0, columns.shape[1], _BLOCK):
        n = min(_BLOCK, columns.shape[1] - start)
        for j in range(len(columns)):
            x = columns[j, start:]
            low, high, centre, unit = scales[j, 0], scales[j, 1], scales[j, 2], scales[j, 3]
            for i in range(n):
                Z[j, i] = (min(max(x[i], low), high) - centre) / unit
        first = 0
        for b in range(len(boxes)):
            k, level, last = int(boxes[b, 0]), boxes[b, 1], int(boxes[b, 2])
            j, slope, sign, cut = _face(faces, first)
            j2, slope2, sign2, cut2 = _face(faces, first + 1)
            if last - first == 2:  # Most boxes, which need just one pass.
                for i in range(n):
                    inside = (sign * Z[j, i] > cut) & (sign2 * Z[j2, i] > cut2)
                    totals[k, i] += level + slope * Z[j, i] + slope2 * Z[j2, i] if inside else 0.0
            else:  # From face to face, NaN marks the rows that are shut out.
                for i in range(n):
                    inside = (sign * Z[j, i] > cut) & (sign2 * Z[j2, i] > cut2)
                    value[i] = level + slope * Z[j, i] + slope2 * Z[j2, i] if inside else np.nan
                for face in range(first + 2, last - 1):
                    j, slope, sign, cut = _face(faces, face)
                    for i in range(n):
                        value[i] += slope * Z[j, i] if sign * Z[j, i] > cut else np.nan
                j, slope, sign, cut = _face(faces, last - 1)
                for i in range(n):
                    inside = (sign * Z[j, i] > cut) & (not np.isnan(value[i]))
                    totals[k, i] += value[i] + slope * Z[j, i] if inside else 0.0
            first = last
        for k in range(len(sums)):
            for i in range(n):
                sums[k, start + i], totals[k, i] = totals[k, i], 0.0


@kernel
def _face(faces: np.ndarray, row: int) -> tuple[int, float, float, float]:
    return int(faces[row, 0]), faces[row, 1], faces[row, 2], faces[row, 3]
