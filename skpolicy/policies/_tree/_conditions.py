"""Conditions on one column: plain data that selects rows, and prints as what it selects."""

import warnings
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from skpolicy._tables import (
    MISSING,
    as_printed,
    declared_labels,
    find_kind,
    find_labels,
    find_unit,
    is_ordered,
    listed,
    read_labels,
    read_numbers,
)
from skpolicy.policies._tree._thresholds import roundest, write


@dataclass(frozen=True)
class Column:
    """How a column was read in fit. `labels` is empty unless its kind is "label"."""

    name: str
    kind: str
    labels: tuple[str, ...] = ()
    markers: tuple[str, ...] = ()
    unit: str = ""
    had_missing: bool = False
    ordered: bool = False

    def read(self, cells: Any) -> np.ndarray:
        """Return floats, NaN where missing, or else places in `labels`, −1 where unknown."""
        if self.kind != "label":
            return as_printed(cells, read_numbers(cells, self.kind, self.markers))
        codes, labels = read_labels(cells)
        places = find_labels(labels, self.labels)
        if len(codes) >= 20 and (places[codes] < 0).mean() > 0.5:
            unknown = [label for label, place in zip(labels, places, strict=True) if place < 0]
            warnings.warn(
                f"Most rows have labels in {self.name!r} that fit never saw, such as "
                f"{listed(unknown, 3)}, and take the branch that says 'not'. Check them against "
                f"{listed(self.labels[:-1])}.",
                stacklevel=5,
            )
        return places[codes]


def find_column(name: str, cells: Any) -> tuple[Column, np.ndarray]:
    """Return how to read a column, and its values."""
    kind, markers = find_kind(cells)
    if kind == "label" and is_ordered(cells):
        column = Column(name, kind, tuple(declared_labels(cells)), ordered=True)
        return column, column.read(cells)
    if kind in ("label", "boolean"):
        codes, labels = read_labels(cells)
        return Column(name, "label", tuple(labels)), codes
    values = as_printed(cells, read_numbers(cells, kind, markers))
    missing = bool(np.isnan(values).any())
    return Column(name, kind, (), tuple(markers), find_unit(cells), missing), values


@dataclass(frozen=True)
class Range:
    """Values above `low` and up to `high`, and those that are missing if `missing`."""

    column: Column
    low: float
    high: float
    missing: bool

    def holds(self, values: np.ndarray) -> np.ndarray:
        """Mark the `values` that meet the condition."""
        return (values > self.low) & (values <= self.high) | (np.isnan(values) & self.missing)

    def __and__(self, other: "Range") -> "Range":
        low, high = max(self.low, other.low), min(self.high, other.high)
        return Range(self.column, low, high, self.missing and other.missing)

    def __str__(self) -> str:
        name, kind = self.column.name, self.column.kind
        if self.low >= self.high:
            return f"{name} is missing"
        if (self.low, self.high) == (-inf, inf):
            return f"{name} is not missing"

        def text(threshold: float) -> str:
            return f"{write(threshold, kind)} {self.column.unit}".rstrip()

        above, after, up_to = (">=", "<=", "<") if kind == "date" else (">", "<", "<=")
        if self.high == inf:
            words = f"{name} {above} {text(self.low)}"
        else:
            start = "" if self.low == -inf else f"{text(self.low)} {after} "
            words = f"{start}{name} {up_to} {text(self.high)}"
        return words + " or missing" * (self.missing and self.column.had_missing)


@dataclass(frozen=True)
class Among:
    """The labels at some `places` in the column's, or if `negated` all others, known or not."""

    column: Column
    places: frozenset[int]
    negated: bool = False

    def holds(self, values: np.ndarray) -> np.ndarray:
        """Mark the `values` that meet the condition."""
        return np.isin(values, list(self.places), invert=self.negated)

    def __and__(self, other: "Among") -> "Among":
        if self.negated and other.negated:
            return replace(self, places=self.places | other.places)
        if self.negated:
            return other & self
        places = self.places - other.places if other.negated else self.places & other.places
        return replace(self, places=places)

    def __str__(self) -> str:
        labels = (self.column.labels[place] for place in sorted(self.places))
        first, *more = ("missing" if label == MISSING else f'"{label}"' for label in labels)
        words = f"in {{{', '.join([first, *more])}}}" if more else first
        return f"{self.column.name} is {'not ' * self.negated}{words}"


Condition = Range | Among


def tell_apart(
    column: Column, first: np.ndarray, second: np.ndarray, first_is_larger: bool
) -> tuple[Condition, Condition]:
    """Return opposite conditions, which hold for the values `first` and for the values `second`.

    Numbers in `first` are the lower. If neither has a missing one, such go with the larger side.
    """
    if column.kind == "label":
        sides = [frozenset(np.flatnonzero(np.bincount(side)).tolist()) for side in (first, second)]
        missing = len(column.labels) - 1
        low, high = sorted((sorted(side - {missing}) for side in sides), key=lambda s: s[:1])
        if column.ordered and low and low[-1] < high[0]:  # Absent levels keep their order.
            below, above = frozenset(range(low[-1] + 1)), frozenset(range(low[-1] + 1, missing))
            sides = [side | (below if low[0] in side else above) for side in sides]
        # Name the fewer labels; of two, "yes" rather than "no", and either rather than missing.
        named = min(sides, key=lambda s: (len(s), missing in s, -max(s)))
        return Among(column, named, named != sides[0]), Among(column, named, named != sides[1])
    gaps = np.isnan(first), np.isnan(second)
    missing_first = bool(gaps[0].any() or (first_is_larger and not gaps[1].any()))
    if gaps[0].all() or gaps[1].all():
        threshold = -inf if missing_first else inf
    else:
        threshold = roundest(np.nanmax(first), np.nanmin(second), column.kind)
    return (
        Range(column, -inf, threshold, missing_first),
        Range(column, threshold, inf, not missing_first),
    )
