"""Valuing a procedure on all rows, and what limits a report."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

from skpolicy import DRScores, GLCPolicy, budget_curve, compare, evaluate, make_target
from tests.scores.helpers import quick_stage


class Linear(TransformerMixin, BaseEstimator):
    """A stage that is quick, and records the rows that it fits and scores."""

    log = []  # noqa: RUF012

    def fit(self, X, y):
        self.rows_, arms = set(X[:, 1]), y["treatment"].to_numpy()
        fits = (np.linalg.lstsq(X[arms == k], y["outcome"][arms == k]) for k in (0, 1))
        self.coef_ = np.column_stack([fit[0] for fit in fits])
        return self

    def transform(self, X):
        self.log.append((self.rows_, set(X[:, 1])))
        mu0, mu1 = (X @ self.coef_).T
        return pd.DataFrame(
            {"effect": mu1 - mu0, "cost": 1.0, "mu0": mu0, "mu1": mu1, "propensity": 0.5}
        )


def trial(seed=0, effect=0.0, n=400):
    rng = np.random.default_rng(seed)
    X, arm = np.c_[np.ones(n), rng.normal(size=(n, 5))], rng.integers(2, size=n)
    return X, make_target(X[:, 1] + effect * arm * X[:, 2] + rng.normal(size=n), arm)


PIPE = make_pipeline(Linear(), GLCPolicy(0.3, 0.3))


def test_each_fold_is_scored_by_a_fit_on_earlier_folds():
    Linear.log.clear()
    X, y = trial()
    report = evaluate(PIPE, X, y, cv=4)
    trained, scored = zip(*Linear.log, strict=True)
    assert list(map(len, trained)) == [80, 160, 240, 320]
    assert [a | b for a, b in zip(trained, scored, strict=True)] == [*trained[1:], set(X[:, 1])]
    assert report.n_samples == 400
    assert "80 rows only train" in " ".join(str(report).split())


@pytest.mark.parametrize("cv", [3, KFold(4)])
def test_a_treatment_that_does_nothing_wins_no_more_often_than_it_should(cv):
    curves = [budget_curve(PIPE, *trial(seed), budgets=[0.3], cv=cv) for seed in range(250)]
    curves = pd.concat(curves)
    assert (curves["welfare"] / curves["std_error"]).std() == pytest.approx(1, abs=0.12)


def test_errors_are_hardly_widened_where_the_folds_agree():
    (note,) = evaluate(PIPE, *trial(effect=3), cv=KFold(4)).notes
    assert "widened by 0%" in note


@pytest.mark.parametrize("scope", ["cohort", "unit"])
def test_evaluate_compare_and_the_curve_agree(scope):
    X, y = trial(effect=1)
    pipe, options = (
        make_pipeline(Linear(), GLCPolicy(0.3, scope=scope)),
        {"cv": 3, "random_state": 5},
    )
    report = evaluate(pipe, X, y, **options)
    Linear.log.clear()
    twins = {"a": pipe, "b": make_pipeline(pipe[0], GLCPolicy(0.1)), "today": X[:, 2] > 0}
    table = compare(twins, X, y, **options)
    assert len({frozenset(rows) for rows, _ in Linear.log}) == 3
    for found in (
        table.iloc[0],
        budget_curve(pipe, X, y, budgets=[0.3], n_jobs=2, **options).iloc[0],
    ):
        assert (found["welfare"], found["std_error"]) == pytest.approx(
            (report.welfare, report.std_error)
        )
    assert table.loc["today", "welfare"] == pytest.approx(0.4, abs=0.2)


def test_a_search_is_part_of_the_procedure():
    search = GridSearchCV(
        make_pipeline(Linear(), GLCPolicy()), {"glcpolicy__budget": [0.3, 0.5]}, cv=2
    )
    report = evaluate(search, *trial(effect=3), cv=2)
    assert report.treated_share > 0.4
    assert not hasattr(search, "best_params_")


def test_a_splitter_may_not_value_the_clusters_that_it_trains_on():
    with pytest.raises(ValueError, match="must not value a cluster that it trains on"):
        evaluate(PIPE, *trial(), cv=list(KFold(2).split(range(400))), groups=np.arange(400) % 20)


def test_an_out_of_fold_table_is_no_held_out_cohort():
    X, y = trial()
    table = quick_stage(propensity=0.5).fit_transform(X, y)
    policy = GLCPolicy(0.3).fit(table)
    for value in lambda: evaluate(policy, table, y), lambda: policy.score(table, y):
        with pytest.warns(UserWarning, match="out-of-fold.*cv=5"):
            value()


def confounded(n, seed, strength=1.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 4))
    hidden = x[:, 0] * x[:, 1] + abs(x[:, 2]) - 0.8
    arm = rng.random(n) < 0.1 + 0.8 * expit(strength * hidden)
    return x, make_target(hidden + 0.3 * arm + rng.normal(size=n), arm)


def test_held_out_rows_correct_nuisances_that_missed_the_confounding():
    pipe = make_pipeline(quick_stage(), GLCPolicy(coverage=1)).fit(*confounded(500, 0))
    X, y = confounded(5000, 1)
    with pytest.warns(UserWarning, match="missed nonlinear confounding"):
        report = evaluate(pipe, X, y)
    assert pipe.score(X, y) > 0.8
    assert report.conf_int[0] < 0.3 < report.conf_int[1]
    assert "some bias may remain" in report.notes[0]


def test_sound_nuisances_are_left_alone():
    pipe = make_pipeline(quick_stage(), GLCPolicy(0.5)).fit(*confounded(2000, 0, strength=0))
    X, y = confounded(2000, 1, strength=0)
    report = evaluate(pipe, X, y)
    assert (report.welfare, report.notes) == (pytest.approx(pipe.score(X, y)), ())


@pytest.mark.parametrize("seed", [0, 7, 9, 11])
def test_randomised_clusters_get_no_propensities_from_noise(seed):
    rng, school = np.random.default_rng(seed), np.arange(1200) // 30
    X = np.c_[rng.normal(size=(40, 3))[school], rng.normal(size=1200)]
    y = make_target(rng.normal(size=1200), school % 2)
    chance = DRScores(random_state=0).fit_transform(X, y, groups=school)["propensity"]
    weights = 1 / np.where(school % 2, chance, 1 - chance)
    assert np.sqrt(np.mean(weights**2)) < 1.15 * 2  # The true chances give 2.


def test_uneven_clusters_get_the_jackknifes_error():
    rng = np.random.default_rng(0)
    cluster, X, y = rng.geometric(0.2, 300), np.ones((300, 1)), rng.normal(size=300)
    report = evaluate(GLCPolicy().fit(X), X, y, groups=cluster)
    without = np.array([y[cluster != k].mean() for k in set(cluster)])
    variance = ((without - y.mean()) ** 2).sum() * (1 - 1 / len(without))
    assert report.std_error == pytest.approx(variance**0.5)


@pytest.mark.parametrize(
    ("outcome", "groups", "message"),
    [
        (np.arange(1000) < 6, None, "Only 6 events"),
        (np.r_[1e3, np.linspace(0, 1, 999)], None, "5 rows make up 100% of the variance"),
        (np.linspace(0, 1, 1000), np.arange(1000) // 250, "only 4.0 equal clusters"),
    ],
)
def test_thin_evidence_is_noted(outcome, groups, message):
    X = pd.DataFrame(
        {"effect": 1.0, "cost": 1.0, "mu0": 0.0, "mu1": 0.0, "propensity": [0.5] * 1000}
    )
    y, policy = make_target(outcome, np.arange(1000) % 2), GLCPolicy().fit(X)
    with pytest.warns(UserWarning, match=message):
        assert message in evaluate(policy, X, y, groups=groups).notes[0]
    with pytest.warns(UserWarning, match=message):
        budget_curve(policy, X, y, budgets=[1], cv="prefit", groups=groups)


def test_the_slope_is_measured_and_not_predicted():
    # The predictions are three times the truth, which is 0.7 at the threshold.
    truth, hits = np.linspace(0, 1, 2000), []
    policy = GLCPolicy(0.6, cost=2).fit(3 * truth[:, None])
    for seed in range(100):
        y = truth + np.random.default_rng(seed).normal(size=2000)
        report = evaluate(policy, 3 * truth[:, None], y)
        hits.append(report.slope_conf_int[0] < 0.7 / 2 < report.slope_conf_int[1])
    assert report.budget_price == pytest.approx(3 * 0.7 / 2, abs=0.01)
    assert 0.9 <= np.mean(hits) < 1
    assert evaluate(policy.set_params(budget=3), truth[:, None], y).slope_conf_int == (0, 0)
