"""Constraints in the user's units (per head, shares) and in the solvers' (totals, counts)."""

from collections.abc import Collection, Hashable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from math import inf
from typing import Any, NamedTuple

from skpolicy._tables import find_labels, is_number
from skpolicy.solvers import InfeasibleError, NoFeasibleCutError, count_for


class Totals(NamedTuple):
    """The constraints on one batch of rows. `unrounded` holds the floors before rounding up."""

    total_budget: float
    min_treated: int
    min_treated_by_segment: dict[Hashable, int]
    unrounded: tuple[float, dict[Hashable, float]] | None = None

    def finer(self, parts: int) -> "Totals":
        """Return the constraints when each person counts as so many `parts`."""
        floor, floors = self.unrounded or self[1:3]  # type: ignore[misc]
        by_segment = {label: count_for(count, parts) for label, count in floors.items()}
        return Totals(self.total_budget * parts, count_for(floor, parts), by_segment)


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


def check_cost_price(cost_price: Any) -> None:
    """Refuse what is no price of money."""
    if not (is_number(cost_price) and 0 <= cost_price < inf):
        raise ValueError(
            f"cost_price must be a finite number of at least 0; got {cost_price!r}. "
            "Pass 1 if outcome and cost are the same money."
        )


def check_labels(segment_coverage: Any, seen: Collection[Hashable]) -> None:
    """Refuse floors for segments that are not among those `seen`."""
    if segment_coverage and not seen:
        raise ValueError(
            "segment_coverage needs each row's segment, but X has no 'segment' column. Pass "
            "DRScores(segment=...) in a Pipeline, or name your own column with segment=."
        )
    if unseen := unmatched(segment_coverage, seen):
        raise ValueError(
            f"segment_coverage has a floor for {unseen}, but no row has that label. Check its "
            f"spelling and type against the segments of X, such as {list(seen)[:10]}."
        )


def unmatched(segment_coverage: Any, labels: Collection[Hashable]) -> list[Hashable]:
    """Return the segments that have a floor by name, but are not among `labels`."""
    named = list(segment_coverage) if isinstance(segment_coverage, Mapping) else []
    return [name for name, i in zip(named, find_labels(named, list(labels)), strict=True) if i < 0]


def segment_floors(
    segment_coverage: Any, labels: Collection[Hashable], fitted: Collection[Hashable] = ()
) -> dict[Hashable, float]:
    """Return the least share to treat in each of `labels` that has a floor.

    A floor that names one of the `fitted` labels is for that one, even if another is spelt alike.
    """
    if not isinstance(segment_coverage, Mapping):
        return dict.fromkeys(labels if segment_coverage else (), segment_coverage)
    known = list(dict.fromkeys([*labels, *fitted]))
    floors: dict[Hashable, float] = {}
    for place, share in zip(
        find_labels(segment_coverage, known), segment_coverage.values(), strict=True
    ):
        if 0 <= place < len(labels) and share > floors.get(known[place], 0):
            floors[known[place]] = share
    return {label: floors[label] for label in labels if label in floors}


def to_totals(
    budget: float | None,
    coverage: float,
    floors: Mapping[Hashable, float],
    people: int,
    segment_sizes: Mapping[Hashable, int],
) -> Totals:
    """Turn per-head constraints into totals for so many `people`."""
    return Totals(
        inf if budget is None else float(budget) * people,
        count_for(coverage, people),
        {label: count_for(share, segment_sizes[label]) for label, share in floors.items()},
        (coverage * people, {k: share * segment_sizes[k] for k, share in floors.items()}),
    )


def restate(
    error: InfeasibleError, totals: Totals, people: int, scale: float = 1.0
) -> InfeasibleError:
    """Return a solver's `error` with its remedy per head, rounded so that it works as printed.

    The solver counted `scale` of its `people` for each unit of the user's weights.
    """
    if isinstance(error, NoFeasibleCutError) or error.min_total_budget == inf:
        return error
    n_rows, least, most = people / scale, error.min_total_budget / scale, error.max_treated / scale
    budget, floor = totals.total_budget / scale, totals.min_treated / scale
    needs = {label: need / scale for label, need in error.segment_budgets.items()}
    floors = [f"treating {floor:,.10g} of {n_rows:,.10g} samples"] if floor else []
    message = (
        f"A budget of {budget / n_rows:g} per head ({budget:,.10g} in "
        f"all) cannot pay for {' and '.join(floors + ['the segment floors'] * bool(needs))}. Raise "
        f"budget to {_rounded(least / n_rows, ROUND_CEILING)} per head "
        f"({_rounded(least, ROUND_CEILING)} in all), or lower "
    )
    if needs:
        dearest = sorted(needs, key=lambda label: -needs[label])[:5]
        listed = ", ".join(f"{label!r} {needs[label] / n_rows:.4g}" for label in dearest)
        message += f"the floors. The dearest in segment_coverage take, per head: {listed}."
    else:
        message += f"coverage to {_rounded(most / n_rows, ROUND_FLOOR)} ({most:,.10g} rows)."
    return InfeasibleError(message, least, int(most), needs)


def _check_share(name: str, share: Any, otherwise: str = "") -> None:
    if not (is_number(share) and 0 <= share <= 1):
        percent = is_number(share) and 1 < share <= 100
        remedy = f" For {share:g}%, pass {share / 100:g}." if percent else otherwise
        raise ValueError(f"{name} must be a share from 0 to 1; got {share!r}.{remedy}")


def _rounded(number: float, direction: str) -> str:
    digits = Context(prec=4, rounding=direction).create_decimal(f"{number:.14g}")
    return f"{float(digits):,.15g}"
