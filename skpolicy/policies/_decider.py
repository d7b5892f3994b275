"""All that evaluation and Dask need of a policy."""

import copy
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skpolicy._tables import as_frame, has_names, warn_of_guesses
from skpolicy.policies._base import BasePolicy
from skpolicy.policies._cohort import Cohort, Decision
from skpolicy.policies._limits import Totals
from skpolicy.policies._warnings import check_segments, warn_if_total
from skpolicy.solvers import Allocation, Constraints, Population


class Decider:
    """A policy as the packages above see it: tables in, a `Decision` out, whatever its rule.

    They may also read the parameters of `policy`.
    """

    def __init__(self, policy: BasePolicy) -> None:
        policy._check_params()
        self.policy = policy

    @property
    def learns_from_y(self) -> bool:
        """Whether the outcomes of its training rows reach its decisions."""
        return self.policy._learns_from_y

    @property
    def needs_training(self) -> bool:
        """Whether its decision on a cohort depends on the rows of fit."""
        return self.policy.scope == "unit" or self.policy.overspend_risk is not None

    @property
    def reserve(self) -> float:
        """The share of the budget that it holds back."""
        return self.policy._reserve

    def unfitted(self) -> "Decider":
        """Return a clone."""
        return Decider(clone(self.policy))

    def with_limits(self, **limits: Any) -> "Decider":
        """Return the policy with another budget or coverage. It keeps whatever was fitted."""
        return Decider(copy.copy(self.policy).set_params(**limits))

    def fit(self, table: Any, y: Any, weights: np.ndarray | None) -> "Decider":
        """Return a fitted clone."""
        return Decider(clone(self.policy).fit(table, y, weights))

    def read(self, table: Any, weights: np.ndarray | None = None, *, whole: bool = True) -> Cohort:
        """Return the rows of `table`: a batch, or a part of one if not `whole`."""
        policy = self.policy
        if hasattr(policy, "allocation_"):
            return policy._read(table, weights, whole=whole)
        frame = as_frame(table)
        layout = policy._layout(list(frame), has_names(table))
        warn_of_guesses(table, layout, policy.effect, policy.cost)
        return Cohort(layout.read(frame), weights, policy.cost_price, frame)

    def decide(self, cohort: Cohort) -> Decision:
        """Return the fitted policy's decision, with no lottery drawn."""
        check_is_fitted(self.policy)
        return self.policy._decide(cohort)

    def solve(self, cohort: Cohort) -> Decision:
        """Return the decision of a rule that is set on `cohort` itself, without its outcomes."""
        warn_if_total(self.policy.budget, cohort)
        return self.policy._solve(cohort, self.policy._totals(cohort.people, cohort.segment_sizes))

    def move_threshold(self, cohort: Cohort, totals: Totals) -> Decision | None:
        """Return the decision under other `totals`, or None if the rule is no threshold."""
        return self.policy._move_threshold(cohort, totals)

    def floors(self, cohort: Cohort) -> dict[Hashable, float]:
        """Return the least share to treat in each segment that has a floor."""
        return self.policy._floors(cohort.segment_sizes)

    def net_welfare(self, table: Any, X: Any, y: Any, cost_price: float, **given: Any) -> float:
        """Return welfare less the price of the spend, on the score `table` of the rows `X`."""
        return self.policy._net_welfare(table, y, cost_price=cost_price, source=X, **given)

    def totals(self, size: int, segments: Mapping[Hashable, int], **given: Any) -> Totals:
        """Return the constraints on a batch that was read in parts, and is solved as a whole."""
        if segments and self.policy.segment_coverage:
            check_segments(
                self.policy.segment_coverage, "cohort", list(segments), self.policy.segments_
            )
        return self.policy._totals(size, segments, **given)

    def allocate(self, population: Population, constraints: Constraints) -> Allocation:
        """Solve a batch that is held in shards."""
        return self.policy._allocate(population, constraints)
