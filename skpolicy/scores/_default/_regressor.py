"""The default model: a constant, a linear fit and boosted trees, blended by cross-validation."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy.special import expit, logit
from sklearn.base import BaseEstimator

from skpolicy.scores._default._blend import blend, calibrate
from skpolicy.scores._default._boosting import boost, threads
from skpolicy.scores._default._linear import cross_validate_linear

# DR scores are mostly noise, so their trees are smaller and slower to admit a feature.
_BOOSTING: dict[str, dict[str, Any]] = {
    "effect": {"num_leaves": 4, "learning_rate": 0.15, "linear_lambda": 10, "entry_fee": 10},
    "propensity": {"num_leaves": 4, "learning_rate": 0.25, "linear_lambda": 10, "entry_fee": 10},
    "outcome": {"num_leaves": 6, "learning_rate": 0.2, "linear_lambda": 1, "entry_fee": 2},
    "cost": {"num_leaves": 6, "learning_rate": 0.2, "linear_lambda": 1, "entry_fee": 2},
}
_MIN_ROWS_TO_BOOST = 80
_ENOUGH_HELD_OUT = 10_000
# The linear fit is cubic in its terms, so on wider tables the arms share their slopes.
_MAX_SLOPES_BY_ARM = 250
_CHUNK = 8192


class BlendedRegressor(BaseEstimator):
    """A regression that is as flexible as held-out rows bear out.

    Runs of consecutive rows are held out, so rows must come in random order, each cluster's
    together. That is how clusters reach a final model, to which EconML passes no groups.

    Parameters
    ----------
    role : {"effect", "outcome", "propensity", "cost"}, default="effect"
        What is predicted. An outcome model's last column is the treatment. Outcomes and
        propensities that are 0/1 are modelled as log odds, and predicted as probabilities.
    random_state : int, default=0
        Seeds the boosters.
    """

    def __init__(self, role: str = "effect", random_state: int = 0) -> None:
        self.role = role
        self.random_state = random_state

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        """Fit the candidates, and weigh them on held-out rows."""
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        if not (used := weights > 0).all():
            X, y, weights = X[used], y[used], weights[used]
        weights = weights / weights.mean()
        self._learn_scales(X, y, weights)
        Z, scaled = self._standardize(X), (y - self.mean_) / self.spread_
        target = scaled if self.log_odds_ is None else y

        # What decides is worth several boosters. A nuisance model's errors are of second order.
        decides = self.role in ("effect", "cost")
        n_blocks = min(max(len(y) // 5000, 4 if decides else 6), 10, len(y))
        edges = np.linspace(0, len(y), n_blocks + 1).astype(int)
        blocks = [slice(*pair) for pair in pairwise(edges)]
        self.coef_, linear = self._fit_linear(Z, scaled, target, weights, blocks)
        self.boosters_, self.blend_ = [], np.array([1.0, 0.0])
        if len(y) < _MIN_ROWS_TO_BOOST or np.ptp(y) == 0 or not Z.any():
            return self

        blocks = [b for b in blocks if b.start < (_ENOUGH_HELD_OUT if decides else 1)]
        settings = _BOOSTING[self.role] | {"seed": self.random_state, "tol": 0 if decides else 1e-3}
        self.boosters_ = boost(Z, target, weights, self.log_odds_, blocks, **settings)
        boosted = np.concatenate(
            [_raw(m, Z[b]) for m, b in zip(self.boosters_, blocks, strict=True)]
        )
        held_out = slice(len(boosted))
        candidates = np.column_stack([linear[held_out], boosted])
        self.blend_ = blend(candidates, target[held_out], weights[held_out], self.log_odds_)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return the expected value for each row."""
        Z = self._standardize(X)
        raw = self.blend_[0] * self._linear(Z, self.coef_)
        for booster in self.boosters_ if self.blend_[1] else []:
            raw += self.blend_[1] / len(self.boosters_) * _raw(booster, Z)
        return (
            self.mean_ + self.spread_ * raw
            if self.log_odds_ is None
            else expit(self.log_odds_ + raw)
        )

    def _learn_scales(self, X: np.ndarray, y: np.ndarray, weights: np.ndarray) -> None:
        # Clipping keeps a stray value, now or in new rows, from levering the linear fits.
        sample = X[:50_000]
        self.low_, self.high_ = np.quantile(sample, [0.001, 0.999], axis=0, method="nearest")
        sample = sample.clip(self.low_, self.high_)
        varies = self.low_ < self.high_
        self.centre_ = np.where(varies, sample.mean(axis=0), self.low_)
        self.scale_ = np.where(varies, sample.std(axis=0), 1.0)
        constant = np.ptp(y) == 0
        self.mean_ = float(y[0] if constant else np.average(y, weights=weights))
        self.spread_ = (
            1.0 if constant else float(np.average((y - self.mean_) ** 2, weights=weights) ** 0.5)
        )
        binary = not constant and np.isin(y, [0, 1]).all()
        logistic = binary and self.role in ("outcome", "propensity")
        self.log_odds_ = float(logit(self.mean_)) if logistic else None

    def _standardize(self, X: np.ndarray) -> np.ndarray:
        Z = np.clip(X, self.low_, self.high_, order="C")
        Z -= self.centre_
        Z /= self.scale_
        return Z

    def _terms(self, Z: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the linear model's terms, a few rows at a time to bound memory."""
        interacts = self.role == "outcome" and Z.shape[1] <= _MAX_SLOPES_BY_ARM
        for start in range(0, len(Z), _CHUNK):
            z = Z[(rows := slice(start, start + _CHUNK))]
            # At 0.7 of the scale, differences between arms are penalised more than shared slopes.
            by_arm = [0.7 * z[:, :-1] * z[:, -1:]] if interacts else []
            yield rows, np.hstack([np.ones((len(z), 1)), z, *by_arm])

    def _linear(self, Z: np.ndarray, coef: np.ndarray) -> np.ndarray:
        # A matrix product would round a row differently from batch to batch, and so break ties.
        return np.concatenate([(terms * coef).sum(axis=1) for _, terms in self._terms(Z)])

    def _fit_linear(
        self,
        Z: np.ndarray,
        scaled: np.ndarray,
        target: np.ndarray,
        weights: np.ndarray,
        blocks: list[slice],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the linear candidate's coefficients, and its prediction for each held-out row."""
        grams = np.array([self._gram(Z[b], scaled[b], weights[b]) for b in blocks])
        *by_block, coef = cross_validate_linear(grams)
        linear = np.concatenate(
            [self._linear(Z[b], c) for b, c in zip(blocks, by_block, strict=True)]
        )
        if self.log_odds_ is None:
            return coef, linear
        # Least squares finds the direction of the log odds, which leaves their level and slope.
        # To first order, those are the overall log odds and 1 / spread.
        level, slope = calibrate(linear / self.spread_, target, weights, self.log_odds_)
        coef = coef * slope / self.spread_
        coef[0] += level
        return coef, level + linear * slope / self.spread_

    def _gram(self, Z: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Any:
        parts = (
            np.column_stack([t, y[rows]]) * np.sqrt(weights[rows, None])
            for rows, t in self._terms(Z)
        )
        return sum(part.T @ part for part in parts)


def _raw(booster: Any, Z: np.ndarray) -> np.ndarray:
    return booster.predict(Z, raw_score=True, num_threads=threads(Z))
