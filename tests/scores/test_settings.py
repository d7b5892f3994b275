"""What a user configured is honoured or refused."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from inspect import signature

import numpy as np
import pandas as pd
import pytest
from econml.dml import LinearDML
from econml.dr import DRLearner, LinearDRLearner
from econml.metalearners import TLearner, XLearner
from econml.orf import DMLOrthoForest, DROrthoForest
from pandas.testing import assert_frame_equal
from scipy.special import expit
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, LeaveOneGroupOut, PredefinedSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from skpolicy import DRScores, make_target
from tests.scores.helpers import dr_scores, linear_learner, quick_stage

N = 300
rng = np.random.default_rng(0)
X = pd.DataFrame({"row": np.arange(N), "x": rng.normal(size=N)})
ARM = rng.integers(2, size=N)
Y = make_target(ARM * (1 + X["x"]) + rng.normal(0, 0.5, N), ARM)
LINEAR = {
    "model_y": LinearRegression(),
    "model_t": LogisticRegression(),
    "discrete_treatment": True,
}


class Spy(LinearRegression):
    """Record which rows of X each fit saw."""

    seen = []  # noqa: RUF012

    def fit(self, X, y, sample_weight=None):
        self.seen.append(set(X[:, 0].astype(int)))
        return super().fit(X, y, sample_weight)


def test_a_split_trains_on_its_own_training_rows_alone():
    Spy.seen.clear()
    splits = [(np.arange(200, 300), np.arange(150)), (np.arange(100), np.arange(150, 300))]
    quick_stage(linear_learner(model_regression=Spy()), cv=splits).fit(X, Y)
    assert Spy.seen == [set(train) for train, _ in splits]
    with pytest.raises(ValueError, match="hold out every row exactly once"):
        quick_stage(cv=[(np.arange(N), test) for _, test in splits]).fit(X, Y)


@pytest.mark.parametrize(
    "cv", [KFold(2), PredefinedSplit(np.arange(N) // 150), list(KFold(2).split(X))]
)
def test_an_estimators_own_splits_mean_the_users_rows(cv):
    Spy.seen.clear()
    stage = quick_stage(LinearDML(**LINEAR | {"model_y": Spy()}, cv=cv))
    stage.fit_transform(X, Y)
    assert Spy.seen[:2] == [set(range(150, 300)), set(range(150))]
    assert [len({row // 150 for row in rows}) for rows in Spy.seen] == [1] * 6


@pytest.mark.parametrize("setting", [{"cv": 7}, {"cv": KFold(3)}, {"mc_iters": 3}])
def test_a_dr_learner_says_when_its_own_folds_give_way(setting):
    with pytest.warns(UserWarning, match=r"DRScores\(cv=\)"):
        quick_stage(linear_learner(**setting)).fit(X, Y)


def test_one_cluster_can_be_left_out_at_a_time():
    school = np.arange(N) % 6
    stage = quick_stage(cv=LeaveOneGroupOut(), propensity=0.5)
    table = stage.fit_transform(X, make_target((school < 3) + X["x"], school < 3), groups=school)
    np.testing.assert_allclose(table["effect"], 1, atol=1e-6)


@pytest.mark.skipif(
    "trimming_threshold" not in signature(DRLearner).parameters, reason="EconML 0.16"
)
@pytest.mark.filterwarnings("ignore:.*(clipped|Poor overlap)")
def test_trimming_holds_out_of_fold():
    chance = expit(4 * X["x"]).clip(1e-4, 1 - 1e-4)
    y = make_target(Y["outcome"], np.random.default_rng(1).random(N) < chance)
    nothing = DummyRegressor(strategy="constant", constant=0)
    learner = linear_learner(model_regression=nothing, trimming_threshold=0.01)
    stage = quick_stage(learner, propensity="p", cv=KFold(2))
    effect = stage.fit_transform(X.assign(p=chance), y)["effect"]
    scores = y["outcome"] * np.where(y["treatment"], 1 / chance, -1 / (1 - chance))
    kept = chance.between(0.01, 0.99) & (X["row"] >= 150)
    assert kept.sum() < 125
    expected = LinearRegression().fit(X[kept], scores[kept]).predict(X[:150])
    np.testing.assert_allclose(effect[:150], expected, atol=1e-4)


@pytest.mark.parametrize(
    "make",
    [
        lambda: DROrthoForest(
            n_trees=2,
            max_depth=1,
            propensity_model=LogisticRegression(),
            model_Y=ExtraTreesRegressor(2),
            model_Y_final=LinearRegression(),
            n_jobs=1,
            verbose=0,
        ),
        lambda: linear_learner(
            model_regression=GridSearchCV(
                Pipeline([("m", Ridge())]), {"m": [ExtraTreesRegressor(2)]}
            )
        ),
        lambda: TLearner(models=TransformedTargetRegressor(make_pipeline(ExtraTreesRegressor(2)))),
    ],
)
def test_the_seed_reaches_every_depth(make):
    first, second = (quick_stage(make(), propensity=0.5).fit(X, Y).transform(X[:2]) for _ in "12")
    assert_frame_equal(first, second)


@pytest.mark.parametrize(
    "make", [linear_learner, lambda: XLearner(models=Ridge()), lambda: LinearDML(**LINEAR)]
)
def test_an_earlier_fit_leaves_nothing_behind(make):
    used = quick_stage(make(), propensity=0.5).fit(X[["x"]], Y.assign(outcome=9 - Y["outcome"]))
    again, fresh = (quick_stage(e).fit_transform(X, Y) for e in (used.estimator_, make()))
    assert_frame_equal(again, fresh)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (XLearner(models=Ridge(), cate_models=LogisticRegression()), "hard labels of cate_models"),
        (DROrthoForest(model_Y=LogisticRegression()), "hard labels of model_Y"),
        (DMLOrthoForest(model_T=LogisticRegression()), "hard labels of model_T"),
        (linear_learner(discrete_outcome=True), "over two values"),
    ],
)
def test_what_cannot_be_honoured_is_refused(estimator, message):
    with pytest.raises(ValueError, match=message):
        quick_stage(estimator).fit(X, Y)


@pytest.mark.parametrize(
    "estimator",
    [
        None,
        LinearDRLearner(
            model_regression=LogisticRegression(),
            model_propensity=LogisticRegression(),
            discrete_outcome=True,
        ),
        LinearDML(**LINEAR | {"model_y": LogisticRegression()}, discrete_outcome=True),
    ],
)
@pytest.mark.filterwarnings("ignore:.*force_all_finite")
def test_the_fitted_estimator_answers_in_the_outcomes_units(estimator):
    table = X[["x"]].assign(side=np.where(X["row"] % 2, "left", "right"))
    y = make_target(50 + 100 * (Y["outcome"] > 0.5), ARM)
    stage = DRScores(estimator, propensity=0.5, cv=2, random_state=0).fit(table, y)
    encoded, effect = stage.encode(table), stage.transform(table)["effect"]
    assert list(encoded) == stage.estimator_.cate_feature_names() == ["x", "side=right"]
    np.testing.assert_allclose(stage.estimator_.effect(encoded), effect)
    assert effect.mean() == pytest.approx(y.groupby("treatment")["outcome"].mean().diff()[1], abs=6)
    if estimator is not None:
        low, high = stage.estimator_.effect_interval(encoded)
        assert ((low < effect) & (effect < high)).all()


@pytest.mark.parametrize(
    "model",
    [
        TransformedTargetRegressor(
            make_pipeline(Ridge(1e-9)), func=np.negative, inverse_func=np.negative
        ),
        GridSearchCV(Ridge(), {"alpha": [1e-9]}),
        make_pipeline(StandardScaler(), make_pipeline(Ridge(1e-9))),
    ],
)
def test_weights_reach_a_cost_model_inside_meta_estimators(model):
    y, weights = Y.assign(cost=5 + X["x"] ** 2), np.exp(X["x"])
    expected = (
        LinearRegression().fit(X[ARM == 1], y["cost"][ARM == 1], weights[ARM == 1]).predict(X)
    )
    stage = quick_stage(cost_model=model).fit(X, y, sample_weight=weights)
    np.testing.assert_allclose(stage.transform(X)["cost"], expected.clip(0), atol=1e-6)
    with pytest.raises(
        TypeError, match=r"cost_model GridSearchCV\(.*KNeighborsRegressor.* cannot use it"
    ):
        quick_stage(cost_model=GridSearchCV(KNeighborsRegressor(), {})).fit(
            X, y, sample_weight=weights
        )


def test_a_cost_model_that_takes_no_weights_still_adjusts_for_the_propensity():
    rng = np.random.default_rng(0)
    chance = rng.choice([0.1, 0.9], 4000)
    table, arm = pd.DataFrame({"x": rng.normal(size=4000), "e": chance}), rng.random(4000) < chance
    y = make_target(rng.normal(size=4000), arm, cost=np.where(chance < 0.5, 10.0, 2.0))
    stage = quick_stage(cost_model=KNeighborsRegressor(200), propensity="e").fit(table, y)
    assert stage.transform(table)["cost"].mean() == pytest.approx(6, abs=0.4)  # 2.8 if treated.


def test_listed_splits_of_other_rows_are_refused():
    with pytest.raises(ValueError, match="cv lists rows beyond the 200"):
        quick_stage(cv=list(KFold(2).split(X))).fit(X[:200], Y[:200])


def test_a_bad_value_in_a_column_that_does_not_decide_names_the_remedy():
    stage = quick_stage(propensity="e").fit(X.assign(e=0.5), Y)
    with pytest.raises(ValueError, match="drop it to decide"):
        stage.transform(X.assign(e=7))


@pytest.mark.parametrize(("in_fit", "later"), [("pandas", "default"), ("default", "polars")])
def test_the_preprocessor_keeps_the_output_setting_of_fit(in_fit, later):
    with config_context(transform_output=in_fit):
        stage = quick_stage(preprocessor=StandardScaler()).fit(X, Y)
        expected = stage.transform(X)
    with config_context(transform_output=later):
        np.testing.assert_array_equal(stage.transform(X)["effect"], expected["effect"])


def test_a_confounder_with_many_labels_is_adjusted_for_out_of_fold():
    rng = np.random.default_rng(0)
    site, level = rng.integers(300, size=4500), rng.choice([-1, 1], 300)
    arm = rng.random(4500) < 0.5 + 0.2 * level[site]
    y, sites = make_target(level[site] + rng.normal(size=4500), arm), pd.DataFrame({"site": site})
    sites = "s" + sites.astype(str)
    stage = DRScores(cv=3, random_state=0)
    table = stage.fit_transform(sites, y)
    scores = dr_scores(table, y)
    assert abs(scores.mean()) < 3 * scores.std() / 4500**0.5 < 0.15  # The raw difference is 0.8.
    y.loc[7, "outcome"] += 50
    assert stage.fit_transform(sites, y).loc[7, ["mu0", "mu1"]].equals(table.loc[7, ["mu0", "mu1"]])


def test_threads_change_neither_the_result_nor_the_warning_filters():
    def table(n_jobs):
        return DRScores(cv=2, n_jobs=n_jobs, random_state=0).fit_transform(X, Y)

    expected, stage = table(None), DRScores(cv=2, random_state=0).fit(X, Y)
    filters, stop = list(warnings.filters), threading.Event()

    def serve():
        while not stop.is_set():
            stage.transform(X)

    with ThreadPoolExecutor(2) as pool:
        serving, other = pool.submit(serve), pool.submit(table, None)
        try:
            for found in table(2), other.result():
                assert_frame_equal(found, expected, check_exact=True)
        finally:
            stop.set()
        serving.result()
    assert not [f for f in warnings.filters if f[0] == "ignore" and f not in filters]


def confounded_by_group(n=3000):
    rng = np.random.default_rng(0)
    group, x = rng.integers(2, size=n), rng.normal(size=n)
    arm = rng.random(n) < (p := 0.25 + 0.5 * group)
    outcome = 3 * group + arm * (x + 2 * group) + rng.normal(0, 0.5, n)
    X = pd.DataFrame({"x": x, "group": np.where(group, "a", "b"), "p": p})
    return X, make_target(outcome, arm, cost=1 + 2.0 * group)


@pytest.mark.parametrize("preprocessor", [None, StandardScaler()])
@pytest.mark.parametrize("estimator", [None, linear_learner(), LinearDML(**LINEAR)])
@pytest.mark.parametrize("setting", [{"controls": ["p"]}, {"propensity": "p"}])
def test_a_control_adjusts_but_never_decides(estimator, preprocessor, setting):
    X, y = confounded_by_group()
    X = X.drop(columns="group")
    stage = DRScores(
        estimator, cost_model=Ridge(), preprocessor=preprocessor, cv=2, random_state=0, **setting
    )
    table = stage.fit(X, y).transform(X)
    assert abs(table["effect"] - X["x"] - 1).mean() < 0.15  # Unadjusted, it is 2 too high.
    assert table["cost"].mean() == pytest.approx(2, abs=0.1)
    for later in X.assign(p=1 - X["p"]), X.assign(p=np.nan), X.drop(columns="p"):
        found = stage.transform(later)
        assert_frame_equal(found[["effect", "cost"]], table[["effect", "cost"]], check_exact=True)
    assert found[["mu0", "mu1", "propensity"]].isna().all(axis=None)


def test_controls_need_an_estimator_with_a_w():
    X, y = confounded_by_group(200)
    with pytest.raises(TypeError, match="TLearner has no W"):
        quick_stage(TLearner(models=Ridge()), controls=["group"], cost=1).fit(X, y)
    with pytest.raises(ValueError, match="controls='sex' is not a column"):
        quick_stage(controls=["sex"], cost=1).fit(X, y)
