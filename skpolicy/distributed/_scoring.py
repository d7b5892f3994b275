"""The one pass over the user's table: score each partition, and keep effect, cost and segment."""

from collections import Counter
from collections.abc import Hashable
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd

from skpolicy._tables import Predictions
from skpolicy.distributed._series import Fingerprint, fingerprint, shuffled
from skpolicy.evaluation import Stage
from skpolicy.policies import Decider
from skpolicy.scores import DRScores, transform_for_allocation
from skpolicy.solvers import Units, as_units, codes_for


class Census(NamedTuple):
    """What the driver learns of a partition. `segment_sizes` is in the order of its own codes."""

    size: int
    segment_sizes: dict[Hashable, int]
    fingerprint: Fingerprint


class Scored(NamedTuple):
    """A shard for each partition, held by the workers, and the census of each."""

    shards: list[Any]
    censuses: list[Census]

    @property
    def size(self) -> int:
        """The number of rows."""
        return sum(census.size for census in self.censuses)

    def segment_sizes(self) -> dict[Hashable, int]:
        """Return the number of rows in each segment."""
        sizes: Counter[Hashable] = Counter()
        for census in self.censuses:
            sizes.update(census.segment_sizes)
        return dict(sizes)

    def coded(self, labels: list[Hashable]) -> list[Any]:
        """Return shards that share the solvers' codes for `labels`."""
        if not any(census.segment_sizes for census in self.censuses):
            return self.shards
        tables = (codes_for(census.segment_sizes, labels) for census in self.censuses)
        return list(dask.persist(*map(dask.delayed(_recode), self.shards, tables)))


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
    effect, cost, codes, sizes = np.empty(0), np.empty(0), np.empty(0, np.int32), {}
    if len(frame):
        try:
            units = _read(stage, decider, frame)
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"In partition {number}: {error}") from error
        units = units if seed is None else units.take(shuffled(len(frame), seed, number))
        # Copies, since a view would keep all of the frame alive.
        effect, cost = units.effect.copy(), units.cost.copy()
        if decider.policy.segment_coverage and units.labels:
            codes, sizes = units.codes, units.segment_sizes()
    return as_units(effect, cost, codes), Census(len(frame), sizes, fingerprint(frame))


def _read(stage: Stage, decider: Decider, frame: pd.DataFrame) -> Predictions:
    policy = decider.policy
    *first, last = stage.steps or [policy]
    # The stage's outcome models are most of its work, and a policy that names no column skips them.
    if isinstance(last, DRScores) and policy.effect is policy.cost is None:
        table = transform_for_allocation(last, Stage(tuple(first)).transform(frame))
        return decider.read_part(table, named=False)
    return decider.read_part(stage.transform(frame), named=True)


def _recode(units: Units, table: np.ndarray) -> Units:
    return as_units(units.values, units.costs, table[units.segments])
