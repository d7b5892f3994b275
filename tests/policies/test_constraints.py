"""The constraints as deployed: in a Pipeline, under weights, and with costs that are learned."""

import pickle

import numpy as np
import pandas as pd
import pytest
from econml.metalearners import TLearner
from sklearn import config_context
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

from skpolicy import (
    DRScores,
    ExactPolicy,
    GLCPolicy,
    InfeasibleError,
    RankCutPolicy,
    budget_curve,
    compare,
    evaluate,
    make_target,
)
from tests.policies.test_decisions import POLICIES, cohort
from tests.scores.helpers import quick_stage


def faint_trial(n, seed):
    """Return a trial whose effect hardly varies, so that a slight shift moves every row."""
    rng = np.random.default_rng(seed)
    X, arm = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"]), rng.integers(2, size=n)
    return X, make_target(arm + 5 * rng.normal(size=n), arm)


@pytest.mark.parametrize("output", ["default", "pandas", "polars", "memory"])
def test_a_plain_pipeline_sets_the_threshold_for_the_deployed_model(tmp_path, output):
    X, y = faint_trial(1000, 0)
    memory = str(tmp_path) if output == "memory" else None
    stage = DRScores(propensity=0.5, cv=2, random_state=0)
    pipe = make_pipeline(stage, GLCPolicy(0.3, 0.3, scope="unit"), memory=memory)
    with config_context(transform_output="default" if memory else output):
        pipe.fit(X, y)
        if memory:
            pipe.fit(X, y)  # This one reads the table from the cache.
        assert pipe.predict_proba(X)[:, 1].mean() == pytest.approx(0.3)
        assert pipe.predict(faint_trial(5000, 1)[0]).mean() == pytest.approx(0.3, abs=0.04)


def test_the_threshold_allows_for_a_model_that_remembers_its_rows():
    tree = DecisionTreeRegressor(min_samples_leaf=2)
    stage = quick_stage(TLearner(models=tree), propensity=0.5, cv=5)
    pipe = make_pipeline(stage, GLCPolicy(0.15, scope="unit")).fit(*faint_trial(3000, 0))
    assert pipe.predict(faint_trial(5000, 1)[0]).mean() == pytest.approx(0.15, abs=0.03)


def test_the_score_table_stays_a_plain_frame(tmp_path):
    X, y = faint_trial(300, 0)
    stage, policy = quick_stage(propensity=0.5), GLCPolicy(0.3, scope="unit")
    table = stage.fit_transform(X, y)
    table.to_parquet(tmp_path / "scores.parquet")
    for rows, own in (pickle.loads(pickle.dumps(table)), X), (table[::-2], X[::-2]):
        assert (
            policy.fit(rows).budget_price_ == GLCPolicy(0.3).fit(stage.transform(own)).budget_price_
        )
    for rows in (
        pd.read_parquet(tmp_path / "scores.parquet"),
        table.assign(effect=2 * table["effect"]),
    ):
        with pytest.warns(UserWarning, match="edited or read from a file"):
            policy.fit(rows)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("settings", [{}, {"segment_coverage": 0.2}, {"scope": "unit"}])
@pytest.mark.parametrize("policy", POLICIES)
def test_whole_weights_give_what_repeated_rows_give(policy, settings, tied):
    X, rng = cohort(150, 0, tied), np.random.default_rng(0)
    y, weights = X["effect"] + rng.normal(size=150), rng.integers(5, size=150)
    rows = np.repeat(np.arange(150), weights)
    found = []
    for table, scores, given in (X, y, weights), (X.iloc[rows], y.iloc[rows], None):
        fitted = policy(1.1, 0.3, **settings).fit(table, sample_weight=given)
        options = {"sample_weight": given}
        report = evaluate(fitted, table, scores, **options)
        curve = budget_curve(fitted, table, scores, budgets=[1.2], cv="prefit", **options)
        found.append(
            [
                fitted.allocation_.value,
                fitted.allocation_.n_treated,
                fitted.score(table, scores, given),
                report.welfare,
                report.spend,
                report.treated_share,
                report.gain,
                report.slope,
                compare({"it": fitted}, table, scores, **options)["welfare"].item(),
                curve["welfare"].item(),
            ]
        )
    assert found[0] == pytest.approx(found[1])


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e15])
@pytest.mark.parametrize("policy", [GLCPolicy, ExactPolicy])
def test_the_constraints_hold_for_the_weighted_population(policy, scale):
    X = cohort(500, 0)
    weights = scale * np.exp(X["effect"])
    fitted = policy(0.6, 0.55, segment_coverage={"south": 0.3}).fit(X, sample_weight=weights)
    share, south = fitted.allocation_.assignment, X["segment"] == "south"
    assert np.average(share * X["cost"], weights=weights) <= 0.6 * (1 + 1e-11)
    assert np.average(share, weights=weights) >= 0.55 - 1e-11
    assert np.average(share[south], weights=weights[south]) >= 0.3 - 1e-11
    assert fitted.allocation_.cost == pytest.approx(0.6 * weights.sum())
    with pytest.raises(InfeasibleError) as caught:
        policy(0.1, 1).fit(X, sample_weight=weights)
    assert caught.value.min_total_budget == pytest.approx(weights @ X["cost"])


