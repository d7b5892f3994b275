"""Fitted estimators that a release pickled open in every later one.

When a release changes what a fitted estimator holds, store one more file beside the old ones:
``python -m tests.test_pickles tests/pickles/NAME.pickle``.
"""

import pickle
import re
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import Pipeline, make_pipeline

from skpolicy import DRScores, ExactPolicy, GLCPolicy, RankCutPolicy, make_target

STORED = {path.stem: path for path in Path(__file__).with_name("pickles").glob("*.pickle")}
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


def answers(estimator, X):
    columns = [estimator.predict(X), estimator.decision_function(X)]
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


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["pipeline", "GLCPolicy", "RankCutPolicy", "ExactPolicy"])
@pytest.mark.parametrize("release", sorted(STORED))
def test_a_stored_estimator_gives_the_answers_that_it_gave(release, name):
    versions, entries = pickle.loads(STORED[release].read_bytes())
    if name == "pipeline" and versions != {package: version(package) for package in versions}:
        pytest.skip(f"stored with {versions}")
    stored, X, expected = entries[name]
    np.testing.assert_allclose(answers(pickle.loads(stored), pd.DataFrame(X)), expected, atol=1e-9)


if __name__ == "__main__":
    store(sys.argv[1])
