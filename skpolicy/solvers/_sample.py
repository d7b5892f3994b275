"""A sample of the rows, weighted to stand for all of them."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from skpolicy.solvers._groups import Cells, Groups, as_groups, merge_parts
from skpolicy.solvers._problem import Units

_OUTSIZE = 4  # A row is outsize at this many times the usual cost or size.


class PilotSample(NamedTuple):
    """The distinct rows drawn and their groups, sized as the units that they stand for.

    `draws` says how often each entry's group was drawn.
    """

    rows: Units
    groups: Groups
    cells: Cells
    draws: np.ndarray

    @classmethod
    def of(cls, parts: list[Units]) -> "PilotSample":
        """Return the sample that the shards' draws make up."""
        rows, places = merge_parts(parts)
        groups, cells = as_groups(rows)
        return cls(rows, groups, cells, np.bincount(np.concatenate(places))[cells[0]])

    def in_draws(self, counts: np.ndarray) -> np.ndarray:
        """Return how many draws `counts` units of each entry come to."""
        return np.rint(counts / self.groups.sizes * self.draws).astype(np.int64)


def draw(units: Units, seed: int, *, stride: int) -> Units:
    """Draw a row from each stretch of `stride` rows, so that no row order can mislead.

    A few outsize rows can hold much of the cost or of the units. On a sign of that they are
    drawn apart, each with a chance in proportion to what it holds, and the largest for certain.
    """
    n, rng = len(units.values), np.random.default_rng(seed)
    rows = (np.arange(0, n, stride) + stride * rng.random(-(-n // stride))).astype(np.int64)
    rows, strides = rows[rows < n], np.array(stride)
    amounts = _amounts(units, rows)
    if any(map(_has_heavy_tail, amounts)):
        scales = list(zip(_amounts(units, slice(None)), map(_usual, amounts), strict=True))
        is_outsize = reduce(np.logical_or, (each > _OUTSIZE * usual for each, usual in scales))
        outsize, rows = is_outsize.nonzero()[0], rows[~is_outsize[rows]]
        heft = reduce(np.maximum, (each[outsize] / usual for each, usual in scales))
        strides = _strides(np.minimum(heft, 1e100), stride, n / stride)
        due = (1 / strides).cumsum() + rng.random()  # A row is drawn as this passes an integer.
        picked = np.flatnonzero((due - np.floor(due)) * strides < 1)
        strides = np.concatenate((np.full(len(rows), stride), strides[picked]))
        rows = np.concatenate((rows, outsize[picked]))
    sizes = strides * units.sizes_at(rows)
    return units.take(rows, sizes) if sizes.all() else units.take(rows[sizes > 0], sizes[sizes > 0])


def _amounts(units: Units, rows: np.ndarray | slice) -> list[np.ndarray]:
    """Return what the constraints count in `rows`: their costs, and any sizes."""
    costs = units.costs[rows] if units.costs.ndim == 1 else np.einsum("ij->i", units.costs[rows])
    return [costs] if units.sizes is None else [costs * units.sizes[rows], units.sizes[rows]]


def _has_heavy_tail(amounts: np.ndarray) -> bool:
    """Say whether the draws tell less about their total than a fifth as many equal ones would."""
    shares = amounts / (amounts.sum() or 1.0)
    return bool(len(shares) * np.square(shares).sum() > 5)


def _usual(amounts: np.ndarray) -> float:
    """Return the ninth decile of the positive `amounts`."""
    some = np.sort(amounts[amounts > 0])
    return max(float(some[len(some) * 9 // 10]), 1e-100) if len(some) else np.inf


def _strides(heft: np.ndarray, stride: int, most: float) -> np.ndarray:
    """Return one over each row's chance, such that about `most` rows are drawn at most."""
    last, per_draw = np.inf, max(heft.sum() / most, stride)
    while stride < per_draw < last / 2:  # A certain row takes one draw, and leaves the others.
        last, per_draw = per_draw, max(np.minimum(heft, per_draw).sum() / most, stride)
    return (per_draw / heft).clip(1, stride).astype(np.int64)
