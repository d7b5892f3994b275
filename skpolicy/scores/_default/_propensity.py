"""The default propensity model for several arms."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from skpolicy._compatibility import parameters
from skpolicy.scores._default._regressor import BlendedRegressor


@parameters
class PropensityModel(BaseEstimator):
    """The chances of several arms: each against the rest, scaled to sum to 1."""

    random_state: int = 0

    def fit(
        self, X: np.ndarray, y: np.ndarray, sample_weight: Any = None, groups: Any = None
    ) -> Self:
        """Fit to the arms' codes `y`."""
        self.models_ = [
            BlendedRegressor("propensity", self.random_state).fit(
                X, y == arm, sample_weight, groups
            )
            for arm in range(y.max() + 1)
        ]
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """Return the probabilities of the control and of each arm."""
        chances = np.column_stack([model.predict(X) for model in self.models_])
        return chances / chances.sum(axis=1, keepdims=True)
