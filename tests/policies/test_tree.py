"""`TreePolicy` as an estimator. tests/solvers/test_tree.py checks its search by enumeration."""

import pickle
import pickletools
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from skpolicy import (
    DRScores,
    GLCPolicy,
    InfeasibleError,
    SearchLimitWarning,
    TreePolicy,
    budget_curve,
    compare,
    evaluate,
    evaluate_by,
    make_target,
)


def scores(n=300, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"age": rng.integers(20, 32, n), "town": rng.choice(list("abcd"), n)})
    effect = (X["age"] - 25) / 3 + (X["town"] == "b") + rng.normal(size=n)
    return X.assign(effect=effect, cost=rng.lognormal(size=n) * X["age"] / 40)


def trial(n=1200):
    """Return a trial as a stage would score it, whose predicted effects have the wrong sign."""
    rng = np.random.default_rng(0)
    age, arm = rng.integers(20, 30, n), rng.integers(2, size=n)
    truth = np.where(age < 25, 1.0, -1.0)
    X = pd.DataFrame({"effect": -truth, "cost": 1.0, "mu0": 0.0, "mu1": 0.0, "propensity": 0.5})
    y = make_target(arm * truth + rng.normal(0, 0.3, n), arm, cost=1.5 * arm)
    return X.assign(age=age), y


@pytest.mark.filterwarnings("ignore:y holds only 0 and 1")
def test_estimator_checks():
    excused = {
        "check_estimators_pickle": "it puts NaN among the effects too, not only the features"
    }
    policy = TreePolicy(0.7, 0.2, effect="x0", cost=1.0, max_bins=8)
    results = check_estimator(policy, expected_failed_checks=excused, on_skip=None)
    assert {done["check_name"] for done in results if done["status"] == "xfail"} == set(excused)


@pytest.mark.parametrize("depth", [1, 2, 3])
@pytest.mark.parametrize("weights", [None, "whole", "fractions"])
def test_the_rule_keeps_the_constraints_and_its_reports_add_up(depth, weights):
    X, rng = scores(), np.random.default_rng(1)
    w = {None: np.ones(300), "whole": rng.integers(4, size=300), "fractions": rng.random(300)}[
        weights
    ]
    policy = TreePolicy(0.55, 0.45, max_depth=depth, cost_price=0.2, min_samples_leaf=0.05)
    treat = policy.fit(X, sample_weight=w).predict(X[["town", "age"]])
    gain, spend, treated = (w * treat @ x for x in (X["effect"], X["cost"], np.ones(300)))
    assert spend <= 0.55 * w.sum()
    assert treated >= 0.45 * w.sum()
    found, leaves = policy.allocation_, policy.leaves_
    assert np.array_equal(found.assignment, treat)
    assert np.allclose(
        [found.value, found.cost, found.n_treated], [gain - 0.2 * spend, spend, treated]
    )
    assert (found.status, found.gap) == ("optimal", 0)
    assert np.allclose(
        leaves["n_samples"] @ leaves[["effect", "cost", "code"]], [gain, spend, treated]
    )
    assert leaves["share"].min() >= 0.05
    assert policy.score(X, sample_weight=w) == pytest.approx(gain / w.sum())


@pytest.mark.parametrize("seed", range(4))
def test_whole_weights_are_repeated_rows(seed):
    X, w = scores(60, seed), np.random.default_rng(seed).integers(4, size=60)
    policy = TreePolicy(0.6, 0.3, max_bins=5, min_samples_leaf=7)
    weighted = policy.fit(X, sample_weight=w).leaves_
    pd.testing.assert_frame_equal(weighted, policy.fit(X.loc[X.index.repeat(w)][::-1]).leaves_)


