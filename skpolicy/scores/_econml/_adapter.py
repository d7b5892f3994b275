"""Fitting EconML's estimators and asking them for answers, through their public attributes."""

import inspect
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.model_selection import check_cv
from sklearn.pipeline import Pipeline

from skpolicy._tables import Nuisances
from skpolicy.scores._econml._copies import accepts
from skpolicy.scores._econml._known import KnownOutcome, KnownPropensity
from skpolicy.scores._study import Study

_ECONML_NOISE = (
    ".*(force_all_finite|l1_ratio|LogisticRegressionCV will|parameter 'scoring'|A column-vector y)"
)


@contextmanager
def plain_sklearn() -> Iterator[None]:
    """Switch off the global settings that break EconML, and the warnings that only it can heed."""
    # Filters belong to the process. So one thread alone adds ours, and takes out no more than that:
    # catch_warnings would put back a list that other threads have since changed.
    ours = ("ignore", re.compile(_ECONML_NOISE, re.IGNORECASE), Warning, None, 0)
    mutes = threading.current_thread() is threading.main_thread() and ours not in warnings.filters
    if mutes:
        warnings.filterwarnings("ignore", _ECONML_NOISE)
    filters: Any = warnings.filters
    try:
        with config_context(transform_output="default", enable_metadata_routing=False):
            yield
    finally:
        for held in (filters, warnings.filters) if mutes else ():
            with suppress(ValueError):
                held.remove(ours)  # type: ignore[union-attr]


@contextmanager
def _set(estimator: Any, **settings: Any) -> Iterator[None]:
    """Give `estimator` other settings for one fit, so that the user's are those that it keeps."""
    own = {name: getattr(estimator, name) for name in settings}
    vars(estimator).update(settings)
    try:
        yield
    finally:
        vars(estimator).update(own)


@plain_sklearn()
def _fit(estimator: Any, study: Study, *extra: np.ndarray, **options: Any) -> Any:
    """Fit `estimator` to `study` in place, with `extra` columns in its W."""
    if study.weights is not None:
        if not accepts(estimator, "sample_weight"):
            raise TypeError(
                f"sample_weight was given, but {type(estimator).__name__} cannot use it. "
                "Pass an estimator that can, such as a DRLearner."
            )
        options["sample_weight"] = study.weights
    # An estimator that takes no groups does no cross-fitting of its own.
    if study.groups is not None and accepts(estimator, "groups"):
        options["groups"] = study.groups
    if sum(columns.shape[1] for columns in extra):
        options["W"] = np.hstack(extra)
    X = study.covariates
    if hasattr(estimator, "cate_feature_names"):  # Which it takes from a frame.
        X = pd.DataFrame(X, columns=study.names, copy=False)
    estimator.fit(study.target.outcome, study.target.treatment, X=X, **options)
    return estimator


def own_splits(estimator: Any, study: Study) -> list[tuple[np.ndarray, np.ndarray]] | None:
    """Return the splits of an estimator's own `cv`, as rows of the user's table, if it has any."""
    cv = getattr(estimator, "cv", None)
    if cv is None or isinstance(cv, Integral):
        return None
    rows = study.take(study.row.argsort())
    return list(check_cv(cv).split(rows.X, rows.target.treatment, rows.groups))


def fit_learner(estimator: Any, study: Study, splits: list | None) -> Any:
    """Fit an estimator that cross-fits by itself, on those rows of its `splits` that are here."""
    if splits is None:
        return _fit(estimator, study, study.controls)
    here = [[np.flatnonzero(np.isin(study.row, rows)) for rows in split] for split in splits]
    here = [split for split in here if len(split[1])]
    if not all(len(train) for train, _ in here):
        raise ValueError(
            f"One of the splits in the cv of {type(estimator).__name__} has no training rows left "
            "once the stage holds out a fold. Give it more splits, or a number of folds."
        )
    with _set(estimator, cv=here):
        return _fit(estimator, study, study.controls)


