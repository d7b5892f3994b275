"""Warnings about studies that can be fitted, but probably do not say what the user thinks."""

import warnings

import numpy as np
from scipy.special import gammaln, logit

from skpolicy.scores._study import Study

# Overlap is poor if this share of rows has odds of treatment this many times off the overall odds.
_POOR_SHARE, _POOR_ODDS = 0.1, 20
# A few rows, or a few events, can fall in order by chance.
_LOG_ODDS_OF_CHANCE = 20


def warn(message: str) -> None:
    """Issue a warning from the stage."""
    warnings.warn(message, UserWarning, stacklevel=2)


def warn_of_leaks(study: Study, names: list[str]) -> None:
    """Warn of covariates that give away part of the target, such as a copy or its logarithm."""
    # Rows are in random order, and a leak shows in any large sample of them.
    head = slice(20_000)
    parts = {"treatment": study.treatment, "outcome": study.outcome, "realised spend": study.spend}
    targets = {
        part: values[head]
        for part, values in parts.items()
        if values is not None and _log_orderings(values[head]) > _LOG_ODDS_OF_CHANCE
    }
    for name, column in zip(names, study.X[head].T, strict=False):
        order = np.argsort(column, kind="stable")
        for part, values in targets.items():
            # Sorted by a leak, the target crosses its range once and never turns back.
            if abs(np.diff(values[order])).sum() < 1.001 * np.ptp(values):
                warn(
                    f"Column {name!r} of X is the {part} itself, or determines it, which makes the "
                    "estimates meaningless. Drop it: X may hold only what precedes treatment."
                )


def _log_orderings(values: np.ndarray) -> float:
    """Return the log of the number of distinct orders in which `values` could stand."""
    return gammaln(len(values) + 1) - gammaln(np.unique_counts(values).counts + 1).sum()


def warn_of_wrong_propensity(study: Study) -> None:
    """Warn if the share treated belies a propensity that was given as known."""
    if study.propensity is None:
        return
    weights = np.ones(len(study.X)) if study.weights is None else study.weights
    given, seen = np.average([study.propensity, study.treatment], axis=1, weights=weights)
    excess = weights * (study.treatment - study.propensity)
    if study.groups is not None:
        excess = np.bincount(study.groups, excess)
    beyond_chance = abs(excess.sum()) > 5 * np.linalg.norm(excess)
    beyond_rounding = abs(seen - given) > 0.1 * min(given, 1 - given)
    if beyond_chance and beyond_rounding:
        warn(
            f"propensity averages {given:.3g}, but a share of {seen:.3g} was treated. Give the "
            "treated arm's probability among these rows, or propensity=None to learn it."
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