def test_leaves_name_arms():
    X = pd.DataFrame({"age": [20, 30, 40, 50], "cost:call": 3.0, "cost:letter": 1.0})
    X = X.assign(**{"effect:call": [9, 3, 1, 0], "effect:letter": [2, 2, 1, -1]})
    policy = TreePolicy(budget=1.25).fit(X)
    assert policy.arms_[policy.predict(X[["age"]])].tolist() == ["call", "letter", "letter", "none"]
    assert policy.leaves_["decision"].tolist() == ["call", "letter", "none"]
    assert policy.allocation_.assignment.tolist() == policy.predict_proba(X).argmax(1).tolist()
    own = pd.DataFrame({"letter": [5, 5, 5, 5], "call": 0})
    assert policy.fit(X, own).export_text() == "everybody: letter"


@pytest.mark.parametrize("depth", [1, 2, 3])
@pytest.mark.parametrize("weights", [None, np.linspace(0.1, 2, 300)])
def test_both_remedies_work_as_printed(depth, weights):
    def fit(budget, coverage):
        return TreePolicy(budget, coverage, max_depth=depth).fit(scores(), sample_weight=weights)

    with pytest.raises(InfeasibleError, match=f"No tree of depth {depth}") as caught:
        fit(0.3, 0.6)
    budget, coverage = map(float, re.findall(r"(?:budget|coverage) to ([\d.]+)", str(caught.value)))
    assert fit(budget, 0.6).allocation_.cost == pytest.approx(
        caught.value.min_total_budget, rel=1e-3
    )
    assert fit(0.3, coverage).allocation_.status == "optimal"
    for too_tight in (0.998 * budget, 0.6), (0.3, coverage + 0.001):
        with pytest.raises(InfeasibleError):
            fit(*too_tight)


def test_no_time_leaves_the_best_tree_of_depth_two():
    with pytest.warns(SearchLimitWarning):
        hurried = TreePolicy(0.5, 0.4, max_depth=3, time_limit=0).fit(scores()).allocation_
    two, three = (TreePolicy(0.5, 0.4, max_depth=d).fit(scores()).allocation_ for d in (2, 3))
    assert hurried.status == "limit"
    assert two.value == hurried.value < three.value <= hurried.upper_bound


def test_learns_from_what_it_is_told():
    X, y = trial()
    young = (X["age"] < 25).to_numpy()
    for source, treated in ("auto", ~young), ("effect", ~young), ("y", young):
        assert np.array_equal(TreePolicy(learn_from=source).fit(X, y).predict(X), treated)
    own = X[["effect", "cost", "age"]]
    for source, treated in ("auto", young), ("effect", ~young), ("y", young):
        policy = TreePolicy(learn_from=source).fit(own, -X["effect"])
        assert np.array_equal(policy.predict(X), treated)


def test_a_prefit_curve_never_fits_the_outcomes_that_value_it():
    X, y = trial()
    policy = TreePolicy(learn_from="y").fit(X, y)
    assert evaluate(policy, X, y).welfare > 0.4
    assert budget_curve(policy, X, y, budgets=[1], cv="prefit")["welfare"].item() < -0.4
    assert budget_curve(policy, X, y, budgets=[1], cv=3)["welfare"].item() > 0.4


def test_overspend_risk_holds_money_back():
    X, y = trial()
    policy = TreePolicy(0.4, overspend_risk=0.1).fit(X, y)
    assert (
        0 < 1.5 * policy.predict(X).mean() <= 0.4 < 1.5 * TreePolicy(0.4).fit(X).predict(X).mean()
    )


def test_after_a_stage():
    table, y = trial()
    X = table[["age"]].assign(site=np.resize(["a", "b", "c"], len(table)))
    y = make_target(y["outcome"], y["treatment"])
    stage = DRScores(cost=2, propensity=0.5, keep=["age"], segment="site", cv=2, random_state=0)
    tree, flexible = make_pipeline(stage, TreePolicy(1.2)), make_pipeline(stage, GLCPolicy(1.2))
    search = GridSearchCV(tree, {"treepolicy__min_samples_leaf": [0.6, 1]}, cv=2).fit(X, y)
    policy = search.best_estimator_[-1]
    assert np.array_equal(policy.predict(X[["age"]]), X["age"] < 25)
    report = evaluate(tree, X, y, cv=2)
    assert abs(report.welfare - 0.5) < 3 * report.std_error
    assert report.constraints_held
    assert "nan" not in str(report)
    found = compare({"GLC": flexible, "tree": tree}, X, y, cv=2)
    assert abs(found.loc["tree", "difference"]) < 0.05


