"""Tables as users bring them: read like the clean one, refused by name, or warned of."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, ShuffleSplit
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skpolicy import DRScores, make_target
from skpolicy.scores import score_rows
from tests.scores.helpers import quick_stage

N = 200
rng = np.random.default_rng(0)
RAW = pd.DataFrame(
    {
        "âge [years]": np.where(rng.random(N) < 0.1, np.nan, rng.normal(40, 9, N)),
        "home town": rng.choice(np.array(["Oslo", "Köln", "Lima", None]), N),
        'kids, {"n": 1}': rng.integers(0, 4, N),
        "member": rng.random(N) < 0.5,
        "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 999, N), "D"),
        "price": rng.lognormal(size=N),
        "id": [f"person {i}" for i in range(N)],
        "constant": 1.0,
        "empty": np.nan,
    }
)
ARM = rng.integers(0, 2, N)
Y = make_target(ARM * (1 + 2 * (RAW["home town"] == "Oslo")) + rng.normal(0, 0.3, N), ARM)


def default_stage(cost="price"):
    return DRScores(cost=cost, propensity=0.5, cv=2, random_state=0)


@pytest.fixture(scope="module")
def fitted():
    return default_stage().fit(RAW, Y)


def test_a_raw_table_just_works(fitted):
    table = fitted.transform(RAW)
    np.testing.assert_allclose(table["effect"], 1 + 2 * (RAW["home town"] == "Oslo"), atol=0.5)
    np.testing.assert_array_equal(table["cost"], RAW["price"])


@pytest.mark.parametrize(
    "convert",
    [
        lambda X: X.convert_dtypes(),
        lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
        lambda X: X.astype(object),
        lambda X: X.astype({"home town": "category", "id": "category"}),
        lambda X: X.assign(joined=X["joined"].dt.date),
        lambda X: X.assign(joined=X["joined"].dt.to_period("D")),
        lambda X: X.assign(joined=X["joined"].dt.strftime("%Y-%m-%d")),
        lambda X: X.assign(joined=X["joined"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda X: X.to_dict("list"),
        lambda X: X.to_dict("records"),
    ],
)
def test_any_table_gives_the_clean_result(fitted, convert):
    X, clean = convert(RAW), fitted.transform(RAW)
    assert_frame_equal(default_stage().fit(X, Y).transform(X), clean)
    assert_frame_equal(fitted.transform(X), clean)


@pytest.mark.parametrize(
    "X", [RAW.to_numpy(), RAW.to_numpy().tolist(), RAW.set_axis(range(9), axis=1)]
)
def test_unnamed_columns_go_by_default_names(fitted, X):
    assert_frame_equal(default_stage("x5").fit(X, Y.to_numpy()).transform(X), fitted.transform(RAW))


@pytest.mark.parametrize(
    "index", [[7] * N, RAW["id"], range(N, 0, -1), pd.MultiIndex.from_frame(RAW[["id", "member"]])]
)
def test_any_index_is_kept_and_changes_nothing(trial, index):
    X, y = trial.X[:N], trial.y[:N]
    table = quick_stage(cost="cost").fit_transform(X.set_axis(index), y.set_axis(index))
    assert_frame_equal(table, quick_stage(cost="cost").fit_transform(X, y).set_axis(index))


def test_a_row_scores_the_same_in_any_batch(fitted):
    whole = fitted.transform(RAW)
    parts = pd.concat(fitted.transform(RAW[a:b]) for a, b in [(0, 1), (1, 4), (4, 71), (71, N)])
    assert_frame_equal(parts, whole, check_exact=True)
    assert_frame_equal(score_rows(fitted, RAW, nuisances=False), whole[["effect", "cost"]])


@pytest.mark.parametrize("blank", [np.nan, None, pd.NA])
def test_new_rows_may_be_blank_or_unseen(fitted, blank):
    X = RAW[:3].assign(**dict.fromkeys(RAW.columns.drop("price"), blank))
    assert np.isfinite(fitted.transform(X)).all(axis=None)
    unseen = fitted.transform(RAW[:3].assign(**{"home town": "Pune", "empty": "text"}))
    np.testing.assert_allclose(unseen["effect"], 1, atol=0.5)


def matrix(column, new=None):
    rng, X = np.random.default_rng(0), pd.DataFrame({"a": column})
    rows = np.arange(max(len(X), 30)) % len(X)
    y = make_target(rng.normal(size=len(rows)), np.arange(len(rows)) % 2)
    stage = quick_stage(propensity=0.5).fit(X.iloc[rows], y)
    return stage.encode(X if new is None else pd.DataFrame({"a": new})).to_numpy()


def test_text_cannot_blow_up_the_matrix():
    assert matrix([f"id{i}" for i in range(20_000)]).shape == (20_000, 1)
    assert matrix([f"town{i % 2000}" for i in range(20_000)]).shape == (20_000, 4)


@pytest.mark.filterwarnings("ignore:.*stand for a missing value")
def test_codes_match_whether_a_file_gives_text_or_numbers():
    codes = ["1", "2", "x"] * 5
    np.testing.assert_array_equal(matrix(codes, [2.0, 1.0]), matrix(codes, ["2", "1"]))


@pytest.mark.parametrize("dtype", [int, float, "Int64"])
def test_yes_and_no_recoded_as_1_and_2_are_refused(fitted, dtype):
    with pytest.raises(ValueError, match="'member' of X must hold yes or no"):
        fitted.transform(RAW.assign(member=(RAW["member"] + 1).astype(dtype)))


def test_new_rows_from_a_long_tail_of_labels_are_no_surprise():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"shop": rng.integers(800, size=4000).astype(str), "x": rng.normal(size=4000)})
    X["shop"] = "shop " + X["shop"]
    y = make_target(rng.normal(size=1500), rng.integers(2, size=1500))
    with warnings.catch_warnings(action="error"):
        assert len(quick_stage().fit(X[:1500], y).transform(X[1500:])) == 2500


def test_numbers_with_a_marker_for_missing_stay_numbers():
    np.testing.assert_array_equal(matrix([*map(str, range(99)), "?"]), matrix([*range(99), None]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ([f"{20 * i:,}" for i in range(99)], "numbers as text, such as '1,000'"),
        (RAW["price"].map("{:.2f} €".format), "numbers as text"),
        (RAW["joined"].dt.strftime("%d.%m.%Y"), "dates as text"),
        (RAW["joined"].dt.strftime("%m/%d/%y %H:%M"), "dates as text"),
        (RAW["joined"].dt.strftime("%d-%b-%Y"), "dates as text"),
    ],
)
def test_local_spellings_are_not_guessed(text, message):
    with pytest.warns(UserWarning, match=f"'a' of X seems to hold {message}"):
        matrix(text)


@pytest.mark.parametrize("dtype", ["timedelta64[s]", object, "duration[ms][pyarrow]"])
def test_durations_count_days(dtype):
    durations = pd.Series(pd.to_timedelta(["12h", "2D", None])).astype(dtype)
    assert matrix(durations).tolist() == [[0.5, 0], [2, 0], [1.25, 1]]


def test_no_usable_covariate_gives_the_average_effect():
    stage = default_stage(1).fit(RAW[["id", "constant"]], Y)
    difference = Y["outcome"][ARM == 1].mean() - Y["outcome"][ARM == 0].mean()
    np.testing.assert_allclose(stage.transform(RAW[["id", "constant"]])["effect"], difference, 0.02)


@pytest.mark.parametrize("n", [10, N])
def test_a_constant_outcome_has_no_effect(n):
    y = make_target(np.full(n, 0.1), np.arange(n) % 2)
    table = DRScores(cv=2, random_state=0).fit_transform(RAW[:n], y)
    np.testing.assert_array_equal(table["effect"], 0)


def test_the_preprocessor_reaches_the_models_alone():
    preprocessor = make_column_transformer(
        (StandardScaler(), ["price"]), (OneHotEncoder(), ["home town"]), sparse_threshold=1
    )
    stage = quick_stage(cost="price", segment="member", preprocessor=preprocessor)
    table = stage.fit(RAW, Y).transform(RAW)
    np.testing.assert_array_equal(table["cost"], RAW["price"])
    np.testing.assert_array_equal(table["segment"], RAW["member"])
    assert stage.outcome_model_.n_features_in_ == 1 + 4 + 1
    assert not hasattr(preprocessor, "transformers_")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cost": "prize"}, "cost='prize' is not a column of X, which has .*'price'"),
        ({"cost": "âge [years]"}, "cost column 'âge.*must not be missing"),
        ({"cost": -1}, "cost must be .*; got -1"),
        ({"cost": np.nan}, "cost must be .*; got nan"),
        ({"cost": RAW["price"]}, "Put the values in a column of X"),
        ({"cost": lambda X: -X["price"]}, r"cost\(X\) must not be negative"),
        ({"cost": lambda X: X["price"].sort_values()}, r"indexes of X and cost\(X\) disagree"),
        ({"cost": "price", "cost_model": "auto"}, "not both"),
        ({"cost_model": "auto"}, r"make_target\(outcome, treatment, cost=spend\)"),
        ({"cost_model": LogisticRegression()}, "cost_model must be 'auto', a regressor"),
        ({"propensity": 1}, "propensity must be .*strictly between 0 and 1.*; got 1"),
        ({"propensity": "constant"}, "propensity column 'constant' must lie strictly between"),
        ({"segment": "home town"}, "segment column 'home town' must not be missing"),
        ({"segment": 1}, "segment must be a column name"),
        ({"preprocessor": StandardScaler}, "preprocessor must be a transformer"),
        ({"min_propensity": 0.5}, "min_propensity must be"),
        ({"random_state": rng}, "random_state must be an integer"),
        ({"cv": 1}, "cv must be a number of folds of at least 2"),
        ({"cv": 150}, r"control arm has \d+ rows, too few for 150 folds"),
        ({"cv": ShuffleSplit()}, "hold out every row exactly once"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    stage = DRScores(**settings)
    with pytest.raises(ValueError, match=message):
        stage.fit(RAW, Y)
    with pytest.raises(NotFittedError):
        stage.transform(RAW)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"X": RAW.assign(price="$1,200")},
            r"'price' must hold numbers; got text such as '\$1,200'",
        ),
        ({"X": RAW.assign(member=np.inf)}, "'member' of X must not be infinite"),
        ({"X": RAW[:0], "y": Y[:0]}, "X is empty"),
        ({"X": RAW[:50]}, "X has 50, y has 200"),
        ({"X": RAW[::-1]}, "indexes of X and y disagree"),
        ({"X": RAW[["price", "id", "id"]]}, r"more than one column named \['id'\]"),
        ({"y": Y.assign(treatment=1)}, "single arm"),
        ({"sample_weight": ARM}, "single arm.*positive weight"),
        ({"sample_weight": -RAW["price"]}, "sample_weight must not be negative"),
        ({"groups": ARM}, "control arm has 1 groups, too few for 2 folds"),
        ({"groups": RAW["home town"]}, "groups must not be missing"),
    ],
)
def test_bad_data_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        default_stage().fit(**{"X": RAW, "y": Y} | changes)


@pytest.mark.filterwarnings("ignore:The groups parameter is ignored")
def test_a_splitter_must_keep_groups_whole():
    with pytest.raises(ValueError, match="keep each of the groups whole; KFold splits some"):
        DRScores(cv=KFold()).fit(RAW, Y, groups=np.arange(N) % 20)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (RAW.drop(columns="member"), "lacks the columns 'member'"),
        (RAW.assign(member="maybe"), "'member' of X must hold yes or no, as it did.*got 'maybe'"),
        (RAW.assign(member=RAW["joined"]), "'member' of X must hold yes or no"),
        (RAW.assign(**{"âge [years]": "old"}), "of X must hold numbers, as it did in fit"),
        (RAW.assign(joined="3/4/2021"), "'joined' of X must hold dates"),
        (RAW.assign(**{"home town": 2}), "'home town' of X must hold text, as it did in fit"),
        (RAW.assign(price=np.nan), "'price' must not be missing"),
    ],
)
def test_columns_that_changed_are_refused(fitted, X, message):
    with pytest.raises(ValueError, match=message):
        fitted.transform(X)


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (RAW.assign(arm=np.where(ARM, "a", "b")), Y, "'arm' of X is the treatment itself"),
        (RAW.assign(loss=3 - Y["outcome"] / 9), Y, "'loss' of X is the outcome itself"),
        (RAW.assign(level=np.exp(Y["outcome"])), Y, "'level' of X is the outcome"),
        (RAW, make_target(RAW["price"] > 1, ARM), "'price' of X is the outcome .* determines it"),
        (RAW, Y.assign(treatment=np.arange(N) % 4 > 0), "averages 0.5, but a share of 0.75"),
        (RAW.assign(Cost=2), Y, "cost= was not given.*Pass cost='Cost'"),
        (RAW, Y.assign(cost=RAW["price"]), "Pass cost_model='auto'"),
    ],
)
def test_likely_slips_are_warned_of(X, y, message):
    with pytest.warns(UserWarning, match=message):
        default_stage(None).fit(X, y)


def test_chance_is_not_warned_of():
    lone_event = make_target(RAW["price"] == RAW["price"].max(), ARM)
    town = np.arange(N) // 20
    by_town = Y.assign(treatment=town > 1)
    with warnings.catch_warnings(action="error"):
        default_stage().fit(RAW, lone_event)
        default_stage().fit(RAW, by_town, groups=town)


@pytest.mark.parametrize(
    ("in_fit", "later"),
    [
        (["01", "02"], [1, 2]),
        (["1", "2"], ["1.0", "2.0"]),
        (["yes", "no"], [True, False]),
        (["south", "north"], ["South", " NORTH"]),
        (
            pd.Categorical(pd.to_datetime(["2021-01-01", "2021-06-01"])),
            ["2021-01-01", "2021-06-01"],
        ),
        (np.array([True, False], object), ["True", "False"]),
    ],
)
def test_a_label_spelt_otherwise_than_in_fit_keeps_its_effect(in_fit, later):
    rng = np.random.default_rng(0)
    group, arm = rng.integers(2, size=(2, 200))
    X = pd.DataFrame({"group": pd.Series(in_fit)[group].reset_index(drop=True)})
    y = make_target(3.0 * arm * group + rng.normal(0, 0.1, 200), arm)
    stage = DRScores(propensity=0.5, cv=2, random_state=0).fit(X, y)
    effects = stage.transform(pd.DataFrame({"group": later}))["effect"]
    assert effects.tolist() == pytest.approx([0, 3], abs=0.2)


@pytest.mark.parametrize("form", ["{}Sep{}", "September {}, {}", "USD {}{}", "{}.{} kg"])
def test_dates_and_amounts_in_words_are_not_dropped_in_silence(form):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"text": [form.format(1 + i % 28, 1900 + i) for i in range(100)]})
    y = make_target(rng.normal(size=100), np.arange(100) % 2)
    with pytest.warns(UserWarning, match="'text' of X seems to hold"):
        DRScores(propensity=0.5, cv=2, random_state=0).fit(X, y)
