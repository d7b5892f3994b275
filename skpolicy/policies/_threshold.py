"""Policies whose rule is a threshold on prices. A subclass overrides `_allocate`."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from numbers import Integral
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from skpolicy._compatibility import parameters
from skpolicy._tables import Predictions, as_frame
from skpolicy.policies._base import BasePolicy
from skpolicy.policies._cohort import Cohort, Decision, Solver
from skpolicy.policies._limits import Totals
from skpolicy.policies._rule import apply_rule, best_options, draw, learn_tie_shares, margins
from skpolicy.policies._warnings import warn_if_adrift, warn_if_same_tickets, warn_if_small
from skpolicy.solvers import Allocation


@parameters
class ThresholdPolicy(BasePolicy):
    """Solve each batch, or keep the prices of the training rows as a rule for single ones."""

    _: KW_ONLY
    segment_coverage: float | Mapping[Any, float] | None = None
    scope: Literal["cohort", "unit"] = "cohort"
    segment: str | None = None
    random_state: int | np.random.RandomState | None = None

    # Whether the threshold has no price but the budget's.
    _by_ratio = False

    __metadata_request__predict: ClassVar = {"total_budget": True, "min_treated": True}

    def predict(
        self, X: Any, total_budget: float | None = None, min_treated: int | None = None
    ) -> np.ndarray:
        """Decide who is treated.

        Under ``scope="unit"`` with a `random_state`, a tied row's lottery ticket follows from its
        label in X's index, so index X by a person's id to give them the same answer every time.
        An index with repeats goes by position, and lone rows with no label (an array, or the
        index 0) are numbered as they arrive.

        Parameters
        ----------
        X : table of shape (n_samples, n_columns)
            The columns that `fit` used, in any order.
        total_budget : float, default=None
            Most to spend on this batch, in place of `budget` per head. Cohort scope only.
        min_treated : int, default=None
            Fewest rows to treat, in place of the share `coverage`. Cohort scope only.

        Returns
        -------
        ndarray of shape (n_samples,)
            1 for the rows to treat and 0 for the rest. With several arms, the code of each
            row's arm, whose name is in ``arms_``.

        Raises
        ------
        InfeasibleError
            If, under ``scope="cohort"``, the budget cannot pay for the floors on this batch.
        """
        cohort = self._read(X)
        n_fitted = len(self.allocation_.assignment)
        if self.scope == "unit":
            if total_budget is not None or min_treated is not None:
                raise ValueError(
                    "total_budget and min_treated constrain a batch, but scope='unit' decides row "
                    "by row. Use scope='cohort'."
                )
            share, ids = self._decide(cohort).share, self._ids(X)
            warn_if_adrift(share, cohort.units.cost, self.budget, self.coverage)
            if isinstance(self.random_state, Integral):
                warn_if_same_tickets(share, ids, n_fitted)
            return draw(share, ids, check_random_state(self.random_state))
        totals = self._totals(cohort.people, cohort.segment_sizes, total_budget, min_treated)
        if (
            (self.budget is not None and total_budget is None)
            or (self.coverage and min_treated is None)
            or self.segment_coverage
        ):
            warn_if_small(cohort.size, n_fitted)
        return cohort.assign(self._allocate, totals, self._lottery(cohort)).assignment.astype(int)

    def decision_function(self, X: Any) -> np.ndarray:
        """Give each row's margin under the fitted prices: ``effect - λ * cost + ν``.

        The effect is net of the `cost_price`, and ν includes the price of the row's segment.
        ``scope="unit"`` treats the rows above 0, while ``scope="cohort"`` finds new prices for
        each batch.

        Parameters
        ----------
        X : table of shape (n_samples, n_columns)
            The columns that `fit` used, in any order.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_arms + 1)
            Exactly 0 for rows on the threshold. With several arms, the control's 0 and then each
            arm's margin, of which the largest decides.
        """
        margin = margins(self._read(X).units, self.allocation_)
        return margin[:, 0] if self._arms is None else np.pad(margin, [(0, 0), (1, 0)])

    def _on_threshold(self) -> Solver | None:
        """Return a quick solver that keeps to the threshold, if the policy's own strays."""
        return None

    def _check_params(self) -> None:
        super()._check_params()
        if self.scope not in ("cohort", "unit"):
            raise ValueError(
                f"scope must be 'cohort' (solve each batch) or 'unit' (apply the fitted threshold "
                f"row by row); got {self.scope!r}."
            )

    def _learn(self, cohort: Cohort, totals: Totals) -> Allocation:
        order = self._lottery(cohort)
        allocation = rule = cohort.assign(self._allocate, totals, order)
        if solve := self._on_threshold():
            rule = cohort.assign(solve, totals, order)
        self.budget_price_ = allocation.budget_price
        self.coverage_price_ = allocation.coverage_price
        self.segment_prices_ = allocation.segment_prices
        share, options = cohort.shares(rule), self._options(cohort.units, allocation)
        self._tie_shares = learn_tie_shares(cohort.units, rule, share, cohort.weights, *options)
        self._arrivals = 0
        return allocation

    def _solve(self, cohort: Cohort, totals: Totals) -> Decision:
        return cohort.decide(self._allocate, totals)._replace(by_ratio=self._by_ratio)

    def _move_threshold(self, cohort: Cohort, totals: Totals) -> Decision:
        decision = cohort.decide(self._on_threshold() or self._allocate, totals)
        return decision._replace(by_ratio=self._by_ratio)

    def _decide(self, cohort: Cohort) -> Decision:
        totals = self._totals(cohort.people, cohort.segment_sizes)
        if self.scope == "cohort":
            return self._solve(cohort, totals)
        units, prices = cohort.units, self.allocation_
        options = self._options(units, prices)
        return Decision(apply_rule(units, prices, self._tie_shares, *options), prices, totals)

    def _options(self, units: Predictions, prices: Allocation) -> tuple[np.ndarray, np.ndarray]:
        whole = {label: 1 for label, share in self._floors(units.labels).items() if share == 1}
        forced = self.coverage == 1 or (bool(whole) and units.per_row(whole) == 1)
        return best_options(units, prices, forced, self.budget == 0)

    def _lottery(self, cohort: Cohort) -> np.ndarray | None:
        if self.random_state is None:
            return None
        return check_random_state(self.random_state).permutation(cohort.size)

    def _ids(self, X: Any) -> pd.Index:
        ids = as_frame(X).index
        if not ids.equals(pd.RangeIndex(1)):
            return ids if ids.is_unique else pd.RangeIndex(len(ids))
        # All who come alone and unnamed would otherwise hold one ticket, and all win or all lose.
        self._arrivals += 1
        return pd.Index([self._arrivals - 1])
