"""The estimator that all policies share: its input, its constraints and its score."""

import copy
import sys
from collections.abc import Collection, Hashable, Mapping
from dataclasses import KW_ONLY
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from skpolicy._compatibility import parameters
from skpolicy._tables import (
    Arms,
    Layout,
    Outcomes,
    as_deployed,
    as_fitted,
    as_frame,
    as_weights,
    check_aligned,
    find_layout,
    has_names,
    is_number,
    is_score_table,
    name_arms,
    refuse_covariates,
    warn_if_out_of_fold,
    warn_of_guesses,
)
from skpolicy.policies._cohort import Cohort, Decision
from skpolicy.policies._limits import (
    Totals,
    check_cost_price,
    check_labels,
    check_limits,
    segment_floors,
    to_totals,
)
from skpolicy.policies._reserve import find_reserve
from skpolicy.policies._warnings import check_segments, warn_if_total
from skpolicy.solvers import (
    Allocation,
    Constraints,
    InfeasibleError,
    Population,
    check_count,
    check_number,
)

LIMITS = """\
    budget : float or None, default=None
        Most to spend per head, over all rows, treated or not. None is no cap.
    coverage : float, default=0.0
        Least share of rows to treat, from 0 to 1. With several arms, any arm counts."""

SETTINGS = """\
    cost_price : float, default=0.0
        What one unit of cost is worth in units of the outcome: 1 if both are the same money. The
        policy maximises effect − `cost_price` × cost, so it spends only where that pays.
    overspend_risk : float or None, default=None
        With learned costs, hold back enough of the budget that the true expected spend passes it
        with at most this chance. It needs realised spend in the y of `fit`.
    effect : str or None, default=None
        Column of X with the predicted effects. None is ``"effect"``, a column ``"effect:<arm>"``
        for each of several arms, or an array's first column.
    cost : str, float or None, default=None
        Column of X with the costs, or one cost for all. None is ``"cost"``, ``"cost:<arm>"``, an
        array's second column, or 1 each if X holds nothing but effects."""

ATTRIBUTES = """\
    allocation_ : skpolicy.solvers.Allocation
        The solver's answer for the training rows, with values net of the `cost_price`. Under
        weights, its assignment holds the share of each row's people that is treated.
    arms_ : ndarray of shape (n_arms + 1,)
        The name of each code that `predict` returns, the control first. 0 and 1 for a treatment
        that is yes or no.
    budget_reserve_ : float
        The share of the budget that `overspend_risk` holds back.
    n_features_in_ : int
        Number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings."""


