"""What a tree prints is what it does, for every kind of column."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skpolicy import TreePolicy

NAN = np.nan


def fit(x, effect, **settings):
    return TreePolicy(cost=1, **settings).fit(pd.DataFrame({"x": x, "effect": effect}))


def treated(policy):
    return policy.leaves_.query("code == 1")["condition"].tolist()


def moments(*texts, **options):
    return pd.to_datetime(list(texts), format="ISO8601", **options)


@pytest.mark.parametrize(
    ("x", "condition"),
    [
        ([12, 13], "x <= 12"),
        ([19_670, 21_340], "x <= 20,000"),
        ([2019, 2020], "x <= 2019"),
        ([-0.3, 0.02], "x <= 0"),
        ([-1234.5, -1180], "x <= -1200"),
        ([1.2e-9, 3.4e-9], "x <= 2e-09"),
        (np.array([0.1, 0.2], "f4"), "x <= 0.1"),
        ([1.0, 1 + 2**-52], "x <= 1"),
        (["7", "9.5"], "x <= 8"),
        ([NAN, 3], "x is missing"),
        ([3, NAN], "x is not missing"),
        (moments("2020-11-05", "2021-02-01"), "x < 2021-01-01"),
        (["2020-03-04", "2020-03-05"], "x < 2020-03-05"),
        (moments("2020-03-04 09:10", "2020-03-04 10:45"), "x < 2020-03-04 10:00"),
        (moments("2020-03-04", "2020-05-04", utc=True), "x < 2020-05-01 UTC"),
        (pd.to_timedelta([26, 33], "D"), "x <= 30 days"),
        ([True, False], 'x is "True"'),
        (["no", "yes"], 'x is not "yes"'),
        ([None, "Ayr"], 'x is not "Ayr"'),
    ],
)
def test_a_cut_is_round_and_in_the_columns_units(x, condition):
    policy = fit(x, [1, -1])
    assert treated(policy) == [condition]
    assert policy.predict(pd.DataFrame({"x": x})).tolist() == [1, 0]


def test_missing_values_go_where_they_gain_or_else_with_the_most():
    assert treated(fit([1, 2, 3, NAN], [1, -1, -1, 1], max_depth=1)) == ["x <= 1 or missing"]
    assert treated(fit([1, 2, 3, NAN], [-1, -1, 1, 1], max_depth=1)) == ["x > 2 or missing"]
    policy = fit([1, 2, 3], [-1, 1, 1])
    assert policy.export_text().splitlines() == [
        "if x <= 1: do not treat",
        "if x > 1 or missing: treat",
    ]
    assert policy.predict({"x": [None, 0]}).tolist() == [1, 0]


def test_labels_are_matched_by_spelling_and_unknown_ones_are_not_in_the_set():
    policy = fit(["Ayr", "Ely", "Rye", "Wem", "Usk"], [1, -1, 1, -1, -1], max_depth=1)
    assert treated(policy) == ['x is in {"Ayr", "Rye"}']
    new = pl.DataFrame({"x": [" RYE", "Ely", "Oslo", None]})
    assert policy.predict(new).tolist() == [1, 0, 0, 0]
    with pytest.warns(UserWarning, match="never saw, such as 'Oslo'"):
        policy.predict({"x": ["Oslo"] * 20})


def test_many_labels_are_grouped_by_gain_and_ordered_ones_by_order():
    labels, effect = list("abcdefghijkl"), np.resize([2, -1, -1], 12)
    assert treated(fit(labels, effect, max_depth=1)) == ['x is in {"a", "d", "g", "j"}']
    ordered = pd.Categorical(["low", "top", "mid"], ["low", "mid", "top"], ordered=True)
    assert treated(fit(ordered, [1, 2, -3], max_depth=1)) == ['x is "top"']


def test_many_values_are_cut_at_round_numbers_and_a_common_one_takes_few_bins():
    x = np.r_[np.zeros(20_000), np.random.default_rng(0).uniform(0, 1e5, 3000)]
    assert treated(fit(x, x - 40_100, max_depth=1)) == ["x > 40,000"]


@pytest.mark.parametrize("depth", [2, 3])
def test_no_split_is_idle_and_no_money_is_wasted(depth):
    x = np.arange(12)
    policy = fit(x, 1.0 * ((x > 2) & (x <= 8)), max_depth=depth)
    assert policy.leaves_["condition"].tolist() == ["x <= 2", "2 < x <= 8", "x > 8"]


def meets(condition, X):
    """Read a printed condition as a clerk would."""
    if " and " in condition:
        return np.all([meets(part.strip("()"), X) for part in condition.split(" and ")], axis=0)
    x = X[re.search("pay|joined|town", condition)[0]]
    if " is " in condition:
        named = x.isin(re.findall('"(.*?)"', condition)) | (x.isna() & ("missing" in condition))
        return named != (" not " in condition)
    test = re.sub(r"(\d{4}-\d\d-\d\d)", r"'\1'", condition.removesuffix(" or missing"))
    return X.eval(test.replace(",", "")) | (x.isna() & ("missing" in condition))


@pytest.mark.parametrize("seed", range(12))
def test_the_printed_conditions_decide_old_rows_and_new(seed):
    rng, n = np.random.default_rng(seed), 400
    X = pd.DataFrame({"pay": rng.lognormal(10, 1, n), "town": rng.choice(list("abcdefghi"), n)})
    X["joined"] = np.datetime64("2020-01-01", "s") + rng.integers(999, size=n) * 86_400
    X = X.mask(rng.random(X.shape) < 0.15)[[X.columns, ["town"], ["pay"]][seed % 4 % 3]]
    old = X[:100].assign(effect=rng.normal(size=100))
    policy = TreePolicy(0.5, cost=1, max_depth=3, max_bins=8).fit(old)
    reached = np.array([meets(condition, X) for condition in policy.leaves_["condition"]])
    assert (reached.sum(axis=0) == 1).all()
    assert np.array_equal(policy.leaves_["code"] @ reached, policy.predict(X))
    assert policy.allocation_.value == pytest.approx(policy.predict(old) @ old["effect"])


def test_levels_that_fit_did_not_see_keep_their_order():
    levels = pd.CategoricalDtype(["low", "mid", "high", "top"], ordered=True)
    policy = fit(pd.Series(["low", "mid", "high"], dtype=levels), [-1, -1, 1])
    assert policy.predict(pd.DataFrame({"x": levels.categories})).tolist() == [0, 0, 1, 1]


def test_single_precision_is_cut_as_it_prints():
    policy = fit(np.float32([0.1, 0.1, 0.3, 0.3]), [1, 1, -1, -1])
    assert treated(policy) == ["x <= 0.2"]
    assert policy.predict(pd.DataFrame({"x": np.float32([0, 0.2, 0.2001])})).tolist() == [1, 1, 0]
