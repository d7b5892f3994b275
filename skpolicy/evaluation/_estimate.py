"""An estimate that remembers each row's part in it, and the intervals that follow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from skpolicy._tables import as_labels, check_aligned, is_number


@dataclass(frozen=True)
class Estimate:
    """A mean per head. Its error behaves as the mean of `terms`, which are centred on 0."""

    value: float
    terms: np.ndarray

    def __sub__(self, other: Estimate) -> Estimate:
        """Return the paired difference of two estimates on the same rows."""
        value, terms = self.value - other.value, self.terms - other.terms
        # One allocation valued in two ways must not differ significantly by its rounding.
        rounding = 1e-10 * abs(self.value)
        if abs(value) <= rounding and terms.std() <= 1e-10 * self.terms.std() + rounding:
            return Estimate(0.0, np.zeros_like(terms))
        return Estimate(value, terms)

    @staticmethod
    def pool(parts: Sequence[Estimate]) -> Estimate:
        """Return the mean over the rows of all `parts`."""
        if len(parts) == 1:
            return parts[0]
        value = np.average([part.value for part in parts], weights=[len(p.terms) for p in parts])
        terms = np.concatenate([part.terms + (part.value - value) for part in parts])
        return Estimate(float(value), terms)

    def std_error(self, clusters: np.ndarray | None) -> float:
        """Return the standard error, with `clusters` (or else rows) as the independent draws."""
        totals = self.terms if clusters is None else np.bincount(clusters, self.terms)
        if len(totals) < 2:
            raise ValueError("A standard error needs at least 2 rows, or clusters of rows; got 1.")
        return float(np.sqrt(totals @ totals * len(totals) / (len(totals) - 1))) / len(self.terms)

    def summary(
        self, clusters: np.ndarray | None, alpha: float
    ) -> tuple[float, float, tuple[float, float]]:
        """Return the value, its standard error and Student's interval at level 1 − `alpha`."""
        error = self.std_error(clusters)
        draws = len(self.terms) if clusters is None else clusters.max() + 1
        reach = float(stdtrit(draws - 1, 1 - alpha / 2)) * error
        return self.value, error, (self.value - reach, self.value + reach)


def read_clusters(groups: Any, X: Any) -> np.ndarray | None:
    """Return `groups` as numbers from 0 up."""
    if groups is None:
        return None
    check_aligned(X=X, groups=groups)
    labels = as_labels(groups, "groups")
    if len(labels.categories) < 2:
        raise ValueError(
            f"groups must hold at least 2 clusters; got only {labels[0]!r}. "
            "Pass None if the rows are independent."
        )
    return labels.codes.astype(np.intp)


def check_alpha(alpha: Any) -> None:
    """Refuse a level that is no small probability."""
    if not (is_number(alpha) and 0 < alpha <= 0.5):
        raise ValueError(
            f"alpha must be above 0 and at most 0.5; got {alpha!r}. For a 95% interval, pass 0.05."
        )
