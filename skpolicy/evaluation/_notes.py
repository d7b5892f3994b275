"""Signs that too little evidence stands behind an interval."""

from collections.abc import Sequence

import numpy as np

from skpolicy._tables import Arms, find_labels
from skpolicy.evaluation._estimate import Estimate
from skpolicy.evaluation._folds import Valuation
from skpolicy.policies import Decision

_HANDFUL, _LEAST_EVENTS, _LEAST_CLUSTERS = 5, 10, 5
# With fewer rows, any handful carries much of an estimate, and the interval is wide anyway.
_ENOUGH_ROWS = 200


def thin_evidence(
    valuation: Valuation, arms: Arms, decisions: Sequence[Decision], welfare: Estimate
) -> list[str]:
    """Return what makes the interval of `welfare` likely to be too narrow, if anything.

    The `decisions` are among `arms`, which may be fewer than those of the rows.
    """
    draws, target = valuation.draws, valuation.target
    if draws.n_rows < _ENOUGH_ROWS:
        return []
    if draws.effective < _LEAST_CLUSTERS:
        return [
            f"The rows carry the evidence of only {draws.effective:.1f} equal clusters, so the "
            "intervals are rough. More clusters help, and more rows in these do not."
        ]
    if target is None:
        return []
    share = np.concatenate([decision.share for decision in decisions])
    chosen = share.sum(axis=1)
    place = find_labels(target.arms or (0, 1), arms or (0, 1))[target.treatment]
    followed = np.column_stack([chosen, share, 0 * chosen])[np.arange(len(share)), place]
    unusual = target.outcome != np.median(target.outcome)
    events = followed[unusual].sum()
    if chosen.any() and 0 < unusual.mean() < 0.2 and events < _LEAST_EVENTS:
        return [
            f"Only {events:.0f} events are among the rows that show what this policy gains, so the "
            "intervals may be far too narrow. Value it on more rows, or on a commoner outcome."
        ]
    squares = welfare.terms**2
    top = np.partition(squares, -_HANDFUL)[-_HANDFUL:].sum()
    # Even normal outcomes give a handful the larger share, if few rows are treated.
    unusual_share = 0.5 + 10 / max(int(np.count_nonzero(chosen)), 1)
    if top > unusual_share * squares.sum() and np.sqrt(top) > 1e-9 * draws.n_rows * abs(
        welfare.value
    ):
        return [
            f"Just {_HANDFUL} rows make up {top / squares.sum():.0%} of the variance of welfare, "
            "so the intervals may be far too narrow. Value the policy on more rows, or cap extreme "
            "outcomes and weights."
        ]
    return []
