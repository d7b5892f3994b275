"""Several arms, from the target to the report, against enumeration and simulated truth."""

import itertools

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from econml.dml import CausalForestDML, LinearDML
from econml.metalearners import TLearner
from scipy.optimize import linprog
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skpolicy import (
    DRScores,
    ExactPolicy,
    GLCPolicy,
    RankCutPolicy,
    TreePolicy,
    budget_curve,
    compare,
    diagnose_rank_cut,
    evaluate,
    evaluate_by,
    make_target,
    make_welfare_scorer,
)
from skpolicy.distributed import allocate
from tests.scores.helpers import linear_learner, quick_stage

POLICIES = [GLCPolicy, RankCutPolicy, ExactPolicy]
NAMES, COSTS = np.array(["none", "call", "letter"]), {"letter": 0.6, "call": "call_cost"}


def trial(n=1500, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.normal(size=n), "call_cost": rng.uniform(1, 3, n)})
    effect, code = np.c_[1 + X["x"], 0.5 - 0.5 * X["x"]], rng.integers(3, size=n)
    outcome = X["x"] + np.c_[np.zeros(n), effect][np.arange(n), code] + rng.normal(0, 0.5, n)
    return X, make_target(outcome, NAMES[code], control="none"), effect


def scores(n=300, seed=0, tied=False):
    rng = np.random.default_rng(seed)
    effect, cost = rng.normal([0.2, 0.6, 1], 1, (n, 3)), rng.uniform(0.5, 1.5, (n, 3)) * [1, 2, 3]
    if tied:
        effect, cost = (x[np.arange(n) % 4] for x in (effect, cost))
    names = [f"{kind}:{arm}" for kind in ("effect", "cost") for arm in "cab"]
    X = pd.DataFrame(np.c_[effect, cost], columns=names)
    return X.assign(segment=rng.choice(["east", "west"], n)), effect, cost


def total(code, amounts):
    return np.c_[np.zeros(len(amounts)), amounts][np.arange(len(amounts)), code].sum(axis=-1)


def test_arms_are_numbered_in_sorted_order_or_a_categoricals_own():
    labels, own = ["b ", "none", "A", "B"], ["b", "none", "a", "unused"]
    for column, expected in [
        (["b", "None", "a", "b "], ["None", "a", "b"]),
        (pd.Categorical(["b", "none", "a", "b"], own), ["none", "b", "a"]),
        (pl.Series(["b", "none", "a", "b"], dtype=pl.Enum(own)), ["none", "b", "a"]),
    ]:
        y = make_target(range(4), column, control="none")
        assert y["treatment"].cat.categories.tolist() == expected
    with pytest.raises(ValueError, match=r"control=\)"):
        make_target(range(4), labels)


