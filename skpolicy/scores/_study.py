"""The training rows as the models see them: numeric, shuffled and dealt into folds."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import check_cv

from skpolicy._tables import Target
from skpolicy.scores._encoding._encoder import ManyLabels
from skpolicy.scores._encoding._label_means import label_means


class Folds(NamedTuple):
    """The fold that holds each row out, and those that train on it if not all the others do."""

    fold: np.ndarray
    trains: np.ndarray | None = None


class Study(NamedTuple):
    """Rows in random order, each cluster's together, so that any run of them is a fair holdout.

    `X` holds the covariates, which `names` lists, and then the controls. `propensities` are those
    that are known, with the control's first. `row` is each row's place in the user's table.
    """

    X: np.ndarray
    levels: np.ndarray
    row: np.ndarray
    fold: np.ndarray
    trains: np.ndarray | None
    propensities: np.ndarray | None
    weights: np.ndarray | None
    groups: np.ndarray | None
    target: Target
    names: list[str]
    many: tuple[ManyLabels, ...]

    @property
    def covariates(self) -> np.ndarray:
        """The columns that may move a decision."""
        return self.X[:, : len(self.names)]

    @property
    def controls(self) -> np.ndarray:
        """The columns that only adjust for confounding."""
        return self.X[:, len(self.names) :]

    @property
    def n_arms(self) -> int:
        """The number of arms, without the control."""
        return len(self.target.arms or (0, 1)) - 1

    def take(self, rows: np.ndarray) -> "Study":
        """Return the study of `rows` alone."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        # The models read a column at a time, so each column stays in one piece.
        arrays: dict[str, Any] = {
            name: value.T.take(rows, axis=-1).T
            for name, value in self._asdict().items()
            if isinstance(value, np.ndarray)
        }
        return self._replace(target=self.target.take(rows), **arrays)

    def splits(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each fold's training rows and held-out rows."""
        for fold in range(self.fold.max() + 1):
            trains = self.fold != fold if self.trains is None else self.trains[:, fold]
            yield np.flatnonzero(trains), np.flatnonzero(self.fold == fold)

    def split(self, train: np.ndarray, test: np.ndarray) -> tuple["Study", "Study"]:
        """Return a fold's two studies, in whose matrices no held-out outcome has a part."""
        rows, held_out = self.take(train), self.take(test)
        for column, means in enumerate(rows.learn_means()):
            held_out.X[:, self.many[column].place] = means[held_out.levels[:, column]]
        return rows, held_out

    def learn_means(self) -> list[np.ndarray]:
        """Fill in the matrix for each column of many labels, and return its means by label."""
        found = []
        for levels, (step, place) in zip(self.levels.T, self.many, strict=True):
            weights = np.ones(len(levels)) if self.weights is None else self.weights
            ids = self.row if self.groups is None else self.groups
            clusters = np.cumsum(np.diff(ids, prepend=-1) != 0)
            means, self.X[:, place] = label_means(
                levels, len(step["levels"]), self.target, weights, clusters
            )
            found.append(means)
        return found


def shuffle_and_deal(
    cv: Any, X: Any, treatment: np.ndarray, groups: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, Folds]:
    """Return a random order that keeps clusters together, and the folds.

    Neither looks at the outcome, which could otherwise reach its own row's prediction.
    """
    cluster = np.arange(len(treatment)) if groups is None else groups
    cluster = rng.permutation(cluster.max() + 1)[cluster]
    order = np.argsort(cluster, kind="stable")
    if not isinstance(cv, Integral):
        return order, _read_splitter(cv, X, treatment, groups)
    return order, Folds(_deal(int(cv), treatment, cluster))


def deal_folds(
    n_folds: int, treatment: np.ndarray, groups: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """Return each row's fold, at random, with the arms balanced and the groups whole."""
    return shuffle_and_deal(n_folds, None, treatment, groups, rng)[1].fold


def _deal(n_folds: int, treatment: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    mean_arm = np.bincount(cluster, treatment) / np.bincount(cluster)
    fold = np.empty(len(mean_arm), dtype=np.intp)
    fold[np.argsort(mean_arm, kind="stable")] = np.arange(len(fold)) % n_folds
    return fold[cluster]


def _read_splitter(cv: Any, X: Any, treatment: np.ndarray, groups: np.ndarray | None) -> Folds:
    splits = list(check_cv(cv).split(X, treatment, groups))
    fold, times = np.zeros((2, len(treatment)), dtype=np.intp)
    trains = np.zeros((len(treatment), len(splits)), bool)
    for number, (train, test) in enumerate(splits):
        if any(np.max(part, initial=0) >= len(fold) for part in (train, test)):
            raise ValueError(
                f"cv lists rows beyond the {len(fold)} that the stage was given, as happens when "
                "it is refitted on a part of them. Pass a number of folds, or a splitter."
            )
        fold[test], trains[train, number] = number, True
        times[test] += 1
    if wrong := np.count_nonzero((times != 1) | trains[np.arange(len(fold)), fold]):
        raise ValueError(
            f"cv must hold out every row exactly once; {type(cv).__name__} does not for "
            f"{wrong} rows. Pass a number of folds, or a splitter such as KFold."
        )
    if groups is not None and len(np.unique(groups * len(splits) + fold)) > groups.max() + 1:
        raise ValueError(
            f"cv must keep each of the groups whole; {type(cv).__name__} splits some. "
            "Pass a number of folds, or a splitter such as GroupKFold."
        )
    return Folds(fold, trains)


def check_arms(study: Study, cv: Any) -> None:
    """Refuse a study whose arms are too small to learn from in every fold."""
    codes, arms = study.target.treatment, study.target.arms
    names = ["control", "treated"] if arms is None else list(map(repr, arms))
    used = np.ones(len(codes), bool) if study.weights is None else study.weights > 0
    unit = "rows" if study.weights is None else "rows of positive weight"
    counts = np.bincount(codes[used], minlength=len(names))
    if np.count_nonzero(counts) < 2:
        raise ValueError(
            f"treatment has a single arm: none of the {len(codes)} sample(s) are "
            f"{names[counts.argmin()]} {unit}. Effects can only be learned from both treated and "
            "control rows."
        )
    n_folds = int(cv) if isinstance(cv, Integral) else study.fold.max() + 1
    by_fold = [np.bincount(codes[t], used[t], len(names)) for t, _ in study.splits()]
    short = np.min(by_fold, axis=0) < 2
    if isinstance(cv, Integral):
        short |= (counts < n_folds) if study.groups is None else len(by_fold) < n_folds
    for arm in np.flatnonzero(short)[:1]:
        count = counts[arm]
        if study.groups is not None:
            count, unit = len(np.unique(study.groups[used & (codes == arm)])), "groups"
        raise ValueError(
            f"The {names[arm]} arm has {count} {unit}, too few for {n_folds} folds, each of which "
            "must train on 2 rows of every arm. Lower cv, drop the arm, or bring more data."
        )
