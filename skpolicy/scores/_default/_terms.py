"""The terms of the linear model, in families. Each is a few boxes, of mean 0 and variance 1."""

from collections.abc import Iterator

import numpy as np

from skpolicy.scores._default._boxes import Box, Side

Term = list[Box]

_KNOTS = [0.2, 0.5, 0.8]
_MIN_ROWS_BEYOND_KNOT = 15


def slopes(columns: list[int]) -> list[Term]:
    """Return each column itself."""
    return [[Box(0.0, {j: Side(1.0)})] for j in columns]


def interactions(columns: list[int], switch: int, below: float, above: float) -> list[Term]:
    """Return each column times `below` or `above`, as the column `switch` is to its mean."""
    return [
        [
            Box(0.0, {j: Side(below), switch: Side(high=0.0)}),
            Box(0.0, {j: Side(above), switch: Side(low=0.0)}),
        ]
        for j in columns
    ]


def pairs(columns: list[int], Z: np.ndarray) -> Iterator[Term]:
    """Yield the interactions of all `columns`, which trees miss if neither matters alone."""
    for switch in columns:
        odds = np.sqrt(1 / np.mean(Z[:, switch] > 0) - 1)
        yield from interactions([j for j in columns if j != switch], switch, -1 / odds, odds)


def bends(columns: list[int], Z: np.ndarray) -> Iterator[Term]:
    """Yield a hinge at a few quantiles of each column, less the line that fits the hinge best."""
    for j in columns:
        z = np.sort(Z[:, j])
        for knot in dict.fromkeys(z[np.multiply(_KNOTS, len(z)).astype(int)].tolist()):
            beyond = min(z.searchsorted(knot), len(z) - z.searchsorted(knot, "right"))
            if beyond < _MIN_ROWS_BEYOND_KNOT:
                continue
            hinge = np.maximum(z - knot, 0)
            level, slope = hinge.sum() / len(z), hinge @ z / len(z)
            unit = np.sqrt(max(hinge @ hinge / len(z) - level**2 - slope**2, 1e-4))
            yield [
                Box(-knot / unit, {j: Side(1 / unit, low=knot)}),
                Box(-level / unit, {j: Side(-slope / unit)}),
            ]


def promising(Z: np.ndarray, y: np.ndarray, columns: list[int], count: int) -> list[int]:
    """Return the `count` `columns` that go most with y or its spread, in their own order."""
    if len(columns) <= count:
        return columns
    targets = np.array([y, abs(y)])
    targets -= targets.mean(axis=1, keepdims=True)
    targets /= np.linalg.norm(targets, axis=1, keepdims=True) + 1e-12
    strength = sum(((targets @ part) ** 2).sum(0) / (part.var(0) + 1e-6) for part in (Z, abs(Z)))
    best = np.argsort(-strength[columns].round(6), kind="stable")[:count]
    return [columns[place] for place in np.sort(best)]
