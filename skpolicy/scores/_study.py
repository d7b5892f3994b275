"""The training rows as the models see them: numeric, shuffled and dealt into folds."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import check_cv


class Study(NamedTuple):
    """Rows in random order, each cluster's together, so that any run of them is a fair holdout."""

    X: np.ndarray
    outcome: np.ndarray
    treatment: np.ndarray
    spend: np.ndarray | None
    propensity: np.ndarray | None
    weights: np.ndarray | None
    groups: np.ndarray | None
    fold: np.ndarray

    def take(self, rows: np.ndarray) -> "Study":
        """Return the study of `rows` alone."""
        return Study._make(None if values is None else values[rows] for values in self)

    def splits(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each fold's training rows and held-out rows."""
        for fold in range(self.fold.max() + 1):
            yield np.flatnonzero(self.fold != fold), np.flatnonzero(self.fold == fold)


def shuffle_and_deal(
    cv: Any, X: Any, treatment: np.ndarray, groups: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return a random order that keeps clusters together, and each row's fold.

    Neither looks at the outcome, which could otherwise reach its own row's prediction.
    """
    cluster = np.arange(len(treatment)) if groups is None else groups
    cluster = rng.permutation(cluster.max() + 1)[cluster]
    order = np.argsort(cluster, kind="stable")
    if not isinstance(cv, Integral):
        return order, _read_splitter(cv, X, treatment, groups)
    treated_share = np.bincount(cluster, treatment) / np.bincount(cluster)
    fold = np.empty(len(treated_share), dtype=np.intp)
    fold[np.argsort(treated_share, kind="stable")] = np.arange(len(fold)) % int(cv)
    return order, fold[cluster]


def _read_splitter(cv: Any, X: Any, treatment: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    tests = [test for _, test in check_cv(cv).split(X, treatment, groups)]
    fold, times = np.zeros((2, len(treatment)), dtype=np.intp)
    for number, test in enumerate(tests):
        fold[test] = number
        times[test] += 1
    if (times != 1).any():
        raise ValueError(
            f"cv must hold out every row exactly once; {type(cv).__name__} does not for "
            f"{(times != 1).sum()} rows. Pass a number of folds, or a splitter such as KFold."
        )
    if groups is not None and len(np.unique(groups * len(tests) + fold)) > groups.max() + 1:
        raise ValueError(
            f"cv must keep each of the groups whole; {type(cv).__name__} splits some. "
            "Pass a number of folds, or a splitter such as GroupKFold."
        )
    return fold


def check_arms(study: Study, cv: Any) -> None:
    """Refuse a study whose arms are too small to learn from in every fold."""
    n_folds = int(cv) if isinstance(cv, Integral) else study.fold.max() + 1
    used = True if study.weights is None else study.weights > 0
    unit = "rows" if study.weights is None else "rows of positive weight"
    arms = {"control": used & (study.treatment == 0), "treated": used & (study.treatment == 1)}
    for name, rows in arms.items():
        if not rows.any():
            raise ValueError(
                f"treatment has a single arm: none of the {len(rows)} sample(s) are {name} {unit}. "
                "Effects can only be learned from both treated and control rows."
            )
    for name, rows in arms.items():
        count = rows.sum()
        if study.groups is not None:
            count, unit = len(np.unique(study.groups[rows])), "groups"
        outside = rows.sum() - np.bincount(study.fold[rows]).max()
        if count < n_folds or outside < 2:
            raise ValueError(
                f"The {name} arm has {count} {unit}, too few for {n_folds} folds: it needs as many "
                "as there are folds, and 2 rows outside every fold. Lower cv, or bring more data."
            )
