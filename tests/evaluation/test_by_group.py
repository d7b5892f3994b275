"""Effects by group, against pandas and simulated truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skpolicy import GLCPolicy, evaluate, evaluate_by, make_target


def trial(n=600, seed=0):
    rng = np.random.default_rng(seed)
    effect, arm = rng.normal(size=n), rng.integers(2, size=n)
    X = pd.DataFrame({"effect": effect, "cost": rng.uniform(1, 2, n), "mu0": 0.0, "mu1": 0.0})
    X = X.assign(propensity=0.5, sex=rng.choice(np.array(["f", "M", "m ", None]), n))
    return X, make_target(arm * effect / 2 + rng.normal(size=n), arm)


def test_deciles_are_the_plain_means():
    X, y = trial()
    policy = GLCPolicy(0.5).fit(X)
    found, decile = evaluate_by(policy, X, y), pd.qcut(X["effect"], 10, labels=False)
    scores = y["outcome"] * (4 * y["treatment"] - 2)
    columns = {
        "treated_share": policy.predict(X),
        "cost": X["cost"],
        "predicted_effect": X["effect"],
    }
    expected = pd.DataFrame(columns | {"effect": scores}).groupby(decile).mean()
    np.testing.assert_allclose(found[list(expected)], expected)
    assert found.index.tolist() == list(range(1, 11))
    assert found.iloc[3, -2:].tolist() == pytest.approx(
        stats.ttest_1samp(scores[decile == 3], 0).confidence_interval()
    )


def test_groups_come_from_a_column_or_from_labels():
    X, y = trial()
    policy = GLCPolicy(0.5).fit(X)
    found = evaluate_by(policy, X, y, by="sex")
    assert found.index.str.lower().tolist() in (["m", "f", "<missing>"], ["f", "m", "<missing>"])
    assert found.loc["<missing>", "n_samples"] == X["sex"].isna().sum()
    assert found.equals(evaluate_by(policy, X, y, by=X["sex"].to_numpy()))
    assert evaluate_by(policy, X, y, by="cost")["n_samples"].tolist() == [60] * 10
    assert evaluate_by(policy, X, y, by=y["treatment"])["std_error"].isna().all()
    for by, message in ("age", "not a column"), (0, "at least 1"), ([1, 2], "by has 2"):
        with pytest.raises(ValueError, match=message):
            evaluate_by(policy, X, y, by=by)


def test_one_group_is_the_value_of_treating_everybody():
    X, y = trial()
    options = {"groups": np.arange(600) ** 2 // 9000, "sample_weight": X["cost"]}
    policy = GLCPolicy(coverage=1, scope="unit").fit(X)
    found, report = evaluate_by(policy, X, y, by=1, **options), evaluate(policy, X, y, **options)
    assert found.iloc[0, -2:].tolist() == pytest.approx(report.conf_int)


def test_the_intervals_cover_the_true_effects():
    policy, hits = GLCPolicy(0.5).fit(trial()[0]), []
    for seed in range(40):
        found = evaluate_by(policy, *trial(seed=seed))
        hits += list((found["predicted_effect"] / 2).between(found["conf_low"], found["conf_high"]))
    assert 0.92 <= np.mean(hits) <= 0.975
