"""What a solver returns, raises and warns of."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Literal

Status = Literal["optimal", "feasible", "limit"]


@dataclass(frozen=True, eq=False)
class Allocation:
    """Who is treated, what that is worth, and how far from the best it can be.

    Attributes
    ----------
    assignment : ndarray of shape (n_units,)
        True for each treated unit. If `values` has a column for each arm, integer codes: 0 for no
        treatment, and k for column k − 1. From `solve_lp`, shares between 0 and 1 in the shape of
        `values`, and from `skpolicy.distributed.allocate` a lazy Dask Series.
    value : float
        Total value of the treated.
    cost : float
        Total cost of the treated.
    n_treated : int
        Number treated, in any arm. A float from `solve_lp`.
    upper_bound : float
        Proven: no allocation within the constraints is worth more, rounding aside.
    gap : float
        ``(upper_bound - value) / abs(upper_bound)``.
    budget_price : float
        λ, the value of one more unit of budget in the LP. From `solve_rank_cut`, the ratio of
        value to cost at the cut.
    coverage_price : float
        ν, the value given up for the last unit of the overall floor in the LP. As a rule
        0 from `solve_rank_cut`.
    status : {"optimal", "feasible", "limit"}
        "optimal" only with proof, and "limit" where `solve_exact` ran out of time or memory.
    segment_prices : dict
        For each label with a floor, what that floor adds to ν. A unit's margin is
        ``value - budget_price * cost + coverage_price + segment_prices.get(label, 0)``.
        With several arms, it is taken at that of largest ``value - max(budget_price, 0) * cost``.
    """

    assignment: Any = field(repr=False)
    value: float
    cost: float
    n_treated: float
    upper_bound: float
    gap: float
    budget_price: float
    coverage_price: float
    status: Status
    segment_prices: dict[Hashable, float] = field(default_factory=dict)


def relative_gap(value: float, bound: float) -> float:
    """Return how far `value` lies below `bound`, as a share of the bound."""
    if value >= bound:
        return 0.0
    return (bound - value) / abs(bound) if bound else math.inf


class InfeasibleError(ValueError):
    """The budget cannot pay for the floors.

    Attributes
    ----------
    min_total_budget : float
        The least budget that meets every floor; infinite if a floor exceeds the units there are.
    max_treated : int
        The most units that the budget buys, each in its cheapest arm.
    segment_budgets : dict
        For each label with a floor, the least cost of that floor alone.
    """

    def __init__(
        self,
        message: str,
        min_total_budget: float,
        max_treated: int,
        segment_budgets: dict[Hashable, float] | None = None,
    ) -> None:
        super().__init__(message)
        self.min_total_budget = min_total_budget
        self.max_treated = max_treated
        self.segment_budgets = dict(segment_budgets or {})

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.min_total_budget, self.max_treated), self.__dict__


class NoFeasibleCutError(InfeasibleError):
    """The constraints can be met, but by no prefix of the ranking by value per cost."""


class SearchLimitWarning(UserWarning):
    """The exact search reached a limit before it had a proof."""
