"""What the stage estimates, against simulated truth and real trials."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from causaldata import nsw_mixtape
from scipy.special import expit
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

from skpolicy import DRScores, make_target
from skpolicy._tables import Target
from skpolicy.scores import BlendedRegressor, EffectModel
from tests.scores.helpers import dr_scores, dr_spend, linear_learner, quick_stage


def confounded(n, strength=0.8):
    """Return a study whose effect is 1, and whose raw difference is far from it."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, n)
    treatment = rng.random(n) < expit(strength * x)
    X = pd.DataFrame({"x": x})
    return X, make_target(2 * x + treatment + rng.standard_normal(n), treatment)


def errors_from(truth, scores):
    return abs(scores.mean() - truth) / (scores.std() / len(scores) ** 0.5)


@pytest.mark.parametrize("outcome_right", [True, False])
@pytest.mark.parametrize("propensity_right", [True, False])
def test_scores_are_right_if_either_nuisance_model_is(outcome_right, propensity_right):
    X, y = confounded(20_000)
    learner = linear_learner(
        model_regression=LinearRegression() if outcome_right else DummyRegressor(),
        model_propensity=LogisticRegression() if propensity_right else DummyClassifier(),
    )
    distance = errors_from(1, dr_scores(quick_stage(learner).fit_transform(X, y), y))
    assert distance < 3 if outcome_right or propensity_right else distance > 30


def test_a_known_propensity_makes_up_for_a_wrong_outcome_model():
    X, y = confounded(20_000)
    X["chance"] = expit(0.8 * X["x"])
    learner = linear_learner(model_regression=DummyRegressor(), model_propensity=DummyClassifier())
    table = quick_stage(learner, propensity="chance").fit(X, y).transform(X)
    np.testing.assert_array_equal(table["propensity"], X["chance"])
    assert table["effect"].mean() == pytest.approx(1, abs=0.1)


def test_the_default_removes_confounding():
    X, y = confounded(4000)
    table = DRScores(cv=3, random_state=0).fit_transform(X, y)
    assert errors_from(1, dr_scores(table, y)) < 3
    assert abs(table["propensity"] - expit(0.8 * X["x"])).mean() < 0.03
    assert abs(table["effect"] - 1).mean() < 0.1


@pytest.mark.parametrize("known", [None, "chance"])
@pytest.mark.parametrize("estimator", [None, linear_learner()])
def test_poor_overlap_is_clipped_and_warned_of(estimator, known):
    X, y = confounded(1500, strength=4)
    X["chance"] = expit(4 * X["x"])
    stage = DRScores(estimator, propensity=known, min_propensity=0.05, cv=2, random_state=0)
    with pytest.warns(UserWarning, match="clipped|Poor overlap") as caught:
        propensity = stage.fit_transform(X, y)["propensity"]
    clipped, overlap = (str(warning.message) for warning in caught)
    assert clipped.startswith(f"{propensity.isin([0.05, 0.95]).sum()} of 1500 propensities")
    assert overlap.startswith("Poor overlap")
    for values in propensity, stage.transform(X)["propensity"]:
        assert (values.min(), values.max()) == (0.05, 0.95)


def test_a_trial_sorted_by_arm_recovers_its_difference_in_means():
    data = nsw_mixtape.load_pandas().data
    y = make_target(data["re78"], data["treat"])
    table = DRScores(random_state=0).fit_transform(data.drop(columns=["re78", "treat"]), y)
    difference = data.groupby("treat")["re78"].mean().diff().iloc[1]
    assert errors_from(difference, dr_scores(table, y)) < 0.5


@pytest.mark.parametrize(
    ("truth", "most_error"),
    [
        (lambda x: 0 * x[0], 0.08),
        (lambda x: x[:5].sum(axis=0) / 2, 0.1),
        (lambda x: 2.0 * (x[0] > 0) * (x[1] > 0), 0.25),
        (lambda x: np.sin(2 * x[0]), 0.2),
    ],
    ids=["nothing", "linear", "steps", "wave"],
)
def test_the_default_model_is_as_flexible_as_the_truth(truth, most_error):
    rng = np.random.default_rng(0)
    X, new = rng.standard_normal((2, 3000, 10))
    model = BlendedRegressor().fit(X, truth(X.T) + rng.standard_normal(3000))
    assert np.mean((model.predict(new) - truth(new.T)) ** 2) ** 0.5 < most_error


