"""Cross-fitting: the models that score new rows, and the training rows' out-of-fold values."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from skpolicy._tables import Nuisances, dr_scores
from skpolicy.scores._blocks import Joined, in_blocks
from skpolicy.scores._default._effect import EffectModel
from skpolicy.scores._default._propensity import PropensityModel
from skpolicy.scores._default._regressor import BlendedRegressor
from skpolicy.scores._econml._adapter import (
    fit_dr_learner,
    fit_final_stage,
    fit_learner,
    fit_regressor,
    own_splits,
    predict_effects,
    predict_mean,
    predict_means,
    predict_propensities,
)
from skpolicy.scores._econml._copies import in_outcome_units, is_dr_learner, seeded_copy
from skpolicy.scores._study import Study

_LARGE_STUDY = 20_000
_MAX_COLUMNS = 10_000


class NuisanceModels(NamedTuple):
    """One fold's models. A user's outcome model `sees_known` propensities, in EconML's W."""

    outcome: Any
    propensity: Any
    sees_known: bool = False

    def predict(self, X: Any, known: np.ndarray | None, n_jobs: int | None = 1) -> Nuisances:
        """Return the nuisances, with the propensities not yet clipped."""
        if known is None:
            known = in_blocks(partial(predict_propensities, self.propensity), X, n_jobs)
        elif self.sees_known:
            X = Joined(X, known[:, 1:])
        return Nuisances(in_blocks(partial(self._means, known.shape[1] - 1), X, n_jobs), known)

    def _means(self, n_arms: int, X: np.ndarray) -> np.ndarray:
        if isinstance(self.outcome, BlendedRegressor) and self.outcome.role == "outcome":
            return self.outcome.predict_arms(X).T
        return predict_means(self.outcome, X, n_arms)


def effects_of(estimator: Any, X: Any, n_arms: int, n_jobs: int | None = 1) -> np.ndarray:
    """Return each row's effect in each arm, by the default model or a user's."""
    if isinstance(getattr(estimator, "model_final", None), EffectModel):
        estimator = (
            estimator.multitask_model_cate if n_arms > 1 else estimator.fitted_models_final[0]
        )
    if isinstance(estimator, EffectModel):
        return in_blocks(estimator.predict, X, n_jobs).reshape(-1, n_arms)
    return in_blocks(partial(predict_effects, estimator, n_arms=n_arms), X, n_jobs)


def costs_of(models: Any, X: Any, n_jobs: int | None = 1) -> np.ndarray:
    """Return each row's expected cost, never negative, by one model or a list with one by arm."""
    each = models if isinstance(models, list) else [models]
    return in_blocks(
        lambda block: np.column_stack([predict_mean(m, block) for m in each]).clip(0), X, n_jobs
    )


def check_width(n_columns: int) -> None:
    """Refuse a table that the default models could make little of."""
    if n_columns > _MAX_COLUMNS:
        raise ValueError(
            f"X has {n_columns:,} columns once encoded, and the default models take at most "
            f"{_MAX_COLUMNS:,}, of which they fit only a few hundred. Drop some, or reduce them "
            "with a preprocessor, such as DRScores(preprocessor=PCA(300))."
        )


def _enough_rows(study: Study) -> int:
    """Return the most rows that a fold's default models learn from. The final ones take all.

    The number grows as the root of the study's size, unless that would starve an arm.
    """
    arms = study.target.treatment
    rarest = np.bincount(arms, None if study.weights is None else study.weights > 0).min()
    return int(max(np.sqrt(40_000 * len(arms)), 10_000 * len(arms) / rarest))


