import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from skpolicy.solvers import solve_exact, solve_glc, solve_rank_cut

GOOD = {"values": [3, 2, 1], "costs": [1, 1, 1], "total_budget": 2}
LABELS = {"segments": ["a", "a", "b"]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": [3, np.nan, 1]}, r"values\[1\] is nan.*finite"),
        ({"values": np.ma.masked_equal([3, 2, 1], 2)}, r"values\[1\] is nan"),
        ({"values": pd.array([3, None, 1])}, r"values\[1\] is"),
        ({"values": [3, 2, 1e200]}, "larger units"),
        ({"values": [[3, 2, 1]]}, r"values .* shape \(1, 3\)"),
        ({"values": [3, 2, 1j]}, "real numbers"),
        ({"values": [], "costs": []}, "values is empty"),
        ({"costs": [1, np.inf, 1]}, r"costs\[1\] is inf"),
        ({"costs": [1, 1, -2]}, r"costs\[2\] is -2.0.*not be negative"),
        ({"costs": ["1", "1", "1"]}, "costs must hold real numbers"),
        ({"costs": [1, 1]}, "values has 3 entries but costs has 2"),
        ({"values": pd.Series([3, 2, 1]), "costs": pd.Series(1, [2, 1, 0])}, "indexes disagree"),
        ({"total_budget": -1}, "total_budget .* got -1"),
        ({"total_budget": np.nan}, "total_budget .* got nan"),
        ({"total_budget": None}, "total_budget .* got None"),
        ({"min_treated": 0.25}, "min_treated is a count .* got 0.25"),
        ({"min_treated": True}, "min_treated .* got True"),
        ({"min_treated_by_segment": {"a": 1}}, "needs segments="),
        ({"segments": ["a", None, "b"]}, r"segments\[1\] is missing"),
        ({"segments": np.ma.masked_equal([1, 2, 3], 2)}, r"segments\[1\] is missing"),
        (LABELS | {"min_treated_by_segment": pd.Series([1, 0], ["a", "a"])}, "a label twice"),
        (LABELS | {"min_treated_by_segment": {"a": 10**400}}, "below 1e18"),
        ({"segments": ["a", "b"]}, "segments has 2"),
        (LABELS | {"min_treated_by_segment": {"c": 1}}, "'c', but no unit has that label"),
        (LABELS | {"min_treated_by_segment": {"b": 2}}, r"\['b'\] is 2, but there are only 1"),
        (LABELS | {"min_treated_by_segment": {"b": 0.2}}, "whole number"),
        (LABELS | {"min_treated_by_segment": 1}, "must map each label"),
    ],
)
def test_bad_input_is_refused_by_name(solver, change, message):
    with pytest.raises(ValueError, match=message):
        solver(**GOOD | change)


@pytest.mark.parametrize(
    ("solve", "name", "value"),
    [
        (solve_glc, "search", "fast"),
        (solve_glc, "tol", -1),
        (solve_glc, "max_iter", 0),
        (solve_rank_cut, "fill", "no"),
        (solve_exact, "gap", np.nan),
        (solve_exact, "time_limit", None),
        (solve_exact, "memory_limit", "1GB"),
    ],
)
def test_bad_options_are_refused_by_name(solve, name, value):
    with pytest.raises(ValueError, match=f"{name} .* got {value!r}"):
        solve(**GOOD, **{name: value})


@pytest.mark.parametrize(
    "column",
    [
        tuple,
        pl.Series,
        lambda x: pd.Series(x, [7, 7, 3]).convert_dtypes(),
        lambda x: pd.Series(x).convert_dtypes(dtype_backend="pyarrow"),
        lambda x: np.repeat(x, 2)[::2],
    ],
)
def test_every_kind_of_column_gives_the_same_answer(column):
    allocation = solve_glc(
        column([3, 2, 1]),
        column([1, 1, 1]),
        2,
        segments=column(["a", "a", "b"]),
        min_treated_by_segment={"b": 1},
    )
    assert_array_equal(allocation.assignment, [True, False, True])
    assert allocation.segment_prices["b"] > 0
