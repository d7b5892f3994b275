"""Doubly-robust scores: a model's prediction plus its residual, weighted by inverse propensity."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skpolicy._tables._columns import as_numbers, as_weights, check_aligned, listed
from skpolicy._tables._frames import as_frame, has_names
from skpolicy._tables._labels import find_labels
from skpolicy._tables._score_table import (
    Arms,
    Nuisances,
    Predictions,
    column_names,
    is_score_table,
    read_nuisance,
)
from skpolicy._tables._target import Target, is_target, names_treatment, read_target


class EvaluationScores(NamedTuple):
    """Unbiased stand-ins for what each arm gains and spends on each row.

    `spend` is None if costs are known.
    """

    scores: np.ndarray
    spend: np.ndarray | None = None


def dr_scores(target: Target, nuisances: Nuisances) -> np.ndarray:
    """Return Γ, which is unbiased for each arm's effect if either nuisance model is right.

    Γ = μ₁ − μ₀ + T·(Y − μ₁)/e − (1 − T)·(Y − μ₀)/(1 − e), for one arm.
    """
    means, propensities = nuisances
    scores = np.empty((len(means), means.shape[1] - 1))
    for arm, (mean, chance) in enumerate(zip(means.T, propensities.T, strict=True)):
        corrected = mean + (target.treatment == arm) * (target.outcome - mean) / chance
        if arm == 0:
            control = corrected
        else:
            scores[:, arm - 1] = corrected - control
    return scores


def dr_spend(target: Target, cost: np.ndarray, propensities: np.ndarray) -> np.ndarray | None:
    """Return cost + T/e·(realised − cost) for each arm, or None if `target` records no spend."""
    if target.cost is None:
        return None
    own = target.treatment[:, None] == np.arange(1, propensities.shape[1])
    return cost + own / propensities[:, 1:] * (target.cost[:, None] - cost)


class Outcomes(NamedTuple):
    """A y, read once: a target, or a user's own evaluation scores. `weights` are as given."""

    y: Target | pd.DataFrame
    weights: np.ndarray | None

    @classmethod
    def read(
        cls, X: Any, y: Any, sample_weight: Any = None, treatment: Any = None, by_arm: bool = False
    ) -> "Outcomes":
        """Read what is known of the rows of `X`. If `by_arm`, scores may have several columns."""
        if y is None:
            raise ValueError(
                "Valuing a policy requires y to be passed, but the target y is None. Pass "
                "make_target(outcome, treatment), or evaluation scores for a policy on your own "
                "scores."
            )
        indexed = isinstance(X, pd.DataFrame) and not _was_numbered(X, y)
        rows = X if indexed else range(len(as_frame(X)))
        check_aligned(X=rows, y=y, sample_weight=sample_weight, treatment=treatment)
        weights = as_weights(sample_weight, len(rows))
        by_arm = by_arm and not (has_names(X) and is_score_table(X))
        if treatment is not None or names_treatment(y) or (is_target(y) and not by_arm):
            return cls(read_target(y, treatment), weights)
        columns = dict(as_frame(y, "y").items()) if is_target(y) else {"y": y}
        scores = pd.DataFrame({name: as_numbers(column, "y") for name, column in columns.items()})
        return cls(
            scores if has_names(y) else scores.set_axis(range(len(columns)), axis=1), weights
        )

    def arms(self) -> np.ndarray:
        """Return each row's arm, or 0 for all if y holds scores. Refuse an arm with no rows."""
        if not isinstance(self.y, Target):
            return np.zeros(len(self.y), dtype=int)
        codes, names = self.y.treatment, self.y.arms or (0, 1)
        if not np.ptp(codes):
            raise ValueError(
                f"y holds a single arm (treatment is {names[codes[0]]} in all {len(codes)} rows), "
                "so it cannot show what treating gains. Hold out rows from every arm."
            )
        return codes

    def take(self, rows: np.ndarray | slice) -> "Outcomes":
        """Return the outcomes of `rows`."""
        y = self.y.take(rows) if isinstance(self.y, Target) else self.y.iloc[rows]
        return Outcomes(y, None if self.weights is None else self.weights[rows])

    def observe(self, X: Any, arms: Arms) -> tuple[Target, Nuisances] | None:
        """Return the target beside the nuisances in the table `X`, or None if y holds scores."""
        if not isinstance(self.y, Target):
            if is_score_table(X):
                read_target(self.y.iloc[:, 0])  # It raises, and says what is missing.
            return None
        table, target = as_frame(X), self.y.numbered_as(arms)
        nuisances = Nuisances(*(read_nuisance(table, kind, arms) for kind in ("mu", "propensity")))
        _warn_if_lopsided(target, nuisances.propensities, self.weights)
        _warn_if_rescaled(target.outcome, nuisances.means[np.arange(len(table)), target.treatment])
        return target, nuisances

    def evaluation_scores(self, X: Any, predictions: Predictions) -> EvaluationScores:
        """Form DR scores with the score table `X`, or take y itself as the scores."""
        if (observed := self.observe(X, predictions.arms)) is None:
            return EvaluationScores(_own_scores(self.y, predictions.arms))
        target, nuisances = observed
        spend = dr_spend(target, predictions.cost, nuisances.propensities)
        return EvaluationScores(dr_scores(target, nuisances), spend)


