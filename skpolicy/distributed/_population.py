"""A population whose shards stay with Dask's workers."""

import time
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import dask
import numpy as np

from skpolicy.solvers import Population


class DaskPopulation(Population):
    """Run the solvers' passes as Dask tasks. With a `seed`, ties between shards go by lottery.

    Every task is deterministic, so whatever a lost worker held can be computed again.
    """

    def __init__(
        self, shards: list[Any], labels: Sequence[Hashable], sizes: np.ndarray, seed: int | None
    ) -> None:
        super().__init__(shards, labels, sizes)
        self._seed, self._waited = seed, 0.0

    def keep(self, function: Callable[..., Any], *lists: Sequence[Any], **shared: Any) -> list[Any]:
        """Run a pass whose results stay on the workers."""
        return self._run(dask.persist, function, lists, shared)

    def fetch(
        self, function: Callable[..., Any], *lists: Sequence[Any], **shared: Any
    ) -> list[Any]:
        """Run a pass and bring its results to the driver."""
        return self._run(dask.compute, function, lists, shared)

    def deal(
        self, wanted: np.ndarray, places: list[np.ndarray], sizes: list[np.ndarray]
    ) -> list[np.ndarray]:
        """Under a lottery, give each shard its share of a group, rounded at random."""
        if self._seed is None:
            return super().deal(wanted, places, sizes)
        rng, left, shares = np.random.default_rng(self._seed), wanted.copy(), []
        units = np.bincount(np.concatenate(places), np.concatenate(sizes), len(wanted))
        for place, size in zip(places, sizes, strict=True):
            due = left[place] * size / np.maximum(units[place], 1)
            units[place] -= size
            bounds = left[place] - units[place], np.minimum(left[place], size)
            shares.append(np.floor(due + rng.random(len(size))).clip(*bounds))
            left[place] -= shares[-1]
        return shares

    def clock(self) -> float:
        """Leave out the passes, which would use up any time limit before a search began."""
        return time.monotonic() - self._waited

    def _run(
        self, run: Callable[..., Any], function: Callable[..., Any], lists: Any, shared: Any
    ) -> list[Any]:
        started = time.monotonic()
        task = dask.delayed(partial(function, **shared), pure=False)
        results = list(run(*(task(*own) for own in zip(*lists, strict=True))))
        self._waited += time.monotonic() - started
        return results
