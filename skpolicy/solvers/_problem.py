"""A solver's arguments, checked and put in the form that the kernels take."""

import math
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skpolicy._jit import kernel

# Half of the promised 1e-12; the other half covers the rounding of our own sums.
ALLOWANCE = 5e-13
# Keeps every sum and product of the inputs finite.
LARGEST = 1e150
# Keeps every count exact as a float, with bits to spare for the LP's fractions.
MOST_UNITS = 2**48

Floors = Mapping[Any, int] | None


class Units(NamedTuple):
    """Rows to choose from, each of which stands for `sizes` units, or else for one.

    `values` and `costs` may have a column for each arm. `segments` holds codes, and is empty if
    no segment has a floor.
    """

    values: np.ndarray
    costs: np.ndarray
    segments: np.ndarray
    sizes: np.ndarray | None = None

    @property
    def n_arms(self) -> int:
        """The number of treatments to choose from."""
        return 1 if self.values.ndim == 1 else self.values.shape[1]

    @property
    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        """The values and the costs with a column for each arm, even if there is only one."""
        return self.values.reshape(-1, self.n_arms), self.costs.reshape(-1, self.n_arms)

    def take(self, rows: np.ndarray, sizes: np.ndarray) -> "Units":
        """Return copies of `rows`, with new `sizes` and with a segment code each."""
        segments = self.segments[rows] if len(self.segments) else np.zeros(len(rows), np.int32)
        return Units(self.values.take(rows, 0), self.costs.take(rows, 0), segments, sizes)

    def sizes_at(self, rows: np.ndarray) -> np.ndarray:
        """Return the number of units in each of `rows`."""
        return np.ones(len(rows), np.int64) if self.sizes is None else self.sizes[rows]


class Constraints(NamedTuple):
    """Totals to respect. `floors` has an entry per segment code; the last is for all the rest."""

    budget: float
    allowance: float
    floor: int
    floors: np.ndarray

    @property
    def limit(self) -> float:
        """The most that may be spent."""
        return self.budget + self.allowance

    def after(self, cost: float, counts: np.ndarray) -> "Constraints":
        """Return what is left once `cost` is spent on `counts` units of each segment."""
        floor = self.floor - int(counts.sum())
        return Constraints(self.budget - cost, self.allowance, floor, self.floors - counts)


def count_for(share: float, n: int) -> int:
    """Return ⌈n·share⌉, not counting an excess that is rounding alone (100 × 0.07 is 7)."""
    # A float32 share is read as the decimal that it prints as.
    exact = float(str(share)) if isinstance(share, np.floating) else float(share)
    return math.ceil(n * exact * (1 - 1e-15))


def spend_limit(total_budget: float) -> float:
    """Return the budget with its allowance for rounding."""
    return total_budget * (1 + ALLOWANCE)


def check_number(name: str, number: Any, least: float = 0.0) -> float:
    """Return `number` as a float, which may be infinite."""
    is_number = isinstance(number, int | float | Real) and not isinstance(number, bool)
    if not (is_number and number >= least):
        raise ValueError(f"{name} must be a number of at least {least:g}; got {number!r}.")
    return math.inf if isinstance(number, int) and number > sys.float_info.max else float(number)


def check_count(name: str, count: Any, least: int = 0) -> int:
    """Return `count` as an int."""
    if not check_number(name, count, least).is_integer() or count > 1e18:
        raise ValueError(f"{name} is a count and must be a whole number below 1e18; got {count!r}.")
    return int(count)


def check_constraints(
    total_budget: float, min_treated: int, by_segment: Floors
) -> tuple[Constraints, list[Hashable]]:
    """Return the constraints, and the labels with a floor in the order of their codes."""
    budget = check_number("total_budget", total_budget)
    if by_segment is not None and not hasattr(by_segment, "items"):
        raise ValueError(
            f"min_treated_by_segment must map each label to a count; got {by_segment!r}."
        )
    floors = {
        label: count  # With very many floors, the full check would outlast the solver.
        if type(count) is int and 0 <= count <= MOST_UNITS
        else check_count(f"min_treated_by_segment[{label!r}]", count)
        for label, count in ({} if by_segment is None else by_segment).items()
    }
    if by_segment is not None and len(floors) < len(by_segment):
        raise ValueError("min_treated_by_segment names a label twice. Give each one floor.")
    allowance = budget * ALLOWANCE if budget < math.inf else 0.0
    floor = check_count("min_treated", min_treated)
    return Constraints(budget, allowance, floor, np.array([*floors.values(), 0])), list(floors)


