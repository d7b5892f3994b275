"""The scikit-learn contract, for every policy in both scopes."""

import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.utils import estimator_checks

from skpolicy import ExactPolicy, GLCPolicy, RankCutPolicy

POLICIES = [GLCPolicy, RankCutPolicy, ExactPolicy]


@pytest.mark.parametrize("scope", ["cohort", "unit"])
@pytest.mark.parametrize("policy", POLICIES)
def test_estimator_checks(policy, scope):
    excused = {}
    if scope == "cohort":
        excused["check_methods_subset_invariance"] = "a row's answer depends on its batch"
    # The checks feed arrays of any width. A flat cost makes their first column the effect.
    estimator = policy(budget=0.5, coverage=0.2, cost=1.0, scope=scope)
    results = estimator_checks.check_estimator(
        estimator, expected_failed_checks=excused, on_skip=None
    )
    assert {done["check_name"] for done in results if done["status"] == "xfail"} == set(excused)


@pytest.mark.parametrize("policy", POLICIES)
def test_columns_go_by_name(policy):
    X = pd.DataFrame({"effect": [9.0, 4, 3, 1], "cost": [4.0, 1, 1, 1], "note": 0})
    fitted = policy(0.5).fit(X)
    assert fitted.feature_names_in_.tolist() == list(X)
    for later in X.iloc[:, ::-1], X.assign(id=range(4)), X.drop(columns="note"):
        assert fitted.predict(later).tolist() == [0, 1, 1, 0]
    with pytest.raises(ValueError, match="lacks the columns 'cost'"):
        fitted.predict(X.drop(columns="cost"))


@pytest.mark.parametrize("scope", ["cohort", "unit"])
@pytest.mark.parametrize("policy", POLICIES)
def test_pickles_name_public_paths_only(policy, scope):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"effect": rng.integers(4, size=60), "segment": ["a", "b", "c"] * 20})
    fitted = policy(0.6, segment_coverage={"a": 0.1}, scope=scope, random_state=0).fit(X)
    data = pickle.dumps(fitted)
    named = {arg for _, arg, _ in pickletools.genops(data) if str(arg).startswith("skpolicy")}
    assert named == {"skpolicy.policies", "skpolicy.solvers"}
    assert np.array_equal(pickle.loads(data).predict(X), fitted.predict(X))
    assert np.array_equal(clone(fitted).fit(X).predict(X), fitted.predict(X))
