"""What the policies decide, against enumeration and hand-made cases."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

from skpolicy import ExactPolicy, GLCPolicy, InfeasibleError, NoFeasibleCutError, RankCutPolicy

POLICIES = [GLCPolicy, RankCutPolicy, ExactPolicy]


def cohort(n, seed, tied=False):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"effect": rng.normal(0.3, 1, n), "cost": rng.uniform(0.5, 2, n)})
    X["segment"] = np.where(X["effect"] + rng.normal(size=n) > 0, "north", "south")
    return X.round() if tied else X


@pytest.mark.parametrize("seed", range(20))
def test_exact_policy_matches_enumeration_on_a_new_batch(seed):
    X = cohort(10, seed, tied=seed % 2)
    policy = ExactPolicy(0.8, 0.3, segment_coverage=0.25).fit(cohort(200, 99))
    sets = np.array(list(itertools.product([0, 1], repeat=10)))
    allowed = (sets @ X["cost"].to_numpy() <= 8) & (sets.sum(axis=1) >= 3)
    for rows in X.groupby("segment").indices.values():
        allowed &= sets[:, rows].sum(axis=1) >= math.ceil(len(rows) / 4)
    chosen = policy.predict(X)
    assert allowed[(sets == chosen).all(axis=1)].item()
    assert chosen @ X["effect"] == pytest.approx((sets[allowed] @ X["effect"].to_numpy()).max())


@pytest.mark.parametrize("random_state", [None, 0])
@pytest.mark.parametrize("policy", POLICIES)
def test_constraints_hold_on_every_batch(policy, random_state):
    fitted = policy(1.2, 0.4, segment_coverage={"south": 0.3}, random_state=random_state)
    fitted.fit(cohort(300, 0))
    for seed in range(1, 15):
        X = cohort(40 * seed, seed, tied=seed % 2)
        chosen = fitted.predict(X)
        assert chosen.dtype.kind == "i"
        assert chosen @ X["cost"] <= 1.2 * len(X)
        assert chosen.mean() >= 0.4
        assert chosen[X["segment"] == "south"].mean() >= 0.3


def test_totals_replace_the_constraints_per_head():
    X = np.arange(-50.0, 50)[:, None]
    policy = GLCPolicy(budget=0.9, coverage=0.07).fit(X)
    assert policy.predict(X).sum() == 49
    assert policy.predict(X, total_budget=12).sum() == 12
    assert policy.predict(X, min_treated=60).sum() == 60
    assert policy.predict(-np.abs(X)).sum() == 7


def test_the_margin_follows_the_prices():
    X = np.array([[10.0, 5], [1, 1], [1, 1]])
    policy = GLCPolicy(5 / 3, 2 / 3).fit(X)
    assert (policy.budget_price_, policy.coverage_price_) == pytest.approx((2.25, 1.25))
    assert policy.decision_function([[4, 1], [10, 5]]).tolist() == [pytest.approx(3), 0]
    with pytest.raises(NoFeasibleCutError, match="GLCPolicy"):
        RankCutPolicy(5 / 3, 2 / 3).fit(X)


def test_a_seed_turns_ties_into_a_fair_lottery():
    X = np.ones((20, 1))
    assert GLCPolicy(0.25).fit(X).predict(X).tolist() == [1] * 5 + [0] * 15
    draws = np.array([GLCPolicy(0.25, random_state=s).fit(X).predict(X) for s in range(200)])
    assert (draws.sum(axis=1) == 5).all()
    assert draws.mean(axis=0) == pytest.approx(0.25, abs=0.12)
    policy = GLCPolicy(0.25, random_state=3).fit(X)
    assert np.array_equal(policy.allocation_.assignment, draws[3])


@pytest.mark.parametrize("segment_coverage", [None, 0.2])
@pytest.mark.parametrize("scope", ["cohort", "unit"])
@pytest.mark.parametrize("policy", POLICIES)
def test_row_order_cannot_move_a_score(policy, scope, segment_coverage):
    X = cohort(300, 0, tied=True)
    y = pd.Series(np.random.default_rng(1).normal(size=300))
    fitted = policy(0.9, scope=scope, segment_coverage=segment_coverage).fit(X)
    order = y.sort_values().index
    assert fitted.score(X.loc[order], y[order]) == pytest.approx(fitted.score(X, y), rel=1e-12)


def test_score_reads_each_kind_of_y():
    own = pd.DataFrame({"effect": [2.0, 1.0, -1.0, -2.0]})
    policy = GLCPolicy().fit(own)
    assert policy.score(own) == 3 / 4
    assert policy.score(own, [4, 2, 9, 9]) == 6 / 4
    assert policy.score(own, [4, 2, 9, 9], sample_weight=[3, 1, 0, 4]) == 14 / 8

    table = own.assign(cost=1.0, mu0=1.0, mu1=2.0, propensity=0.25)
    outcome, arm = [3.0, 4.0, 0.0, 0.0], [1, 0, 1, 0]
    by_hand = ((1 + (3 - 2) / 0.25) + (1 - (4 - 1) / 0.75)) / 4
    policy.fit(table)
    assert policy.score(table, np.c_[outcome, arm]) == pytest.approx(by_hand)
    assert policy.score(table, outcome, treatment=arm) == pytest.approx(by_hand)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("policy", [GLCPolicy, ExactPolicy])
def test_unit_scope_keeps_the_constraints_on_average(policy, tied):
    fitted = policy(0.5, 0.45, segment_coverage={"south": 0.3}, scope="unit", random_state=0)
    X = cohort(40_000, 1, tied)
    chosen = fitted.fit(cohort(10_000, 0, tied)).predict(X)
    assert chosen @ X["cost"] / len(X) == pytest.approx(0.5, abs=0.02)
    assert chosen.mean() == pytest.approx(0.45, abs=0.02)
    assert chosen[X["segment"] == "south"].mean() == pytest.approx(0.3, abs=0.03)
    margin = fitted.decision_function(X)
    assert np.array_equal(chosen[margin != 0], margin[margin != 0] > 0)
    assert np.array_equal(fitted.predict(X.iloc[500:520]), chosen[500:520])


@pytest.mark.parametrize("policy", POLICIES)
def test_tied_people_who_arrive_alone_draw_their_own_tickets(policy):
    fitted = policy(0.3, scope="unit", random_state=0).fit(np.ones((100, 1)))
    assert fitted.predict_proba([[1.0], [2.0], [0.5]])[:, 1] == pytest.approx([0.3, 1, 0])
    alone = [fitted.predict([[1.0]]).item() for _ in range(50)]
    assert alone == fitted.predict(np.ones((50, 1))).tolist()
    assert np.mean(alone) == pytest.approx(0.3, abs=0.05)


def test_a_named_person_keeps_their_ticket():
    X = pd.DataFrame({"effect": 1.0}, [f"person {i}" for i in range(2000)])
    policy = GLCPolicy(0.3, scope="unit", random_state=0).fit(X)
    assert np.array_equal(policy.predict(X[::-1]), policy.predict(X)[::-1])
    assert policy.predict(X).mean() == pytest.approx(0.3, abs=0.04)
    assert policy.predict(X.set_axis([0] * 2000)).mean() == pytest.approx(0.3, abs=0.01)


def test_absolute_constraints_reach_beyond_the_training_rows():
    X, extreme = [[1.0, 1.0], [-1.0, 1.0]], [[99.0, 1.0], [-99.0, 1.0]]
    assert GLCPolicy(coverage=1, scope="unit").fit(X).predict(extreme).tolist() == [1, 1]
    assert GLCPolicy(budget=0, scope="unit").fit(X).predict(extreme).tolist() == [0, 0]


@pytest.mark.parametrize("shift", [-1, 1])
def test_unit_scope_warns_when_the_threshold_has_gone_stale(shift):
    X = np.random.default_rng(0).normal(2, 1, size=(1000, 1))
    policy = GLCPolicy(0.3, 0.3, scope="unit").fit(X)
    with pytest.warns(UserWarning, match="Fit the policy again"):
        policy.predict(X + shift)


def test_a_few_tied_rows_with_a_seed_need_ids():
    X = pd.DataFrame({"effect": np.ones(100)})
    policy = GLCPolicy(0.3, scope="unit", random_state=0).fit(X)
    with pytest.warns(UserWarning, match="alike in every batch"):
        policy.predict(X[:3])
    assert np.array_equal(policy.predict(X[3:6]), policy.predict(X)[3:6])


def test_a_tiny_cohort_warns_unless_totals_are_given():
    X = cohort(100, 0)
    policy = GLCPolicy(0.5).fit(X)
    with pytest.warns(UserWarning, match="scope='unit'"):
        policy.predict(X[:1])
    assert policy.predict(X[:1], total_budget=5).tolist() == [1]


def test_the_remedies_for_infeasibility_work_as_printed():
    X = pd.DataFrame({"effect": 1.0, "cost": [1.0, 2.0, 7.0]})
    with pytest.raises(InfeasibleError, match=r"budget to 3\.334 .* coverage to 0\.6666") as caught:
        GLCPolicy(1, 1).fit(X)
    assert (caught.value.min_total_budget, caught.value.max_treated) == (10, 2)
    assert GLCPolicy(3.334, 1).fit(X).predict(X).sum() == 3
    assert GLCPolicy(1, 0.6666).fit(X).predict(X).sum() == 2
    with pytest.raises(InfeasibleError, match=r"per head: 'b' 2\.333, 'a' 0\.3333"):
        GLCPolicy(1, segment_coverage=0.5).fit(X.assign(segment=["a", "a", "b"]))