def test_the_plug_in_helps_when_right_and_is_dropped_when_wrong():
    rng = np.random.default_rng(0)

    def errors(n, believed):
        X = rng.standard_normal((n, 5))
        effect = X.sum(axis=1) / 4
        scores = effect + 3 * rng.standard_normal(n)
        means = SimpleNamespace(
            predict_arms=lambda Z: np.outer([-0.5, 0.5], believed(Z.sum(1) / 4))
        )
        target = Target(scores, np.arange(n) % 2)
        steadied = EffectModel([means]).learn(X, scores[:, None], target, None, None)
        models = BlendedRegressor().fit(X, scores), steadied
        return [np.std(model.predict(X) - effect) for model in models]

    alone, steadied = errors(300, lambda effect: effect)
    assert steadied < 0.7 * alone
    alone, misled = errors(20_000, lambda effect: 5 - effect)
    assert misled < alone + 0.02


def test_a_wide_table_keeps_its_signal():
    rng = np.random.default_rng(0)
    X, treatment = rng.standard_normal((500, 260)), rng.random(500) < 0.5
    y = make_target(X[:, 1] + 2 * treatment * X[:, 0] + rng.standard_normal(500), treatment)
    effect = DRScores(propensity=0.5, cv=2, random_state=0).fit(X, y).transform(X)["effect"]
    assert np.corrcoef(effect, X[:, 0])[0, 1] > 0.95


def test_units_do_not_matter(trial):
    stage = DRScores(cost=1, cv=2, random_state=0)
    effect = stage.fit(trial.X, trial.y).transform(trial.X)["effect"]
    X, y = trial.X * 1e9, make_target(1e-6 * trial.outcome + 1, trial.treatment)
    np.testing.assert_allclose(1e6 * stage.fit(X, y).transform(X)["effect"], effect, atol=1e-3)


def test_weights_choose_the_population():
    rng = np.random.default_rng(0)
    treatment, hidden = rng.random((2, 1000)) < 0.5
    X, y = (
        rng.random((1000, 2)),
        make_target(treatment * hidden + rng.normal(0, 0.1, 1000), treatment),
    )
    stage = DRScores(cv=2, random_state=0)
    for weights, mean in (1 + 8 * hidden, 0.9), (~hidden, 0):
        effect = stage.fit(X, y, sample_weight=weights).transform(X)["effect"]
        assert effect.mean() == pytest.approx(mean, abs=0.05)


def incentive_trial(n):
    """Return a trial whose incentive of 10 is paid only if claimed, and its expected cost."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.standard_normal(n)})
    treatment, take_up = rng.random(n) < 0.5, expit(3 * X["x"])
    spend = 10.0 * (rng.random(n) < take_up)
    return X, make_target(rng.standard_normal(n), treatment, cost=spend), 10 * take_up


def test_costs_are_learned_from_the_treated_out_of_fold():
    X, y, expected = incentive_trial(3000)
    stage = quick_stage(cost_model="auto")
    cost = stage.fit_transform(X, y)["cost"]
    for learned in cost, stage.transform(X)["cost"]:
        assert abs(learned - expected).mean() < 0.5
    row = y["treatment"].idxmax()
    y.loc[y["treatment"] == 0, "cost"] = 999
    assert stage.fit_transform(X, y)["cost"].equals(cost)
    y.loc[row, "cost"] = 999
    assert stage.fit_transform(X, y)["cost"][row] == cost[row]


def test_a_wrong_cost_model_is_never_negative_and_is_corrected():
    X, y, expected = incentive_trial(20_000)
    table = quick_stage(cost_model=LinearRegression()).fit_transform(X, y)
    assert table["cost"].min() == 0
    chosen = X["x"].between(0.3, 1)
    assert table["cost"][chosen].mean() < expected[chosen].mean() - 1
    assert errors_from(expected[chosen].mean(), dr_spend(table, y)[chosen]) < 3