class CrossFit:
    """An outcome model and a propensity model for each fold, and the effect model of all rows.

    A user's DRLearner brings its own nuisance models. Any other estimator gets the default ones.
    `advance` is called after each fold's fit, and after the effect model's.
    """

    def __init__(
        self,
        estimator: Any,
        study: Study,
        min_propensity: float,
        seed: int,
        n_jobs: int | None,
        advance: Callable[[], Any] = lambda: None,
    ) -> None:
        self.template, self.study, self.seed, self.n_jobs = estimator, study, seed, n_jobs
        self.min_propensity, self.advance = min_propensity, advance
        enough = _enough_rows(study) if estimator is None else None
        self.splits = [(train[:enough].copy(), test) for train, test in study.splits()]
        if is_dr_learner(estimator):
            self.estimator = fit_dr_learner(self._copy(), study)
            pairs = self.estimator.models_regression[0], self.estimator.models_propensity[0]
            self.models = [NuisanceModels(*pair, True) for pair in zip(*pairs, strict=True)]
            found = self._by_fold(
                lambda fold, _, rows: self.models[fold].predict(rows.X, rows.propensities)
            )
        else:
            self.own_splits = own_splits(seeded_copy(estimator, seed), study)
            self.models, found = map(list, zip(*self._by_fold(self._fit_nuisances), strict=True))
        self.nuisances = Nuisances(*map(self._gather, zip(*found, strict=True)))
        if not is_dr_learner(estimator):
            # Averaging steadies a small study's outcome models. For a large one it only takes time.
            models = self.models[: 5 if len(study.X) < _LARGE_STUDY else 1]
            self.estimator = self._fit_effect(study, self.nuisances, models)
        if estimator is None:
            self.estimator = self._as_dr_learner(self.estimator)
        advance()

    def effects(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's effects out of fold, and as the final model would give them if new.

        The other folds' DR scores would not do as a fold's target, since their outcome models saw
        this fold. So the scores are formed anew, with this fold's own outcome model.
        """

        def fit(fold: int, rows: Study) -> Any:
            known = self.nuisances.propensities[self.splits[fold][0]]
            models = self.models[fold]._replace(
                sees_known=self.models[fold].sees_known and rows.propensities is not None
            )
            return self._fit_effect(rows, models.predict(rows.X, known), [models])

        n_arms = self.study.n_arms
        return self._out_of_fold(fit, lambda m, X: effects_of(m, X, n_arms), self.estimator)

    def costs(self, template: Any, final: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's costs out of fold, and as the `final` model would give them if new."""
        return self._out_of_fold(
            lambda fold, rows: self.fit_cost(template, rows, self.splits[fold][0]), costs_of, final
        )

    def fit_cost(self, template: Any, study: Study, rows: Any = slice(None)) -> Any:
        """Return a model of the spend on an arm's rows, or with several arms a list of them."""
        weights, models = study.weights, []
        for arm in range(1, study.n_arms + 1):
            if study.controls.size:  # The model cannot adjust for them, so its weights must.
                chance = self.nuisances.propensities[rows, arm].clip(self.min_propensity)
                weights = (1 if study.weights is None else study.weights) / chance
            own = study._replace(weights=weights).take(study.target.treatment == arm)
            data = own.covariates, own.target.cost, own.weights
            if isinstance(template, str):
                models.append(BlendedRegressor("cost", self.seed).fit(*data, own.groups))
            else:
                model = seeded_copy(template, self.seed)
                models.append(fit_regressor(model, *data, resample=study.weights is None))
        return models[0] if study.target.arms is None else models

    def _by_fold(self, function: Callable[[int, Study, Study], Any]) -> list:
        def run(fold: int) -> Any:
            result = function(fold, *self.study.split(*self.splits[fold]))
            self.advance()
            return result

        parallel = Parallel(self.n_jobs, backend="threading")
        return parallel(delayed(run)(fold) for fold in range(len(self.splits)))

    def _gather(self, by_fold: Iterable[np.ndarray]) -> np.ndarray:
        values = np.concatenate(list(by_fold))
        gathered = np.empty_like(values)
        gathered[np.concatenate([test for _, test in self.splits])] = values
        return gathered

    def _out_of_fold(
        self, fit: Callable[[int, Study], Any], predict: Callable[..., np.ndarray], final: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        def run(fold: int, rows: Study, held_out: Study) -> list[np.ndarray]:
            model, seen = fit(fold, rows), rows.covariates[: min(len(held_out.X), 5000)]
            return [predict(model, X) for X in (held_out.covariates, seen)[: 1 if fold else 2]]

        found = self._by_fold(run)
        deployed = predict(final, self.study.covariates)
        # A model that remembers its rows spreads them further than it will spread new ones.
        new, seen = (values.std(axis=0) for values in found[0])
        remembers = new < seen * min(0.9, np.exp(-4 / np.sqrt(len(found[0][1]))))
        for arm in np.flatnonzero(remembers):
            mean = deployed[:, arm].mean()
            deployed[:, arm] = mean + (deployed[:, arm] - mean) * new[arm] / seen[arm]
        return self._gather(values[0] for values in found), deployed

    def _copy(self) -> Any:
        learner = in_outcome_units(seeded_copy(self.template, self.seed), self.study.target.outcome)
        if is_dr_learner(learner):
            learner.min_propensity = max(learner.min_propensity, self.min_propensity)
        return learner

    def _fit_nuisances(self, _: int, rows: Study, held_out: Study) -> tuple[Any, Nuisances]:
        arm, n_arms, seed = rows.target.treatment, rows.n_arms, self.seed
        X = Joined(rows.X, arm[:, None] == np.arange(1, n_arms + 1))
        outcome = BlendedRegressor("outcome", seed, n_arms)
        models = NuisanceModels(
            outcome.fit(X, rows.target.outcome, rows.weights, rows.groups), None
        )
        if rows.propensities is None:
            chances = PropensityModel(seed) if n_arms > 1 else BlendedRegressor("propensity", seed)
            models = models._replace(propensity=chances.fit(rows.X, arm, rows.weights, rows.groups))
        return models, models.predict(held_out.X, held_out.propensities)

    def _fit_effect(self, study: Study, nuisances: Nuisances, models: list[NuisanceModels]) -> Any:
        if is_dr_learner(self.template):
            return fit_final_stage(self._copy(), study, nuisances)
        if self.template is not None:
            return fit_learner(self._copy(), study, self.own_splits)
        chances, weights = nuisances.propensities.clip(self.min_propensity), study.weights
        scores = dr_scores(study.target, Nuisances(nuisances.means, chances))
        # Overlap weights are inverse to the variance of a DR score. Where the propensity follows
        # controls, though, they would tilt the effect towards some of those.
        if not study.controls.size and study.propensities is None:
            weights = (1 if weights is None else weights) / (1 / chances).sum(axis=1)
        del chances
        held = np.median(study.controls, axis=0)
        model = EffectModel([each.outcome for each in models], self.seed, held)
        return model.learn(study.covariates, scores, study.target, weights, study.groups)

    def _as_dr_learner(self, model: EffectModel) -> Any:
        """Return a DRLearner whose final stage is `model`. It needs to see only a few rows."""
        from econml.dr import DRLearner

        study = self.study._replace(weights=None, groups=None)
        firsts = np.unique(study.target.treatment, return_index=True)[1]
        rows = np.union1d(firsts, np.arange(min(len(study.X), 1000)))
        learner = DRLearner(
            model_final=model,
            multitask_model_final=study.n_arms > 1,
            min_propensity=self.min_propensity,
        )
        nuisances = Nuisances(*(values[rows] for values in self.nuisances))
        return fit_final_stage(learner, study.take(rows), nuisances)
