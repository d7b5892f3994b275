"""Signs that a policy was not set up as its user meant, or will miss its constraints."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skpolicy.policies._cohort import Cohort
from skpolicy.policies._limits import check_labels, segment_floors, unmatched

_SMALL = 10
_LARGE = 100


def check_segments(
    segment_coverage: Any, scope: str, labels: list[Hashable], fitted: list[Hashable]
) -> None:
    """Refuse, or warn of, `labels` that would slip past their floors."""
    if not labels:
        check_labels(segment_coverage, labels)
    seen = set(fitted)
    new = [label for label in labels if label not in seen]
    if scope == "unit" and segment_floors(segment_coverage, new, fitted):
        raise ValueError(
            f"X has the segments {new[:10]}, which fit never saw, so scope='unit' has no threshold "
            "that meets their floor. Fit on rows that hold them."
        )
    if new and (absent := unmatched(segment_coverage, labels)):
        warnings.warn(
            f"X has the segments {new[:10]}, which fit never saw, and none of {absent}, which have "
            "floors. If these are the same segments spelt otherwise, their floors are ignored.",
            stacklevel=4,
        )


def warn_if_small(n_rows: int, n_fitted: int) -> None:
    """Warn of a cohort too small for constraints per head."""
    if n_rows < min(_SMALL, n_fitted):
        warnings.warn(
            f"scope='cohort' applies the budget and the floors to this batch of {n_rows} row(s) "
            "alone, where rounding decides who is treated. For people who arrive one or a few at "
            "a time, use scope='unit'.",
            stacklevel=3,
        )


def warn_if_adrift(
    share: np.ndarray, cost: np.ndarray, budget: float | None, coverage: float
) -> None:
    """Warn if a fixed threshold misses a constraint by a tenth and four standard errors more."""
    if len(share) < _LARGE:
        return
    spend, share = np.einsum("ik,ik->i", share, cost), np.einsum("ik->i", share)
    reach = 4 / np.sqrt(len(share))
    over = budget is not None and spend.mean() - reach * spend.std() > 1.1 * budget
    under = share.mean() + reach * np.sqrt(coverage * (1 - coverage)) < 0.9 * coverage
    if over or under:
        warnings.warn(
            f"scope='unit' spends {spend.mean():.4g} per head on these rows (budget={budget}) and "
            f"treats {share.mean():.1%} (coverage={coverage}): their scores are unlike those that "
            "set the threshold. Fit the policy again on recent rows, "
            "pipe[-1].fit(pipe[:-1].transform(X)), or use scope='cohort'.",
            stacklevel=3,
        )


def warn_if_total(budget: float | None, cohort: Cohort) -> None:
    """Warn of a budget so far above every cost that it must be a total."""
    if budget is not None and 0 < 5 * cohort.top_cost <= budget < np.inf:
        warnings.warn(
            f"budget={budget:g} is per head, and no row costs more than {cohort.top_cost:g}, so it "
            "caps nothing. If it is a total, divide it by the number of people, or call "
            f"predict(X, total_budget={budget:g}). For no cap, pass None.",
            stacklevel=3,
        )


def warn_if_same_tickets(share: np.ndarray, ids: pd.Index, n_fitted: int) -> None:
    """Warn of a few tied rows with no ids, since every such batch draws the same lots."""
    few = 1 < len(ids) < min(_SMALL, n_fitted)
    if few and ids.equals(pd.RangeIndex(len(ids))) and (share % 1).any():
        warnings.warn(
            f"These {len(ids)} rows have no ids, so their ties are drawn by position, alike in "
            "every batch, and the constraints will not hold on average. Index X by a person's id, "
            "or set random_state=None.",
            stacklevel=3,
        )
