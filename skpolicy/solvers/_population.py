"""The units of a problem, held in one shard or in many, and the passes that solvers make."""

import time
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skpolicy._docstrings import documented
from skpolicy.solvers._problem import Constraints, Floors, check_constraints, check_units
from skpolicy.solvers._sample import PilotSample, draw

solver_docs = documented(
    problem="""\
    values : array-like of shape (n_units,) or (n_units, n_arms)
        What treating each unit gains. May be negative. With a column for each of several arms,
        a unit gets at most one of them.
    costs : array-like of the same shape
        What treating each unit costs. May be zero.
    total_budget : float
        The most that may be spent. May be zero or infinite.
    min_treated : int, default=0
        The fewest units that must be treated, in any arm.""",
    segments="""\
    segments : array-like of shape (n_units,), default=None
        A label for each unit.
    min_treated_by_segment : mapping, default=None
        For some or all labels, the fewest of their units that must be treated.""",
    raises="""\
    Raises
    ------
    InfeasibleError
        If the budget cannot pay for the floors.""",
)


class Population:
    """Shards of units in row order. Solvers reach the rows through `keep` and `fetch` alone.

    Both map a function over lists with an entry per shard, such as `shards` or what an earlier
    pass kept. A subclass may run them elsewhere, and hand out stand-ins for those entries.

    `sizes` counts the units of each segment. `n_rows` is needed where rows stand for several.
    """

    def __init__(
        self, shards: list[Any], labels: Sequence[Hashable], sizes: np.ndarray, n_rows: int = 0
    ) -> None:
        self.shards = shards
        self.labels = labels
        self.sizes = sizes
        self.size = int(sizes.sum())
        self.n_rows = n_rows or self.size

    def keep(self, function: Callable[..., Any], *lists: Sequence[Any], **shared: Any) -> list[Any]:
        """Run a pass whose results stay with the shards, for later passes."""
        return [function(*own, **shared) for own in zip(*lists, strict=True)]

    def fetch(
        self, function: Callable[..., Any], *lists: Sequence[Any], **shared: Any
    ) -> list[Any]:
        """Run a pass and return its results, which are small."""
        return self.keep(function, *lists, **shared)

    def deal(
        self, wanted: np.ndarray, places: list[np.ndarray], sizes: list[np.ndarray]
    ) -> list[np.ndarray]:
        """Split `wanted` units of each group over the shards, the earliest first.

        A shard has `sizes` units of the groups at its `places`.
        """
        left, shares = wanted.copy(), []
        for place, size in zip(places, sizes, strict=True):
            shares.append(np.minimum(left[place], size))
            left[place] -= shares[-1]
        return shares

    def clock(self) -> float:
        """Return the seconds that count towards a time limit, from any start."""
        return time.monotonic()

    @cached_property
    def sample(self) -> PilotSample:
        """About n^⅔ / 2 rows, which balances the work on the sample with the work on the band."""
        stride = round(2 * max(self.n_rows / len(self.sizes), 1.0) ** (1 / 3))
        seeds = range(len(self.shards))
        return PilotSample.of(self.fetch(draw, self.shards, seeds, stride=stride))

    def check_labels(self, constraints: Constraints) -> None:
        """Refuse a floor for a label that no unit has."""
        for code in np.flatnonzero((constraints.floors > 0) & (self.sizes == 0)).tolist():
            raise ValueError(
                f"min_treated_by_segment has a floor for {self.labels[code]!r}, but no unit has "
                "that label. Check its spelling and type."
            )


def pose(
    values: ArrayLike,
    costs: ArrayLike,
    total_budget: float,
    min_treated: int,
    segments: ArrayLike | None,
    min_treated_by_segment: Floors,
    sizes: ArrayLike | None = None,
) -> tuple[Population, Constraints]:
    """Check a solver's arguments and return the problem that they pose.

    With `sizes`, each row stands for that many identical units. Totals and floors then count
    units, and an assignment holds the number treated in each row and arm.
    """
    constraints, labels = check_constraints(total_budget, min_treated, min_treated_by_segment)
    units = check_units(values, costs, segments, labels, sizes)
    n_rows = len(units.values)
    counts = np.array([n_rows if units.sizes is None else units.sizes.sum()])
    if labels:
        counts = np.bincount(units.segments, units.sizes, len(labels) + 1).astype(np.int64)
    population = Population([units], labels, counts, n_rows)
    if labels:
        population.check_labels(constraints)
    return population, constraints