def check_units(
    values: ArrayLike,
    costs: ArrayLike,
    segments: ArrayLike | None,
    labels: Sequence[Hashable],
    sizes: ArrayLike | None,
) -> Units:
    """Return the rows as read-only arrays, which are views of the input where possible."""
    v, w = _check_array("values", values, -LARGEST), _check_array("costs", costs, 0.0)
    if v.shape != w.shape and max(v.ndim, w.ndim) > 1:
        raise ValueError(
            f"values has shape {v.shape} but costs has shape {w.shape}; pass a cost for each unit "
            "and arm. For one cost per arm, pass np.broadcast_to(costs, values.shape)."
        )
    if segments is None and labels:
        raise ValueError("min_treated_by_segment needs segments=, a label for each unit.")
    codes = np.empty(0, np.int32) if segments is None else _encode(segments, labels)
    for name, given, array in (("costs", costs, w), ("segments", segments, codes)):
        if given is not None and len(array) != len(v):
            raise ValueError(
                f"values has {len(v)} entries but {name} has {len(array)}; pass one for each unit."
            )
    columns: list[Any] = [values, costs, segments]
    indexes = [column.index for column in columns if hasattr(column, "iloc")]
    if not all(index.equals(indexes[0]) for index in indexes[1:]):
        raise ValueError(
            "values, costs and segments are pandas objects whose indexes disagree. Align them, or "
            "pass arrays to match them by position."
        )
    arms = [list(getattr(table, "columns", ())) for table in columns[:2]]
    if arms[0] != arms[1] and set(arms[0]) == set(arms[1]):
        raise ValueError(
            f"values has the columns {arms[0]} but costs has {arms[1]}. Put them in the same order."
        )
    counts = None if sizes is None else _check_sizes(np.asarray(sizes), len(v))
    return as_units(v, w, codes if labels else codes[:0], counts)


def as_units(
    values: np.ndarray, costs: np.ndarray, segments: np.ndarray, sizes: np.ndarray | None = None
) -> Units:
    """Return read-only views, so that kernels compile for one kind of array only."""
    counts = None if sizes is None else _read_only(sizes)
    return Units(_read_only(values), _read_only(costs), _read_only(segments), counts)


def _read_only(array: np.ndarray) -> np.ndarray:
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view


@kernel
def _all_between(array: np.ndarray, least: float, most: float) -> bool:
    inside = 0
    for i in range(len(array)):
        inside += (array[i] >= least) & (array[i] <= most)
    return inside == len(array)


def _check_array(name: str, given: ArrayLike, least: float) -> np.ndarray:
    array = np.ma.filled(given.astype(float), np.nan) if np.ma.isMA(given) else np.asarray(given)  # type: ignore
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{name} must have shape (n_units,) or (n_units, n_arms); got shape {array.shape}."
        )
    if not array.size:
        raise ValueError(f"{name} is empty; pass at least one unit and one arm.")
    if array.dtype.kind not in "biuf":
        for at, entry in np.ndenumerate(array):
            if array.dtype.kind != "O" or not hasattr(entry, "__float__") or type(entry) is complex:
                raise ValueError(f"{name} must hold real numbers; {name}{list(at)} is {entry!r}.")
    array = _read_only(array.astype(np.float64, copy=False))
    if not _all_between(array.ravel(), least, LARGEST):
        first = np.argmin((array >= least) & (array <= LARGEST))
        at = tuple(map(int, np.unravel_index(first, array.shape)))
        if not np.isfinite(array[at]):
            rule = "be finite. Drop that unit or fill the entry in"
        elif abs(array[at]) > LARGEST:
            rule = f"be at most {LARGEST:g} in size. Use larger units"
        else:
            rule = "not be negative. Count a saving as part of the unit's value"
        raise ValueError(f"{name}{list(at)} is {array[at]}, but {name} must {rule}.")
    return array


def _check_sizes(sizes: np.ndarray, n_rows: int) -> np.ndarray:
    if sizes.shape != (n_rows,) or sizes.dtype.kind not in "iu":
        raise ValueError(
            f"sizes must hold an integer for each of the {n_rows} rows; got {sizes.dtype} of "
            f"shape {sizes.shape}."
        )
    if sizes.min() < 0:
        raise ValueError(f"sizes[{sizes.argmin()}] is {sizes.min()}, but must not be negative.")
    if not 0 < (total := sizes.sum(dtype=float)) <= MOST_UNITS:
        raise ValueError(f"sizes must add up to between 1 and {MOST_UNITS}; got {total:.0f}.")
    return sizes.astype(np.int64, copy=False)


def _encode(segments: Any, labels: Sequence[Hashable]) -> np.ndarray:
    import pandas as pd

    if np.ma.isMA(segments):
        segments = np.array(segments.tolist(), dtype=object)
    elif not hasattr(segments, "dtype"):
        segments = np.array(segments, dtype=object)
    elif not isinstance(segments, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        segments = np.asarray(segments)
    if segments.ndim != 1:
        raise ValueError(f"segments must have one label per unit; got shape {segments.shape}.")
    found, seen = pd.factorize(segments)
    if found.min(initial=0) < 0:
        raise ValueError(
            f"segments[{found.argmin()}] is missing. Give every unit a label, such as 'unknown'."
        )
    return codes_for(seen, labels)[found]


def codes_for(seen: Iterable[Hashable], labels: Sequence[Hashable]) -> np.ndarray:
    """Return the code of each of `seen`: its place in `labels`, or one past them."""
    code = {label: i for i, label in enumerate(labels)}
    return np.array([code.get(label, len(labels)) for label in seen], np.int32)
