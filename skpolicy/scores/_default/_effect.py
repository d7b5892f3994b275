"""The default effect model: a regression of DR scores, steadied by the outcome models."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from skpolicy.scores._default._regressor import BlendedRegressor
from skpolicy.scores._econml._adapter import predict_means

# The plug-in's largest share, and the disagreement, in χ² units, that halves it.
_MAX_SHARE, _HALVING_DISTANCE = 0.4, 50
_SAMPLE = 1000


class EffectModel(BaseEstimator):
    """A `BlendedRegressor` of DR scores, drawn towards the plug-in estimate μ₁ − μ₀.

    The plug-in is the less noisy, above all for a rare outcome, but is biased if the outcome model
    is wrong. So it never moves the mean effect, and its share vanishes as rows show the two to
    disagree, which keeps the estimate doubly robust.

    Parameters
    ----------
    outcome_models : sequence of FrozenEstimator
        Fitted outcome models, whose plug-in estimates are averaged.
    random_state : int, default=0
        Seeds the `BlendedRegressor`.
    """

    def __init__(self, outcome_models: Sequence[Any], random_state: int = 0) -> None:
        self.outcome_models = outcome_models
        self.random_state = random_state

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        """Fit to the DR scores `y`, whose rows are in random order."""
        self.stack_ = BlendedRegressor("effect", self.random_state).fit(X, y, sample_weight)
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        used = np.flatnonzero(weights)
        rows = used[:: max(len(used) // _SAMPLE, 1)]
        gap = self._plug_in(X[rows]) - self.stack_.predict(X[rows])
        self.offset_ = float(np.average(gap, weights=weights[rows]))
        variance = np.average((gap - self.offset_) ** 2, weights=weights[rows])
        distance = len(used) * variance / self.stack_.spread_**2
        self.share_ = _MAX_SHARE / (1 + distance / _HALVING_DISTANCE)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return the effect for each row."""
        effect = self.stack_.predict(X)
        return effect + self.share_ * (self._plug_in(X) - self.offset_ - effect)

    def _plug_in(self, X: np.ndarray) -> np.ndarray:
        means = (predict_means(model, X).T for model in self.outcome_models)
        return np.mean([mu1 - mu0 for mu0, mu1 in means], axis=0)