@parameters
class BasePolicy(BaseEstimator):
    """Read scores, and turn constraints per head into totals. A subclass learns and applies a rule.

    It overrides `_learn`, `_solve` and `_decide`, and adds `predict`.
    """

    budget: float | None = None
    coverage: float = 0.0
    _: KW_ONLY
    cost_price: float = 0.0
    overspend_risk: float | None = None
    effect: str | None = None
    cost: str | float | None = None

    # Parameters that only some policies have, at their values in the others.
    scope, segment, segment_coverage = "unit", None, None  # type: Any, Any, Any
    # Whether the rule is learned from the outcomes in y.
    _learns_from_y = False
    # The fitted state that the pickles of format 1 lack.
    _arms: Arms = None
    _reserve = 0.0

    # Each of these has one meaning, so routing needs no set_*_request.
    __metadata_request__fit: ClassVar = {"sample_weight": True}
    __metadata_request__score: ClassVar = {"sample_weight": True, "treatment": True}

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn the rule that is best for these rows within the constraints.

        Parameters
        ----------
        X : table of shape (n_samples, n_columns)
            The score table from `DRScores`, or your own effects and costs.
        y : table of shape (n_samples, 2 or 3), default=None
            The target. `overspend_risk` reads its spend. Only `TreePolicy` reads its outcomes.
        sample_weight : array-like of shape (n_samples,), default=None
            How many people each row stands for. The constraints hold for that population.

        Returns
        -------
        self
            The fitted policy.

        Raises
        ------
        InfeasibleError
            If the budget cannot pay for the floors.
        """
        self._check_params()
        fitted = copy.copy(self)  # So that a fit that fails changes nothing.
        fitted._fit(X, y, sample_weight)
        self.__dict__ = fitted.__dict__
        return self

    @property
    def arms_(self) -> np.ndarray:
        """The name of each code that `predict` returns, the control first."""
        check_is_fitted(self)
        return np.arange(2) if self._arms is None else np.array(self._arms, dtype=object)

    @property
    def budget_reserve_(self) -> float:
        """The share of the budget that `overspend_risk` holds back."""
        check_is_fitted(self)
        return self._reserve

    def __getattr__(self, name: str) -> Any:
        if name == "classes_":
            _refuse_ranked_outcomes()
        return object.__getattribute__(self, name)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Give each row's chance of each arm: 0 or 1, except among tied rows.

        Parameters
        ----------
        X : table of shape (n_samples, n_columns)
            The columns that `fit` used, in any order.

        Returns
        -------
        ndarray of shape (n_samples, n_arms + 1)
            The chances of the control and of each arm, when ties go by lottery.
        """
        share = self._decide(self._read(X)).share
        return np.column_stack([np.maximum(1.0 - share.sum(axis=1), 0), share])

    def score(
        self, X: Any, y: Any = None, sample_weight: Any = None, treatment: Any = None
    ) -> float:
        """Estimate welfare per head over treating nobody, whatever the `cost_price`.

        Rows tied in effect and cost share their treatments, so row order cannot move the score.

        Parameters
        ----------
        X : table of shape (n_samples, n_columns)
            The columns that `fit` used, in any order.
        y : table or array-like with n_samples rows, default=None
            With a score table, the target from `make_target`. With your own scores, an evaluation
            score (a DR score or a true effect) for each row and arm, or None for the predicted
            welfare.
        sample_weight : array-like of shape (n_samples,), default=None
            How many people each row stands for, in the mean and in the constraints.
        treatment : array-like of shape (n_samples,), default=None
            Each row's arm, if y holds the outcome alone.

        Returns
        -------
        float
            The mean of assignment × score.
        """
        return self._net_welfare(X, y, sample_weight, treatment, 0.0, X)

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        frame = as_frame(X)
        layout = self._layout(list(frame), has_names(X))
        if self.effect is None:
            refuse_covariates(X, y)
        warn_of_guesses(X, layout, self.effect, self.cost)
        check_aligned(X=frame if has_names(X) else range(len(frame)), sample_weight=sample_weight)
        predictions = layout._replace(arms=name_arms(layout.arms, y)).read(frame)
        cohort = Cohort(predictions, as_weights(sample_weight, len(frame)), self.cost_price, frame)
        if y is not None and (self._learns_from_y or self.overspend_risk is not None):
            cohort.outcomes = Outcomes.read(X, y, sample_weight, by_arm=layout.arms is not None)
        check_labels(self.segment_coverage, cohort.segment_sizes)
        warn_if_total(self.budget, cohort)

        validate_data(self, frame if has_names(X) else X, skip_check_array=True)
        self.segments_, self._arms, self._reserve = predictions.labels, predictions.arms, 0.0
        if self.overspend_risk is not None:
            shares = partial(self._shares_under, cohort)
            self._reserve = find_reserve(cohort, shares, self.overspend_risk, self.scope == "unit")
        if self.scope == "unit":
            cohort = cohort.with_predictions(as_deployed(X, predictions))
        self.allocation_ = self._learn(cohort, self._totals(cohort.people, cohort.segment_sizes))

    def _learn(self, cohort: Cohort, totals: Totals) -> Allocation:
        """Store the rule for the training rows, and return their allocation."""
        raise NotImplementedError

    def _solve(self, cohort: Cohort, totals: Totals) -> Decision:
        """Return the decision that `cohort` calls for, whatever was fitted."""
        raise NotImplementedError

    def _decide(self, cohort: Cohort) -> Decision:
        """Return the fitted policy's decision, with no lottery drawn."""
        raise NotImplementedError

    def _move_threshold(self, cohort: Cohort, totals: Totals) -> Decision | None:
        """Return the decision under other `totals`, or None if the rule is no threshold."""
        return None

    def _allocate(self, population: Population, constraints: Constraints) -> Allocation:
        """Solve one batch from its scores alone, whether it is held in one shard or in many."""
        raise TypeError(
            f"{type(self).__name__} decides row by row, so there is nothing to solve across "
            "partitions. Apply its predict to each, with map_partitions."
        )

    def _layout(self, names: list[str], named: bool) -> Layout:
        """Find the scores among the columns of X."""
        return find_layout(names, named, self.effect, self.cost, self.segment)

    def _check_params(self) -> None:
        check_limits(self.budget, self.coverage, self.segment_coverage)
        check_cost_price(self.cost_price)
        risk = self.overspend_risk
        if risk is not None and not (is_number(risk) and 0 < risk <= 0.5):
            raise ValueError(
                f"overspend_risk must be a chance above 0 and at most 0.5, or None; got {risk!r}. "
                "For 5%, pass 0.05."
            )

    def _read(self, X: Any, weights: np.ndarray | None = None, *, whole: bool = True) -> Cohort:
        """Return a batch for the fitted policy, or a part of one if not `whole`."""
        check_is_fitted(self)
        self._check_params()
        frame, named = as_frame(X), hasattr(self, "feature_names_in_")
        if not (named and has_names(X)):
            validate_data(self, frame if has_names(X) else X, reset=False, skip_check_array=True)
        names = self.feature_names_in_.tolist() if named else list(frame)
        layout = self._layout(names, named or has_names(X))
        needed = layout if self.segment_coverage else layout._replace(segment=None)
        frame = as_fitted(X, names, named, needed.names)
        layout = layout if layout.segment in frame.columns else needed
        units = layout._replace(arms=self._arms if layout.arms else None).read(
            frame, self.segments_
        )
        if self.segment_coverage and whole:
            check_segments(self.segment_coverage, self.scope, units.labels, self.segments_)
        return Cohort(units, weights, self.cost_price, frame)

    def _floors(self, labels: Collection[Hashable]) -> dict[Hashable, float]:
        """Return the least share to treat in each of the segments `labels` that has a floor."""
        return segment_floors(self.segment_coverage, labels, getattr(self, "segments_", []))

    def _totals(
        self,
        people: int,
        segment_sizes: Mapping[Hashable, int],
        total_budget: float | None = None,
        min_treated: int | None = None,
    ) -> Totals:
        """Return the constraints on a batch, with the totals given in place of the policy's."""
        floors = self._floors(segment_sizes)
        totals = to_totals(self.budget, self.coverage, floors, people, segment_sizes)
        budget = totals.total_budget
        if total_budget is not None:
            budget = check_number("total_budget", total_budget)
        if min_treated is not None:
            totals = totals._replace(
                min_treated=check_count("min_treated", min_treated), unrounded=None
            )
        return totals._replace(total_budget=budget * (1 - self._reserve))

    def _shares_under(self, cohort: Cohort, reserve: float) -> np.ndarray:
        self._reserve = reserve
        try:
            return self._solve(cohort, self._totals(cohort.people, cohort.segment_sizes)).share
        except InfeasibleError as error:
            if reserve:
                error.args = (
                    f"overspend_risk={self.overspend_risk} holds back {reserve:.1%} of the budget, "
                    f"and the figures that follow are of what it leaves. {error}",
                )
            raise

    def _net_welfare(
        self, X: Any, y: Any, sample_weight: Any, treatment: Any, cost_price: float, source: Any
    ) -> float:
        if y is None and treatment is None and not is_score_table(X):
            check_aligned(X=source, sample_weight=sample_weight)
            cohort = self._read(X, as_weights(sample_weight, len(as_frame(X))))
            scores, spend = cohort.gross.known_effect(), None
        else:
            outcomes = Outcomes.read(source, y, sample_weight, treatment, self._arms is not None)
            cohort = self._read(X, outcomes.weights)
            scores, spend = outcomes.evaluation_scores(X, cohort.gross)
            warn_if_out_of_fold(X)
        if cost_price:
            scores = scores - cost_price * (cohort.gross.cost if spend is None else spend)
        return cohort.mean(self._decide(cohort).share, scores)


def _refuse_ranked_outcomes() -> None:
    """Say why `cross_val_predict` fails, if it is what asks for classes. Others just find none."""
    caller = sys._getframe(2)
    while caller.f_code.co_name == "classes_" and caller.f_back:  # A Pipeline passes it on.
        caller = caller.f_back
    if caller.f_globals.get("__name__") == "sklearn.model_selection._validation":
        raise TypeError(
            "A policy is no classifier. For predict_proba and decision_function, cross_val_predict "
            "replaces the outcomes in y by their ranks, which would fit a wrong model. Use "
            "method='predict', or loop over the folds yourself."
        )
