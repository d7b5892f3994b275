from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

from skpolicy import make_target
from skpolicy._tables import Outcomes, Predictions, read_target

OUTCOME, ARM = [1.5, 0.0, -2.0, 4.0], [1, 0, 0, 1]
CLEAN = pd.DataFrame({"outcome": OUTCOME, "treatment": ARM})


@pytest.mark.parametrize(
    "convert",
    [
        tuple,
        np.array,
        pd.Series,
        pd.DataFrame,
        lambda v: np.array(v, dtype=float)[:, None],
        lambda v: [[x] for x in v],
        lambda v: [Decimal(x) for x in v],
        lambda v: pd.Series(v, dtype="Float64"),
        lambda v: pd.Series(v, dtype="double[pyarrow]"),
        lambda v: pd.Series(v, dtype="category"),
        pl.Series,
        lambda v: pl.DataFrame({"a": v}),
    ],
)
def test_any_container_gives_the_clean_target(convert):
    assert_frame_equal(make_target(convert(OUTCOME), convert(ARM)), CLEAN)


@pytest.mark.parametrize(
    ("arms", "treated"),
    [
        ([True, False, False, True], None),
        (pd.array([True, False, False, True], dtype="boolean"), None),
        (["mail", "none", "none", "mail"], "mail"),
        (pd.Categorical(list("baab"), categories=list("abc")), "b"),
        ([2, 1, 1, 2], 2),
        ([0, 1, 1, 0], 0),
    ],
)
def test_any_labels_give_the_clean_target(arms, treated):
    assert_frame_equal(make_target(OUTCOME, arms, treated=treated), CLEAN)


def test_less_is_better_negates_the_outcome_alone():
    y = make_target(OUTCOME, ARM, maximize=False, cost=[1, 2, 3, 4])
    assert y.to_dict("list") == {
        "outcome": [-1.5, 0, 2, -4],
        "treatment": ARM,
        "cost": [1, 0, 0, 4],
    }


def test_numbers_that_arrive_as_text_are_numbers():
    assert_frame_equal(make_target([f" {value}" for value in OUTCOME], ARM), CLEAN)


def test_the_index_is_kept():
    assert list(make_target(OUTCOME, pd.Series(ARM, list("wxyz"))).index) == list("wxyz")


@pytest.mark.parametrize("dtype", [object, float, "Int64", "int64[pyarrow]"])
def test_spend_may_be_missing_among_controls(dtype):
    spend = pd.Series([3, None, None, 0], dtype=dtype)
    assert make_target(OUTCOME, ARM, cost=spend)["cost"].tolist() == [3, 0, 0, 0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"treatment": list("abca")}, r"two arms; got 3 distinct values \('a', 'b', 'c'\)"),
        ({"treatment": [0.1, 0.5, 0.7, 0.9]}, "continuous dose"),
        ({"treatment": [1, 2, 2, 1]}, r"labels \[1, 2\].*treated="),
        ({"treatment": list("1001")}, "treated="),
        ({"treated": "mail"}, r"treated must be one of the labels \[0, 1\]; got 'mail'"),
        ({"treatment": [1, None, 0, 1]}, "treatment must not be missing.*row 1"),
        ({"treatment": [1, 0]}, "outcome has 4, treatment has 2"),
        ({"outcome": [1, 2, np.nan, 4]}, "outcome must not be missing.*row 2"),
        ({"outcome": np.ma.masked_equal([1, 2, 9, 4], 9)}, "outcome must not be missing"),
        ({"outcome": ["1", "2", ".", "4"]}, "outcome must not be missing; got '.' in row 2"),
        ({"outcome": [1, 2, np.inf, 4]}, "outcome must be finite"),
        ({"outcome": ["won", "lost", "won", "won"]}, "got the labels.*outcome == 'won'"),
        ({"outcome": pd.date_range("2020", periods=4)}, "outcome must hold numbers"),
        ({"outcome": "earnings"}, "one column with a value for each row; got 'earnings'"),
        ({"outcome": np.ones((4, 2))}, r"one column.*\(4, 2\)"),
        ({"cost": [np.nan, 0, 0, 1]}, "cost.*must not be missing"),
        ({"cost": [-1, 0, 0, 1]}, "cost.*must not be negative; got -1"),
        ({"cost": ["12", "0", "0", "12,50"]}, "cost.*text such as '12,50'"),
        ({"maximize": "no"}, "maximize must be True or False"),
        (
            {"outcome": pd.Series(OUTCOME), "treatment": pd.Series(ARM)[::-1]},
            "indexes of outcome and treatment disagree",
        ),
    ],
)
def test_bad_targets_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        make_target(**{"outcome": OUTCOME, "treatment": ARM} | changes)


@pytest.mark.parametrize(
    "arguments",
    [
        (CLEAN[["treatment", "outcome"]],),
        (CLEAN.set_axis(["earnings", "trained"], axis=1),),
        (CLEAN.to_numpy(),),
        (CLEAN.to_numpy().tolist(),),
        (pl.DataFrame(CLEAN.to_dict("list")),),
        (CLEAN[["outcome"]], ARM),
        (OUTCOME, ARM),
    ],
)
def test_every_form_of_y_reads_alike(arguments):
    outcome, treatment, cost, _ = read_target(*arguments)
    assert (outcome.tolist(), treatment.tolist(), cost) == (OUTCOME, ARM, None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((OUTCOME,), "does not say who was treated"),
        ((CLEAN, ARM), "Pass the treatment once"),
        ((pd.DataFrame({"treatment": ARM, "visited": ARM}),), "the outcome, then the treatment"),
        ((CLEAN.assign(weight=1),), "the outcome, then the treatment"),
        ((CLEAN.to_numpy()[:, ::-1],), "second column.*two arms"),
    ],
)
def test_an_ambiguous_y_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        read_target(*arguments)


def test_dr_formulas_by_hand():
    table = pd.DataFrame({"cost": 2.0, "mu0": 1.0, "mu1": 3.0, "propensity": [0.25, 0.25]})
    predictions = Predictions(np.zeros((2, 1)), table[["cost"]].to_numpy())

    def scores(table, y=((4, 1, 3), (4, 0, 9))):
        return Outcomes.read(table, y).evaluation_scores(table, predictions)

    np.testing.assert_allclose(scores(table).scores[:, 0], [2 + 1 / 0.25, 2 - 3 / 0.75])
    np.testing.assert_allclose(scores(table).spend[:, 0], [2 + 1 / 0.25, 2])
    assert scores(table, [[4, 1], [4, 0]]).spend is None
    with pytest.raises(ValueError, match=r"need the columns \['mu1'\]"):
        scores(table.drop(columns="mu1"))
    with pytest.raises(ValueError, match="strictly between 0 and 1"):
        scores(table.assign(propensity=1.0))
