"""Signs that a policy will miss its constraints on a batch."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from skpolicy._tables import spelling
from skpolicy.policies._limits import check_labels, segment_floors

_SMALL = 10
_LARGE = 100
_REFIT = "pipe[-1].fit(pipe[:-1].transform(X)), which needs no outcomes. Or use scope='cohort'."


def check_segments(
    segment_coverage: Any, scope: str, labels: list[Hashable], fitted: list[Hashable]
) -> None:
    """Refuse, or warn of, `labels` that would slip past their floors."""
    if not labels:
        check_labels(segment_coverage, labels)
    seen = set(fitted)
    new = [label for label in labels if label not in seen]
    spelt = {spelling(label): label for label in fitted}
    for label in new:
        if spelling(label) in spelt:
            raise ValueError(
                f"X has the segment {label!r}, where fit saw {spelt[spelling(label)]!r}. Give the "
                "column the same type and spelling in both, or their floors would be set apart."
            )
    if scope == "unit" and segment_floors(segment_coverage, new):
        raise ValueError(
            f"X has the segments {new}, which fit never saw, so scope='unit' has no threshold "
            "that meets their floor. Fit on rows that hold them."
        )
    named = segment_coverage if isinstance(segment_coverage, Mapping) else ()
    if new and (absent := [label for label in named if label not in labels]):
        warnings.warn(
            f"X has the segments {new}, which fit never saw, and none of {absent}, which have "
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
    spend, reach = share * cost, 4 / np.sqrt(len(share))
    over = budget is not None and spend.mean() - reach * spend.std() > 1.1 * budget
    under = share.mean() + reach * np.sqrt(coverage * (1 - coverage)) < 0.9 * coverage
    if over or under:
        warnings.warn(
            f"scope='unit' spends {spend.mean():.4g} per head on these rows (budget={budget}) and "
            f"treats {share.mean():.1%} (coverage={coverage}): their scores are unlike those that "
            f"set the threshold. Set it again on recent rows: {_REFIT}",
            stacklevel=3,
        )


def warn_if_fragile(margin: np.ndarray, scores: np.ndarray) -> None:
    """Warn if a third of the rows are within the average effect's standard error of the threshold.

    Fits of one model on different folds differ by about that much.
    """
    near = np.mean(np.abs(margin) < scores.std() / np.sqrt(len(scores)))
    if near > 1 / 3:
        warnings.warn(
            f"scope='unit' may miss the budget and the floors by far: {near:.0%} of the rows lie "
            "within noise of the threshold, and Pipeline.fit sets it on out-of-fold effects, not "
            f"on those of the final model. Set it again on that model's scores: {_REFIT}",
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
