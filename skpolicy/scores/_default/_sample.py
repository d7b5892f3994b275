"""The rows that a default model learns from, read a run at a time so that none is copied whole."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from skpolicy.scores._default._boxes import Box, evaluate, pack


class Training(NamedTuple):
    """Rows in random order. `starts` are the clusters' first rows, or None if each is its own.

    `y` is 0 or 1 if the model is `logistic`, and otherwise has mean 0 and variance 1. The
    `weights` have mean 1, and `scales` are as `evaluate` takes them.
    """

    X: Any
    scales: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    starts: np.ndarray | None
    logistic: bool

    @property
    def level(self) -> float:
        """The best constant prediction, which may be log odds."""
        return float(logit(self.weights @ self.y / len(self.y))) if self.logistic else 0.0

    def predict(self, boxes: list[Box], run: slice) -> np.ndarray:
        """Return the sum of `boxes` at each row of a `run`."""
        return evaluate(pack([boxes]), 1, self.scales, self.X[run])[0]

    def runs(self, n_runs: int) -> Iterator[slice]:
        """Cut the rows into about equal runs of whole clusters."""
        edges = np.linspace(0, len(self.y), n_runs + 1).astype(int)
        if self.starts is not None:
            edges = np.append(self.starts, len(self.y))[self.starts.searchsorted(edges)]
        return (slice(*pair) for pair in pairwise(np.unique(edges).tolist()))

    def by_cluster(self, values: np.ndarray, run: slice) -> np.ndarray:
        """Sum `values`, whose last axis is the rows of a `run`, within each cluster."""
        if self.starts is None:
            return values
        inside = slice(*self.starts.searchsorted([run.start, run.stop]))
        return np.add.reduceat(values, self.starts[inside] - run.start, axis=-1)

    def errors(self, index: np.ndarray, run: slice) -> np.ndarray:
        """Return what is left of y by the prediction `index`, which may be log odds."""
        return self.y[run] - (expit(index) if self.logistic else index)

    def curvatures(self, errors: np.ndarray) -> np.ndarray:
        """Return the loss's second derivative, but enough to keep a Newton step within 4."""
        size = abs(errors)
        return size * np.maximum(1 - size, 0.25) if self.logistic else np.ones(len(errors))

    def losses(self, index: np.ndarray, run: slice) -> np.ndarray:
        """Return each row's weighted negative log-likelihood."""
        y = self.y[run]
        loss = np.logaddexp(0, index) - y * index if self.logistic else (y - index) ** 2 / 2
        return self.weights[run] * loss


def learn_scales(X: np.ndarray) -> np.ndarray:
    """Return each column's bounds, centre and unit.

    The bounds keep a stray value, now or in new rows, from levering the linear fits.
    """
    stray = round(0.001 * (len(X) - 1))
    ranked = np.partition(X.T, [stray, -1 - stray])
    low, high = ranked[:, stray].copy(), ranked[:, -1 - stray].copy()
    ranked.clip(low[:, None], high[:, None], out=ranked)
    centre, unit = np.where(low < high, [ranked.mean(1), ranked.std(1)], [low, np.ones_like(low)])
    return np.column_stack([low, high, centre, unit])


def standardize(X: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return the columns as the boxes see them."""
    low, high, centre, unit = scales.T
    Z = np.clip(X, low, high)
    Z -= centre
    Z /= unit
    return Z
