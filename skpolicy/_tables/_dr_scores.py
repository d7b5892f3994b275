"""Doubly-robust scores: a model's prediction plus its residual, weighted by inverse propensity."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skpolicy._tables._columns import (
    as_costs,
    as_numbers,
    as_propensities,
    as_weights,
    check_aligned,
)
from skpolicy._tables._frames import as_frame
from skpolicy._tables._score_table import NUISANCES, is_score_table
from skpolicy._tables._target import Target, is_target, read_target


class EvaluationScores(NamedTuple):
    """Unbiased stand-ins for what treating each row gains and spends.

    `spend` is None if costs are known, and `weights` have a mean of 1.
    """

    scores: np.ndarray
    spend: np.ndarray | None
    weights: np.ndarray | None


class Outcomes(NamedTuple):
    """A held-out y, read once: a target, or a user's own evaluation scores."""

    y: Target | np.ndarray
    weights: np.ndarray | None

    @classmethod
    def read(cls, X: Any, y: Any, sample_weight: Any = None, treatment: Any = None) -> "Outcomes":
        """Read what was observed of the rows of `X`."""
        if y is None:
            raise ValueError(
                "Valuing a policy requires y to be passed, but the target y is None. Pass "
                "make_target(outcome, treatment), or evaluation scores for a policy on your own "
                "scores."
            )
        rows = X if isinstance(X, pd.DataFrame) and not _was_numbered(X, y) else None
        rows = range(len(as_frame(X))) if rows is None else rows
        check_aligned(X=rows, y=y, sample_weight=sample_weight, treatment=treatment)
        observed = is_target(y) or treatment is not None
        values = read_target(y, treatment) if observed else as_numbers(y, "y")
        return cls(values, as_weights(sample_weight, len(rows)))

    def arms(self) -> np.ndarray:
        """Return each row's arm, or 0 for all if y holds scores. Refuse a single arm."""
        if not isinstance(self.y, Target):
            return np.zeros(len(self.y), dtype=int)
        if not np.ptp(arms := self.y.treatment):
            raise ValueError(
                f"y holds a single arm (treatment is {arms[0]} in all {len(arms)} rows), so it "
                "cannot show what treating gains. Hold out rows from both arms."
            )
        return arms

    def take(self, rows: np.ndarray) -> "Outcomes":
        """Return the outcomes of `rows`."""
        y = self.y.take(rows) if isinstance(self.y, Target) else self.y[rows]
        return Outcomes(y, None if self.weights is None else self.weights[rows])

    def evaluation_scores(self, X: Any) -> EvaluationScores:
        """Form DR scores with the score table `X`, or take a one-column y as the scores."""
        table = as_frame(X)
        if not (isinstance(self.y, Target) or is_score_table(table)):
            return EvaluationScores(self.y, None, self.weights)
        target = self.y if isinstance(self.y, Target) else read_target(self.y)
        scores = dr_scores(table, target)
        _warn_if_lopsided(target.treatment, table["propensity"].to_numpy(float), self.weights)
        spend = None if target.cost is None else dr_spend(table, target)
        return EvaluationScores(scores, spend, self.weights)


def dr_scores(table: pd.DataFrame, target: Target) -> np.ndarray:
    """Return each row's DR score, unbiased for its effect if either nuisance model is right."""
    _check_table(table, target, *NUISANCES)
    mu0, mu1 = (as_numbers(table[name], name) for name in NUISANCES[:2])
    e, outcome = as_propensities(table["propensity"], "propensity"), target.outcome
    return mu1 - mu0 + np.where(target.treatment, (outcome - mu1) / e, (mu0 - outcome) / (1 - e))


def dr_spend(table: pd.DataFrame, target: Target) -> np.ndarray:
    """Return each row's DR estimate of the spend if treated: cost + T/e·(realised − cost).

    Spend among controls is ignored. If the target records no spend, the cost is taken as known.
    """
    _check_table(table, target, "cost", "propensity")
    cost = as_costs(table["cost"], "cost")
    if target.cost is None:
        return cost
    propensity = as_propensities(table["propensity"], "propensity")
    return cost + target.treatment / propensity * (target.cost - cost)


def _check_table(table: pd.DataFrame, target: Target, *columns: str) -> None:
    if missing := [name for name in columns if name not in table.columns]:
        raise ValueError(
            f"Doubly-robust estimates need the columns {missing}, which X lacks. "
            "Put DRScores before the policy, or add your own cross-fitted values."
        )
    check_aligned(X=table, y=target.outcome)


def _was_numbered(X: pd.DataFrame, y: Any) -> bool:
    # A stage numbers an array's rows from 0. That contradicts y only if y reorders those numbers.
    if not (is_score_table(X) and isinstance(y, pd.Series | pd.DataFrame)):
        return False
    return X.index.equals(pd.RangeIndex(len(X))) and not y.index.isin(X.index).all()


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
