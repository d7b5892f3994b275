"""Warnings about studies that can be fitted, but probably do not say what the user thinks."""

from __future__ import annotations

import warnings

import numpy as np
from scipy.special import logit

from skpolicy.scores._study import Study

# Overlap is poor if this share of rows has odds of treatment this many times off the overall odds.
_POOR_SHARE, _POOR_ODDS = 0.1, 20


def warn(message: str) -> None:
    """Issue a warning from the stage."""
    warnings.warn(message, UserWarning, stacklevel=2)


def warn_of_leaks(study: Study, names: list[str]) -> None:
    """Warn of covariates that are a copy of part of the target, up to units and sign."""
    # Rows are in random order, and a copy shows in any large sample of them.
    head = slice(50_000)
    X = study.X[head] - study.X[head].mean(axis=0)
    lengths = np.linalg.norm(X, axis=0)
    parts = {"treatment": study.treatment, "outcome": study.outcome, "realised spend": study.spend}
    for part, values in parts.items():
        if values is None or np.ptp(values[head]) == 0:
            continue
        centred = values[head] - values[head].mean()
        for column in np.flatnonzero(
            abs(centred @ X) > (1 - 1e-9) * lengths * np.linalg.norm(centred)
        ):
            warn(
                f"Column {names[column]!r} of X is the {part} itself, which makes the estimates "
                "meaningless. Drop it: X may hold only what is known before treatment."
            )


def warn_of_overlap(propensity: np.ndarray, treatment: np.ndarray, bound: float) -> None:
    """Warn if propensities are clipped, or if many rows have almost no match in the other arm."""
    if clipped := np.count_nonzero((propensity < bound) | (propensity > 1 - bound)):
        warn(
            f"{clipped} of {len(propensity)} propensities were clipped to "
            f"[{bound:g}, {1 - bound:g}], so those rows' DR scores lean on the outcome model. Drop "
            "the rows that could only be in one arm, or lower min_propensity to trade that bias "
            "for variance."
        )
    distance = abs(logit(propensity.clip(0, 1)) - logit(treatment.mean()))
    if (share := np.mean(distance > np.log(_POOR_ODDS))) > _POOR_SHARE:
        warn(
            f"Poor overlap: the covariates all but decide the arm of {share:.0%} of rows, so their "
            "effects are extrapolated. Drop any column that was recorded after treatment, or keep "
            "only the rows that could have been in either arm."
        )
