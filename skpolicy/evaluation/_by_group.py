"""For whom the treatment works: predicted and measured effects, group by group."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from skpolicy._tables import read_groups
from skpolicy.evaluation._estimate import Draws, check_alpha
from skpolicy.evaluation._folds import Fold, hold_out, warn_of
from skpolicy.policies import Decision


def evaluate_by(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    by: Any = 10,
    alpha: float = 0.05,
    groups: Any = None,
    sample_weight: Any = None,
    cv: Any = "prefit",
    n_jobs: int | None = None,
    random_state: int | np.random.RandomState | None = 0,
) -> pd.DataFrame:
    """Estimate the effect of treatment in each group, beside what the model predicts for it.

    By quantile, this is the table of uplift by decile, and shows whether the predictions are
    calibrated. With several arms, a row's effect and cost are those of the arm that it gets, or
    would get if it were treated.

    Parameters
    ----------
    estimator, X, y
        As in `evaluate`.
    by : int, str or array-like of shape (n_samples,), default=10
        A number of quantiles of the predicted effect, a column of X, or a label for each row.
        Tied predictions share a quantile. A column with over 20 values that are not all whole
        numbers is cut at its deciles, and missing values form a group of their own.
    alpha, groups, sample_weight, cv, n_jobs, random_state
        As in `evaluate`.

    Returns
    -------
    DataFrame
        A row for each group, the lowest first: ``n_samples``, ``treated_share``, and over all of
        its people, treated or not, the mean ``cost`` of treating, the ``predicted_effect`` and the
        measured ``effect``, with its ``std_error``, ``conf_low`` and ``conf_high``. Each interval
        holds on its own. It is NaN where a group has a single row or cluster, or lacks an arm.

    Examples
    --------
    >>> from skpolicy import GLCPolicy
    >>> X, y = [[1.0], [2.0], [3.0], [4.0]], [0.0, 1.0, 4.0, 5.0]
    >>> table = evaluate_by(GLCPolicy(budget=0.5).fit(X), X, y, by=2)
    >>> table[["treated_share", "predicted_effect", "effect"]].to_numpy()
    array([[0. , 1.5, 0.5],
           [1. , 3.5, 4.5]])
    """
    check_alpha(alpha)
    by_quantile = isinstance(by, Integral) and not isinstance(by, bool)
    if by_quantile and by < 1:
        raise ValueError(f"by must be at least 1 as a number of quantiles; got {by!r}.")
    codes, labels = (
        (None, pd.RangeIndex(1, by + 1, name="quantile")) if by_quantile else read_groups(by, X)
    )
    options = {"groups": groups, "sample_weight": sample_weight, "random_state": random_state}
    valuation = hold_out([estimator], X, y, cv=cv, n_jobs=n_jobs, **options)
    warn_of(valuation.doubts)

    parts = []
    for fold, rows in zip(valuation.folds[0], valuation.rows, strict=True):
        part = _by_row(fold, fold.decide(fold.fitted(), afresh=not valuation.prefit))
        weights = fold.rows.cohort.weights
        if by_quantile:
            fold.rows.cohort.gross.known_effect()
        part["group"] = (
            _quantiles(part["predicted_effect"], weights, by) if codes is None else codes[rows]
        )
        parts.append(part)
    table, draws = pd.concat(parts, ignore_index=True), valuation.draws
    group, arm = table.pop("group").to_numpy(), table.pop("arm").to_numpy()
    mass = pd.Series(draws.per_row).groupby(group).sum()
    means = table.mul(draws.per_row, axis=0).groupby(group).sum(min_count=1).div(mass, axis=0)
    means.insert(0, "n_samples", np.bincount(group)[means.index])

    errors, effective = _errors(table["effect"] - means["effect"][group].to_numpy(), group, draws)
    if (target := valuation.target) is not None:  # Else the scores would be the model's own word.
        sides = pd.DataFrame({"control": target.treatment == 0, "own": target.treatment == arm + 1})
        errors = errors.where(sides.groupby(group).any().all(axis=1))
    reach = stdtrit(effective - 1, 1 - alpha / 2) * errors
    means = means.assign(
        std_error=errors, conf_low=means["effect"] - reach, conf_high=means["effect"] + reach
    )
    return means.set_axis(labels[means.index])


def _by_row(fold: Fold, decision: Decision) -> pd.DataFrame:
    cohort, share = fold.rows.cohort, decision.share
    price = np.nan_to_num(max(decision.prices.budget_price, 0))
    wanted = (cohort.units.effect - price * cohort.units.cost).argmax(axis=1)
    arm = np.where(share.any(axis=1), share.argmax(axis=1), wanted)
    # Tied rows may share several arms.
    treated = share.sum(axis=1, keepdims=True)
    mix = np.where(treated > 0, share / np.maximum(treated, 1e-300), np.eye(share.shape[1])[arm])
    values = {
        "cost": fold.rows.spend,
        "predicted_effect": cohort.gross.effect,
        "effect": fold.rows.scores,
    }
    columns = {name: (mix * each).sum(axis=1) for name, each in values.items()}
    return pd.DataFrame({"treated_share": treated[:, 0]} | columns | {"arm": arm})


def _quantiles(values: pd.Series, weights: np.ndarray | None, number: int) -> np.ndarray:
    """Return each row's quantile, from 0. Equal values take that of their middle."""
    place = np.unique(values, return_inverse=True)[1]
    mass = np.bincount(place, weights)
    middle = (mass.cumsum() - mass / 2) / mass.sum()
    return (middle * number).astype(int).clip(max=number - 1)[place]


def _errors(residuals: pd.Series, group: np.ndarray, draws: Draws) -> tuple[pd.Series, pd.Series]:
    """Return each group's standard error and effective draws, as `Draws` would for it alone."""
    draw = np.arange(len(group)) if draws.clusters is None else draws.clusters
    sums = pd.DataFrame({"total": residuals * draws.per_row, "mass": draws.per_row})
    sums = sums.groupby([group, draw]).sum().droplevel(1)
    mass = sums["mass"].groupby(level=0)
    squares = (sums["total"] / (mass.transform("sum") - sums["mass"])) ** 2
    variance = draws.inflation * squares.groupby(level=0).sum() * (1 - 1 / mass.size())
    effective = mass.sum() ** 2 / (sums["mass"] ** 2).groupby(level=0).sum()
    return np.sqrt(variance).where(effective > 1 + 1e-9), effective
