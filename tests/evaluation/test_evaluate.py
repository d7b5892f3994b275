"""Reports, comparisons and scorers, against arithmetic done here."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skpolicy import GLCPolicy, RankCutPolicy, compare, evaluate, make_target, make_welfare_scorer


def scores(n=1000, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"effect": rng.normal(0.3, 1, n), "cost": rng.uniform(0.5, 2, n)})
    return X, X["effect"] + rng.normal(size=n)


def test_a_fixed_rule_has_students_interval():
    X, y = scores()
    policy = GLCPolicy(0.4, scope="unit").fit(scores(seed=1)[0])
    report, gains = evaluate(policy, X, y, alpha=0.1), policy.predict(X) * y
    assert report.welfare == pytest.approx(gains.mean())
    assert report.conf_int == pytest.approx(stats.ttest_1samp(gains, 0).confidence_interval(0.9))
    assert report.spend_std_error == pytest.approx(stats.sem(policy.predict(X) * X["cost"]))


@pytest.mark.parametrize(
    "policy",
    [
        GLCPolicy(0.4),
        GLCPolicy(0.5, 0.5),
        RankCutPolicy(0.4),
        RankCutPolicy(None, 0.8),
        GLCPolicy(0.4, segment_coverage=0.3),
    ],
    ids=repr,
)
def test_a_cohorts_error_matches_resampling(policy):
    X, _ = scores(2000)
    X["segment"] = X["effect"] > 0
    y, weights = X["effect"] + 0.5 * X["cost"] + 1, np.exp(X["cost"] / 2)
    report = evaluate(policy.fit(X), X, y, sample_weight=weights)
    assert report.welfare == pytest.approx(policy.score(X, y, weights))
    draws = np.random.default_rng(0).integers(2000, size=(150, 2000))
    again = [policy.score(X.iloc[rows], y.iloc[rows], weights.iloc[rows]) for rows in draws]
    assert report.std_error == pytest.approx(np.std(again), rel=0.2)


def test_copies_of_a_row_count_as_one_cluster():
    X, y = scores(300)
    policy, rows = GLCPolicy(0.4, scope="unit").fit(X), np.repeat(np.arange(300), 4)
    clustered = evaluate(policy, X.iloc[rows], y.iloc[rows], groups=rows)
    assert clustered.conf_int == pytest.approx(evaluate(policy, X, y).conf_int)


def test_the_currency_does_not_matter():
    X, y = scores()
    reports = [
        evaluate(GLCPolicy(0.5 * unit, 0.5).fit(X * [1, unit]), X * [1, unit], y)
        for unit in (1e-9, 1, 1e9)
    ]
    assert [report.std_error for report in reports] == pytest.approx([reports[1].std_error] * 3)


@pytest.mark.parametrize(
    ("y", "coverage", "name", "welfare"),
    [
        ([1, 1, 1, 1], 0, "cheapest first", 3 / 4),
        ([0, 0, 0, 8], 0, "lottery", 8 / 4 * 2 / 4),
        ([-1, -1, -1, -1], 0, "nobody", 0),
        ([-1, -1, -1, -9], 0.25, "cheapest first, floors only", -1 / 4),
    ],
)
def test_the_baseline_is_the_best_that_ignores_effects(y, coverage, name, welfare):
    X = pd.DataFrame({"effect": [1.0, 2, 3, 4], "cost": [1.0, 1, 2, 4]})
    report = evaluate(GLCPolicy(1, coverage).fit(X), X, y)
    assert (report.baseline, report.baseline_welfare) == (name, pytest.approx(welfare))
    assert report.gain == pytest.approx(report.welfare - welfare)


def test_a_lottery_too_dear_for_the_floor_leans_on_the_cheapest():
    # Two by lot cost 4 and the two cheapest 2, so a budget of 3 pays for half of each.
    X = pd.DataFrame({"effect": 1.0, "cost": [1.0, 1, 2, 4]})
    report = evaluate(GLCPolicy(0.75, 0.5).fit(X), X, [0, 0, 0, 8])
    assert (report.baseline, report.baseline_welfare) == ("lottery", pytest.approx(8 / 4 / 4))


def test_a_lottery_fills_the_segment_floors_and_then_favours_no_segment():
    # Two of the four in "a" by right, then two of the six left: "b" gets a third of its rows.
    X = pd.DataFrame({"effect": 1.0, "segment": ["a"] * 4 + ["b"] * 4})
    policy = GLCPolicy(0.5, segment_coverage={"a": 0.5}).fit(X)
    report = evaluate(policy, X, [0] * 4 + [6] * 4)
    assert (report.baseline, report.baseline_welfare) == ("lottery", pytest.approx(1))


@pytest.mark.parametrize(("budget", "coverage"), [(0.3, 0), (0.1, 0.2), (None, 0), (0.03, 0.29)])
def test_one_effect_for_all_gains_exactly_nothing(budget, coverage):
    X, y = np.ones((1001, 1)), 1 + scores(1001)[1]
    report = evaluate(GLCPolicy(budget, coverage, cost=0.1).fit(X), X, y)
    assert report.gain_conf_int == (0, 0)


def test_the_gains_error_matches_the_spread_over_samples():
    def report(seed):
        X, _ = scores(500, seed)
        return evaluate(GLCPolicy(0.55, 0.5).fit(X), X, 3 * X["cost"] + 0.3 * X["effect"] - 2)

    reports = pd.concat([report(seed).to_frame() for seed in range(100)])
    assert set(reports["baseline"]) == {"lottery"}
    assert reports["gain_std_error"].mean() == pytest.approx(reports["gain"].std(), rel=0.2)


def test_a_policy_that_picks_underestimated_costs_is_caught():
    rng, n = np.random.default_rng(0), 4000
    arm, believed = rng.integers(2, size=n), rng.uniform(0.5, 1.5, n)
    X = pd.DataFrame({"effect": 1.0, "cost": believed, "mu0": 0.0, "mu1": 1.0, "propensity": 0.5})
    y = make_target(arm, arm, cost=arm * 1.0)  # Everybody really costs 1.
    policy = GLCPolicy(0.3).fit(X)
    report = evaluate(policy, X, y)
    assert report.planned_spend <= 0.3
    assert report.spend == pytest.approx(report.treated_share, abs=3 * report.spend_std_error)
    assert report.constraints_held
    assert report.probably_over_budget
    assert "probably EXCEEDED" in str(report)
    assert make_welfare_scorer(2)(policy, X, y) == pytest.approx(report.welfare - 2 * report.spend)
    assert not evaluate(policy, X, y.drop(columns="cost")).probably_over_budget


def test_a_fixed_rule_can_miss_its_constraints_and_says_so():
    X, y = scores()
    report = evaluate(GLCPolicy(0.5, 0.5, scope="unit").fit(X), X * [1, 10], y)
    assert not report.constraints_held
    assert report.baseline is None
    assert "did NOT hold" in str(report)
    assert "nan" not in str(report)


def test_a_gain_bought_by_overspending_is_flagged():
    X = np.random.default_rng(0).normal(5, 1, (500, 1))
    report = evaluate(GLCPolicy(0.3, scope="unit").fit(X), X + 3, np.ones(500))
    assert report.gain == pytest.approx(report.spend - 0.3)
    assert report.probably_over_budget
    assert "missing them may be the gain" in str(report)


def test_the_report_by_segment():
    X, y = scores()
    X["segment"] = np.where(X["effect"] > 0, "<north>", "south")
    policy = GLCPolicy(0.4, segment_coverage={"south": 0.2}).fit(X)
    report, chosen = evaluate(policy, X, y), policy.predict(X)
    rows = {"treated_share": chosen, "spend": chosen * X["cost"], "welfare": chosen * y}
    expected = pd.DataFrame(rows).groupby(X["segment"]).mean()
    assert report.segments.loc[expected.index, list(rows)].to_numpy() == pytest.approx(expected)
    assert report.segments["price"].gt(0).to_dict() == {"<north>": False, "south": True}
    assert "&lt;north&gt;" in report._repr_html_()
    assert str(pickle.loads(pickle.dumps(report))) == str(report)
    assert report.to_frame().loc[0, ["conf_low", "conf_high"]].tolist() == list(report.conf_int)


def test_compare_pairs_the_rows_and_uses_one_set_of_scores():
    X, gains = scores()
    arm = np.arange(len(X)) % 2
    y, table = make_target(arm * gains, arm), X.assign(mu0=0.0, mu1=0.0, propensity=0.5)
    flattering = FunctionTransformer(lambda table: table.assign(mu1=100.0, propensity=0.9))
    small, large = (GLCPolicy(budget, scope="unit").fit(table) for budget in (0.2, 0.4))
    named = {"small": small, "large": large, "twin": make_pipeline(flattering, small)}
    found = compare(named, table, y)
    paired = (large.predict(table) - small.predict(table)) * 2 * arm * gains
    assert found.loc["large", "difference"] == pytest.approx(paired.mean())
    assert found.loc["large", "difference_std_error"] == pytest.approx(stats.sem(paired))
    assert found.loc["twin"].tolist() == found.loc["small"].tolist()


def test_an_array_of_decisions_is_a_rival():
    X, y = scores()
    today, policy = X["cost"] < 1, GLCPolicy(0.4, scope="unit").fit(X)
    rules = {"today": today, "words": np.where(today, "Yes", "No"), "chances": np.c_[~today, today]}
    found = compare(rules | {"new": policy}, X, y)
    expected = [(today * values).mean() for values in (y, X["cost"], 1)]
    for name in rules:
        assert found.loc[name, ["welfare", "spend", "treated_share"]].tolist() == pytest.approx(
            expected
        )
    assert found.loc["new", "difference_std_error"] == pytest.approx(
        stats.sem((policy.predict(X) - today) * y)
    )
    assert compare(rules, X, y).equals(found[:3])
    for rule, message in [
        (2 * today, "must hold decisions"),
        (today[::-1], "indexes of X and estimators"),
        ([0, 1], "has 2"),
        (np.ones((1000, 2)), "must sum to 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare({"today": rule, "new": policy}, X, y)


def test_net_welfare_finds_the_known_best_budget():
    # Effects are uniform on (0, 2) and all cost 1, so a quarter are worth more than 1.5.
    X = np.random.default_rng(0).uniform(0, 2, (4000, 1))
    grid = {"budget": [0.1, 0.25, 0.4, 0.8]}
    for price, best in (0, 0.8), (1.5, 0.25):
        search = GridSearchCV(GLCPolicy(), grid, scoring=make_welfare_scorer(price), cv=2)
        assert search.fit(X, X[:, 0]).best_params_ == {"budget": best}
    assert evaluate(pickle.loads(pickle.dumps(search)), X, X[:, 0]).treated_share == 0.25


def test_an_array_goes_with_y_by_position():
    X, y = (part.sample(frac=1, random_state=0) for part in scores())
    pipe = make_pipeline(FunctionTransformer(pd.DataFrame), GLCPolicy(0.4)).fit(X.to_numpy())
    expected = GLCPolicy(0.4).fit(X).score(X, y)
    assert evaluate(pipe, X.to_numpy(), y).welfare == pytest.approx(expected)
    assert pipe[-1].score(X.to_numpy(), y) == expected


def test_bad_arguments():
    X, y = scores(20)
    policy = GLCPolicy().fit(X)
    for options, message in [
        ({"alpha": 0.95}, "alpha must.*0.95"),
        ({"groups": [1] * 20}, "at least 2 clusters"),
        ({"groups": [1, 2]}, "groups has 2"),
        ({"y": None}, "requires y"),
        ({"X": X[:1], "y": y[:1]}, "at least 2 rows"),
        ({"y": make_target(y, [1] * 20)}, "a single arm"),
        ({"y": y[::-1]}, "indexes of X and y disagree"),
    ]:
        with pytest.raises(ValueError, match=message):
            evaluate(policy, **{"X": X, "y": y} | options)
    with pytest.raises(NotFittedError):
        evaluate(GLCPolicy(), X, y)
    with pytest.raises(TypeError, match="ends in Ridge"):
        evaluate(make_pipeline(Ridge()), X, y)
    with pytest.raises(ValueError, match="must be a dict"):
        compare([policy], X, y)
    with pytest.raises(ValueError, match="cost_price must"):
        make_welfare_scorer(-1)