def _own_scores(y: pd.DataFrame, arms: Arms) -> np.ndarray:
    names = [name.removeprefix("effect:") for name in column_names("effect", arms)]
    if arms is not None and isinstance(y.columns[0], str):
        places = find_labels(names, list(y.columns))
        if (places < 0).any():  # They may be named as "score:<arm>".
            places = find_labels(names, [name.partition(":")[2] for name in y.columns])
        y = y.iloc[:, places[places >= 0]]
    if y.shape[1] != len(names):
        raise ValueError(
            f"y must hold a column of evaluation scores for each of the arms {listed(names)}, by "
            f"name or, in an array, in that order; it has {y.shape[1]} of them."
        )
    scores = y.to_numpy()
    if len(scores) >= 20 and np.ptp(scores) == 1 == scores.max() and not (scores % 1).any():
        warnings.warn(
            "y holds only 0 and 1, as an outcome does, but is taken for DR scores or true effects. "
            "The policy would be credited with all that people do anyway. Pass "
            "make_target(outcome, treatment) as y, with DRScores before the policy.",
            stacklevel=4,
        )
    return scores


def _was_numbered(X: pd.DataFrame, y: Any) -> bool:
    # A stage numbers an array's rows from 0. That contradicts y only if y reorders those numbers.
    if not isinstance(y, pd.Series | pd.DataFrame) or y.index.equals(X.index):
        return False
    numbered = is_score_table(X) and X.index.equals(pd.RangeIndex(len(X)))
    return numbered and not y.index.isin(X.index).all()


def _warn_if_lopsided(target: Target, propensities: np.ndarray, weights: np.ndarray | None) -> None:
    n, n_arms = propensities.shape
    seen = np.bincount(target.treatment, weights, n_arms) / (
        n if weights is None else weights.sum()
    )
    expected = np.average(propensities, 0, weights)
    excess = abs(seen - expected) - 5 * np.sqrt(expected * (1 - expected) / n)
    material = (abs(seen - expected) > 0.25) | (seen == 0)
    for arm in np.flatnonzero((excess > 0) & material)[-1:]:
        where = "were treated" if target.arms is None else f"are in {target.arms[arm]!r}"
        warnings.warn(
            f"{seen[arm]:.0%} of these rows {where}, but their propensities average "
            f"{expected[arm]:.0%}, so their scores are not to be trusted. If the file is sorted by "
            "arm, shuffle the splits: cv=KFold(shuffle=True).",
            stacklevel=5,
        )


def _warn_if_rescaled(outcome: np.ndarray, predicted: np.ndarray) -> None:
    """Warn if outcomes are plainly in other units, or of the other sign, than their predictions."""
    outcome, predicted = (x[:: len(x) // 100_000 + 1] for x in (outcome, predicted))
    if np.count_nonzero(outcome) < 20 or not predicted.any():
        return
    mean, expected, spread = outcome.mean(), predicted.mean(), outcome.std()
    one_signed = outcome.min() >= 0 or outcome.max() <= 0
    chance = spread * max(4 / np.sqrt(len(outcome)), 0 if one_signed else 0.5)
    wrong = (
        abs(mean - expected) > chance and not expected**2 / 4 < mean * expected < 4 * expected**2
    )
    if (scale := predicted.std()) > 1e-9 * abs(expected) and spread:
        fit = np.corrcoef(outcome, predicted)[0, 1]
        telling = abs(fit) > max(0.3, 5 / np.sqrt(len(outcome)))
        wrong |= spread < scale / 5 or (telling and not -0.5 < fit * spread / scale < 8)
    if wrong:
        warnings.warn(
            f"y's outcomes (mean {mean:.4g}, spread {spread:.4g}) seem to have another scale or "
            f"sign than the model's predictions of them (mean {expected:.4g}), which makes the "
            "estimates meaningless. Build y as for fit: in its units, and with its maximize=.",
            stacklevel=5,
        )
