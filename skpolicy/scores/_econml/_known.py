"""Stand-ins for the nuisance models that EconML fits."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone

from skpolicy._compatibility import parameters


@parameters
class _Known(BaseEstimator):
    """A model whose answer is already known, and travels in the columns of EconML's W."""

    n_arms: int = 1

    def fit(self, X: np.ndarray, y: Any, sample_weight: Any = None) -> Self:
        """Learn nothing."""
        return self


class KnownPropensity(_Known):
    """A propensity model for rows that end in each arm's propensity."""

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        """Return the probabilities of the control and of each arm."""
        arms = X[:, -self.n_arms :]
        return np.column_stack([1 - arms.sum(axis=1), arms])


class KnownOutcome(_Known):
    """An outcome model for rows that end in all means, the arms' propensities and the arm."""

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return the mean outcome in each row's arm."""
        arm = (X[:, -self.n_arms :] @ np.arange(1, self.n_arms + 1)).astype(int)
        return X[np.arange(len(X)), arm - 3 * self.n_arms - 1]


@parameters
class ExpectedValue(RegressorMixin, BaseEstimator):
    """A classifier of an outcome that is `low` or `high`, answering in the outcome's units."""

    classifier: Any = None
    low: float = 0.0
    high: float = 1.0

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: Any = None) -> Self:
        """Fit a copy of the classifier."""
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        self.classifier_ = clone(self.classifier, safe=False)
        self.classifier_.fit(X, (np.ravel(y) > self.low).astype(int), **weights)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return the expected outcome."""
        return self.low + (self.high - self.low) * self.classifier_.predict_proba(X)[:, 1]