@pytest.mark.parametrize("whole", [False, True])
def test_one_effect_for_all_gains_nothing_under_weights(whole):
    x = np.random.default_rng(0).normal(size=(1000, 1))
    weights = np.where(np.arange(1000) == x.argmax(), 8, 1) if whole else np.exp(x[:, 0])
    report = evaluate(GLCPolicy(0.3, 0.3).fit(x), x, np.ones(1000), sample_weight=weights)
    assert (report.treated_share, report.gain) == pytest.approx((0.3, 0), abs=1e-9)


def underestimated_costs(n, seed):
    """Return a table whose costs are noisy guesses, its target, and the true expected costs."""
    rng = np.random.default_rng(seed)
    cost, arm = rng.uniform(1, 2, n), rng.integers(2, size=n)
    X = pd.DataFrame({"effect": rng.uniform(1, 2, n), "cost": cost * rng.lognormal(0, 0.2, n)})
    y = make_target(arm, arm, cost=cost * rng.exponential(size=n) * 2 * rng.integers(2, size=n))
    return X.assign(mu0=0.0, mu1=1.0, propensity=0.5), y, cost


@pytest.mark.parametrize("scope", ["cohort", "unit"])
def test_the_reserve_keeps_true_spend_within_the_budget(scope):
    new, _, cost = underestimated_costs(20_000, 999)

    def spend(risk, seed):
        policy = GLCPolicy(0.4, scope=scope, overspend_risk=risk).fit(
            *underestimated_costs(2000, seed)[:2]
        )
        return policy.predict_proba(new)[:, 1] @ cost / (0.4 * 20_000)

    spent = np.array([spend(0.05, seed) for seed in range(100)])
    assert spend(None, 0) > 1.05
    assert 0 < np.mean(spent > 1) <= 0.08
    assert spent.mean() > 0.75


def test_the_reserve_is_reported_and_applies_to_totals():
    X, y, _ = underestimated_costs(2000, 0)
    policy = GLCPolicy(0.4, overspend_risk=0.05).fit(X, y)
    left = 1 - policy.budget_reserve_
    assert policy.predict(X, total_budget=100) @ X["cost"] == pytest.approx(100 * left, abs=1)
    report, plain = (
        evaluate(p, *underestimated_costs(20_000, 1)[:2]) for p in (policy, GLCPolicy(0.4).fit(X))
    )
    assert report.planned_spend == pytest.approx(0.4 * left, abs=1e-3)
    assert report.overspend_probability < 0.2 < 0.95 < plain.overspend_probability
    assert "held back" in str(report)
    assert "The constraints held" not in str(plain)
    with pytest.raises(ValueError, match="realised spend, which y lacks"):
        policy.fit(X, y.drop(columns="cost"))
    with pytest.raises(InfeasibleError, match="holds back"):
        GLCPolicy(0.4, 0.33, overspend_risk=0.05).fit(X, y)


@pytest.mark.parametrize("scope", ["cohort", "unit"])
@pytest.mark.parametrize("policy", [GLCPolicy, RankCutPolicy, ExactPolicy])
def test_money_is_spent_only_where_it_pays(policy, scope):
    X = cohort(400, 0)
    y, pays = X["effect"] + 0.1, X["effect"] > 0.7 * X["cost"]
    fitted = policy(cost_price=0.7, scope=scope).fit(X)
    assert fitted.predict(X).tolist() == pays.tolist()
    assert fitted.score(X) == pytest.approx((pays * X["effect"]).mean())
    report = evaluate(fitted, X, y)
    assert report.welfare == pytest.approx(fitted.score(X, y))
    assert report.net_welfare == pytest.approx((pays * (y - 0.7 * X["cost"])).mean())
    assert (report.baseline, report.gain) == ("nobody", pytest.approx(report.net_welfare))
    assert "net welfare" in str(report)
