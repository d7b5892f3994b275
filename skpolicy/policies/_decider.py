"""All that evaluation and Dask need of a policy."""

import copy
from collections.abc import Hashable, Mapping
from typing import Any

from sklearn.base import clone

from skpolicy._tables import Predictions
from skpolicy.policies._base import BasePolicy
from skpolicy.policies._batch import check_segments
from skpolicy.policies._cohort import Cohort, Decision
from skpolicy.policies._limits import Totals
from skpolicy.solvers import Allocation, Constraints, Population


class Decider:
    """A policy as the packages above see it: tables in, a `Decision` out, whatever its rule."""

    def __init__(self, policy: BasePolicy) -> None:
        policy._check_params()
        self.policy = policy

    def read(self, table: Any, *, fitted: bool = True) -> Cohort:
        """Return the rows of `table`. Unless it must be `fitted`, a policy may not be."""
        known = fitted or hasattr(self.policy, "allocation_")
        return Cohort(self.policy._read(table) if known else self.policy._parse(table))

    def decide(self, cohort: Cohort) -> Decision:
        """Return the fitted policy's decision, with no lottery drawn."""
        return self.policy._decide(cohort)

    def refit(self, cohort: Cohort, table: Any = None, **limits: Any) -> Decision:
        """Return the decision under other `limits`, with a rule from `table` or else `cohort`."""
        policy = clone(self.policy).set_params(**limits)
        return policy._solve(cohort) if table is None else policy.fit(table)._decide(cohort)

    def net_welfare(self, table: Any, X: Any, y: Any, cost_price: float, **given: Any) -> float:
        """Return welfare less the price of the spend, on the score `table` of the rows `X`."""
        return self.policy._net_welfare(table, y, cost_price=cost_price, source=X, **given)

    def read_part(self, table: Any, *, named: bool) -> Predictions:
        """Return some of a batch's rows, whose segments cannot be judged until all are known."""
        policy = copy.copy(self.policy).set_params(segment_coverage=None)
        return policy._read(table) if named else policy._parse(table)

    def totals(self, size: int, segments: Mapping[Hashable, int] | None, **given: Any) -> Totals:
        """Return the constraints on a batch that is solved as a whole, in either scope."""
        policy = self.policy
        if segments is not None and policy.segment_coverage:
            check_segments(policy.segment_coverage, "cohort", list(segments), policy.segments_)
        return copy.copy(policy).set_params(scope="cohort")._totals(size, segments, **given)

    def allocate(self, population: Population, constraints: Constraints) -> Allocation:
        """Solve a batch that is held in shards."""
        return self.policy._allocate(population, constraints)
