"""`DRScores`, the transformer that turns a raw table into the score table."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from skpolicy._compatibility import parameters
from skpolicy._tables import (
    NEEDS,
    Arms,
    Nuisances,
    Predictions,
    as_fitted,
    as_frame,
    as_labels,
    as_weights,
    check_aligned,
    has_names,
    is_missing,
    listed,
    make_score_table,
    note_deployed,
    read_target,
    score_columns,
    warn_if_label,
)
from skpolicy.scores._blocks import Joined
from skpolicy.scores._crossfit import CrossFit, NuisanceModels, check_width, costs_of, effects_of
from skpolicy.scores._diagnostics import (
    count_empty_rows,
    warn_of_empty_rows,
    warn_of_leaks,
    warn_of_overlap,
    warn_of_wrong_propensity,
)
from skpolicy.scores._econml._adapter import plain_sklearn
from skpolicy.scores._econml._copies import accepts, check_estimator, is_dr_learner, seeded_copy
from skpolicy.scores._encoding._encoder import Encoder, learn_encoder
from skpolicy.scores._progress import progress
from skpolicy.scores._settings import (
    check_cost_source,
    check_settings,
    column,
    named_columns,
    read_costs,
    read_propensities,
    read_segment,
)
from skpolicy.scores._study import Study, check_arms, shuffle_and_deal


@parameters
class DRScores(TransformerMixin, BaseEstimator):
    """Estimate each row's effect and cost, and what it takes to judge a policy on it.

    The output is the *score table*, a frame on the index of X with the columns ``effect`` (the
    predicted CATE), ``cost``, ``mu0`` and ``mu1`` (the expected outcome in each arm),
    ``propensity`` and, if asked for, ``segment``. A policy allocates on the first two, and forms
    doubly-robust scores from the next three. With several arms, the columns are ``effect:<arm>``
    and ``cost:<arm>`` for each arm, and ``mu:<arm>`` and ``propensity:<arm>`` for the control too.

    X is a raw table: text, categories, dates and missing values need no preparation, and columns go
    by name. y comes from :func:`make_target`. ``fit_transform`` returns out-of-fold values, so it
    differs from ``fit`` followed by ``transform``.

    Parameters
    ----------
    estimator : EconML CATE estimator, default=None
        Any estimator without an instrument; a copy is fitted. None is a ``DRLearner`` that blends
        a Bayesian linear model with boosted trees, as far as the rows bear each out. A
        ``DRLearner`` of any kind is fitted on the stage's folds, in place of its own ``cv`` and
        ``mc_iters``, and its nuisance models fill the table.
    cost : str, float, callable or dict, default=None
        The cost of treating a row: a column of X (which stays a covariate), a flat number, or a
        function of X; or a dict of those by arm. None is 1 each, unless there is a `cost_model`.
    cost_model : "auto" or regressor, default=None
        Learns the expected cost from the spend on the treated rows, which y must then hold:
        ``make_target(..., cost=spend)``. Not together with `cost`.
    propensity : str, float or dict, default=None
        The known probability of treatment in a trial: a column of X or a number, or a dict of
        those by arm, in which the control may be left out. A column is one of the `controls`. None
        learns it.
    segment : str, default=None
        A column of X to carry into the table as ``segment``, for floors by segment. It stays a
        covariate.
    controls : list of str, default=None
        Columns of X that adjust for confounding, but on which neither the effect nor a learned
        cost depends (EconML's W). Deciding does not need them, but valuing a policy does.
    keep : list of str, default=None
        Columns of X to copy unchanged into the table, for `TreePolicy` to split on.
    preprocessor : transformer, default=None
        Applied to X for the models alone, so that costs, propensities and segments keep their
        values. It is fitted without y.
    min_propensity : float, default=0.01
        Propensities, known or learned, are clipped to ``[min_propensity, 1 - min_propensity]``.
    cv : int, splitter or iterable of splits, default=5
        The folds for cross-fitting. A number gives shuffled folds that balance the arms and keep
        groups whole. A splitter must hold out every row exactly once.
    n_jobs : int, default=None
        Number of threads. None is 1, and -1 is all processors. Results do not depend on it.
    random_state : int, RandomState or None, default=None
        Seeds the folds, and every nested model that has no seed of its own.

    Attributes
    ----------
    estimator_ : EconML CATE estimator
        The effect model, fitted on all rows. It takes the frame that :meth:`encode` returns.
    columns_ : DataFrame
        A row for each column of X: what it was ``read_as``, its ``missing_share``, the text that
        was ``taken_as_missing``, whether it is ``used``, and whether only as a ``control``.
    outcome_model_, propensity_model_ : estimator or None
        The first fold's nuisance models, which serve new rows. None for a known propensity.
    cost_model_ : regressor, list or None
        The cost model, fitted on all treated rows. With several arms, a list with one for each.
    preprocessor_ : transformer or None
        The fitted preprocessor.
    n_features_in_ : int
        Number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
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
    propensity: str | float | Mapping[Any, str | float] | None = None
    segment: str | None = None
    controls: Sequence[str] | None = None
    keep: Sequence[str] | None = None
    preprocessor: Any = None
    min_propensity: float = 0.01
    cv: Any = 5
    n_jobs: int | None = None
    random_state: int | np.random.RandomState | None = None

    # The fitted state that the pickles of format 1 lack. Only they have an outcome to scale back.
    _arms: Arms = None
    _encoding: tuple[Any, ...] = ({}, {}, None)
    _outcome_range, _saw_empty_rows = (0.0, 1.0), False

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
        DataFrame of shape (n_samples, n_scores)
            The out-of-fold score table.
        """
        return self._fit(X, y, treatment, sample_weight, groups, out_of_fold=True)

    def transform(self, X: Any) -> pd.DataFrame:
        """Return the score table of new rows. A row's values do not depend on the other rows.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            The columns that ``fit`` used, in any order. Others are ignored. Without the controls,
            the outcome and propensity columns are NaN.

        Returns
        -------
        DataFrame of shape (n_samples, n_scores)
            The score table.
        """
        return score_rows(self, X)

    def encode(self, X: Any) -> pd.DataFrame:
        """Return the covariates as ``estimator_`` takes them, for its intervals or for SHAP.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
            As in :meth:`transform`.

        Returns
        -------
        DataFrame of shape (n_samples, n_encoded)
            Numbers, under names such as ``age``, ``age=<missing>`` and ``town=Lima``.
        """
        encoder, frame = self._read(X, decide=False)
        if (span := self._outcome_range[1]) != 1:
            warnings.warn(
                "This stage comes from a pickle whose estimator_ was fitted on a rescaled "
                f"outcome. Multiply its effects by {span:g}, or fit the stage again.",
                stacklevel=2,
            )
        return pd.DataFrame(encoder.covariates(frame)[:], frame.index, encoder.names, copy=False)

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
        return np.array(
            score_columns(self._arms, self.segment is not None) + self._kept(self._arms), object
        )

    def _fit(
        self, X: Any, y: Any, treatment: Any, sample_weight: Any, groups: Any, *, out_of_fold: bool
    ) -> pd.DataFrame | None:
        check_settings(self)
        frame, target = as_frame(X), read_target(y, treatment)
        check_aligned(X=X, y=y, treatment=treatment, sample_weight=sample_weight, groups=groups)
        check_cost_source(self, frame, target)
        warn_if_label(X, cost=self.cost)
        if self.estimator is not None:
            check_estimator(self.estimator, target, self.cv)
        arms = target.arms
        cost, segment = read_costs(self.cost, X, frame, arms), read_segment(self.segment, frame)
        known = read_propensities(self.propensity, frame, arms)
        kept = {name: column(frame, "keep", name).array for name in self._kept(arms)}
        weights = as_weights(sample_weight, len(frame))
        weights = None if weights is None else weights / weights.mean()
        clusters = None if groups is None else pd.factorize(as_labels(groups, "groups").codes)[0]

        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        cv = seeded_copy(self.cv, seed) if hasattr(self.cv, "split") else self.cv
        rng = np.random.default_rng(seed)
        order, folds = shuffle_and_deal(cv, frame, target.treatment, clusters, rng)
        preprocessor = seeded_copy(self.preprocessor, seed)
        encoder, encoded = learn_encoder(frame, target, preprocessor, self._controls(frame))
        matrix, levels, many, sources, summary = encoded
        if not is_dr_learner(self.estimator) or isinstance(self.cost_model, str):
            check_width(matrix.shape[1])
        rows = np.arange(len(frame))
        study = Study(
            matrix, levels, rows, *folds, known, weights, clusters, target, encoder.names, many
        )
        study = study.take(order)._replace(X=matrix[order])
        del matrix, encoded, rows, folds, target, known, weights, clusters
        check_arms(study, self.cv)
        warn_of_leaks(study, sources)
        warn_of_wrong_propensity(study)
        for (step, _), means in zip(many, study.learn_means(), strict=True):
            step["means"] = means

        rounds = 1 + out_of_fold * (1 + (self.cost_model is not None))
        n_fits = 1 + rounds * int(study.fold.max() + 1)
        with plain_sklearn(), progress("DRScores", n_fits, "fit") as advance:
            fits = CrossFit(self.estimator, study, self.min_propensity, seed, self.n_jobs, advance)
            warn_of_overlap(
                fits.nuisances.propensities, study.target.treatment, self.min_propensity
            )
            cost_model = None if self.cost_model is None else fits.fit_cost(self.cost_model, study)
            if out_of_fold:
                back = np.argsort(order)
                effects, costs = [values[back] for values in fits.effects()], [cost, cost]
                if cost_model is not None:
                    costs = [values[back] for values in fits.costs(self.cost_model, cost_model)]

        # Nothing is stored before this point, so a fit that fails changes nothing.
        validate_data(self, _header(X, frame), skip_check_array=True)
        self.estimator_ = fits.estimator
        self.outcome_model_ = fits.models[0].outcome
        self.propensity_model_ = fits.models[0].propensity if self.propensity is None else None
        self.cost_model_ = cost_model
        self.preprocessor_ = preprocessor
        self.columns_ = summary
        self._columns, self._recipe = encoder.columns, encoder.recipe
        self._encoding = encoder.control_recipe, encoder.hidden, encoder.output
        self._arms, self._outcome_range = arms, (0.0, 1.0)
        self._saw_empty_rows = count_empty_rows(frame) > 0
        if not out_of_fold:
            return None
        own, deployed = (
            Predictions(*pair, segment, arms) for pair in zip(effects, costs, strict=True)
        )
        nuisances = self._clipped(Nuisances(*(values[back] for values in fits.nuisances)))
        table = self._as_configured(make_score_table(frame.index, own, nuisances).assign(**kept))
        note_deployed(table, frame.index, own, deployed)
        return table

    def _controls(self, frame: pd.DataFrame) -> list[str]:
        """Return the columns that adjust but do not decide."""
        given = [] if self.controls is None else self.controls
        controls = [column(frame, "controls", name).name for name in given]
        if both := [name for name in self._kept(None) if name in controls]:
            raise ValueError(f"{listed(both)} is in controls and in keep, where it would decide.")
        if self.estimator is None or accepts(self.estimator, "W"):
            return list(dict.fromkeys(controls + named_columns(self.propensity)))
        if controls:
            raise TypeError(
                f"controls were given, but {type(self.estimator).__name__} has no W to put them "
                "in. Pass an estimator that has, such as a DRLearner."
            )
        return []  # As covariates, known propensities still adjust for how arms were assigned.

    def _kept(self, arms: Arms) -> list[str]:
        names = list(dict.fromkeys(() if self.keep is None else self.keep))
        names = [name for name in names if not name == self.segment == "segment"]
        if clash := [name for name in names if name in score_columns(arms, True)]:
            raise ValueError(
                f"keep names {listed(clash)}, as the score table does. Rename it in X."
            )
        return names

    def _read(self, X: Any, *, decide: bool = True) -> tuple[Encoder, pd.DataFrame]:
        """Return the encoder, and `X` under the names that fit saw."""
        check_is_fitted(self)
        control_recipe, hidden, output = self._encoding
        encoder = Encoder(
            self._recipe, control_recipe, self.preprocessor_, self._columns, hidden, output
        )
        named = hasattr(self, "feature_names_in_")
        if not (named and has_names(X)):
            validate_data(self, _header(X, as_frame(X)), skip_check_array=True, reset=False)
        settings = named_columns(self.cost) + named_columns(self.segment) + self._kept(self._arms)
        frame = as_fitted(X, self._columns, named, encoder.needed + settings * decide)
        if not self._saw_empty_rows:
            warn_of_empty_rows(frame)
        return encoder, frame

    def _nuisances(
        self, encoder: Encoder, frame: pd.DataFrame, covariates: Any
    ) -> tuple[Nuisances, list[str]]:
        """Return the nuisances, and the controls for want of which some are NaN."""
        shape = len(frame), len(self._arms or (0, 1))
        # A few missing values of a control are filled in, like those of any covariate.
        strict = dict.fromkeys(encoder.control_recipe, False)
        strict |= dict.fromkeys(named_columns(self.propensity), True)
        rows = np.ones(len(frame), bool)
        lacking: list[str] = []
        for name, needs_all in strict.items():
            missing = is_missing(frame[name]) if name in frame else np.ones(len(frame), bool)
            usual = name in frame and encoder.control_recipe.get(name, {}).get("unknown")
            if missing.any() if needs_all else missing.all() and not usual:
                rows, lacking = rows & ~missing, [*lacking, name]
        if lacking:
            nuisances = Nuisances(np.full(shape, np.nan), np.full(shape, np.nan))
            if rows.any():
                found = self._nuisances(encoder, frame[rows], covariates[np.flatnonzero(rows)])[0]
                nuisances.means[rows], nuisances.propensities[rows] = found
            return nuisances, lacking
        try:
            known = read_propensities(self.propensity, frame, self._arms)
            X = Joined(covariates, encoder.controls(frame))
        except ValueError as error:
            hint = "Only evaluation needs this column, so you can drop it to decide."
            raise ValueError(f"{error} {hint}") from None
        models = NuisanceModels(
            self.outcome_model_, self.propensity_model_, is_dr_learner(self.estimator)
        )
        return self._clipped(models.predict(X, known, self.n_jobs)), []

    def _clipped(self, nuisances: Nuisances) -> Nuisances:
        (low, span), bound, (means, chances) = self._outcome_range, self.min_propensity, nuisances
        means = means if (low, span) == (0, 1) else low + span * means
        return Nuisances(means, chances.clip(bound, 1 - bound))

    def _as_configured(self, table: pd.DataFrame) -> Any:
        """Convert as ``set_output`` will, since that would drop whatever is noted on the table."""
        output = getattr(self, "_sklearn_output_config", {}).get("transform")
        converter = FunctionTransformer(feature_names_out="one-to-one")
        return (converter.set_output(transform=output) if output else converter).fit_transform(
            table
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = []
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        return tags


def score_rows(stage: DRScores, X: Any, *, nuisances: bool = True) -> pd.DataFrame:
    """Return the score table, or without `nuisances` only what a policy decides on."""
    encoder, frame = stage._read(X)
    # A policy in a pickle of format 1 may have a threshold for each spelling of a segment.
    arms, segment = stage._arms, read_segment(stage.segment, frame, merge="columns_" in vars(stage))
    # A function of X sees its columns in the order of fit.
    same = not isinstance(X, pd.DataFrame) or not has_names(X) or X.columns.equals(frame.columns)
    cost = read_costs(stage.cost, X if same else frame, frame, arms)
    covariates = encoder.covariates(frame)
    if stage.cost_model_ is not None:
        cost = costs_of(stage.cost_model_, covariates, stage.n_jobs)
    effect = effects_of(stage.estimator_, covariates, cost.shape[1], stage.n_jobs)
    effect = stage._outcome_range[1] * effect
    predictions = Predictions(effect, cost, segment, arms)
    found, lacking = stage._nuisances(encoder, frame, covariates) if nuisances else (None, [])
    table = make_score_table(frame.index, predictions, found)
    for name in stage._kept(arms):
        table[name] = frame[name].array
    if lacking:
        table.attrs[NEEDS] = lacking
    return table


def _header(X: Any, frame: pd.DataFrame) -> Any:
    """Return what scikit-learn should check the columns by: an array has a count but no names."""
    default = list(frame.columns) == [f"x{i}" for i in range(frame.shape[1])]
    named = not default or "x0" in getattr(X, "columns", ())
    return frame if named else np.empty((1, frame.shape[1]))