@pytest.mark.parametrize(
    "estimator",
    [
        None,
        linear_learner(),
        LinearDML(
            model_y=LinearRegression(), model_t=LogisticRegression(), discrete_treatment=True
        ),
        CausalForestDML(
            model_y=LinearRegression(),
            model_t=LogisticRegression(),
            discrete_treatment=True,
            n_estimators=12,
            drate=False,
            n_jobs=1,
        ),
        TLearner(models=LinearRegression()),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
@pytest.mark.parametrize("propensity", [None, {"call": 1 / 3, "letter": 1 / 3}])
def test_the_stage_recovers_each_arm(estimator, propensity):
    X, y, effect = trial()
    stage = DRScores(estimator, cost=COSTS, propensity=propensity, cv=2, random_state=0)
    for table in stage.fit_transform(X, y), stage.transform(X):
        assert list(table) == [
            f"{kind}:{arm}"
            for kind in ("effect", "cost", "mu", "propensity")
            for arm in NAMES[kind in ("effect", "cost") :]
        ]
        assert abs(table.iloc[:, :2] - effect).mean().max() < 0.35
        np.testing.assert_array_equal(table.iloc[:, 2:4], X[["call_cost"]].assign(letter=0.6))
        np.testing.assert_allclose(table.iloc[:, -3:].mean(), 1 / 3, atol=0.03)


@pytest.mark.parametrize("scope", ["cohort", "unit"])
@pytest.mark.parametrize("policy", POLICIES)
def test_a_pipeline_is_worth_what_its_report_says(policy, scope):
    pipe = make_pipeline(quick_stage(cost=COSTS, propensity=1 / 3), policy(0.7, 0.3, scope=scope))
    pipe.fit(*trial()[:2])
    X, y, effect = trial(3000, 1)
    code, report = pipe.predict(X), evaluate(pipe, X, y)
    assert pipe[-1].arms_.tolist() == NAMES.tolist()
    assert np.array_equal(pipe.predict_proba(X).argmax(axis=1), code)
    assert np.mean(pipe.decision_function(X).argmax(axis=1) == code) > 0.95
    assert total(code, X[["call_cost"]].assign(letter=0.6)) / 3000 == pytest.approx(0.7, abs=0.04)
    assert report.welfare == pytest.approx(total(code, effect) / 3000, abs=3 * report.std_error)
    assert (
        report.welfare
        == pytest.approx(pipe.score(X, y))
        == pytest.approx(report.arms["welfare"].sum())
    )
    assert report.arms["share"].tolist() == pytest.approx(np.bincount(code)[1:] / 3000)
    assert report.gain_conf_int[0] > 0
    assert not compare({"it": pipe, "codes": code, "names": NAMES[code]}, X, y)["difference"].any()


def test_learned_costs_and_cross_validation():
    X, y, effect = trial()
    spend = np.where(y["treatment"] == "call", X["call_cost"], 0.6)
    y = make_target(y["outcome"], y["treatment"], control="none", cost=spend)
    stage = quick_stage(cost_model=LinearRegression())
    pipe = make_pipeline(stage, GLCPolicy(0.7, overspend_risk=0.1)).fit(X, y)
    np.testing.assert_allclose(stage.transform(X).iloc[:, 2:4], X[["call_cost"]].assign(letter=0.6))
    truth = total(pipe.predict(X), effect) / 1500
    assert budget_curve(pipe, X, y, budgets=[0.7], cv=2)["welfare"].item() == pytest.approx(
        truth, abs=0.1
    )
    net = cross_val_score(pipe, X, y, cv=2, scoring=make_welfare_scorer(0.5), error_score="raise")
    assert net.mean() == pytest.approx(truth - 0.35, abs=0.1)
    by_third = evaluate_by(pipe, X, y, by=3)
    np.testing.assert_allclose(by_third["effect"], by_third["predicted_effect"], atol=0.25)


@pytest.mark.parametrize("seed", range(6))
def test_the_exact_policy_matches_enumeration(seed):
    X, effect, cost = scores(6, seed, tied=seed % 2)
    codes = np.array(list(itertools.product(range(4), repeat=6)))
    allowed = (total(codes, cost) <= 1.3 * 6) & ((codes > 0).sum(axis=1) >= 4)
    policy = ExactPolicy(1.3, 0.6).fit(X)
    assert policy.arms_.tolist() == ["none", "c", "a", "b"]
    assert total(policy.predict(X), effect) == pytest.approx(total(codes[allowed], effect).max())
    assert (
        policy.score(X, effect)
        == policy.score(X, X.iloc[:, 2::-1])
        == pytest.approx(policy.score(X))
    )


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(
    "policy",
    [
        GLCPolicy(0.9, 0.6, segment_coverage={"east": 0.7}),
        RankCutPolicy(0.9),
        RankCutPolicy(None, 0.98),
        GLCPolicy(1.2, 1),
    ],
    ids=repr,
)
def test_the_rule_for_single_rows_repeats_the_cohorts_answer(policy, tied):
    X, _, cost = scores(2000, tied=tied)
    cohort = policy.set_params(scope="cohort").fit(X).predict_proba(X)
    unit = policy.set_params(scope="unit", random_state=0).fit(X).predict_proba(X)
    np.testing.assert_allclose(unit.mean(axis=0), cohort.mean(axis=0), atol=0.003)
    np.testing.assert_allclose(unit.sum(axis=1), 1)
    assert total(policy.predict(X), cost) == pytest.approx((cohort[:, 1:] * cost).sum(), rel=0.03)


@pytest.mark.parametrize(
    ("budget", "coverage"), [(0.3, 0), (1.5, 0), (1.5, 1), (2.5, 0.5), (None, 0)]
)
@pytest.mark.parametrize("means", [[0.5, 0.8, 0.9], [-1, 0.1, 2], [-3, -1, -2]])
def test_the_baseline_is_the_best_mix_of_arms(budget, coverage, means):
    X, effect, _ = scores(1000)
    X.iloc[:, 3:6], y = [1, 2, 3], effect - effect.mean(axis=0) + means
    limits = [[1, 2, 3], [1, 1, 1], [-1, -1, -1]], [budget or 99, 1, -coverage]
    report = evaluate(GLCPolicy(budget, coverage).fit(X), X, y)
    assert report.baseline_welfare == pytest.approx(
        -linprog(-np.array(means), *limits).fun, abs=0.003
    )


@pytest.mark.parametrize(
    "policy", [GLCPolicy(0.9), GLCPolicy(1.1, 0.9), RankCutPolicy(0.9)], ids=repr
)
def test_a_cohorts_error_matches_the_spread_over_samples(policy):
    def report(seed):
        X, effect, cost = scores(1000, seed)
        return evaluate(policy.fit(X), X, effect + 0.5 * cost).to_frame()

    reports = pd.concat(map(report, range(60)))
    assert reports["std_error"].mean() == pytest.approx(reports["welfare"].std(), rel=0.25)


@pytest.mark.parametrize(
    "policy",
    [GLCPolicy(0.9, 0.6, segment_coverage=0.6), RankCutPolicy(0.9), ExactPolicy(0.9)],
    ids=repr,
)
def test_dask_gives_the_answer_in_memory(policy):
    X = scores(3000)[0]
    allocation = allocate(policy.fit(X), dd.from_pandas(X, npartitions=3))
    np.testing.assert_array_equal(allocation.table["assignment"].compute(), policy.predict(X))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cost": {"call": 1}}, "cost has no entry for the arm 'letter'"),
        ({"cost": {"call": 1, "letter": 1, "visit": 2}}, "cost names 'visit'"),
        ({"cost": {"call": 1, "letter": -1}}, r"cost\['letter'\] must be"),
        ({"cost": {"call": 1, "letter": 1, "none": 2}}, "control 'none' a cost of 2"),
        ({"propensity": {"call": 0.3, "none": 0.4}}, "no entry for the arm 'letter'"),
        ({"propensity": dict.fromkeys(NAMES, 0.3)}, "sum to 1 over 'call', 'letter'.*got 0.[89]"),
        ({"propensity": 0.5}, "sum to 1 over"),
        ({"cv": 520}, "The '(call|letter|none)' arm has ... rows, too few"),
        ({"estimator": LinearDML()}, "would take the arms for doses"),
    ],
)
def test_bad_settings_name_the_arm(settings, message):
    with pytest.raises(ValueError, match=message):
        DRScores(**settings).fit(*trial()[:2])


