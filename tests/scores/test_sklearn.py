"""The stage inside scikit-learn's machinery."""

import io
import pickle
import subprocess
import sys

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.utils.estimator_checks import check_estimator

from skpolicy import DRScores, GLCPolicy
from tests.scores.helpers import linear_learner, quick_stage


class WithArms(DRScores):
    """The stage for scikit-learn's checks, whose y has one column: alternate rows are treated."""

    def _fit(self, X, y, treatment, *args, **kwargs):
        arms = None if y is None else np.arange(len(np.asarray(y))) % 2
        return super()._fit(X, y, arms, *args, **kwargs)


@pytest.mark.filterwarnings("ignore:Column .* itself")
def test_estimator_checks():
    out_of_fold = "fit_transform is out-of-fold, so it differs from fit, then transform"
    expected = {
        "check_transformer_general": out_of_fold,
        "check_transformer_data_not_an_array": out_of_fold,
        "check_sample_weight_equivalence_on_dense_data": "repeating rows changes the random folds",
    }
    stage = WithArms(propensity=0.5, cv=2)
    results = check_estimator(stage, expected_failed_checks=expected, on_skip=None)
    assert {r["check_name"] for r in results if r["status"] == "xfail"} <= set(expected)
    assert sum(r["status"] == "passed" for r in results) > 30


def pipeline(stage, **options):
    return Pipeline([("cate", stage), ("policy", GLCPolicy(budget=0.5))], **options)


def test_a_cached_parallel_search_matches_a_plain_one(trial, tmp_path):
    stage, grid = DRScores(cost="cost", cv=2, random_state=0), {"policy__budget": [0.1, 0.6]}
    plain, parallel = (
        GridSearchCV(pipeline(stage, memory=memory), grid, cv=2, n_jobs=n_jobs, refit=False)
        .fit(trial.X, trial.y)
        .cv_results_["mean_test_score"]
        for memory, n_jobs in [(None, None), (str(tmp_path), 2)]
    )
    np.testing.assert_array_equal(plain, parallel)
    assert 0 < plain[0] < plain[1]


def test_metadata_arrives_with_routing_off_and_on(trial):
    X, pipe = trial.X, pipeline(quick_stage(cost="cost"))
    extras = {"sample_weight": trial.cost, "groups": np.arange(300) // 3}
    expected = clone(pipe[0]).fit(X, trial.y, **extras).transform(X)
    pipe.fit(X, trial.y, **{f"cate__{name}": values for name, values in extras.items()})
    assert_frame_equal(pipe[0].transform(X), expected)
    with config_context(enable_metadata_routing=True):
        routed = clone(pipe).fit(X, trial.outcome, treatment=trial.treatment, **extras)
    assert_frame_equal(routed[0].transform(X), expected)


@pytest.mark.parametrize(
    "setting", [{"transform_output": "pandas"}, {"enable_metadata_routing": True}]
)
def test_global_settings_do_not_reach_econml(trial, setting):
    search = GridSearchCV(Ridge(), {"alpha": [0.1, 1]})
    stage = quick_stage(linear_learner(model_regression=search), cost="cost")

    def table():
        return stage.fit(trial.X, trial.y, sample_weight=trial.cost).transform(trial.X)

    expected = table()
    with config_context(**setting):
        assert_frame_equal(table(), expected)


def test_a_frozen_stage_is_not_refitted(trial):
    stage = quick_stage(cost="cost").fit(trial.X, trial.y)
    pipe = clone(pipeline(FrozenEstimator(stage))).fit(trial.X[:100], trial.y[:100])
    assert_frame_equal(
        pipe[0].transform(trial.X), clone(stage).fit(trial.X, trial.y).transform(trial.X)
    )


@pytest.mark.parametrize("estimator", [None, linear_learner()])
def test_pickles_name_only_published_classes(trial, estimator):
    X = trial.X.assign(region=np.where(trial.effect > 0, "north", "south"))
    stage = DRScores(estimator, cost_model="auto", propensity=0.5, segment="region", cv=2)
    stage.fit(X, trial.y.assign(cost=trial.cost + np.arange(300) % 2))
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    assert_frame_equal(
        Recorder(io.BytesIO(pickle.dumps(stage))).load().transform(X), stage.transform(X)
    )
    published = {
        f"skpolicy.scores.{name}"
        for name in [
            "DRScores",
            "EffectModel",
            "KnownOutcome",
            "KnownPropensity",
            "BlendedRegressor",
        ]
    }
    assert {name for name in named if name.startswith("skpolicy")} <= published


def test_a_fit_that_fails_late_changes_nothing(trial):
    stage = quick_stage(cost_model=LinearRegression())
    X, y = trial.X, trial.y.assign(cost=np.arange(300) % 7)
    before = stage.fit(X, y).transform(X)
    with pytest.raises(ValueError, match="fit_intercept"):
        stage.set_params(cost_model__fit_intercept="no").fit(X[["x0"]], y)
    assert_frame_equal(stage.transform(X), before)


def test_output_names_and_formats(trial):
    stage = quick_stage(cost=2.5, segment="side").set_output(transform="polars")
    table = stage.fit_transform(trial.X.assign(side=np.where(trial.effect > 0, "a", "b")), trial.y)
    assert table.columns == list(stage.get_feature_names_out())
    assert table.columns == ["effect", "cost", "mu0", "mu1", "propensity", "segment"]
    assert table["cost"].unique().to_list() == [2.5]


def test_econml_and_lightgbm_wait_for_fit():
    code = "import sys, skpolicy; skpolicy.DRScores(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "skpolicy.scores" in loaded
    assert not {"econml", "lightgbm"} & set(loaded)
