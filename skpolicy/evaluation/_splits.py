"""Which rows train and which are valued, when all rows are to serve.

In ordinary K-fold, each fold's model has seen the outcomes on which the others are valued. The
folds' errors are then correlated, and the usual standard error is too small. A number of folds
therefore puts the rows in random order, and scores each fold by a model of earlier folds only.
"""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold, check_cv
from sklearn.utils import check_random_state

from skpolicy.scores import deal_folds

Split = tuple[np.ndarray, np.ndarray]
# What each arm needs before a stage is fitted, unless the study is too small to give it.
_LEAST_ROWS, _LEAST_CLUSTERS = 20, 3


def make_splits(
    cv: Any,
    X: Any,
    arms: np.ndarray,
    clusters: np.ndarray | None,
    segments: np.ndarray | None,
    seed: Any,
    learns: bool,
) -> list[Split]:
    """Return the splits. Where nothing `learns` from outcomes, every row can be valued.

    If `segments` are given, a number of folds trains on all of them from the start.
    """
    if (
        isinstance(cv, str | bool | float)
        or cv is None
        or (isinstance(cv, Integral) and int(cv) < 2)
    ):
        raise ValueError(
            f"cv must be a number of folds of at least 2, a splitter or 'prefit'; got {cv!r}."
        )
    if isinstance(cv, Integral) and learns:
        return _in_sequence(int(cv) + 1, arms, clusters, segments, seed)
    if isinstance(cv, Integral):
        splitter = StratifiedKFold if clusters is None else StratifiedGroupKFold
        cv = splitter(cv, shuffle=True, random_state=seed)
    splits = [tuple(map(np.asarray, split)) for split in check_cv(cv).split(X, arms, clusters)]
    ids = np.arange(len(arms)) if clusters is None else clusters
    if learns and any(np.isin(ids[test], ids[train]).any() for train, test in splits):
        raise ValueError(
            f"cv must not value a {'row' if clusters is None else 'cluster'} that it trains on, as "
            f"{type(cv).__name__} does. Pass a number of folds, or a splitter such as GroupKFold."
        )
    return splits  # type: ignore[return-value]


def _in_sequence(
    n_parts: int,
    arms: np.ndarray,
    clusters: np.ndarray | None,
    segments: np.ndarray | None,
    seed: Any,
) -> list[Split]:
    rng = np.random.default_rng(check_random_state(seed).randint(2**31 - 1))
    part, ids = deal_folds(n_parts, arms, clusters, rng), np.arange(len(arms))
    ids = ids if clusters is None else clusters
    splits: list[Split] = []
    for number in range(1, part.max() + 1):
        train = np.flatnonzero(part < number)
        by_arm = [ids[train[arms[train] == arm]] for arm in np.unique(arms)]
        enough = all(
            len(x) >= _LEAST_ROWS and len(set(x[:10_000])) >= _LEAST_CLUSTERS for x in by_arm
        )
        enough = enough and (segments is None or bool(np.isin(segments, segments[train]).all()))
        if splits or enough or number == part.max():
            splits.append((train, np.flatnonzero(part == number)))
    return splits


def train_on_each_other(splits: Sequence[Split]) -> bool:
    """Tell whether two folds each train on rows that the other is valued on."""
    (train, test), *others = splits
    return any(np.isin(test, other[0]).any() and np.isin(other[1], train).any() for other in others)


def inflation(ranks: np.ndarray | None) -> float:
    """Return the factor that corrects the variance over folds that train on each other.

    `ranks` holds each fold's ranking of the same rows. The folds covary by up to 2/π of the
    variance, as far as the ranking is noise from training, which the folds'
    disagreement shows as in a jackknife. With no ranking to go by, all of it is.
    """
    if ranks is None or not (spread := ranks.var(axis=1).mean()):
        return 1 + 2 / np.pi
    centred = ranks - ranks.mean(axis=1, keepdims=True)
    return 1 + 2 / np.pi * min(len(ranks) * centred.var(axis=0).mean() / spread, 1.0)
