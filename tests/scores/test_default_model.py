"""The parts of the default model, against LightGBM, scikit-learn and simulated truth."""

import io

import lightgbm
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from skpolicy import DRScores, make_target
from skpolicy.scores import BlendedRegressor, _blocks, _crossfit, _progress
from skpolicy.scores._default._boosting import leaves
from skpolicy.scores._default._boxes import by_arm, evaluate, pack
from skpolicy.scores._default._linear import Family, fit_linear
from skpolicy.scores._default._sample import Training
from skpolicy.scores._default._terms import slopes


def unscaled(n_columns):
    return np.tile([-np.inf, np.inf, 0, 1], (n_columns, 1))


def test_the_compiled_loop_predicts_as_lightgbm_does():
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=(1500, 3)), rng.integers(2, size=1500)]
    y = np.sin(2 * X[:, 0]) * X[:, 1] + X[:, 3] * abs(X[:, 2])
    settings = {"linear_tree": True, "num_leaves": 12, "num_threads": 1, "verbosity": -1}
    booster = lightgbm.train(settings, lightgbm.Dataset(X, y), 20)
    boxes = list(leaves(booster.dump_model(), range(4)))
    # Some rows sit exactly on a cut.
    cuts = [(j, side.high) for box in boxes for j, side in box.sides.items() if side.high < np.inf]
    for row, (j, cut) in enumerate(cuts):
        X[row, j] = cut if j < 3 else X[row, j]
    found = evaluate(pack([boxes]), 1, unscaled(4), X)[0]
    np.testing.assert_allclose(found, booster.predict(X, num_threads=1), atol=1e-12)
    sums = evaluate(pack(by_arm(boxes, 3, np.array([[0], [1]]))), 3, unscaled(3), X[:, :3])
    np.testing.assert_allclose(sums[0] + np.where(X[:, 3], sums[2], sums[1]), found, atol=1e-12)


def test_strong_log_odds_match_maximum_likelihood_and_idle_terms_are_shrunk():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 20))
    y = 1.0 * (rng.random(5000) < expit(-3 + 1.5 * X[:, 0] - X[:, 1]))
    sample = Training(X, unscaled(20), y, np.ones(5000), None, True)
    boxes, freedom = fit_linear(sample, [Family(slopes(list(range(20))), 0.5)])
    oracle = LogisticRegression(C=np.inf).fit(X[:, :2], y).decision_function(X[:, :2])
    assert abs(sample.predict(boxes, slice(None)) - oracle).mean() < 0.08
    assert 2.5 < freedom < 8


def test_a_row_has_the_same_bits_in_any_batch_and_on_any_threads(monkeypatch):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=900), "b": rng.integers(9, size=900)})
    X["town"], X["w"] = rng.choice(list("xyz"), 900), rng.normal(size=900)
    X.loc[::7, "a"] = np.nan
    arm = rng.integers(3, size=900)
    outcome = rng.random(900) < expit(X["w"] + arm * (X["b"] % 3 - 1))
    y = make_target(outcome, arm, control=0, cost=arm * rng.random(900))
    stage = DRScores(cost_model="auto", controls=["w"], cv=2, random_state=0).fit(X, y)
    whole = stage.transform(X)
    for rows in [5], [899, 3, 7], range(701, 800):
        assert_frame_equal(stage.transform(X.iloc[rows]), whole.iloc[rows], check_exact=True)
    monkeypatch.setattr(_blocks, "_CELLS", 0)
    monkeypatch.setattr(_blocks, "_LEAST_ROWS", 101)
    assert_frame_equal(stage.set_params(n_jobs=2).transform(X), whole, check_exact=True)


@pytest.mark.parametrize("role", ["propensity", "effect"])
def test_clusters_count_as_the_evidence(role):
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(60), 40)
    X, y = rng.normal(size=(60, 8))[groups], rng.integers(2, size=60)[groups]
    by_row, by_cluster = (BlendedRegressor(role).fit(X, y, None, g) for g in (None, groups))
    assert by_row.predict(X).std() > 0.2
    assert by_cluster.predict(X).std() < 0.06


def test_an_interaction_is_found_though_neither_column_matters_alone():
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(2, 1000, 5))
    model = BlendedRegressor().fit(X, np.sign(X[:, 0]) * X[:, 1] + rng.normal(size=1000))
    assert np.std(model.predict(new) - np.sign(new[:, 0]) * new[:, 1]) < 0.35


def test_a_rare_outcomes_effect_follows_the_risk():
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(4000, 5)), rng.integers(2, size=4000)
    y = make_target(rng.random(4000) < expit(-3.5 + 0.8 * X[:, 0] + 0.5 * arm), arm)
    effect = DRScores(propensity=0.5, cv=2, random_state=0).fit(X, y).transform(X)["effect"]
    assert np.corrcoef(effect, expit(-3 + 0.8 * X[:, 0]) - expit(-3.5 + 0.8 * X[:, 0]))[0, 1] > 0.85


def test_arms_that_vary_together_share_strength():
    rng = np.random.default_rng(0)
    X, arm = rng.normal(size=(2000, 8)), rng.integers(5, size=2000)
    effect = 1 + X[:, :4].sum(axis=1) / 4
    outcome, stage = (arm > 0) * effect + rng.normal(0, 2, 2000), DRScores(cv=2, random_state=0)
    together = stage.fit(X, make_target(outcome, arm, control=0)).transform(X).filter(like="effect")
    apart = [
        stage.fit(X[rows], make_target(outcome[rows], arm[rows] > 0)).transform(X)["effect"]
        for rows in (np.isin(arm, [0, code]) for code in range(1, 5))
    ]
    errors = [np.var(np.array(found) - effect, axis=1).mean() for found in (together.T, apart)]
    assert errors[0] < 0.85 * errors[1]


def test_screening_keeps_the_signal_and_is_not_fooled_by_its_own_choice():
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(2, 600, 1500))
    y = X[:, 1234] + rng.normal(size=600)
    found = BlendedRegressor().fit(X, y).predict(new)
    assert np.std(found - new[:, 1234]) < 0.25


def test_a_table_that_is_too_wide_is_refused(trial, monkeypatch):
    monkeypatch.setattr(_crossfit, "_MAX_COLUMNS", 2)
    with pytest.raises(ValueError, match=r"3 columns once encoded.*preprocessor"):
        DRScores(cost="cost").fit(trial.X, trial.y)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(trial, monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr("tqdm.tqdm.monitor_interval", 0)
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    DRScores(cost=1, cv=2, random_state=0).fit_transform(trial.X[:60], trial.y[:60])
    assert "/5 " in stream.getvalue() if terminal else not stream.getvalue()


@pytest.mark.parametrize("n_arms", [1, 2])
def test_the_dr_learner_gives_the_tables_effects(trial, n_arms):
    arm = np.arange(300) % (n_arms + 1)
    y = make_target(trial.outcome + arm * trial.effect, arm, control=0 if n_arms > 1 else None)
    stage = DRScores(cost=1, cv=2, random_state=0).fit(trial.X, y)
    X, effects = stage.encode(trial.X[:4]), stage.transform(trial.X[:4]).filter(like="effect")
    for code, effect in enumerate(effects.to_numpy().T, 1):
        np.testing.assert_array_equal(stage.estimator_.effect(X, T1=code), effect)
