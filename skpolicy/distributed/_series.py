"""The shards' assignments as a lazy column of the input.

Dask matches two collections row for row only if one derives from the other; otherwise it joins on
the index, which may repeat. It also merges and renumbers partitions from one query to the next. So
the column derives from the input, and looks its rows up by their place in the whole table.
"""

from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

_CHECKED = 32  # Rows of each partition.


class Fingerprint(NamedTuple):
    """Some rows of a partition and their hashes, to tell whether it is read the same again."""

    rows: np.ndarray
    hashes: np.ndarray


def fingerprint(frame: pd.DataFrame) -> Fingerprint:
    """Hash rows from all over `frame`."""
    rows = np.linspace(0, len(frame) - 1, min(len(frame), _CHECKED)).astype(np.int64)
    return Fingerprint(rows, _hash(frame.iloc[rows]))


def shuffled(size: int, seed: int, number: int) -> np.ndarray:
    """Return the order in which the rows of partition `number` stand in a lottery."""
    return np.random.default_rng([seed, number]).permutation(size)


def attach(
    ddf: Any, used: Any, assignments: list[Any], prints: list[Fingerprint], seed: int | None
) -> tuple[Any, Any]:
    """Return the assignment as a Series, and `ddf` with it. `used` are the columns that were read.

    They hold on to a bit for each row and binary digit of its code, and let the shards go.
    """
    pack = dask.delayed(_pack)
    parts = [
        pack(assignment, number, seed, *prints[number])
        for number, assignment in enumerate(assignments)
    ]
    (table,) = dask.persist(dask.delayed(list)(parts))
    dtype = dask.delayed(getattr)(assignments[0], "dtype").compute()

    find = partial(_look_up, columns=list(used.columns), dtype=dtype)

    def with_places(rows: Any) -> tuple[Any, Any]:
        # Dask takes a step's output columns for those that it needs. Unless the first step keeps
        # them all, a query may read the files twice, merge each read differently, and lose rows.
        rows = rows.map_partitions(_unchanged, enforce_metadata=False)
        return rows, rows.map_partitions(_ones, meta=(None, np.int64)).cumsum()

    series = dd.map_partitions(find, *with_places(used), table, meta=("assignment", dtype))
    meta = dd.utils.make_meta(ddf).assign(assignment=np.empty(0, dtype))
    return series, dd.map_partitions(partial(_attach, find), *with_places(ddf), table, meta=meta)


def _attach(find: Any, frame: pd.DataFrame, *lookup: Any) -> pd.DataFrame:
    return frame.assign(assignment=find(frame, *lookup).to_numpy())


def _pack(
    assignment: np.ndarray, number: int, seed: int | None, rows: np.ndarray, hashes: np.ndarray
) -> tuple[int, np.ndarray, Fingerprint]:
    if seed is not None:
        drawn, assignment = assignment, np.empty_like(assignment)
        assignment[shuffled(len(drawn), seed, number)] = drawn
    digits = range(int(assignment.max(initial=1)).bit_length())
    bits = np.array([np.packbits(assignment >> digit & 1) for digit in digits])
    return len(assignment), bits, Fingerprint(rows, hashes)


def _unchanged(frame: pd.DataFrame) -> pd.DataFrame:
    return frame


def _ones(frame: pd.DataFrame) -> pd.Series:
    return pd.Series(1, frame.index, np.int64)


def _look_up(
    frame: pd.DataFrame,
    places: pd.Series,
    table: list[tuple[int, np.ndarray, Fingerprint]],
    *,
    columns: list[str],
    dtype: Any,
) -> pd.Series:
    start = int(places.iloc[0]) - 1 if len(places) else 0
    if len(places) != len(frame) and (start or len(places) < len(frame)):
        raise RuntimeError(
            "Dask merged the partitions of ddf in one part of this query and not in another. "
            "Persist or write allocate(...).table whole, and select from that."
        )
    pieces, same = [np.empty(0, dtype)], True
    for size, bits, (rows, hashes) in table:  # `start` counts from each partition's first row.
        low, high = max(start, 0), min(start + len(frame), size)
        if low < high:
            digits = np.unpackbits(bits, axis=1)[:, low:high].astype(dtype)
            pieces.append(sum(row << k for k, row in enumerate(digits)).astype(dtype))  # type: ignore
            checked = (low <= rows) & (rows < high)
            same &= np.array_equal(
                _hash(frame.iloc[rows[checked] - start][columns]), hashes[checked]
            )
        start -= size
    if not same or sum(map(len, pieces)) != len(frame):
        raise RuntimeError(
            "The rows of ddf are not those that were allocated, or not in the same order: its "
            "files changed, or a shuffle or a random step ran again. Write it to Parquet or "
            "persist it, and call allocate on that."
        )
    return pd.Series(np.concatenate(pieces), frame.index, name="assignment")


def _hash(rows: pd.DataFrame) -> np.ndarray:
    # Cell by cell, since a column's type can change when partitions are merged.
    texts = ["|".join(map(_text, row)) for row in rows.astype(object).to_numpy()]
    return pd.util.hash_array(np.array(texts, object))


def _text(cell: Any) -> str:
    return "" if pd.isna(cell) is True else str(float(cell) if isinstance(cell, Real) else cell)
