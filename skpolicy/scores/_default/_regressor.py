"""The default model: a constant, a linear fit and boosted trees, blended by cross-validation."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy.special import expit, logit
from sklearn.base import BaseEstimator

from skpolicy._compatibility import parameters
from skpolicy.scores._default._blend import blend, calibrate
from skpolicy.scores._default._boosting import boost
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


@parameters
class BlendedRegressor(BaseEstimator):
    """A regression that is as flexible as held-out rows bear out.

    Runs of consecutive rows are held out, so rows must come in random order, each cluster's
    together. That is how clusters reach a final model, to which EconML passes no groups.

    Parameters
    ----------
    role : {"effect", "outcome", "propensity", "cost"}, default="effect"
        What is predicted. Outcomes and propensities that take two values are modelled as log odds.
    random_state : int, default=0
        Seeds the boosters.
    n_arms : int, default=1
        The number of indicators of the arm, in which an outcome model's columns end.
    """

    role: str = "effect"
    random_state: int = 0
    n_arms: int = 1

    # The pickles of format 1 take columns as they come, and were given outcomes of 0 and 1.
    order_, ends_ = slice(None), (0.0, 1.0)

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        """Fit the candidates, and weigh them on held-out rows."""
        y, weights = y.astype(float), np.ones(len(y)) if sample_weight is None else sample_weight
        if not (used := weights > 0).all():
            X, y, weights = X[used], y[used], weights[used]
        weights = weights / weights.mean()
        self._learn_scales(X, y, weights)
        Z, scaled = self._standardize(X), (y - self.mean_) / self.spread_
        target = scaled if self.log_odds_ is None else 1.0 * (y > self.ends_[0])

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
        if self.log_odds_ is None:
            return self.mean_ + self.spread_ * raw
        low, high = self.ends_
        return low + (high - low) * expit(self.log_odds_ + raw)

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
        self.ends_ = low, high = float(y.min()), float(y.max())
        binary = not constant and ((y == low) | (y == high)).all()
        logistic = binary and self.role in ("outcome", "propensity")
        self.log_odds_ = float(logit((self.mean_ - low) / (high - low))) if logistic else None
        # Columns are taken in an order that follows from their values, so the user's cannot matter.
        probe = np.random.default_rng(0).normal(size=len(sample))
        keys = probe @ ((sample - self.centre_) / self.scale_)
        keys[len(keys) - self.n_arms * (self.role == "outcome") :] = np.inf
        self.order_ = keys.round(6).argsort(kind="stable")

    def _standardize(self, X: np.ndarray) -> np.ndarray:
        Z = np.clip(X, self.low_, self.high_, order="C")
        Z -= self.centre_
        Z /= self.scale_
        return np.ascontiguousarray(Z[:, self.order_])

    def _terms(self, Z: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the linear model's terms, a few rows at a time to bound memory."""
        k = self.n_arms
        interacts = self.role == "outcome" and Z.shape[1] * k <= _MAX_SLOPES_BY_ARM
        for start in range(0, len(Z), _CHUNK):
            z = Z[(rows := slice(start, start + _CHUNK))]
            # At 0.7 of the scale, differences between arms are penalised more than shared slopes.
            by_arm = [0.7 * z[:, :-k] * arm[:, None] for arm in z.T[-k:]] if interacts else []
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
        spread = self.spread_ / (self.ends_[1] - self.ends_[0])
        level, slope = calibrate(linear / spread, target, weights, self.log_odds_)
        coef = coef * slope / spread
        coef[0] += level
        return coef, level + linear * slope / spread

    def _gram(self, Z: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Any:
        parts = (
            np.column_stack([t, y[rows]]) * np.sqrt(weights[rows, None])
            for rows, t in self._terms(Z)
        )
        return sum(part.T @ part for part in parts)


def _raw(booster: Any, Z: np.ndarray) -> np.ndarray:
    return booster.predict(Z, raw_score=True, num_threads=1)
