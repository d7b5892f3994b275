"""Target encoding: a column of many labels becomes each label's means of the target.

A row is encoded by other clusters' rows alone, or it would give its own outcome away. That, the
weights and the means by arm are why scikit-learn's ``TargetEncoder`` does not serve.
"""

from collections.abc import Iterator

import numpy as np

from skpolicy._tables import Target

_PRIOR_ROWS = 5
_FOLDS = 10


def statistic_names(target: Target) -> list[str]:
    """Return the names of the means that stand for a label."""
    arms = target.arms or ("controls", "treated")
    names = [f"outcome of {arm}" for arm in arms] + [f"share of {arm}" for arm in arms[1:]]
    return ["outcome", *names] + ["spend"] * (target.cost is not None)


def label_means(
    levels: np.ndarray, n_levels: int, target: Target, weights: np.ndarray, clusters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each level's means, then zeros for any other; and each row's, by other rows."""
    level, fold = levels % (n_levels + 1), clusters % _FOLDS
    cell, shape = level * _FOLDS + fold, (n_levels + 1, _FOLDS)
    by_level, by_row = [], []
    for values, used in _statistics(target):
        mass, total = (
            np.bincount(cell, weights * used * x, shape[0] * _FOLDS).reshape(shape)
            for x in (1.0, values)
        )
        # A column for all rows, then one without each fold.
        mass, total = (x.sum(1, keepdims=True) - np.pad(x, [(0, 0), (1, 0)]) for x in (mass, total))
        overall = total.sum(0) / np.maximum(mass.sum(0), 1e-300)
        means = (total - overall * mass) / (mass + _PRIOR_ROWS)
        means[-1] = 0
        by_level.append(means[:, 0])
        by_row.append(means[level, fold + 1])
    return np.column_stack(by_level), np.column_stack(by_row)


def _statistics(target: Target) -> Iterator[tuple[np.ndarray, np.ndarray | bool]]:
    """Yield the values of each statistic, and the rows that it is taken over."""
    arms = [target.treatment == arm for arm in range(len(target.arms or (0, 1)))]
    yield from ((target.outcome, rows) for rows in [True, *arms])  # type: ignore[misc]
    yield from ((rows, True) for rows in arms[1:])
    if target.cost is not None:
        yield target.cost, ~arms[0]
