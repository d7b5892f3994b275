"""The one pass over the user's table: score each partition, and keep effect, cost and segment."""

from collections.abc import Hashable
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd

from skpolicy._tables import as_labels, find_labels
from skpolicy.distributed._series import Fingerprint, fingerprint, shuffled
from skpolicy.evaluation import Stage
from skpolicy.policies import Decider
from skpolicy.scores import score_rows
from skpolicy.solvers import Units, as_units, codes_for


class Census(NamedTuple):
    """What the driver learns of a partition. `segment_sizes` is in the order of its own codes.

    `index_range` holds the least and greatest label of the index, unless it repeats.
    """

    size: int
    segment_sizes: dict[Hashable, int]
    fingerprint: Fingerprint
    index_range: tuple[Any, Any] | None


class Scored(NamedTuple):
    """A shard for each partition, held by the workers, and the census of each."""

    shards: list[Any]
    censuses: list[Census]

    @property
    def size(self) -> int:
        """The number of rows."""
        return sum(census.size for census in self.censuses)

    def segment_sizes(self) -> dict[Hashable, int]:
        """Return the number of rows in each segment, however each partition spells it."""
        pairs = [pair for census in self.censuses for pair in census.segment_sizes.items()]
        if not pairs:
            return {}
        labels = as_labels(pd.Series([label for label, _ in pairs]), "segment")
        sizes = np.bincount(labels.codes, [size for _, size in pairs]).astype(np.int64)
        return dict(zip(labels.categories.tolist(), sizes.tolist(), strict=True))

    def coded(self, labels: list[Hashable]) -> list[Any]:
        """Return shards that share the solvers' codes for `labels`."""
        if not (seen := list(self.segment_sizes())):
            return self.shards
        codes = codes_for(seen, labels)
        tables = (codes[find_labels(census.segment_sizes, seen)] for census in self.censuses)
        return list(dask.persist(*map(dask.delayed(_recode), self.shards, tables)))

    def index_is_unique(self) -> bool:
        """Tell whether it is certain that no label of the index repeats."""
        ranges: list[Any] = [census.index_range for census in self.censuses if census.size]
        return None not in ranges and all(a[1] < b[0] for a, b in pairwise(sorted(ranges)))


def score_partitions(stage: Stage, decider: Decider, ddf: Any, seed: int | None) -> Scored:
    """Score every partition, or raise the error of one that is at fault."""
    model = dask.delayed((stage, decider), traverse=False)
    # Dask's full optimiser would merge small partitions, and so renumber them.
    frames = ddf.simplify().to_delayed(optimize_graph=False)
    score = dask.delayed(_score, nout=2)
    pairs = [tuple(score(frame, number, model, seed)) for number, frame in enumerate(frames)]
    shards, censuses = zip(*dask.persist(*pairs), strict=True)
    return Scored(list(shards), list(dask.compute(*censuses)))


def _score(
    frame: pd.DataFrame, number: int, model: tuple[Stage, Decider], seed: int | None
) -> tuple[Units, Census]:
    stage, decider = model
    arms = decider.policy.arms_
    effect = cost = np.empty((0, len(arms) - 1))
    codes, sizes, index_range = np.empty(0, np.int32), {}, None
    if len(frame):
        try:
            cohort = decider.read(_transform(stage, decider, frame), whole=False)
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"In partition {number}: {error}") from error
        units = cohort.units
        units = units if seed is None else units.take(shuffled(len(frame), seed, number))
        # Copies, since a view would keep all of the frame alive.
        effect, cost = units.effect.copy(), units.cost.copy()
        if decider.policy.segment_coverage and units.labels:
            codes, sizes = units.codes, cohort.segment_sizes
        with suppress(TypeError):  # Labels of several types have no order.
            index_range = (frame.index.min(), frame.index.max()) if frame.index.is_unique else None
    if arms.dtype != object:
        effect, cost = effect[:, 0], cost[:, 0]
    return as_units(effect, cost, codes), Census(len(frame), sizes, fingerprint(frame), index_range)


def _transform(stage: Stage, decider: Decider, frame: pd.DataFrame) -> Any:
    # Nuisance models are much of the stage's work, and a policy that names no column needs none.
    if (parts := stage.scorer()) and decider.policy.effect is decider.policy.cost is None:
        return score_rows(parts[1], parts[0].transform(frame), nuisances=False)
    return stage.transform(frame)


def _recode(units: Units, table: np.ndarray) -> Units:
    return as_units(units.values, units.costs, table[units.segments])
