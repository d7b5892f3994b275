"""The cuts that are tried in each column."""

from itertools import combinations

import numpy as np
import pandas as pd

from skpolicy.policies._tree._conditions import Column
from skpolicy.policies._tree._thresholds import roundest
from skpolicy.solvers import Feature


def bin_column(
    column: Column,
    values: np.ndarray,
    ordered: bool,
    sizes: np.ndarray,
    gains: np.ndarray,
    max_bins: int,
) -> Feature:
    """Return the bins and cuts of a column's `values`. `gains` only puts many labels in order."""
    if column.kind != "label":
        return _bin_numbers(values, column.kind, sizes, max_bins)
    if ordered:
        ranks = np.where(values == len(column.labels) - 1, np.nan, values)
        return _bin_numbers(ranks, "number", sizes, max_bins)
    return _bin_labels(values, sizes, gains, max_bins)


def _bin_numbers(values: np.ndarray, kind: str, sizes: np.ndarray, max_bins: int) -> Feature:
    """Cut between any two bins, with the missing values on either side."""
    codes, distinct = pd.factorize(values, sort=True)
    bins = np.arange(len(distinct))
    if len(distinct) > max_bins:
        edges = _round_quantiles(distinct, np.bincount(codes + 1, sizes)[1:], kind, max_bins)
        bins = np.cumsum(np.diff(edges.searchsorted(distinct), prepend=-1) > 0) - 1
    n = int(bins.max(initial=-1)) + 1
    if n and codes.min() < 0:
        return Feature(np.append(bins, n)[codes], [range(n), [n, *range(n - 1)]])
    return Feature(np.append(bins, n)[codes], [range(n - 1)])


def _round_quantiles(
    distinct: np.ndarray, people: np.ndarray, kind: str, max_bins: int
) -> np.ndarray:
    """Return the roundest threshold within a quarter of a bin of each quantile."""
    # A value that half of all people share would otherwise use up half of the bins.
    below = np.minimum(people, people.sum() / max_bins).cumsum()
    shares = (np.arange(1, max_bins)[:, None] + [-0.25, 0.25]) / max_bins
    windows = distinct[below.searchsorted(shares * below[-1])]
    return np.array([roundest(low, high, kind) for low, high in windows])


def _bin_labels(codes: np.ndarray, sizes: np.ndarray, gains: np.ndarray, max_bins: int) -> Feature:
    """Try every set of a few labels. Of many, try each alone, and the best k for every k."""
    people = np.bincount(codes, sizes)
    n = min(int(np.count_nonzero(people)), max_bins)
    # The rarest labels share the last bin.
    bins = np.argsort(np.argsort(-people, kind="stable")).clip(max=n - 1)[codes]
    if n - 1 <= np.log2(max_bins):
        return Feature(bins, [s for k in range(1, n) for s in combinations(range(n - 1), k)])
    means = [np.bincount(bins, sizes * gain) / np.bincount(bins, sizes) for gain in gains.T]
    ranking = np.argsort(-np.max(means, axis=0), kind="stable").tolist()
    return Feature(bins, [ranking[:-1], *([label] for label in range(n))])
