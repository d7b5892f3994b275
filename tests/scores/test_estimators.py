"""The stage on real EconML estimators."""

import warnings

import numpy as np
import pytest
from econml.dml import CausalForestDML, LinearDML
from econml.dr import DRLearner, ForestDRLearner, LinearDRLearner
from econml.iv.dr import LinearDRIV
from econml.metalearners import SLearner, TLearner, XLearner
from pandas.testing import assert_frame_equal
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

from skpolicy import DRScores, make_target
from skpolicy.scores import BlendedRegressor
from tests.scores.helpers import dr_scores, linear_learner, quick_stage


def trees():
    return make_pipeline(ExtraTreesRegressor(5, min_samples_leaf=5))


NUISANCES = {"model_regression": trees(), "model_propensity": LogisticRegression()}
RESIDUALS = {"model_y": trees(), "model_t": LogisticRegression(), "discrete_treatment": True}
ESTIMATORS = [
    None,
    DRLearner(**NUISANCES),
    LinearDRLearner(**NUISANCES),
    ForestDRLearner(**NUISANCES, n_estimators=12, n_jobs=1),
    CausalForestDML(**RESIDUALS, n_estimators=12, drate=False, n_jobs=1),
    LinearDML(**RESIDUALS),
    TLearner(models=[trees(), trees()]),
    XLearner(models=trees()),
]


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
def test_estimators_learn_repeatably_and_out_of_fold(trial, estimator):
    stage = DRScores(estimator, cost="cost", cv=2, random_state=0)
    table = stage.fit_transform(trial.X, trial.y)
    new = stage.transform(trial.X)
    for effect in table["effect"], new["effect"]:
        assert np.corrcoef(effect, trial.effect)[0, 1] > 0.6
    # Called directly, EconML 0.16 sets off scikit-learn's deprecations.
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        np.testing.assert_allclose(new["effect"], stage.estimator_.effect(trial.X.to_numpy()))
    assert isinstance(stage.estimator_, DRLearner if estimator is None else type(estimator))
    assert stage.estimator_ is not estimator
    assert_frame_equal(stage.fit(trial.X, trial.y).transform(trial.X), new, check_exact=True)

    y = trial.y
    y.loc[7, "outcome"] += 50
    moved = stage.fit_transform(trial.X, y)
    assert moved.loc[7].equals(table.loc[7])
    assert not moved["effect"].equals(table["effect"])


def test_econmls_own_model_selection_runs_without_warnings(trial):
    stage = DRScores(
        LinearDRLearner(model_regression="linear", model_propensity="linear"),
        cost=1,
        cv=2,
        random_state=0,
    )
    assert np.corrcoef(stage.fit_transform(trial.X, trial.y)["effect"], trial.effect)[0, 1] > 0.8


def test_the_table_holds_the_scores_that_econml_fitted(trial):
    stage = quick_stage(cost="cost", min_propensity=0.4)
    with pytest.warns(UserWarning, match="clipped"):
        table = stage.fit_transform(trial.X, trial.y)
    by_hand = LinearRegression().fit(trial.X, dr_scores(table, trial.y))
    np.testing.assert_allclose(
        stage.transform(trial.X)["effect"], by_hand.predict(trial.X), atol=1e-5
    )


@pytest.fixture
def fits(monkeypatch):
    """Record the model, X and weights of every fit of a linear or a default model."""
    calls = []
    for cls in LinearRegression, LogisticRegression, BlendedRegressor:

        def fit(self, X, y, sample_weight=None, *groups, original=cls.fit):
            calls.append((getattr(self, "role", type(self).__name__), X[:], sample_weight))
            return original(self, X, y, sample_weight, *groups)

        monkeypatch.setattr(cls, "fit", fit)
    return calls


@pytest.mark.parametrize(
    ("estimator", "outcome", "propensity"),
    [(None, "outcome", "propensity"), (linear_learner(), "LinearRegression", "LogisticRegression")],
)
@pytest.mark.parametrize("known", [None, 0.5])
def test_each_nuisance_model_is_fitted_once_a_fold(
    trial, fits, estimator, outcome, propensity, known
):
    stage = DRScores(estimator, cost=1, propensity=known, cv=3, random_state=0)
    stage.fit_transform(trial.X[:75], trial.y[:75])
    names = [name for name, *_ in fits]
    assert (names.count(outcome), names.count(propensity)) == (3, 0 if known else 3)


@pytest.mark.parametrize("estimator", [None, linear_learner(model_final=LinearRegression())])
@pytest.mark.parametrize("cost_model", ["auto", make_pipeline(LinearRegression())])
def test_weights_and_groups_reach_every_model(fits, estimator, cost_model):
    rng = np.random.default_rng(0)
    group = rng.permutation(72) // 4
    X, y = group[:, None] / 18, make_target(rng.random(72), group % 2, cost=rng.random(72))
    stage = DRScores(estimator, cost_model=cost_model, cv=3, random_state=0)
    stage.fit_transform(X, y, sample_weight=1 + X[:, 0], groups=[f"school {g}" for g in group])
    assert len(fits) == 3 + 3 + 4 + 4
    for name, seen, weights in fits:
        # Whole groups, each in one run of rows.
        assert (seen[:, 0].reshape(-1, 4) == seen[::4, :1]).all()
        # The default effect model's weights hold the overlap too.
        spread = np.std(np.log(weights / (1 + seen[:, 0])))
        assert spread < (0.1 if name == "effect" else 1e-9)


def test_a_splitter_sets_the_folds_and_gets_the_seed(trial):
    X, y = trial.X, trial.y
    table = quick_stage(cost=1, cv=list(KFold(3).split(X))).fit_transform(X, y)
    model = LogisticRegression().fit(X[100:], trial.treatment[100:])
    np.testing.assert_allclose(table["propensity"][:100], model.predict_proba(X[:100])[:, 1], 1e-6)
    stage = quick_stage(cost=1, cv=KFold(2, shuffle=True))
    assert_frame_equal(stage.fit_transform(X, y), stage.fit_transform(X, y))


@pytest.mark.parametrize(
    "estimator",
    [None, linear_learner(model_regression=LogisticRegression(), discrete_outcome=True)],
)
def test_a_binary_outcome_gives_probabilities_in_its_own_units(trial, estimator):
    stage = DRScores(estimator, cost=1, propensity=0.5, cv=2, random_state=0)
    table = stage.fit_transform(trial.X, make_target(trial.outcome > 0, trial.treatment))
    assert table["mu1"].between(0, 1, inclusive="neither").all()
    assert table["mu1"].nunique() > 250
    harm = make_target(100 * (trial.outcome <= 0), trial.treatment, maximize=False)
    rescaled = stage.fit_transform(trial.X, harm)
    np.testing.assert_allclose(rescaled["effect"], 100 * table["effect"])
    np.testing.assert_allclose(rescaled["mu0"], 100 * table["mu0"] - 100)


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (LinearRegression(), {}, "must be an EconML CATE estimator"),
        (DRLearner, {}, "must be an EconML CATE estimator"),
        (LinearDRIV(), {}, "must not need an instrument"),
        (SLearner(overall_model=LogisticRegression()), {}, "hard labels"),
        (DRLearner(model_propensity=RidgeClassifier()), {}, "hard labels of model_propensity"),
        (DRLearner(categories=["none", "mail"]), {}, "categories must be 'auto'"),
        (TLearner(models=trees()), {"sample_weight": np.ones(300)}, "TLearner cannot use it"),
    ],
)
def test_unsuitable_estimators_are_refused(trial, estimator, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        quick_stage(estimator, cost=1).fit(trial.X, trial.y, **options)
