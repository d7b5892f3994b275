"""Warnings about studies that can be fitted, but probably do not say what the user thinks."""

import warnings

import numpy as np
import pandas as pd
from scipy.special import gammaln, logit

from skpolicy._tables import is_missing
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
    outcome, arm, spend, arms = study.target.take(head)  # type: ignore[arg-type]
    parts = {"outcome": outcome, "realised spend": spend}
    for code, label in enumerate(arms or (0, 1)):
        parts[f"arm {label!r}" if arms else "treatment"] = 1 * (arm == code)
    targets = {
        part: values
        for part, values in parts.items()
        if values is not None and _log_orderings(values) > _LOG_ODDS_OF_CHANCE
    }
    for name, column in zip(names, study.X[head].T, strict=False):
        for part, values in targets.items():
            # Sorted by a leak, the target crosses its range once and never turns back. A few rows
            # are enough to clear most columns.
            limit = 1.001 * np.ptp(values)
            if all(_travel(column[:n], values[:n]) < limit for n in (200, None)):
                warn(
                    f"Column {name!r} of X is the {part} itself, or determines it, which makes the "
                    "estimates meaningless. Drop it: X may hold only what precedes treatment."
                )


def _travel(column: np.ndarray, values: np.ndarray) -> float:
    return abs(np.diff(values[np.argsort(column, kind="stable")])).sum()


def _log_orderings(values: np.ndarray) -> float:
    """Return the log of the number of distinct orders in which `values` could stand."""
    return gammaln(len(values) + 1) - gammaln(np.unique_counts(values).counts + 1).sum()


def warn_of_wrong_propensity(study: Study) -> None:
    """Warn if an arm's share of the rows contradicts a propensity that was given as known."""
    if study.propensities is None:
        return
    weights = np.ones(len(study.X)) if study.weights is None else study.weights
    for arm, propensity in enumerate(study.propensities.T[1:], 1):
        inside = study.target.treatment == arm
        given, seen = np.average([propensity, inside], axis=1, weights=weights)
        excess = weights * (inside - propensity)
        if study.groups is not None:
            excess = np.bincount(study.groups, excess)
        beyond_chance = abs(excess.sum()) > 5 * np.linalg.norm(excess)
        if beyond_chance and abs(seen - given) > 0.1 * min(given, 1 - given):
            which = f"in {study.target.arms[arm]!r}" if study.target.arms else "treated"
            warn(
                f"propensity averages {given:.3g}, but a share of {seen:.3g} was {which}. Give the "
                "arm's probability among these rows, or propensity=None to learn it."
            )


def warn_of_overlap(propensities: np.ndarray, treatment: np.ndarray, bound: float) -> None:
    """Warn if propensities are clipped, or if many rows have almost no match in the other arm."""
    if clipped := np.count_nonzero((propensities < bound).any(axis=1)):
        warn(
            f"{clipped} of {len(treatment)} propensities were clipped to "
            f"[{bound:g}, {1 - bound:g}], so those rows' DR scores lean on the outcome model. Drop "
            "the rows that could only be in one arm, or lower min_propensity to trade that bias "
            "for variance."
        )
    shares = np.bincount(treatment) / len(treatment)
    distance = abs(logit(propensities.clip(0, 1)) - logit(shares)).max(axis=1)
    if (share := np.mean(distance > np.log(_POOR_ODDS))) > _POOR_SHARE:
        warn(
            f"Poor overlap: the covariates all but decide the arm of {share:.0%} of rows, so their "
            "effects are extrapolated. Drop any column that was recorded after treatment, or keep "
            "only the rows that could have been in either arm."
        )


def count_empty_rows(frame: pd.DataFrame) -> int:
    """Return the number of rows in which every cell is missing."""
    rows = np.arange(len(frame))
    for _, column in frame.items():
        if not len(
            rows := rows[is_missing(column if len(rows) == len(frame) else column.iloc[rows])]
        ):
            break
    return len(rows)


def warn_of_empty_rows(frame: pd.DataFrame) -> None:
    """Warn of rows that are nobody, such as the blank lines at the end of a spreadsheet."""
    if count := count_empty_rows(frame):
        warn(
            f"{count} of the {len(frame)} rows of X are wholly empty, as none was in fit. They "
            "count towards the budget and the floors, and may be treated. Drop them with "
            "X.dropna(how='all')."
        )