def test_scores_are_features_only_by_name():
    X = trial()[0].assign(age=30, segment=lambda X: X["effect"], mu1=lambda X: X["effect"])
    assert len(TreePolicy().fit(X).leaves_) == 1
    own = X[["effect", "age", "segment"]].rename(columns={"effect": "uplift"})
    assert "segment" in TreePolicy(effect="uplift", cost=1).fit(own).export_text()
    assert "if effect" in TreePolicy(features=["effect"]).fit(X).export_text()


@pytest.mark.parametrize(
    ("settings", "columns", "message"),
    [
        ({"budget": 2}, ["effect", "age"], "no column named 'cost'"),
        ({"cost": 1}, ["age", "town"], "no column named 'effect'"),
        ({}, ["effect", "cost"], "nothing to split on"),
        ({"features": "age"}, None, "list of column names"),
        ({"features": ["Age"]}, None, "names 'Age', which X lacks"),
        ({"max_depth": 4}, None, "1, 2 or 3"),
        ({"max_depth": 0}, None, "max_depth"),
        ({"max_bins": 1}, None, "max_bins"),
        ({"min_samples_leaf": 1.0}, None, "min_samples_leaf"),
        ({"time_limit": -1}, None, "time_limit"),
        ({"learn_from": "dr"}, None, "learn_from must be"),
        ({"learn_from": "y"}, None, "requires y"),
        ({"features": ["cost"], "max_bins": 9999, "max_depth": 3}, None, "1,999 cuts.*1,500"),
    ],
)
def test_refusals_name_the_cause(settings, columns, message):
    X = scores(2000)
    with pytest.raises(ValueError, match=message):
        TreePolicy(**settings).fit(X[columns or X.columns])


def test_refuses_weights_too_light_for_a_leaf_and_rows_without_a_feature():
    X = scores()
    with pytest.raises(ValueError, match="Pass a share"):
        TreePolicy(min_samples_leaf=30).fit(X, sample_weight=np.full(300, 1 / 300))
    with pytest.raises(ValueError, match="lacks the columns 'age'"):
        TreePolicy().fit(X).predict(X[["town"]])


def test_pickles_name_public_paths_only():
    policy = TreePolicy(0.5, max_depth=3).fit(scores())
    data = pickle.dumps(policy)
    named = {arg for _, arg, _ in pickletools.genops(data) if str(arg).startswith("skpolicy")}
    assert named == {"skpolicy.policies", "skpolicy.solvers"}
    assert pickle.loads(data).export_text() == policy.export_text()


def test_features_and_scores_of_ones_own_are_enough():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.integers(10, size=400), "segment": rng.choice(["a", None], 400)})
    y = np.where(X["age"] > 6, 2.0, 0.5) + rng.normal(0, 0.1, 400)
    policy = TreePolicy(budget=0.35, max_depth=1).fit(X, y)
    assert policy.predict(X).tolist() == (X["age"] > 6).tolist()
    assert evaluate(policy, X, y).welfare == pytest.approx(np.mean(y * (X["age"] > 6)))
    assert evaluate(policy, X, y, cv=2).welfare == pytest.approx(0.6, abs=0.15)
    assert evaluate_by(policy, X, y, by="age")["predicted_effect"].isna().all()
    for call in lambda: policy.score(X), lambda: evaluate_by(policy, X, y):
        with pytest.raises(ValueError, match="no column named 'effect'"):
            call()
    with pytest.raises(ValueError, match="no column named 'cost'"):
        policy.fit(X.assign(price=0.5), y)
