"""The stage and a policy together, inside stock scikit-learn."""

import pickle
from functools import partial

import numpy as np
import pytest
import sklearn
from econml.dr import DRLearner
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_val_score
from sklearn.pipeline import Pipeline

from skpolicy import (
    DRScores,
    ExactPolicy,
    GLCPolicy,
    RankCutPolicy,
    budget_curve,
    compare,
    diagnose_rank_cut,
    evaluate,
    make_target,
    make_welfare_scorer,
)
from skpolicy.datasets import make_simulation1

TRAIN, TEST = (make_simulation1(900, cost_spread=0.5, random_state=seed) for seed in (0, 1))


def pipeline(policy=None, memory=None, **options):
    learner = DRLearner(model_regression=LinearRegression(), model_propensity=LogisticRegression())
    options = {"cost": "cost", "propensity": 0.5, "cv": 2, "random_state": 0} | options
    steps = [("cate", DRScores(learner, **options)), ("policy", policy or GLCPolicy(0.5, 0.25))]
    return Pipeline(steps, memory=memory)


@pytest.fixture(scope="module")
def fitted():
    return pipeline().fit(TRAIN.X, TRAIN.y)


@pytest.mark.parametrize("scope", ["cohort", "unit"])
@pytest.mark.parametrize("policy", [GLCPolicy, RankCutPolicy, ExactPolicy])
def test_held_out_welfare_is_near_the_truth(policy, scope):
    pipe = pipeline(policy(0.5, 0.1, scope=scope)).fit(TRAIN.X, TRAIN.y)
    truth, report = np.mean(pipe.predict(TEST.X) * TEST.effect), evaluate(pipe, TEST.X, TEST.y)
    assert report.welfare == pytest.approx(pipe.score(TEST.X, TEST.y))
    assert report.welfare == pytest.approx(truth, abs=3 * report.std_error)
    assert report.gain_conf_int[0] > 0


def test_clones_pickles_and_frozen_parts_agree(fitted):
    frozen_stage = Pipeline([("cate", FrozenEstimator(fitted[0])), ("policy", clone(fitted[1]))])
    copies = {
        "original": fitted,
        "clone": clone(fitted).fit(TRAIN.X, TRAIN.y),
        "pickle": pickle.loads(pickle.dumps(fitted)),
        "frozen": FrozenEstimator(fitted),
        "frozen stage": frozen_stage.fit(TRAIN.X),
    }
    for copy in copies.values():
        assert np.array_equal(copy.predict(TEST.X), fitted.predict(TEST.X))
    assert not compare(copies, TEST.X, TEST.y)["difference"].any()
    assert diagnose_rank_cut(fitted, TEST.X).budget_price == pytest.approx(
        evaluate(fitted, TEST.X, TEST.y).budget_price
    )


def test_a_search_in_parallel_with_a_cache_matches_the_curve(tmp_path):
    budgets = [0.25, 0.5, 1.0]
    search = GridSearchCV(
        pipeline(memory=str(tmp_path)),
        {"policy__budget": budgets},
        scoring=make_welfare_scorer(cost_price=0.7),
        cv=3,
        n_jobs=2,
        error_score="raise",
    ).fit(TRAIN.X, TRAIN.y)
    folds = sklearn.model_selection.KFold(3)
    curve = budget_curve(search, TRAIN.X, TRAIN.y, budgets=budgets, cv=folds, n_jobs=2)
    net = curve["welfare"] - 0.7 * curve["spend"]
    assert search.cv_results_["mean_test_score"] == pytest.approx(net.to_numpy())


@pytest.mark.parametrize("routing", [False, True])
def test_totals_and_weights_reach_the_policy(fitted, routing):
    weights, plain = 1.0 + (TEST.effect > 0), fitted.score(TEST.X, TEST.y)
    with sklearn.config_context(enable_metadata_routing=routing):
        assert fitted.predict(TEST.X, total_budget=50, min_treated=0) @ TEST.cost <= 50
        assert fitted.score(TEST.X, TEST.y) == plain
        weighted = fitted.score(TEST.X, TEST.y, sample_weight=weights)
    assert weighted == pytest.approx(
        evaluate(fitted, TEST.X, TEST.y, sample_weight=weights).welfare
    )
    assert weighted != pytest.approx(plain)


def test_routing_carries_the_treatment_beside_a_plain_y(fitted):
    scorer = make_welfare_scorer()
    expected = cross_val_score(pipeline(), TRAIN.X, TRAIN.y, cv=2), fitted.score(TEST.X, TEST.y)
    with sklearn.config_context(enable_metadata_routing=True):
        beside = {"treatment": TRAIN.treatment}
        folds = cross_val_score(
            pipeline(), TRAIN.X, TRAIN.outcome, cv=2, scoring=scorer, params=beside
        )
        pipe = pipeline().fit(TRAIN.X, TRAIN.outcome, **beside)
        assert pipe.score(TEST.X, TEST.outcome, treatment=TEST.treatment) == expected[1]
    assert folds == pytest.approx(expected[0])