@pytest.mark.parametrize("seed", range(40))
def test_a_fixed_rule_keeps_the_constraints_on_its_own_tied_rows(seed):
    rng = np.random.default_rng(seed)
    kinds = np.c_[rng.integers(-1, 5, (3, 3)), rng.integers(4, size=(3, 3))].astype(float)
    if seed % 2:  # The same steps, in other arms.
        kinds[1] = kinds[0, [1, 2, 0, 4, 5, 3]]
    X = pd.DataFrame(kinds[rng.integers(3, size=60)], columns=scores()[0].columns[:6])
    coverage = [0.0, 0.5, 1.0][seed % 3]
    least = np.sort(X.iloc[:, 3:].min(axis=1))[: int(60 * coverage)].sum() / 60
    policy = GLCPolicy(least + rng.choice([0, 0.3, 0.8]), coverage, scope="unit").fit(X)
    share = policy.predict_proba(X)[:, 1:]
    assert (share * X.iloc[:, 3:]).sum().sum() <= 60 * policy.budget + 1e-9
    assert share.sum() >= 60 * coverage - 1e-9
    assert policy.score(X) >= (policy.allocation_.value - 4) / 60


def test_a_tree_learns_arms_from_scores_of_ones_own():
    X = pd.DataFrame({"x": np.arange(40) % 4, "cost:09:30": 1.0, "cost:b": 2.0})
    y = pd.DataFrame({"b": 3.0 * (X["x"] > 1), "09:30": 1.0})
    policy = TreePolicy(1.5).fit(X, y)
    assert policy.arms_[policy.predict(X[:4])].tolist() == ["09:30", "09:30", "b", "b"]
    assert evaluate(policy, X, y).welfare == 2


def test_a_rival_may_have_fewer_arms():
    X, y, _ = trial()
    some = y["treatment"] != "call"
    letters = make_target(y["outcome"][some], y["treatment"][some], control="none")
    rules = {
        "both": make_pipeline(quick_stage(cost=COSTS), GLCPolicy(0.7)).fit(X, y),
        "letter": make_pipeline(quick_stage(cost=0.6), GLCPolicy(0.7, 1)).fit(X[some], letters),
        "the same": ["letter"] * len(X),
    }
    welfare = compare(rules, X, y)["welfare"]
    assert welfare["letter"] == pytest.approx(welfare["the same"])


def test_mismatched_arms_are_refused():
    X, y, _ = trial()
    pipe = make_pipeline(quick_stage(cost=COSTS), GLCPolicy(0.7)).fit(X, y)
    renamed = make_target(
        y["outcome"], y["treatment"].astype(str).replace("call", "visit"), control="none"
    )
    for call, message in [
        (lambda: pipe.score(X, renamed), "y has the arms 'none', 'letter', 'visit'"),
        (lambda: pipe.score(X, make_target(y["outcome"], y["treatment"] == "call")), "same arms"),
        (lambda: GLCPolicy().fit(scores()[0].drop(columns="cost:a")), "'cost:a' is missing"),
        (lambda: GLCPolicy().fit(scores()[0]).score(scores()[0], np.ones(300)), "for each of the"),
        (lambda: compare({"it": pipe, "today": X["x"] > 0}, X, y), "must hold the arms"),
        (lambda: GLCPolicy().fit({"effect:None": [0], "effect:a": [1]}), "'none' is the control"),
        (lambda: diagnose_rank_cut(pipe, X), "covers one treatment"),
        (lambda: GLCPolicy(search="bisection").fit(scores()[0]), "bisection"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
