"""Cross-fitting: the models that score new rows, and the training rows' out-of-fold values."""

from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from skpolicy.scores._default._effect import EffectModel
from skpolicy.scores._default._regressor import BlendedRegressor
from skpolicy.scores._econml._adapter import (
    fit_dr_learner,
    fit_final_stage,
    fit_learner,
    is_dr_learner,
    plain_sklearn,
    predict_effect,
    predict_mean,
    predict_means,
    seeded_copy,
)
from skpolicy.scores._study import Study

_LARGE_STUDY = 20_000


class CrossFit:
    """An outcome model and a propensity model for each fold, and the effect model of all rows.

    A user's DRLearner brings its own nuisance models. Any other estimator gets the default ones.
    """

    def __init__(self, estimator: Any, study: Study, min_propensity: float, seed: int) -> None:
        self.template, self.study, self.seed = estimator, study, seed
        self.features = study.X
        if is_dr_learner(estimator):
            self.estimator = fit_dr_learner(seeded_copy(estimator, seed), study, min_propensity)
            self.outcome_models = self.estimator.models_regression[0]
            self.propensity_models = self.estimator.models_propensity[0]
            if study.propensity is not None:
                # It travelled in EconML's W, which the outcome models see too.
                self.features = np.column_stack([study.X, study.propensity])
        else:
            self._fit_default_nuisances()
        self.means = np.empty((len(study.X), 2))
        self.raw_propensity = (
            np.empty(len(study.X)) if study.propensity is None else study.propensity
        )
        for fold, (_, test) in enumerate(study.splits()):
            self.means[test] = predict_means(self.outcome_models[fold], self.features[test])
            if study.propensity is None:
                self.raw_propensity[test] = predict_mean(
                    self.propensity_models[fold], study.X[test]
                )
        self.propensity = self.raw_propensity.clip(min_propensity, 1 - min_propensity)
        if not is_dr_learner(estimator):
            # Averaging steadies a small study's outcome models. For a large one it only takes time.
            models = self.outcome_models[: 3 if len(study.X) < _LARGE_STUDY else 1]
            self.estimator = self._fit_effect(study, self.means, self.propensity, models)

    def _fit_default_nuisances(self) -> None:
        self.outcome_models, self.propensity_models = [], []
        for train, _ in self.study.splits():
            rows = self.study.take(train)
            with_arm = np.column_stack([rows.X, rows.treatment])
            self.outcome_models.append(
                BlendedRegressor("outcome", self.seed).fit(with_arm, rows.outcome, rows.weights)
            )
            if rows.propensity is None:
                model = BlendedRegressor("propensity", self.seed).fit(
                    rows.X, rows.treatment, rows.weights
                )
                self.propensity_models.append(model)

    def _fit_effect(
        self, study: Study, means: np.ndarray, propensity: np.ndarray, outcome_models: list
    ) -> Any:
        from econml.dr import DRLearner

        if self.template is None:
            final = EffectModel([FrozenEstimator(model) for model in outcome_models], self.seed)
            # Overlap weights are inverse to the variance of a DR score.
            overlap = propensity * (1 - propensity)
            weights = overlap if study.weights is None else overlap * study.weights
            learner, study = DRLearner(model_final=final), study._replace(weights=weights)
        else:
            learner = seeded_copy(self.template, self.seed)
        if is_dr_learner(learner):
            return fit_final_stage(learner, study, means, propensity)
        return fit_learner(learner, study)

    def effects(self) -> np.ndarray:
        """Return each row's effect by a model that no outcome of its fold has reached.

        The other folds' DR scores would not do as that model's target, since their outcome models
        saw this fold. So the scores are formed anew, with this fold's own outcome model.
        """
        effect = np.empty(len(self.study.X))
        for outcome_model, (train, test) in zip(
            self.outcome_models, self.study.splits(), strict=True
        ):
            means = predict_means(outcome_model, self.features[train])
            rows, propensity = self.study.take(train), self.propensity[train]
            learner = self._fit_effect(rows, means, propensity, [outcome_model])
            effect[test] = predict_effect(learner, self.study.X[test])
        return effect


@plain_sklearn()
def fit_cost(cost_model: Any, study: Study, seed: int) -> Any:
    """Return a model of the expected spend, fitted on the treated rows."""
    rows = study.take(np.flatnonzero(study.treatment))
    model: Any = (
        BlendedRegressor("cost", seed)
        if isinstance(cost_model, str)
        else seeded_copy(cost_model, seed)
    )
    if rows.weights is None:
        return model.fit(rows.X, rows.spend)
    last, prefix = model, ""
    while isinstance(last, Pipeline):
        prefix, last = f"{prefix}{last.steps[-1][0]}__", last.steps[-1][1]
    if not has_fit_parameter(last, "sample_weight"):
        raise TypeError(
            f"sample_weight was given, but the cost_model {type(last).__name__} cannot use it. "
            "Pass a regressor that can, or 'auto'."
        )
    return model.fit(rows.X, rows.spend, **{f"{prefix}sample_weight": rows.weights})


def predict_cost(model: Any, X: np.ndarray) -> np.ndarray:
    """Return the expected cost of treating each row, never negative."""
    return np.maximum(predict_mean(model, X), 0.0)


def cross_fit_cost(cost_model: Any, study: Study, seed: int) -> np.ndarray:
    """Return each row's expected cost by a model that did not see its fold."""
    cost = np.empty(len(study.X))
    for train, test in study.splits():
        cost[test] = predict_cost(fit_cost(cost_model, study.take(train), seed), study.X[test])
    return cost
