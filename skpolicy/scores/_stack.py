"""The default model: a cross-validated ridge regression."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator


class Stack(BaseEstimator):
    """A regression that is as flexible as held-out rows bear out."""

    def __init__(self, role: str = "effect", random_state: int = 0) -> None:
        self.role = role
        self.random_state = random_state

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: Any = None) -> Self:
        """Fit."""
        from sklearn.linear_model import RidgeCV
        from sklearn.preprocessing import StandardScaler

        self.scale_ = StandardScaler().fit(X)
        self.model_ = RidgeCV(np.logspace(-1, 5, 13)).fit(
            self.scale_.transform(X), y, sample_weight
        )
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Predict."""
        return self.model_.predict(self.scale_.transform(X))

    predict_held_out = predict
