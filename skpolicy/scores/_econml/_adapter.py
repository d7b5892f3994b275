"""Everything that touches an EconML estimator, through its public attributes."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.exceptions import DataConversionWarning

from skpolicy.scores._econml._known import KnownOutcome, KnownPropensity
from skpolicy.scores._study import Study

# The parameters that hold EconML's models, by how it asks a classifier for its answer.
_PREDICTING = ("models", "overall_model")
_PREFERRING_PROBABILITIES = ("model_regression", "model_propensity", "model_y", "model_t")
_ECONML_DEPRECATIONS = ".*(force_all_finite|l1_ratio|LogisticRegressionCV|parameter 'scoring')"


@contextmanager
def plain_sklearn() -> Iterator[None]:
    """Switch off the global settings that break EconML, and the warnings that only it can heed."""
    with (
        config_context(transform_output="default", enable_metadata_routing=False),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", _ECONML_DEPRECATIONS, FutureWarning)
        warnings.filterwarnings("ignore", "A column-vector y", DataConversionWarning)
        yield


def is_dr_learner(estimator: Any) -> bool:
    """Tell whether `estimator` fits an outcome and a propensity model that the table can share."""
    from econml.dr import DRLearner

    return isinstance(estimator, DRLearner)


def check_estimator(estimator: Any) -> None:
    """Refuse what is no CATE estimator, or would take effects from hard labels."""
    if isinstance(estimator, type) or not (
        hasattr(estimator, "fit") and hasattr(estimator, "effect")
    ):
        raise TypeError(
            "estimator must be an EconML CATE estimator, such as DRLearner() or "
            f"CausalForestDML(discrete_treatment=True), or None for the default; got {estimator!r}."
        )
    if "Z" in inspect.signature(estimator.fit).parameters:
        raise TypeError(
            f"estimator must not need an instrument, as {type(estimator).__name__} does. "
            "To allocate offers, pass the instrument as the treatment."
        )
    categories = getattr(estimator, "categories", "auto")
    if not isinstance(categories, str) and list(categories) != [0, 1]:
        raise ValueError(
            f"estimator sees the arms as 0 and 1, so its categories must be 'auto'; got "
            f"{categories!r}. Name the treated arm in make_target(..., treated=)."
        )
    for name in (*_PREDICTING, *_PREFERRING_PROBABILITIES):
        models = getattr(estimator, name, None)
        for model in models if isinstance(models, list | tuple) else [models]:
            soft = name in _PREFERRING_PROBABILITIES and hasattr(model, "predict_proba")
            if isinstance(model, BaseEstimator) and is_classifier(model) and not soft:
                remedy = "a regressor" if name in _PREDICTING else "a model with predict_proba"
                raise ValueError(
                    f"{type(estimator).__name__} would take the hard labels of {name}={model!r} "
                    f"for probabilities. Pass {remedy}."
                )


def seeded_copy(model: Any, seed: int) -> Any:
    """Return a copy of `model` in which every unset ``random_state``, however deep, is `seed`."""
    # A FrozenEstimator is its own clone.
    model = deepcopy(clone(model, safe=False))
    _seed(model, seed)
    return model


def _seed(model: Any, seed: int) -> None:
    if isinstance(model, list | tuple):
        for part in model:
            _seed(part, seed)
    elif not isinstance(model, type) and (hasattr(model, "fit") or hasattr(model, "split")):
        # EconML's estimators have no `get_params`, and XGBoost's no plain attributes.
        parts = (
            model.get_params(deep=False)
            if hasattr(model, "get_params")
            else getattr(model, "__dict__", {})
        )
        if parts.get("random_state", seed) is None:
            model.random_state = seed
        _seed([part for name, part in parts.items() if not name.startswith("_")], seed)


@plain_sklearn()
def fit_learner(estimator: Any, study: Study, **options: Any) -> Any:
    """Fit `estimator` to `study` in place."""
    accepted = inspect.signature(estimator.fit).parameters
    if study.weights is not None:
        if "sample_weight" not in accepted:
            raise TypeError(
                f"sample_weight was given, but {type(estimator).__name__} cannot use it. "
                "Pass an estimator that can, such as a DRLearner."
            )
        options["sample_weight"] = study.weights
    # An estimator that takes no groups does no cross-fitting of its own.
    if study.groups is not None and "groups" in accepted:
        options["groups"] = study.groups
    estimator.fit(study.outcome, study.treatment, X=study.X, **options)
    return estimator


def fit_dr_learner(estimator: Any, study: Study, min_propensity: float) -> Any:
    """Fit a DRLearner in place on the study's folds, so that its nuisance models serve us too."""
    cv, estimator.cv, estimator.mc_iters = estimator.cv, list(study.splits()), None
    estimator.min_propensity = max(estimator.min_propensity, min_propensity)
    known = None if study.propensity is None else study.propensity[:, None]
    if known is not None:
        estimator.model_propensity = KnownPropensity()
    # The folds keep groups whole, and EconML passes the groups on to the models' own searches.
    fit_learner(estimator, study, W=known)
    estimator.cv = cv
    return estimator


def fit_final_stage(learner: Any, study: Study, means: np.ndarray, propensity: np.ndarray) -> Any:
    """Fit a DRLearner's final stage alone, in place, on the nuisance values given."""
    learner.model_regression, learner.model_propensity = KnownOutcome(), KnownPropensity()
    learner.cv, learner.mc_iters, learner.discrete_outcome = 1, None, False
    return fit_learner(learner, study, W=np.column_stack([means, propensity]), inference=None)


@plain_sklearn()
def predict_effect(estimator: Any, X: np.ndarray) -> np.ndarray:
    """Return the effect of treatment for each row."""
    return np.asarray(estimator.effect(X), dtype=float).reshape(len(X))


@plain_sklearn()
def predict_mean(model: Any, X: np.ndarray) -> np.ndarray:
    """Return a regressor's prediction or a classifier's probability, never a hard label."""
    if hasattr(model, "predict_proba"):
        return model.predict_proba(X)[:, 1]
    return np.reshape(model.predict(X), len(X))


def predict_means(model: Any, X: np.ndarray) -> np.ndarray:
    """Return the columns μ₀ and μ₁."""
    with_arm = np.column_stack([X, np.empty(len(X))])
    means = np.empty((len(X), 2))
    for arm in (0, 1):
        with_arm[:, -1] = arm
        means[:, arm] = predict_mean(model, with_arm)
    return means
