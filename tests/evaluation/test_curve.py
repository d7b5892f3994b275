"""Budget curves, against one policy at a time."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.model_selection import KFold, RepeatedKFold, cross_val_score
from sklearn.pipeline import make_pipeline

from skpolicy import ExactPolicy, GLCPolicy, RankCutPolicy, budget_curve, evaluate, make_target

RNG = np.random.default_rng(0)
X = pd.DataFrame({"effect": RNG.normal(0.3, 1, 600), "cost": RNG.uniform(0.5, 2, 600)})
Y = X["effect"] + RNG.normal(size=600)


@pytest.mark.parametrize("policy", [GLCPolicy, RankCutPolicy, ExactPolicy])
def test_prefit_rows_are_reports_in_the_order_given(policy):
    grid = {"budgets": [0.9, 0.1, None], "coverages": [0.4, 0]}
    curve = budget_curve(policy(), X, Y, **grid, cv="prefit", baseline=True)
    assert curve["budget"].tolist() == [0.9, 0.1, np.inf] * 2
    assert curve["coverage"].tolist() == [0.4] * 3 + [0] * 3
    assert curve["feasible"].tolist() == [True, False, True, True, True, True]
    assert curve.iloc[1, 3:].isna().all()
    for row in curve[curve["feasible"]].drop(columns="feasible").to_dict("records"):
        report = evaluate(policy(row["budget"], row["coverage"]).fit(X), X, Y)
        assert row == pytest.approx({name: getattr(report, name) for name in row})


@pytest.mark.parametrize("scope", ["cohort", "unit"])
def test_folds_agree_with_cross_val_score(scope):
    policy = GLCPolicy(0.5, 0.45, scope=scope)
    curve = budget_curve(policy, X, Y, budgets=[0.5], cv=KFold(3), n_jobs=1)
    assert curve["welfare"].item() == pytest.approx(cross_val_score(policy, X, Y, cv=3).mean())
    whole = evaluate(policy.fit(X), X, Y)
    assert curve["std_error"].item() == pytest.approx(whole.std_error, rel=0.1)


def test_a_prefit_policy_reads_an_array_by_the_columns_it_was_fitted_on():
    swapped = X[["cost", "effect"]]
    policy = GLCPolicy(0.5).fit(swapped)
    with pytest.warns(UserWarning, match="valid feature names"):
        curve = budget_curve(policy, swapped.to_numpy(), Y, budgets=[0.5], cv="prefit")
    assert curve["welfare"].item() == pytest.approx(policy.score(swapped, Y))


def test_repeating_folds_does_not_shrink_the_error():
    once, thrice = (
        budget_curve(GLCPolicy(), X, Y, budgets=[0.5], cv=cv)["std_error"].item()
        for cv in (3, RepeatedKFold(n_splits=3, n_repeats=3, random_state=0))
    )
    assert thrice == pytest.approx(once, rel=0.1)


def test_the_stage_is_fitted_once_a_fold_on_whole_groups_and_both_arms():
    fits = []

    class Stage(TransformerMixin, BaseEstimator):
        def fit(self, X, y, groups=None):
            fits.append((y["treatment"].mean(), groups))
            return self

        def transform(self, X):
            return X.assign(mu0=0.0, mu1=0.0, propensity=0.25)

    pipe, y = make_pipeline(Stage(), GLCPolicy()), make_target(Y, np.arange(600) < 150)
    budget_curve(pipe, X, y, budgets=[0.1, 0.2, 0.3], coverages=[0, 0.1], cv=3)
    assert fits == [(pytest.approx(0.25, abs=0.005), None)] * 3
    budget_curve(pipe, X, y, budgets=[0.1], cv=3, groups=np.arange(600) // 10)
    assert [set(np.bincount(groups)) for _, groups in fits[3:]] == [{0, 10}] * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budgets": 0.5}, "budgets must list"),
        ({"budgets": []}, "budgets must list"),
        ({"budgets": [1, -1]}, "budget must be.*-1"),
        ({"coverages": [25]}, "pass 0.25"),
        ({"cv": "fitted"}, "cv must be"),
        ({"y": None}, "requires y"),
        ({"estimator": GLCPolicy(segment_coverage=0.1)}, "no 'segment' column"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        budget_curve(**{"estimator": GLCPolicy(), "X": X, "y": Y, "budgets": [1]} | options)
