"""Fitted estimators that a release pickled open in every later one.

When a release changes what a fitted estimator holds, store one more file beside the old ones:
``python -m tests.test_pickles tests/pickles/NAME.pickle``.
"""

import pickle
import re
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import InconsistentVersionWarning
from sklearn.pipeline import Pipeline, make_pipeline

from skpolicy import DRScores, ExactPolicy, GLCPolicy, RankCutPolicy, TreePolicy, make_target

STORED = {path.stem: path for path in Path(__file__).with_name("pickles").glob("*.pickle")}
ENTRIES = [(k, name) for k in sorted(STORED) for name in pickle.loads(STORED[k].read_bytes())[1]]
DEPENDENCIES = ["econml", "lightgbm", "scikit-learn"]


def fitted():
    """Yield estimators that between them hold every kind of state, each with its X."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.normal(size=300), "town": rng.choice(["a", "b"], 300)})
    X["joined"] = np.datetime_as_string(np.datetime64("2020-01-01") + rng.integers(900, size=300))
    X.loc[::9, "age"] = np.nan
    arm, fee = rng.integers(2, size=300), rng.choice([1.0, 2.0], 300)
    y = make_target(arm * (X["age"] > 0) + rng.normal(0, 0.2, 300), arm, cost=fee)
    stage = DRScores(cost_model="auto", segment="town", cv=2, random_state=0)
    yield "pipeline", make_pipeline(stage, GLCPolicy(0.7, segment_coverage=0.2)).fit(X, y), X

    X = pd.DataFrame({"effect": rng.integers(-2, 5, 300), "cost": fee, "segment": X["town"]})
    unit = GLCPolicy(0.5, segment_coverage={"a": 0.4}, scope="unit", random_state=0)
    for policy in (unit, RankCutPolicy(0.5, fill=True), ExactPolicy(0.5, 0.4)):
        yield type(policy).__name__, policy.fit(X), X

    X = pd.DataFrame({"age": rng.normal(size=600), "town": rng.choice(["a", "b", "c"], 600)})
    X = X.assign(site=[f"s{i % 70}" for i in range(600)], sex=rng.choice(["f", "m"], 600))
    X["joined"] = np.datetime_as_string(np.datetime64("2020-01-01") + rng.integers(900, size=600))
    arm = rng.choice(["none", "call", "letter"], 600)
    gain = (arm == "call") * 2 * (X["age"] > 0) + (arm == "letter") * (X["town"] == "a")
    y = make_target(gain + rng.normal(0, 0.2, 600), arm, control="none", cost=1 + (arm == "call"))
    stage = DRScores(
        cost_model="auto", controls=["sex"], keep=["age", "town"], cv=2, random_state=0
    )
    unit = GLCPolicy(0.9, scope="unit", cost_price=0.1, overspend_risk=0.1, random_state=0)
    yield "pipeline with arms", make_pipeline(stage, unit).fit(X, y), X
    yield "pipeline with a tree", make_pipeline(clone(stage), TreePolicy(1.2)).fit(X, y), X
    X = X.assign(effect=(X["joined"] > "2021") - 0.7 * (X["town"] == "b"))
    yield "TreePolicy", TreePolicy(0.5, features=["joined", "town"]).fit(X), X


def answers(estimator, X):
    columns = [estimator.predict(X)]
    if hasattr(estimator, "decision_function"):
        columns.append(estimator.decision_function(X))
    if isinstance(estimator, Pipeline):
        columns.append(estimator[0].transform(X).select_dtypes("number"))
    return np.column_stack(columns)


def store(path):
    entries = {
        name: (pickle.dumps(estimator), X.to_dict("list"), answers(estimator, X).tolist())
        for name, estimator, X in fitted()
    }
    Path(path).write_bytes(pickle.dumps(({name: version(name) for name in DEPENDENCIES}, entries)))


def test_pickles_name_no_private_module():
    for _, estimator, _ in fitted():
        modules = set(re.findall(rb"skpolicy[\w.]*(?=\n)", pickle.dumps(estimator, 2)))
        assert b"skpolicy.policies" in modules
        assert modules <= {b"skpolicy.policies", b"skpolicy.scores", b"skpolicy.solvers"}


@pytest.fixture(params=ENTRIES, ids="-".join)
def stored(request):
    release, name = request.param
    versions, entries = pickle.loads(STORED[release].read_bytes())
    if "pipeline" in name and versions != {package: version(package) for package in versions}:
        pytest.skip(f"stored with {versions}")
    data, X, expected = entries[name]
    with warnings.catch_warnings(action="ignore", category=InconsistentVersionWarning):
        return pickle.loads(data), pd.DataFrame(X), expected


def test_a_stored_estimator_gives_the_answers_that_it_gave(stored):
    estimator, X, expected = stored
    np.testing.assert_allclose(answers(estimator, X), expected, atol=1e-9)


def test_a_stored_estimator_prints_clones_and_refits(stored):
    estimator, X, _ = stored
    policy = estimator[-1] if isinstance(estimator, Pipeline) else estimator
    assert repr(clone(estimator)) == repr(estimator)
    assert type(policy).__name__ in estimator._repr_html_()
    rng, y = np.random.default_rng(0), None
    if isinstance(estimator, Pipeline):
        arm, control = (
            rng.choice(policy.arms_, len(X)),
            "none" if "none" in policy.arms_.tolist() else None,
        )
        y = make_target(rng.normal(size=len(X)), arm, control=control, cost=np.ones(len(X)))
    expected = clone(estimator).fit(X, y).predict(X)
    np.testing.assert_array_equal(estimator.fit(X, y).predict(X), expected)


@pytest.mark.parametrize("stored", [("first", "pipeline")], indirect=True)
def test_a_stage_of_format_1_leaves_the_spellings_of_segments_to_its_policy(stored):
    pipe, X, _ = stored
    X["town"] = X["town"].mask(X.index < 5, X["town"].str.upper())
    assert pipe[0].transform(X)["segment"].tolist() == X["town"].tolist()


if __name__ == "__main__":
    store(sys.argv[1])
