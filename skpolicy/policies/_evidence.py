"""What y says about each row: the scores that decisions are valued on."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skpolicy.scores._aipw import dr_scores, dr_spend
from skpolicy.scores._tables import as_frame, as_numbers, as_weights, check_aligned
from skpolicy.scores._target import read_target


class Evidence(NamedTuple):
    """Unbiased stand-ins for what treating each row gains and spends.

    `spend` is None if costs are known, and `weights` have a mean of 1.
    """

    scores: np.ndarray
    spend: np.ndarray | None
    weights: np.ndarray | None


def is_score_table(X: Any) -> bool:
    """Tell whether `X` has outcome models' predictions, so that y must hold outcomes."""
    return bool({"mu0", "mu1"} & set(as_frame(X).columns))


def is_target(y: Any) -> bool:
    """Tell whether `y` has room for a treatment."""
    shape = y.shape if hasattr(y, "shape") else np.shape(y)
    return len(shape) > 1 and shape[1] > 1


def refuse_covariates(X: Any, y: Any) -> None:
    """Refuse a trial's raw table, whose first column would pass for the effect."""
    names = [name for name in getattr(X, "columns", ()) if isinstance(name, str)]
    if len(names) > 1 and "effect" not in names and "treatment" in getattr(y, "columns", ()):
        raise ValueError(
            f"y holds a treatment, but X has no 'effect' among its columns {names[:8]}. If these "
            "are covariates, put DRScores before the policy in a Pipeline. If they are scores, "
            "name the column with effect=."
        )


def read_arms(y: Any) -> np.ndarray:
    """Return each held-out row's arm, or 0 for all if `y` holds scores. Refuse a single arm."""
    _require_y(y)
    if not is_target(y):
        return np.zeros(len(y), dtype=int)
    arms = read_target(y).treatment
    if len(np.unique(arms)) == 1:
        raise ValueError(
            f"y holds a single arm (treatment is {arms[0]} in all {len(arms)} rows), so it cannot "
            "show what treating gains. Hold out rows from both arms."
        )
    return arms


def read_evidence(
    X: Any, y: Any, sample_weight: Any = None, treatment: Any = None, *, source: Any = None
) -> Evidence:
    """Form DR scores from a score table and its target, or take a one-column `y` as the scores.

    `source` is the table that a stage turned into `X`, where that is known.
    """
    table = as_frame(X)
    _require_y(y)
    rows = X if source is None else source
    if not isinstance(rows, pd.DataFrame) or (source is None and _was_numbered(table, y)):
        rows = range(len(table))
    check_aligned(X=rows, y=y, sample_weight=sample_weight, treatment=treatment)
    weights = as_weights(sample_weight, len(table))
    if not (is_score_table(table) or is_target(y) or treatment is not None):
        return Evidence(as_numbers(y, "y"), None, weights)
    target = read_target(y, treatment)
    scores = dr_scores(table, target)
    _warn_if_lopsided(target.treatment, table["propensity"].to_numpy(float), weights)
    return Evidence(scores, None if target.cost is None else dr_spend(table, target), weights)


def _require_y(y: Any) -> None:
    if y is None:
        raise ValueError(
            "Valuing a policy requires y to be passed, but the target y is None. Pass "
            "make_target(outcome, treatment), or evaluation scores for a policy on your own scores."
        )


def _was_numbered(table: pd.DataFrame, y: Any) -> bool:
    # A stage numbers an array's rows from 0. That contradicts y only if y reorders those numbers.
    if not (is_score_table(table) and isinstance(y, pd.Series | pd.DataFrame)):
        return False
    numbered = table.index.equals(pd.RangeIndex(len(table)))
    return numbered and not y.index.isin(table.index).all()


def _warn_if_lopsided(arms: np.ndarray, propensity: np.ndarray, weights: np.ndarray | None) -> None:
    seen, expected = (np.average(x, weights=weights) for x in (arms, propensity))
    chance = np.sqrt(expected * (1 - expected) / len(arms))
    if abs(seen - expected) > max(0.25, 5 * chance):
        warnings.warn(
            f"{seen:.0%} of these rows were treated, but their propensities average "
            f"{expected:.0%}, so their scores are not to be trusted. If the file is sorted by arm, "
            "shuffle the splits: cv=KFold(shuffle=True).",
            stacklevel=4,
        )
