"""Working through a matrix by blocks of rows, so that it never has to exist whole.

A matrix here is anything with a ``shape`` that gives an array when it is indexed by rows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from joblib import Parallel, delayed

_CELLS, _LEAST_ROWS = 2**19, 2**12


class Joined:
    """Matrices side by side, which are joined only in the rows that are asked for."""

    def __init__(self, *parts: Any) -> None:
        self.parts = [part for part in parts if part is not None]
        self.shape = parts[0].shape[0], sum(part.shape[1] for part in self.parts)

    def __getitem__(self, rows: Any) -> np.ndarray:
        first, *others = (part[rows] for part in self.parts)
        if first.shape[1] == self.shape[1]:
            return first
        return np.concatenate([first, *others], 1, np.empty((len(first), self.shape[1]), order="F"))


def in_blocks(function: Callable[[np.ndarray], Any], X: Any, n_jobs: int | None = 1) -> np.ndarray:
    """Return ``function(X[:])``, where that has a row of numbers for each row of `X`."""
    size = min(max(_CELLS // X.shape[1], _LEAST_ROWS), 2**16)
    if X.shape[0] <= size:
        return function(X[:])
    # One row tells the shape, and compiles the kernels before any thread needs them.
    result = np.empty((X.shape[0], *function(X[:1]).shape[1:]), order="F")

    def fill(start: int) -> None:
        result[start : start + size] = function(X[start : start + size])

    Parallel(n_jobs, backend="threading")(map(delayed(fill), range(0, len(result), size)))
    return result
