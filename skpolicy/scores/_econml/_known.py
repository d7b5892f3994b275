"""Stand-ins that hand EconML nuisance values that are already known, in the columns of its W."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator


class KnownPropensity(BaseEstimator):
    """A propensity model that reads its answer from the last column."""

    def fit(self, X: np.ndarray, y: Any, sample_weight: Any = None) -> Self:
        """Learn nothing."""
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """Return the probabilities of control and of treatment."""
        return np.column_stack([1 - X[:, -1], X[:, -1]])


class KnownOutcome(BaseEstimator):
    """An outcome model for rows that end in (μ₀, μ₁, propensity, treatment)."""

    def fit(self, X: np.ndarray, y: Any, sample_weight: Any = None) -> Self:
        """Learn nothing."""
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return the mean outcome in each row's arm."""
        return np.where(X[:, -1] == 1, X[:, -3], X[:, -4])