def fit_dr_learner(estimator: Any, study: Study) -> Any:
    """Fit a DRLearner in place on the study's folds, so that its nuisance models serve us too."""
    settings, extra = {"cv": list(study.splits()), "mc_iters": None}, [study.controls]
    if study.propensities is not None:
        settings["model_propensity"] = KnownPropensity(study.n_arms)  # type: ignore[assignment]
        extra.append(study.propensities[:, 1:])
    # The folds keep groups whole, and EconML passes the groups on to the models' own searches.
    with _set(estimator, **settings):
        return _fit(estimator, study, *extra)


def fit_final_stage(learner: Any, study: Study, nuisances: Nuisances) -> Any:
    """Fit a DRLearner's final stage alone, in place. It clips and trims the propensities itself."""
    learner.model_regression = KnownOutcome(study.n_arms)
    learner.model_propensity = KnownPropensity(study.n_arms)
    learner.cv, learner.mc_iters, learner.discrete_outcome = 1, None, False
    return _fit(learner, study, nuisances.means, nuisances.propensities[:, 1:], inference=None)


@plain_sklearn()
def fit_regressor(
    model: Any, X: np.ndarray, y: Any, weights: np.ndarray | None, resample: bool
) -> Any:
    """Fit a cost model in place. If it takes no weights, `resample` repeats rows instead."""
    if weights is None:
        model.fit(X, y)
    elif argument := _weights_argument(model):
        model.fit(X, y, **{argument: weights})
    elif resample:
        times = np.diff(np.cumsum(weights / weights.mean()).round().astype(int), prepend=0)
        model.fit(X.repeat(times, axis=0), y.repeat(times))
    else:
        raise TypeError(
            f"sample_weight was given, but the cost_model {model!r} cannot use it. "
            "Pass a regressor that can, or 'auto'."
        )
    return model


def _weights_argument(model: Any) -> str | None:
    """Return the name under which weights reach the regressor inside any meta-estimators."""
    if isinstance(model, Pipeline):
        step, last = model.steps[-1]
        return (argument := _weights_argument(last)) and f"{step}__{argument}"
    if accepts(model, "sample_weight"):
        return "sample_weight"
    if any(p.kind == p.VAR_KEYWORD for p in inspect.signature(model.fit).parameters.values()):
        inner = getattr(model, "estimator", getattr(model, "regressor", None))
        return "sample_weight" if inner is None else _weights_argument(inner)
    return None


@plain_sklearn()
def predict_effects(estimator: Any, X: np.ndarray, n_arms: int) -> np.ndarray:
    """Return each row's effect in each arm."""
    effects = estimator.effect(X) if n_arms == 1 else estimator.const_marginal_effect(X)
    return np.asarray(effects, dtype=float).reshape(len(X), n_arms)


def predict_mean(model: Any, X: np.ndarray) -> np.ndarray:
    """Return a regressor's prediction or a classifier's probability, never a hard label."""
    with config_context(transform_output="default", enable_metadata_routing=False):
        if hasattr(model, "predict_proba"):
            return model.predict_proba(X)[:, 1]
        return np.reshape(model.predict(X), len(X))


def predict_propensities(model: Any, X: np.ndarray) -> np.ndarray:
    """Return each row's chance of the control and of each arm."""
    if not hasattr(model, "predict_proba"):
        treated = predict_mean(model, X)
        return np.column_stack([1 - treated, treated])
    with config_context(transform_output="default", enable_metadata_routing=False):
        return model.predict_proba(X)


def with_arms(X: np.ndarray, arms: np.ndarray | int, n_arms: int) -> np.ndarray:
    """Return `X` and then an indicator for each arm, as EconML's outcome models take it."""
    indicators = np.reshape(arms, (-1, 1)) == np.arange(1, n_arms + 1)
    return np.hstack([X, np.broadcast_to(indicators, (len(X), n_arms))])


def predict_means(model: Any, X: np.ndarray, n_arms: int) -> np.ndarray:
    """Return each row's mean outcome under the control and each arm."""
    means = (predict_mean(model, with_arms(X, arm, n_arms)) for arm in range(n_arms + 1))
    return np.column_stack(list(means))
