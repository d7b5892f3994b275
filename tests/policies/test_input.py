"""Every way to pass scores, and the errors for what cannot be read."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.exceptions import NotFittedError

from skpolicy import ExactPolicy, GLCPolicy, RankCutPolicy, make_target

EFFECT, COST = [9.0, 4.0, 3.0, 1.0], [4.0, 1.0, 1.0, 1.0]
OWN = pd.DataFrame({"effect": EFFECT, "cost": COST})
TABLE = OWN.assign(mu0=0.0, mu1=1.0, propensity=0.5)
SEGMENTED = OWN.assign(segment=["a", "a", "b", "b"])
TARGET = make_target(EFFECT, [0, 1, 0, 1])
BY_RATIO, BY_EFFECT = [0, 1, 1, 0], [1, 1, 0, 0]


@pytest.mark.parametrize(
    ("X", "columns", "expected"),
    [
        (OWN[["cost", "effect"]], {}, BY_RATIO),
        (OWN.astype("Int64"), {}, BY_RATIO),
        (OWN.to_numpy(), {}, BY_RATIO),
        (OWN[["cost", "effect"]].to_dict("records"), {}, BY_RATIO),
        (pd.DataFrame(OWN.to_numpy()), {}, BY_RATIO),
        (pl.DataFrame({"effect": EFFECT, "cost": COST}), {}, BY_RATIO),
        (OWN.add_prefix("my_"), {"effect": "my_effect", "cost": "my_cost"}, BY_RATIO),
        (np.c_[COST, EFFECT], {"cost": "x0"}, BY_RATIO),
        (np.c_[COST, EFFECT], {"effect": "x1"}, BY_RATIO),
        (np.c_[EFFECT, COST, [0, 0, 1, 1]], {"segment": "x2"}, BY_RATIO),
        (np.c_[EFFECT], {}, BY_EFFECT),
        (OWN[["effect"]], {}, BY_EFFECT),
        (OWN[["cost", "effect"]], {"cost": 1}, BY_EFFECT),
        (np.c_[EFFECT, COST, COST], {"cost": 1}, BY_EFFECT),
    ],
)
def test_columns_are_found(X, columns, expected):
    assert GLCPolicy(0.5, **columns).fit(X).predict(X).tolist() == expected


@pytest.mark.parametrize(
    ("params", "X", "message"),
    [
        ({}, pd.DataFrame({"age": EFFECT, "cost": COST}), "put DRScores before"),
        ({}, pd.DataFrame({"x0": EFFECT, "x1": COST}), "put DRScores before"),
        ({}, np.ones((4, 3)), "put DRScores before"),
        ({}, OWN.rename(columns={"cost": "price"}), "no column named 'cost'.*'price'"),
        ({}, np.array(EFFECT), "Reshape your data"),
        ({}, OWN[:0], "empty"),
        ({}, OWN.assign(cost=[1, np.nan, 1, 1]), "cost must not be missing.*row 1"),
        ({}, OWN.assign(cost=[1, 1, -2, 1]), "cost must not be negative; got -2"),
        ({}, OWN.assign(effect=np.inf), "effect must be finite"),
        ({}, OWN.assign(segment=["a", None, "a", "b"]), "segment must not be missing"),
        ({"effect": "tau"}, OWN, "effect must name a column.*'tau'"),
        ({"effect": 0}, OWN, "effect must name a column"),
        ({"cost": -1}, OWN, "cost must be finite and at least 0; got -1"),
        ({"coverage": 25}, OWN, "coverage must be a share.*got 25.*pass 0.25"),
        ({"coverage": None}, OWN, "coverage must be a share"),
        ({"budget": -1}, OWN, "budget must be.*got -1"),
        ({"budget": np.nan}, OWN, "budget must be.*got nan"),
        ({"budget": "300"}, OWN, "budget must be.*got '300'"),
        ({"scope": "row"}, OWN, "scope must be.*'row'"),
        ({"segment_coverage": 0.2}, OWN, "no 'segment' column"),
        ({"segment_coverage": {"c": 0.2}}, SEGMENTED, r"floor for \['c'\].*\['a', 'b'\]"),
        ({"segment_coverage": {"a": 20}}, SEGMENTED, r"segment_coverage\['a'\] must be a share"),
        ({"budget": 0.1, "coverage": 0.5}, OWN, "Raise budget to 0.5 per head"),
    ],
)
def test_bad_fits_say_why_and_leave_nothing_behind(params, X, message):
    policy = GLCPolicy(**params)
    with pytest.raises(ValueError, match=message):
        policy.fit(X)
    with pytest.raises(NotFittedError):
        policy.predict(OWN)


@pytest.mark.parametrize(
    ("policy", "name"),
    [
        (GLCPolicy(search="fast"), "search"),
        (RankCutPolicy(fill=2), "fill"),
        (ExactPolicy(gap=-1), "gap"),
    ],
)
def test_options_reach_the_solver(policy, name):
    with pytest.raises(ValueError, match=f"{name} must"):
        policy.fit(OWN)


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (TABLE, EFFECT, "does not say who was treated"),
        (TABLE, None, "requires y"),
        (TABLE.drop(columns="propensity"), TARGET, "propensity"),
        (OWN, TARGET, "Put DRScores before"),
        (OWN, EFFECT[:3], "X has 4, y has 3"),
        (TABLE, TARGET[::-1], "indexes of X and y disagree"),
    ],
)
def test_score_never_guesses(X, y, message):
    with pytest.raises(ValueError, match=message):
        GLCPolicy().fit(X).score(X, y)


def test_an_array_follows_the_column_order_of_the_frame_in_fit():
    X = OWN[["cost", "effect"]]
    with pytest.warns(UserWarning, match="does not have valid feature names"):
        assert GLCPolicy(0.5).fit(X).predict(X.to_numpy()).tolist() == BY_RATIO


def test_totals_are_checked():
    with pytest.raises(ValueError, match="scope='cohort'"):
        GLCPolicy(scope="unit").fit(OWN).predict(OWN, total_budget=3)
    with pytest.raises(ValueError, match=r"min_treated is a count.*0\.5"):
        GLCPolicy().fit(OWN).predict(OWN, min_treated=0.5)


def test_new_segments_cannot_slip_past_a_floor():
    fitted = GLCPolicy(0.5, segment_coverage={"b": 1}, cost=1).fit(SEGMENTED)
    assert fitted.predict(SEGMENTED.replace("b", " B")).tolist() == [0, 0, 1, 1]
    renamed = SEGMENTED.assign(segment=["z", "z", "b", "b"])
    with pytest.raises(ValueError, match=r"\['z'\], which fit never saw"):
        GLCPolicy(segment_coverage=0.5, scope="unit").fit(SEGMENTED).predict(renamed)
    with pytest.warns(UserWarning, match="spelt otherwise"):
        GLCPolicy(segment_coverage={"a": 0.5}).fit(SEGMENTED).predict(renamed)
    harmful = renamed.assign(effect=-renamed["effect"])
    assert GLCPolicy(segment_coverage=0.5).fit(SEGMENTED).predict(harmful).tolist() == [0, 1, 0, 1]
