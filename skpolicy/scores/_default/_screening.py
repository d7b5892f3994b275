"""Choosing among more columns than a model has time for."""

from typing import Any

import numpy as np

_CELLS = 2**19


def associations(X: Any, errors: np.ndarray) -> np.ndarray:
    """Return squared z-scores, with a column for each of X's.

    The first row is that of the slope. The others hold the size of the column, of the error or of
    both, in which bends and interactions show.
    """
    targets = np.array([errors, abs(errors)])
    targets -= targets.mean(axis=1, keepdims=True)
    targets /= np.linalg.norm(targets, axis=1, keepdims=True) + 1e-12
    n, size = len(errors), max(_CELLS // X.shape[1], 256)
    targets = np.vstack([targets, np.full(n, 1 / n)])
    first = X[:size]
    # A constant column must come out as exactly 0.
    centre = np.clip(first.mean(axis=0), first.min(axis=0), first.max(axis=0))
    sums, squares = np.zeros((2, 3, X.shape[1])), np.zeros(X.shape[1])
    for start in range(0, n, size):
        block, part = X[start : min(start + size, n)] - centre, targets[:, start : start + size]
        sums += part @ block, part @ abs(block)
        squares += np.einsum("ij,ij->j", block, block) / n
    variances = squares * (1 + 1e-6) - sums[:, 2:] ** 2 + 1e-300
    return (sums[:, :2] ** 2 / variances).reshape(4, -1).round(6)


def strongest(strengths: np.ndarray, columns: list[int], count: int) -> list[int]:
    """Return the `count` `columns` of greatest strength, in their own order."""
    best = np.argsort(-strengths[columns], kind="stable")[:count]
    return [columns[place] for place in np.sort(best)]


def screen(X: Any, errors: np.ndarray, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `count` columns and all from `first` on, and the others' squared z-scores."""
    scores = associations(X, errors)
    # Slopes come first. Another kind of association must be well beyond chance to displace one.
    strengths = np.maximum(scores[0], scores[1:].max(axis=0) / 4)
    kept = [*strongest(strengths, list(range(first)), count), *range(first, X.shape[1])]
    return np.array(kept), np.delete(scores[0], kept)
