"""A user's estimator, checked, and copied so that all of its settings hold and no state does."""

import inspect
import warnings
from collections.abc import Iterator, Mapping
from copy import deepcopy
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.utils import check_random_state

from skpolicy._tables import Target
from skpolicy.scores._econml._known import ExpectedValue, KnownOutcome

# EconML asks the models in these parameters for probabilities, and all others to predict.
_OUTCOME_MODELS = ("model_regression", "model_y")
_SOFT = (*_OUTCOME_MODELS, "model_propensity", "model_t", "propensity_model")


def is_dr_learner(estimator: Any) -> bool:
    """Tell whether `estimator` fits an outcome and a propensity model that the table can share."""
    if estimator is None:
        return False
    from econml.dr import DRLearner

    return isinstance(estimator, DRLearner)


def accepts(estimator: Any, argument: str) -> bool:
    """Tell whether the `fit` of `estimator` has `argument`."""
    return argument in inspect.signature(estimator.fit).parameters


def check_estimator(estimator: Any, target: Target, cv: Any) -> None:
    """Refuse what is no CATE estimator for `target`, and warn of settings that give way."""
    name = type(estimator).__name__
    if isinstance(estimator, type) or not all(hasattr(estimator, k) for k in ("fit", "effect")):
        raise TypeError(
            "estimator must be an EconML CATE estimator, such as DRLearner() or "
            f"CausalForestDML(discrete_treatment=True), or None for the default; got {estimator!r}."
        )
    if accepts(estimator, "Z"):
        raise TypeError(
            f"estimator must not need an instrument, as {name} does. "
            "To allocate offers, pass the instrument as the treatment."
        )
    if isinstance(getattr(estimator, "model_regression", None), KnownOutcome):
        raise ValueError(
            "estimator is the estimator_ of a fitted default stage, which holds that stage's data "
            "and cannot be fitted again. Pass None, or wrap the stage in FrozenEstimator."
        )
    codes = list(range(len(target.arms or (0, 1))))
    categories = getattr(estimator, "categories", "auto")
    if not isinstance(categories, str) and list(categories) != codes:
        raise ValueError(
            f"estimator sees the arms as {codes}, so its categories must be 'auto'; got "
            f"{categories!r}. Name the arms in make_target, with treated= or control=."
        )
    if len(codes) > 2 and not getattr(estimator, "discrete_treatment", True):
        raise ValueError(f"{name} would take the arms for doses. Give it discrete_treatment=True.")
    if getattr(estimator, "discrete_outcome", False) and len(np.unique(target.outcome)) > 2:
        raise ValueError(f"{name} has discrete_outcome=True, but the outcome has over two values.")
    _refuse_hard_labels(estimator)
    if is_dr_learner(estimator):
        own = estimator.cv
        usual = isinstance(own, Integral) and own in (2, cv if isinstance(cv, Integral) else 2)
        if not (usual or own is cv) or (estimator.mc_iters or 1) > 1:
            warnings.warn(
                f"{name} is fitted once on the stage's folds, in place of its own cv and mc_iters. "
                "Leave those at their defaults, and pass the folds as DRScores(cv=).",
                stacklevel=4,
            )


def _refuse_hard_labels(estimator: Any) -> None:
    for name, models in _settings(estimator).items():
        # A forest on a discrete treatment wraps its classifier by itself.
        wrapped = name.startswith("model_T") and getattr(estimator, "discrete_treatment", False)
        asks_softly = wrapped or name.removesuffix("_final") in _SOFT
        for model in models if isinstance(models, list | tuple) else [models]:
            hard = isinstance(model, BaseEstimator) and is_classifier(model)
            if hard and not (asks_softly and hasattr(model, "predict_proba")):
                remedy = "a model with predict_proba" if asks_softly else "a regressor"
                raise ValueError(
                    f"{type(estimator).__name__} would take the hard labels of {name}={model!r} "
                    f"for probabilities. Pass {remedy}."
                )


def _settings(model: Any) -> dict[str, Any]:
    """Return a model's parameters. EconML's estimators have no `get_params`."""
    if hasattr(model, "get_params"):
        return model.get_params(deep=False)
    names = inspect.signature(type(model)).parameters
    return {name: getattr(model, name) for name in names if hasattr(model, name)}


def seeded_copy(model: Any, seed: int) -> Any:
    """Return an unfitted copy of `model`, in which each unset ``random_state`` is `seed`."""
    if type(model).__module__.startswith("econml") and not hasattr(model, "get_params"):
        # Built anew, since its __init__ binds models and seeds into closures that no copy reaches.
        settings = _settings(model)
        if "random_state" in settings and _is_unset(settings["random_state"]):
            settings["random_state"] = seed
        return type(model)(**{k: seeded_copy(v, seed) for k, v in settings.items()})
    if isinstance(model, Iterator):
        return model
    if type(model) in (list, tuple):
        return type(model)(seeded_copy(part, seed) for part in model)
    model = deepcopy(clone(model, safe=False) if hasattr(model, "fit") else model)
    _seed(model, seed)
    return model


def _is_unset(random_state: Any) -> bool:
    return random_state is None or random_state is check_random_state(None)


def _seed(model: Any, seed: int) -> None:
    if isinstance(model, Mapping | list | tuple):
        for part in model.values() if isinstance(model, Mapping) else model:
            _seed(part, seed)
    elif not isinstance(model, type | FrozenEstimator) and any(
        hasattr(model, method) for method in ("fit", "get_n_splits")
    ):
        settings = _settings(model)
        if settings.get("random_state", seed) is None:
            model.random_state = seed
        _seed(settings, seed)


def in_outcome_units(estimator: Any, outcome: np.ndarray) -> Any:
    """Keep an estimator with ``discrete_outcome`` from answering in probabilities, in place."""
    low, high = float(outcome.min()), float(outcome.max())
    if not getattr(estimator, "discrete_outcome", False) or (low, high) == (0, 1):
        return estimator

    def wrapped(model: Any) -> Any:
        if isinstance(model, list):
            return list(map(wrapped, model))
        return ExpectedValue(model, low, high) if hasattr(model, "predict_proba") else model

    estimator.discrete_outcome = False
    for name in _OUTCOME_MODELS:
        if hasattr(estimator, name):
            setattr(estimator, name, wrapped(getattr(estimator, name)))
    return estimator
