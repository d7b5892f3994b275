"""The estimator that all policies share. A subclass overrides `_allocate`."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import KW_ONLY
from numbers import Integral
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from skpolicy._compatibility import parameters
from skpolicy._tables import (
    Outcomes,
    Predictions,
    as_frame,
    has_names,
    is_score_table,
    read_predictions,
    refuse_covariates,
)
from skpolicy.policies._batch import (
    check_segments,
    warn_if_adrift,
    warn_if_fragile,
    warn_if_same_tickets,
    warn_if_small,
)
from skpolicy.policies._cohort import Cohort, Decision
from skpolicy.policies._limits import Totals, check_labels, check_limits, segment_floors, to_totals
from skpolicy.policies._rule import apply_rule, draw, learn_tie_shares, margins
from skpolicy.solvers import (
    Allocation,
    Constraints,
    Population,
    allocate_glc,
    check_count,
    check_number,
)


@parameters
class BasePolicy(BaseEstimator):
    """Turn per-head constraints into totals, and call a solver."""

    budget: float | None = None
    coverage: float = 0.0
    _: KW_ONLY
    segment_coverage: float | Mapping[Any, float] | None = None
    scope: Literal["cohort", "unit"] = "cohort"
    effect: str | None = None
    cost: str | float | None = None
    segment: str | None = None
    random_state: int | np.random.RandomState | None = None

    # Whether the threshold has no price but the budget's, and whether the solver strays from it.
    _by_ratio = _strays = False

    # Each of these has one meaning, so routing needs no set_*_request.
    __metadata_request__predict: ClassVar = {"total_budget": True, "min_treated": True}
    __metadata_request__score: ClassVar = {"sample_weight": True, "treatment": True}

    def fit(self, X: Any, y: Any = None) -> Self:
        """Solve the training cohort, and keep its prices as the threshold rule.

        Parameters
        ----------
        X : table of shape (n_samples, n_columns)
            The score table from `DRScores`, or your own effects and costs.
        y : table of shape (n_samples, 2 or 3), default=None
            Decisions never see outcomes. Under ``scope="unit"`` they serve only to warn of a
            threshold that lies within the noise of the effects.

        Returns
        -------
        self

        Raises
        ------
        InfeasibleError
            If the budget cannot pay for the floors.
        """
        self._check_params()
        cohort = Cohort(self._parse(X))
        if self.effect is None:
            refuse_covariates(X, y)
        check_labels(self.segment_coverage, cohort.segment_sizes)
        totals, order = self._totals(cohort.size, cohort.segment_sizes), self._lottery(cohort)
        rule = allocation = cohort.assign(self._allocate, totals, order)
        if self._strays:  # Then it does not show what share of the threshold's ties to treat.
            rule = cohort.assign(allocate_glc, totals, order)
        if self.scope == "unit" and totals != (np.inf, 0, {}) and is_score_table(X):
            with suppress(ValueError):  # No target, so no measure of the noise.
                scores = Outcomes.read(X, y).evaluation_scores(X).scores
                warn_if_fragile(margins(cohort.units, allocation), scores)

        validate_data(self, as_frame(X) if has_names(X) else X, skip_check_array=True)
        self.allocation_ = allocation
        self.budget_price_ = allocation.budget_price
        self.coverage_price_ = allocation.coverage_price
        self.segment_prices_ = allocation.segment_prices
        self.segments_ = cohort.units.labels
        self._tie_shares = learn_tie_shares(cohort.units, rule)
        self._arrivals = 0
        return self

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
            The same columns as in `fit`.
        total_budget : float, default=None
            Most to spend on this batch, in place of `budget` per head. Cohort scope only.
        min_treated : int, default=None
            Fewest rows to treat, in place of the share `coverage`. Cohort scope only.

        Returns
        -------
        ndarray of shape (n_samples,)
            1 for the rows to treat, 0 for the rest.

        Raises
        ------
        InfeasibleError
            If, under ``scope="cohort"``, the budget cannot pay for the floors on this batch.
        """
        cohort = Cohort(self._read(X))
        totals = self._totals(cohort.size, cohort.segment_sizes, total_budget, min_treated)
        n_fitted = len(self.allocation_.assignment)
        if self.scope == "unit":
            share, ids = self._decide(cohort).share, self._ids(X)
            warn_if_adrift(share, cohort.units.cost, self.budget, self.coverage)
            if isinstance(self.random_state, Integral):
                warn_if_same_tickets(share, ids, n_fitted)
            return draw(share, ids, check_random_state(self.random_state)).astype(int)
        if (
            (self.budget is not None and total_budget is None)
            or (self.coverage and min_treated is None)
            or self.segment_coverage
        ):
            warn_if_small(cohort.size, n_fitted)
        return cohort.assign(self._allocate, totals, self._lottery(cohort)).assignment.astype(int)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Give each row's chance of treatment: 0 or 1, except among tied rows.

        Parameters
        ----------
        X : table of shape (n_samples, n_columns)
            The same columns as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The chances of no treatment and of treatment, when ties go by lottery.
        """
        share = self._decide(Cohort(self._read(X))).share
        return np.column_stack([1.0 - share, share])

    def decision_function(self, X: Any) -> np.ndarray:
        """Give each row's margin under the fitted prices: ``effect - λ * cost + ν``.

        ν includes the price of the row's segment. ``scope="unit"`` treats the rows above 0, while
        ``scope="cohort"`` finds new prices for each batch.

        Parameters
        ----------
        X : table of shape (n_samples, n_columns)
            The same columns as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            Exactly 0 for rows on the threshold.
        """
        return margins(self._read(X), self.allocation_)

    def score(
        self, X: Any, y: Any = None, sample_weight: Any = None, treatment: Any = None
    ) -> float:
        """Estimate welfare per head over treating nobody.

        Rows tied in effect and cost share their treatments, so row order cannot move the score.

        Parameters
        ----------
        X : table of shape (n_samples, n_columns)
            The same columns as in `fit`.
        y : table of shape (n_samples, 2 or 3), or array-like of shape (n_samples,), default=None
            With a score table, the target from `make_target`. With your own scores, an evaluation
            score for each row (a DR score or a true effect), or None for the predicted welfare.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights for the mean. The constraints count rows.
        treatment : array-like of shape (n_samples,), default=None
            Each row's arm, if y holds the outcome alone.

        Returns
        -------
        float
            The mean of assignment × score.
        """
        return self._net_welfare(X, y, sample_weight, treatment, 0.0, X)

    def _net_welfare(
        self, X: Any, y: Any, sample_weight: Any, treatment: Any, cost_price: float, source: Any
    ) -> float:
        cohort = Cohort(self._read(X))
        if y is None and treatment is None and not is_score_table(X):
            y = cohort.units.effect
        outcomes = Outcomes.read(source, y, sample_weight, treatment)
        scores, spend, weights = outcomes.evaluation_scores(X)
        net = scores - cost_price * (cohort.units.cost if spend is None else spend)
        return float(np.average(self._decide(cohort).share * net, weights=weights))

    def _check_params(self) -> None:
        check_limits(self.budget, self.coverage, self.segment_coverage)
        if self.scope not in ("cohort", "unit"):
            raise ValueError(
                f"scope must be 'cohort' (solve each batch) or 'unit' (apply the fitted threshold "
                f"row by row); got {self.scope!r}."
            )

    def _allocate(self, population: Population, constraints: Constraints) -> Allocation:
        """Solve one batch, which is held in one shard or in many."""
        raise NotImplementedError

    def _parse(self, X: Any) -> Predictions:
        return read_predictions(X, self.effect, self.cost, self.segment)

    def _read(self, X: Any) -> Predictions:
        """Return the checked columns of a batch for the fitted policy."""
        check_is_fitted(self)
        self._check_params()
        frame, named = as_frame(X), has_names(X)
        validate_data(self, frame if named else X, reset=False, skip_check_array=True)
        if not named and hasattr(self, "feature_names_in_"):
            X = frame.set_axis(self.feature_names_in_.tolist(), axis=1)
        units = self._parse(X)
        if self.segment_coverage:
            check_segments(self.segment_coverage, self.scope, units.labels, self.segments_)
        return units

    def _totals(
        self,
        n_rows: int,
        segment_sizes: Mapping[Hashable, int] | None,
        total_budget: float | None = None,
        min_treated: int | None = None,
    ) -> Totals:
        """Return the constraints on a batch, with the totals given in place of the policy's."""
        if self.scope == "unit" and (total_budget is not None or min_treated is not None):
            raise ValueError(
                "total_budget and min_treated constrain a batch, but scope='unit' decides row by "
                "row. Use scope='cohort'."
            )
        limits = self.budget, self.coverage, self.segment_coverage
        budget, floor, floors = to_totals(*limits, n_rows, segment_sizes or {})
        return Totals(
            budget if total_budget is None else check_number("total_budget", total_budget),
            floor if min_treated is None else check_count("min_treated", min_treated),
            floors,
        )

    def _decide(self, cohort: Cohort) -> Decision:
        """Return the fitted policy's decision, with no lottery drawn."""
        if self.scope == "cohort":
            return self._solve(cohort)
        units = cohort.units
        share = apply_rule(units, self.allocation_, self._tie_shares)
        # No finite price says "everybody" or "for free" to rows beyond those seen in fit.
        floors = units.per_row(segment_floors(self.segment_coverage, units.labels))
        share[np.maximum(floors, self.coverage) == 1] = 1.0
        if self.budget == 0:
            share[units.cost > 0] = 0.0
        return Decision(share, self.allocation_, self._totals(cohort.size, cohort.segment_sizes))

    def _solve(self, cohort: Cohort) -> Decision:
        """Return the decision that `cohort` calls for, whatever was fitted."""
        decision = cohort.decide(self._allocate, self._totals(cohort.size, cohort.segment_sizes))
        return decision._replace(by_ratio=self._by_ratio)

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
