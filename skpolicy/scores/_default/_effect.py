"""The default effect model: a regression of DR scores, steadied by the outcome models."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from skpolicy._compatibility import parameters
from skpolicy.scores._default._regressor import BlendedRegressor
from skpolicy.scores._econml._adapter import predict_means

# The plug-in's largest share, and the disagreement, in χ² units, that halves it.
_MAX_SHARE, _HALVING_DISTANCE = 0.4, 50
_SAMPLE = 1000


@parameters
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
        Seeds the regression.
    controls : sequence of float, default=()
        The values at which the outcome models' controls are held, for every row.
    """

    outcome_models: Sequence[Any] = ()
    random_state: int = 0
    controls: Any = ()

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        """Fit to the DR scores `y`, with a column for each of several arms, in random order."""
        models = [
            BlendedRegressor("effect", self.random_state).fit(X, scores, sample_weight)
            for scores in y.reshape(len(y), -1).T
        ]
        self.stack_ = models if y.ndim > 1 else models[0]
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        used = np.flatnonzero(weights)
        rows = used[:: max(len(used) // _SAMPLE, 1)]
        regression, plug_in = self._candidates(X[rows])
        self.offset_ = np.average(plug_in - regression, 0, weights[rows])
        variance = np.average((plug_in - regression - self.offset_) ** 2, 0, weights[rows])
        distance = len(used) * variance / np.array([model.spread_ for model in models]) ** 2
        self.share_ = _MAX_SHARE / (1 + distance / _HALVING_DISTANCE)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the effect for each row, with a column for each of several arms."""
        regression, plug_in = self._candidates(np.asarray(X, dtype=float))
        effect = regression + self.share_ * (plug_in - self.offset_ - regression)
        return effect if isinstance(self.stack_, list) else effect[:, 0]

    __call__ = predict  # SHAP explains any function.

    def _candidates(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        models = self.stack_ if isinstance(self.stack_, list) else [self.stack_]
        held = np.hstack([X, np.broadcast_to(self.controls, (len(X), len(self.controls)))])
        means = np.mean([predict_means(m, held, len(models)) for m in self.outcome_models], axis=0)
        return np.column_stack([m.predict(X) for m in models]), means[:, 1:] - means[:, :1]
