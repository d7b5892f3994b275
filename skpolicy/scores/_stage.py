"""`DRScores`, the transformer that turns a raw table into the score table."""

from dataclasses import KW_ONLY
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from skpolicy._compatibility import parameters
from skpolicy._tables import (
    Predictions,
    as_frame,
    as_labels,
    as_weights,
    check_aligned,
    make_score_table,
    read_target,
    score_columns,
)
from skpolicy.scores._crossfit import CrossFit, cross_fit_cost, fit_cost, predict_cost
from skpolicy.scores._diagnostics import warn_of_leaks, warn_of_overlap, warn_of_wrong_propensity
from skpolicy.scores._econml._adapter import (
    is_dr_learner,
    predict_effect,
    predict_mean,
    predict_means,
    seeded_copy,
)
from skpolicy.scores._encoding._recipe import encode, learn_recipe, sources
from skpolicy.scores._settings import (
    check_cost_source,
    check_settings,
    read_cost,
    read_propensity,
    read_segment,
)
from skpolicy.scores._study import Study, check_arms, shuffle_and_deal


@parameters
class DRScores(TransformerMixin, BaseEstimator):
    """Estimate each row's effect and cost, and what it takes to judge a policy on it.

    The output is the *score table*, a frame on the index of X with the columns ``effect`` (the
    predicted CATE), ``cost``, ``mu0`` and ``mu1`` (the expected outcome in each arm),
    ``propensity`` and, if asked for, ``segment``. A policy allocates on the first two, and forms
    doubly-robust scores from the next three.

    X is a raw table: text, categories, dates and missing values need no preparation. y comes from
    :func:`make_target`. ``fit_transform`` returns out-of-fold values, so it differs from ``fit``
    followed by ``transform``.

    Parameters
    ----------
    estimator : EconML CATE estimator, default=None
        Any estimator for a binary treatment; a copy is fitted. None is a ``DRLearner`` that blends
        constant, linear and boosted models as far as cross-validation bears each out. A
        ``DRLearner`` of any kind is fitted on the stage's folds, in place of its own ``cv`` and
        ``mc_iters``, and its nuisance models fill the table.
    cost : str, float or callable, default=None
        The cost of treating a row: a column of X (which stays a covariate), a flat number, or a
        function of X. None is 1 each, unless there is a `cost_model`.
    cost_model : "auto" or regressor, default=None
        Learns the expected cost from the spend on the treated rows, which y must then hold:
        ``make_target(..., cost=spend)``. Not together with `cost`.
    propensity : str or float, default=None
        The known probability of treatment in a trial: a column of X or a number. None learns it.
    segment : str, default=None
        A column of X to carry into the table as ``segment``, for floors by segment. It stays a
        covariate.
    preprocessor : transformer, default=None
        Applied to X for the models alone, so that costs, propensities and segments keep their
        values. It is fitted without y.
    min_propensity : float, default=0.01
        Propensities, known or learned, are clipped to ``[min_propensity, 1 - min_propensity]``.
    cv : int, splitter or iterable of splits, default=5
        The folds for cross-fitting. A number gives shuffled folds that balance the arms and keep
        groups whole. A splitter must hold out every row exactly once.
    random_state : int, RandomState or None, default=None
        Seeds the folds, and every nested model that has no seed of its own.

    Attributes
    ----------
    estimator_ : EconML CATE estimator
        The effect model, fitted on all rows of the encoded covariates.
    outcome_model_, propensity_model_ : estimator or None
        The first fold's nuisance models, which serve new rows. None for a known propensity.
    cost_model_ : regressor or None
        The cost model, fitted on all treated rows.
    preprocessor_ : transformer or None
        The fitted preprocessor.
    n_features_in_ : int
        Number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if they had any.

    Examples
    --------
    >>> import numpy as np
    >>> from skpolicy.datasets import make_simulation1
    >>> study = make_simulation1(1000, random_state=0)
    >>> stage = DRScores(cost="cost", propensity=0.5, random_state=0)
    >>> table = stage.fit_transform(study.X, study.y)
    >>> list(table.columns)
    ['effect', 'cost', 'mu0', 'mu1', 'propensity']
    >>> bool(np.corrcoef(table["effect"], study.effect)[0, 1] > 0.95)
    True
    """

    # Each of these has one meaning, so routing needs no set_fit_request.
    __metadata_request__fit: ClassVar = {"treatment": True, "sample_weight": True, "groups": True}

    estimator: Any = None
    _: KW_ONLY
    cost: Any = None
    cost_model: Any = None
    propensity: str | float | None = None
    segment: str | None = None
    preprocessor: Any = None
    min_propensity: float = 0.01
    cv: Any = 5
    random_state: int | np.random.RandomState | None = None

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        treatment: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
    ) -> Self:
        """Fit the models.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            What was known of each row before treatment.
        y : table of shape (n_samples, 2) or (n_samples, 3)
            The target, from :func:`make_target`.
        treatment : array-like of shape (n_samples,), default=None
            The 0/1 treatment, if y holds the outcome alone.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights for every model's fit.
        groups : array-like of shape (n_samples,), default=None
            Cluster labels. A cluster is never split between folds.

        Returns
        -------
        self
            The fitted stage.
        """
        self._fit(X, y, treatment, sample_weight, groups, out_of_fold=False)
        return self

    def fit_transform(
        self,
        X: Any,
        y: Any,
        *,
        treatment: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
    ) -> pd.DataFrame:
        """Fit the models, and return a score table in which no row's outcome reaches its values.

        Parameters
        ----------
        X, y, treatment, sample_weight, groups
            As in :meth:`fit`.

        Returns
        -------
        DataFrame of shape (n_samples, 5) or (n_samples, 6)
            The out-of-fold score table.
        """
        return self._fit(X, y, treatment, sample_weight, groups, out_of_fold=True)

    def transform(self, X: Any) -> pd.DataFrame:
        """Return the score table of new rows. A row's values do not depend on the other rows.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The columns seen in ``fit``.

        Returns
        -------
        DataFrame of shape (n_samples, 5) or (n_samples, 6)
            The score table.
        """
        frame, matrix = self._read(X)
        predictions = self._predictions(X, frame, matrix)
        propensity = read_propensity(self.propensity, frame)
        if propensity is None:
            propensity = predict_mean(self.propensity_model_, matrix)
        elif is_dr_learner(self.estimator):
            matrix = np.column_stack([matrix, propensity])
        nuisances = _nuisances(
            predict_means(self.outcome_model_, matrix),
            propensity,
            self.min_propensity,
            self._outcome_range,
        )
        return make_score_table(frame.index, predictions, nuisances)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the score table's columns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Ignored, since the names do not depend on those of X.

        Returns
        -------
        ndarray of str
            The names.
        """
        check_is_fitted(self)
        return np.array(score_columns(self.segment is not None), dtype=object)

    def _fit(
        self, X: Any, y: Any, treatment: Any, sample_weight: Any, groups: Any, *, out_of_fold: bool
    ) -> pd.DataFrame | None:
        check_settings(self)
        frame, target = as_frame(X), read_target(y, treatment)
        check_aligned(X=X, y=y, treatment=treatment, sample_weight=sample_weight, groups=groups)
        check_cost_source(self, frame, target)
        cost, segment = read_cost(self.cost, X, frame), read_segment(self.segment, frame)
        known = read_propensity(self.propensity, frame)
        weights = as_weights(sample_weight, len(frame))
        clusters = None if groups is None else pd.factorize(as_labels(groups, "groups").codes)[0]

        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        cv = seeded_copy(self.cv, seed) if hasattr(self.cv, "split") else self.cv
        order, fold = shuffle_and_deal(
            cv, frame, target.treatment, clusters, np.random.default_rng(seed)
        )

        preprocessor = (
            None if self.preprocessor is None else seeded_copy(self.preprocessor, seed).fit(frame)
        )
        covariates = _preprocess(preprocessor, frame)
        recipe = learn_recipe(covariates)
        low, span = outcome_range = _binary_range(target.outcome)
        study = Study(
            encode(covariates, recipe),
            (target.outcome - low) / span,
            target.treatment,
            target.cost,
            known,
            weights,
            clusters,
            fold,
        ).take(order)
        check_arms(study, self.cv)
        warn_of_leaks(study, sources(recipe))
        warn_of_wrong_propensity(study)

        fits = CrossFit(self.estimator, study, self.min_propensity, seed)
        warn_of_overlap(fits.raw_propensity, study.treatment, self.min_propensity)
        cost_model = None if self.cost_model is None else fit_cost(self.cost_model, study, seed)
        table = None
        if out_of_fold:
            back = np.argsort(order)
            if cost_model is not None:
                cost = cross_fit_cost(self.cost_model, study, seed)[back]
            table = make_score_table(
                frame.index,
                Predictions(span * fits.effects()[back], cost, segment),
                _nuisances(
                    fits.means[back], fits.propensity[back], self.min_propensity, outcome_range
                ),
            )

        # Nothing is stored before this point, so a fit that fails changes nothing.
        validate_data(self, _header(X, frame), skip_check_array=True)
        self.estimator_ = fits.estimator
        self.outcome_model_ = fits.outcome_models[0]
        self.propensity_model_ = fits.propensity_models[0] if known is None else None
        self.cost_model_ = cost_model
        self.preprocessor_ = preprocessor
        self._columns = list(frame.columns)
        self._recipe = recipe
        self._outcome_range = outcome_range
        return table

    def _read(self, X: Any) -> tuple[pd.DataFrame, np.ndarray]:
        check_is_fitted(self)
        frame = as_frame(X)
        validate_data(self, _header(X, frame), skip_check_array=True, reset=False)
        if list(frame.columns) != self._columns:
            # One side had no names, as scikit-learn has just warned. Defaults such as x0 may match.
            same = set(frame.columns) == set(self._columns)
            frame = frame[self._columns] if same else frame.set_axis(self._columns, axis=1)
        return frame, encode(_preprocess(self.preprocessor_, frame), self._recipe)

    def _predictions(self, X: Any, frame: pd.DataFrame, matrix: np.ndarray) -> Predictions:
        model = self.cost_model_
        cost = read_cost(self.cost, X, frame) if model is None else predict_cost(model, matrix)
        segment = read_segment(self.segment, frame)
        effect = self._outcome_range[1] * predict_effect(self.estimator_, matrix)
        return Predictions(effect, cost, segment)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = []
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        return tags


def transform_for_allocation(stage: DRScores, X: Any) -> pd.DataFrame:
    """Return effect, cost and segment alone, without the work of the nuisance models."""
    frame, matrix = stage._read(X)
    return make_score_table(frame.index, stage._predictions(X, frame, matrix))


def _header(X: Any, frame: pd.DataFrame) -> Any:
    """Return what scikit-learn should check the columns by: an array has a count but no names."""
    default = list(frame.columns) == [f"x{i}" for i in range(frame.shape[1])]
    named = not default or "x0" in getattr(X, "columns", ())
    return frame if named else np.empty((1, frame.shape[1]))


def _preprocess(preprocessor: Any, frame: pd.DataFrame) -> pd.DataFrame:
    if preprocessor is None:
        return frame
    output = preprocessor.transform(frame)
    return as_frame(
        output.toarray() if sparse.issparse(output) else output, "The preprocessor's output"
    )


def _binary_range(outcome: np.ndarray) -> tuple[float, float]:
    """Return the offset and scale that bring a two-valued outcome to 0/1, for classifiers."""
    low, high = float(outcome.min()), float(outcome.max())
    return (low, high - low) if low < high and np.isin(outcome, [low, high]).all() else (0.0, 1.0)


def _nuisances(
    means: np.ndarray, propensity: np.ndarray, bound: float, outcome_range: tuple[float, float]
) -> tuple[np.ndarray, ...]:
    mu0, mu1 = (outcome_range[0] + outcome_range[1] * means).T
    return mu0, mu1, propensity.clip(bound, 1 - bound)
