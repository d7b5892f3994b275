"""An estimate that remembers each row's part in it, and the intervals that follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from skpolicy._tables import as_labels, check_aligned, is_number


@dataclass(frozen=True)
class Estimate:
    """A mean per head. Its error behaves as the mean of `terms`, which are centred on 0."""

    value: float
    terms: np.ndarray

    def __sub__(self, other: "Estimate") -> "Estimate":
        """Return the paired difference of two estimates on the same rows."""
        value, terms = self.value - other.value, self.terms - other.terms
        # One allocation valued in two ways must not differ significantly by its rounding.
        rounding = 1e-10 * abs(self.value)
        if abs(value) <= rounding and terms.std() <= 1e-10 * self.terms.std() + rounding:
            return Estimate(0.0, np.zeros_like(terms))
        return Estimate(value, terms)

    def __truediv__(self, divisor: float) -> "Estimate":
        return Estimate(self.value / divisor, self.terms / divisor)


class Summary(NamedTuple):
    """An estimate with its standard error and its interval."""

    value: float
    std_error: float
    conf_int: tuple[float, float]

    def named(self, name: str, prefix: str | None = None) -> dict[str, Any]:
        """Return the three under the names that a report gives them."""
        prefix = f"{name}_" if prefix is None else prefix
        return dict(zip([name, f"{prefix}std_error", f"{prefix}conf_int"], self, strict=True))


UNKNOWN = Summary(np.nan, np.nan, (np.nan, np.nan))


class Draws:
    """The rows that are valued, fold after fold, as independent draws from the population.

    A draw is one of the `clusters`, or else a row. Variances are multiplied by `inflation`.
    """

    def __init__(
        self,
        sizes: Sequence[int],
        weights: np.ndarray | None = None,
        clusters: np.ndarray | None = None,
        inflation: float = 1.0,
    ) -> None:
        self.n_rows, self.clusters, self.inflation = sum(sizes), clusters, inflation
        self.weights = None if weights is None else weights / weights.mean()
        self._by_fold = np.split(self.per_row, np.cumsum(sizes)[:-1])
        self.fold_shares = np.array([weights.sum() for weights in self._by_fold]) / self.n_rows

    @property
    def per_row(self) -> np.ndarray:
        """Each row's weight, with a mean of 1."""
        return np.broadcast_to(1.0, self.n_rows) if self.weights is None else self.weights

    @cached_property
    def effective(self) -> float:
        """The number of equal draws that would be as informative (Kish)."""
        return self.n_rows**2 / float((self._mass**2).sum())

    def mean(self, by_fold: Any) -> Any:
        """Return the mean of a figure over the folds, each counting for its people."""
        return np.average(by_fold, axis=0, weights=self.fold_shares)

    def pool(self, parts: Sequence[Estimate]) -> Estimate:
        """Return the mean over the rows of all folds."""
        if len(parts) == 1:
            return parts[0]
        value = float(self.mean([part.value for part in parts]))
        terms = [
            part.terms * weights.mean() + weights * (part.value - value)
            for part, weights in zip(parts, self._by_fold, strict=True)
        ]
        return Estimate(value, np.concatenate(terms))

    def std_error(self, estimate: Estimate) -> float:
        """Return the jackknife's standard error, which holds up where draws are few or uneven."""
        totals = self._sum(estimate.terms)
        if self.effective < 1 + 1e-9:
            raise ValueError("A standard error needs at least 2 rows, or clusters of rows; got 1.")
        if self.clusters is self.weights is None:
            squares = np.einsum("i,i", totals, totals) / (self.n_rows - 1) ** 2
        else:
            squares = ((totals / (self.n_rows - self._mass)) ** 2).sum()
        return float(np.sqrt(self.inflation * squares * (1 - 1 / len(totals))))

    def summary(self, estimate: Estimate, alpha: float) -> Summary:
        """Return the value, its standard error and Student's interval at level 1 − `alpha`."""
        value, error = estimate.value, self.std_error(estimate)
        reach = float(stdtrit(self.effective - 1, 1 - alpha / 2)) * error
        return Summary(value, error, (value - reach, value + reach))

    def chance_above(self, summary: Summary, limit: float) -> float:
        """Return the confidence that the truth lies above `limit`."""
        excess = summary.value - limit * (1 + 1e-9)
        if summary.std_error <= 1e-9 * abs(summary.value):
            return float(excess > 0)
        return float(stdtr(self.effective - 1, excess / summary.std_error))

    @cached_property
    def _mass(self) -> np.ndarray:
        return self._sum(self.per_row)

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return values if self.clusters is None else np.bincount(self.clusters, values)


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