def test_learned_costs_and_segment_floors_together():
    def trial(study):
        X = study.X.drop(columns="cost").assign(region=np.where(study.effect > 0, "east", "west"))
        return X, make_target(study.outcome, study.treatment, cost=study.treatment * study.cost)

    policy = GLCPolicy(0.5, segment_coverage=0.2)
    pipe = pipeline(policy, cost=None, cost_model=LinearRegression(), segment="region")
    X, y = trial(TEST)
    report = evaluate(pipe.fit(*trial(TRAIN)), X, y)
    truth = np.mean(pipe.predict(X) * TEST.cost)
    assert report.spend == pytest.approx(truth, abs=3 * report.spend_std_error)
    assert report.segments.loc["west", "treated_share"] == pytest.approx(0.2, abs=0.005)
    assert report.segments.loc["west", "price"] > 0


def test_an_array_of_covariates_goes_with_a_y_that_keeps_its_index():
    X, y = TRAIN.X.to_numpy(), TRAIN.y.set_axis(np.arange(900)[::-1] * 2)
    pipe = pipeline(cost="x2").fit(X, y)
    assert pipe.score(X, y) == pipe.score(X, y.to_numpy())


def test_scoring_a_fold_of_one_arm_warns_to_shuffle(fitted):
    treated = TEST.treatment == 1
    with pytest.warns(UserWarning, match=r"100% of these rows were treated.*shuffle"):
        fitted.score(TEST.X[treated], TEST.y[treated])


@pytest.mark.parametrize("value", [evaluate, make_welfare_scorer()])
def test_a_target_from_other_rows_is_refused(fitted, value):
    with pytest.raises(ValueError, match="indexes of X and y disagree"):
        value(fitted, TEST.X[:450], TEST.y[450:])


def test_a_flat_cost_does_not_turn_a_covariate_into_the_effect():
    with pytest.raises(ValueError, match="put DRScores before the policy"):
        GLCPolicy(5, cost=25).fit(TRAIN.X, TRAIN.y)


def test_a_learned_cost_that_y_cannot_check_is_flagged():
    y = make_target(TRAIN.outcome, TRAIN.treatment, cost=TRAIN.cost)
    pipe = pipeline(cost=None, cost_model=LinearRegression()).fit(TRAIN.X, y)
    with pytest.warns(UserWarning, match="spend is only a prediction"):
        assert "With the costs as predicted" in str(evaluate(pipe, TEST.X, TEST.y))


def test_a_nested_pipeline_is_a_flat_one():
    flat = pipeline()
    nested = Pipeline([("inner", Pipeline(flat.steps[:1])), flat.steps[1]])
    options = {"budgets": [0.5], "cv": 2, "groups": np.arange(900) // 10}
    one, other = (budget_curve(pipe, TRAIN.X, TRAIN.y, **options) for pipe in (flat, nested))
    assert one.equals(other)


def test_scikit_learns_tools_work_or_say_why_not(fitted):
    X, y = TEST.X, TEST.y
    assert cross_val_predict(fitted, X, y, cv=2).shape == (900,)
    for method in "predict_proba", "decision_function":
        with pytest.raises(TypeError, match="by their ranks"):
            cross_val_predict(fitted, X, y, cv=2, method=method)
    options = {"scoring": {"net": make_welfare_scorer()}, "sample_weight": np.ones(900)}
    found = permutation_importance(fitted, X, y, n_repeats=1, random_state=0, **options)
    assert found["net"].importances_mean[:2].min() > 0


def test_a_policy_decides_without_the_controls_but_is_not_valued():
    pipe = pipeline(controls=["x1"]).fit(TRAIN.X, TRAIN.y)
    assert np.array_equal(pipe.predict(TEST.X.drop(columns="x1")), pipe.predict(TEST.X))
    for value in pipe.score, partial(evaluate, pipe):
        with pytest.raises(ValueError, match="needs 'x1' in X"):
            value(TEST.X.drop(columns="x1"), TEST.y)


def test_a_fitted_pipeline_shows_in_a_notebook(fitted):
    assert not hasattr(fitted, "classes_")
    assert "GLCPolicy" in fitted._repr_html_()


@pytest.mark.filterwarnings("ignore:Co-variance matrix is underdetermined")
def test_a_small_segment_is_in_every_folds_training_rows():
    X = TRAIN.X.assign(side=np.where(np.arange(900) < 4, "tiny", "rest"))
    pipe = pipeline(GLCPolicy(segment_coverage={"tiny": 0.5}, scope="unit"), segment="side")
    for seed in range(3):
        curve = budget_curve(pipe, X.to_dict("list"), TRAIN.y, budgets=[0.5], random_state=seed)
        assert curve["feasible"].all()
