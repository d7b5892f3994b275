"""Constraints in the user's units (per head, shares) and in the solvers' (totals, counts)."""

from collections.abc import Collection, Hashable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from math import inf
from typing import Any, NamedTuple

from skpolicy._tables import is_number
from skpolicy.solvers import InfeasibleError, NoFeasibleCutError, count_for


class Totals(NamedTuple):
    """The constraints on one batch of rows."""

    total_budget: float
    min_treated: int
    min_treated_by_segment: dict[Hashable, int]


def check_limits(budget: Any, coverage: Any, segment_coverage: Any) -> None:
    """Refuse constraints that are not a sum per head and shares."""
    if budget is not None and not (is_number(budget) and budget >= 0):
        raise ValueError(
            f"budget must be the spend per head, a number of at least 0; got {budget!r}. "
            "Pass None for no cap."
        )
    _check_share("coverage", coverage)
    if isinstance(segment_coverage, Mapping):
        for label, share in segment_coverage.items():
            _check_share(f"segment_coverage[{label!r}]", share)
    elif segment_coverage is not None:
        _check_share("segment_coverage", segment_coverage, " Pass a dict for a share per segment.")


def check_labels(segment_coverage: Any, seen: Collection[Hashable]) -> None:
    """Refuse floors for segments that are not among those `seen`."""
    if segment_coverage and not seen:
        raise ValueError(
            "segment_coverage needs each row's segment, but X has no 'segment' column. Pass "
            "DRScores(segment=...) in a Pipeline, or name your own column with segment=."
        )
    named = segment_coverage if isinstance(segment_coverage, Mapping) else ()
    if unseen := [label for label in named if label not in seen]:
        raise ValueError(
            f"segment_coverage has a floor for {unseen}, but no row has that label. Check its "
            f"spelling and type against the segments of X, such as {list(seen)[:10]}."
        )


def segment_floors(segment_coverage: Any, labels: Collection[Hashable]) -> dict[Hashable, float]:
    """Return the least share to treat in each of `labels` that has a floor."""
    if not isinstance(segment_coverage, Mapping):
        segment_coverage = dict.fromkeys(labels, segment_coverage)
    return {label: segment_coverage[label] for label in labels if segment_coverage.get(label)}


def to_totals(
    budget: float | None,
    coverage: float,
    segment_coverage: Any,
    n_rows: int,
    segment_sizes: Mapping[Hashable, int],
) -> Totals:
    """Turn per-head constraints into totals for `n_rows` rows."""
    floors = segment_floors(segment_coverage, segment_sizes)
    return Totals(
        inf if budget is None else float(budget) * n_rows,
        count_for(coverage, n_rows),
        {label: count_for(share, segment_sizes[label]) for label, share in floors.items()},
    )


def restate(error: InfeasibleError, totals: Totals, n_rows: int) -> InfeasibleError:
    """Return a solver's `error` with its remedy per head, rounded so that it works as printed."""
    if isinstance(error, NoFeasibleCutError) or error.min_total_budget == inf:
        return error
    needs = error.segment_budgets
    floors = (
        [f"treating {totals.min_treated:,} of {n_rows:,} samples"] if totals.min_treated else []
    )
    message = (
        f"A budget of {totals.total_budget / n_rows:g} per head ({totals.total_budget:,.10g} in "
        f"all) cannot pay for {' and '.join(floors + ['the segment floors'] * bool(needs))}. Raise "
        f"budget to {_rounded(error.min_total_budget / n_rows, ROUND_CEILING)} per head "
        f"({_rounded(error.min_total_budget, ROUND_CEILING)} in all), or lower "
    )
    if needs:
        dearest = sorted(needs, key=lambda label: -needs[label])[:5]
        listed = ", ".join(f"{label!r} {needs[label] / n_rows:.4g}" for label in dearest)
        message += f"the floors. The dearest in segment_coverage take, per head: {listed}."
    else:
        most = _rounded(error.max_treated / n_rows, ROUND_FLOOR)
        message += f"coverage to {most} ({error.max_treated:,} rows)."
    return InfeasibleError(message, error.min_total_budget, error.max_treated, needs)


def _check_share(name: str, share: Any, otherwise: str = "") -> None:
    if not (is_number(share) and 0 <= share <= 1):
        percent = is_number(share) and 1 < share <= 100
        remedy = f" For {share:g}%, pass {share / 100:g}." if percent else otherwise
        raise ValueError(f"{name} must be a share from 0 to 1; got {share!r}.{remedy}")


def _rounded(number: float, direction: str) -> str:
    digits = Context(prec=4, rounding=direction).create_decimal(f"{number:.14g}")
    return f"{float(digits):,.15g}"
