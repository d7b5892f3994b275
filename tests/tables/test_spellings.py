"""One table in many spellings and containers gives one answer."""

import io
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from skpolicy import DRScores, GLCPolicy, evaluate, make_target
from tests.scores.helpers import quick_stage

N = 240
rng = np.random.default_rng(0)
CLEAN = pd.DataFrame(
    {
        "age": np.where(rng.random(N) < 0.1, np.nan, rng.integers(18, 25, N)),
        "town": rng.choice(
            np.array(["Köln", "São Paulo", "Oslo", None]), N, p=[0.4, 0.3, 0.2, 0.1]
        ),
        "region": rng.choice(["east", "west"], N, p=[0.6, 0.4]),
        "member": rng.random(N) < 0.5,
        "x": rng.normal(size=N),
    }
)
ARM = rng.choice(["course", "none"], N)
WON = rng.random(N) < 0.3 + 0.5 * (ARM == "course") * (CLEAN["region"] == "west")
SCHOOL = np.array([f"school {i}" for i in rng.integers(40, size=N)])

RESPELLINGS = [
    str.upper,
    str.title,
    " {}".format,
    "{}\xa0 ".format,
    "\ufeff{}".format,
    lambda text: unicodedata.normalize("NFD", text),
]
CONTAINERS = [
    lambda X: X,
    lambda X: X.convert_dtypes(),
    lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
    lambda X: X.astype({"town": "category", "region": "category"}),
    lambda X: pa.table(X.astype({"town": "category", "region": "category"})),
    lambda X: pa.table(X.astype({"town": "category"})).to_pandas(types_mapper=pd.ArrowDtype),
    pl.from_pandas,
    lambda X: pl.from_pandas(X.astype({"town": "category"})),
    lambda X: X.to_dict("list"),
]
COLUMNS = [list, np.array, pd.Series, pd.Categorical, pl.Series, pa.array]


def respell(labels, draw):
    how, rows = draw(st.sampled_from(RESPELLINGS)), draw(st.sampled_from([1, 3, 7]))
    blank = draw(st.sampled_from([None, "", "  "]))
    return [blank if pd.isna(x) else x if i % rows else how(x) for i, x in enumerate(labels)]


@st.composite
def trials(draw):
    yes, no = draw(st.sampled_from([(True, False), (1, 0), ("Yes", "No"), ("TRUE ", "false")]))
    X = CLEAN.assign(
        town=respell(CLEAN["town"], draw),
        region=respell(CLEAN["region"], draw),
        member=np.where(CLEAN["member"], yes, no),
    )
    if marker := draw(st.sampled_from([None, ".", " ", "?", "NA"])):
        X["age"] = [marker if np.isnan(age) else f"{age:.0f}" for age in X["age"]]
    X = draw(st.sampled_from(CONTAINERS))(X[draw(st.permutations(list(X)))])
    column = draw(st.sampled_from(COLUMNS))
    outcome, arm = column(np.where(WON, yes, no).tolist()), column(respell(ARM.tolist(), draw))
    return X, make_target(outcome, arm, treated="course"), column(respell(SCHOOL.tolist(), draw))


def fit(X, y, groups):
    policy = GLCPolicy(0.4, segment_coverage={"east": 0.5})
    pipe = make_pipeline(quick_stage(segment="region", propensity=0.5), policy)
    return pipe.fit(X, y, drscores__groups=groups)


@pytest.fixture(scope="module")
def clean():
    y = make_target(WON, ARM == "course")
    pipe = fit(CLEAN, y, SCHOOL)
    return pipe, evaluate(pipe, CLEAN, y, groups=SCHOOL)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(trial=trials())
def test_every_spelling_and_container_gives_the_clean_answer(clean, trial):
    (pipe, report), (X, y, groups) = clean, trial
    for model in pipe, fit(X, y, groups):
        for table in CLEAN, X:
            np.testing.assert_array_equal(model.predict(table), pipe.predict(CLEAN))
    assert evaluate(pipe, X, y, groups=groups).conf_int == pytest.approx(report.conf_int)
    assert pipe.predict(X)[CLEAN["region"] == "east"].mean() >= 0.5


def test_the_default_stage_ignores_the_order_of_columns_in_fit():
    y = make_target(WON + CLEAN["x"].abs(), ARM == "course")
    one, other = (
        DRScores(cv=2, random_state=0).fit_transform(X, y) for X in (CLEAN, CLEAN.iloc[:, ::-1])
    )
    assert_frame_equal(one, other, rtol=1e-9)


@pytest.mark.parametrize(
    "blank",
    [
        ["a", "b", " ", "a"],
        pa.array(["a", "b", None, "a"]).dictionary_encode(),
        pa.chunked_array([pa.array(["a", "b", None, "a"]).dictionary_encode()]),
        pd.array(pa.array([1.0, 2.0, np.nan, 1.0]), pd.ArrowDtype(pa.float64())),
        pl.Series(["a", "b", None, "a"], dtype=pl.Enum(["b", "a"])),
    ],
)
def test_a_missing_label_is_no_segment_arm_or_cluster(blank):
    scores = pd.DataFrame({"effect": [1.0, 2, 3, 4]})
    for call in (
        lambda: GLCPolicy(segment_coverage=0.5).fit({"effect": [1, 2, 3, 4], "segment": blank}),
        lambda: make_target([1, 2, 3, 4], blank, treated="a"),
        lambda: evaluate(GLCPolicy().fit(scores), scores, scores["effect"], groups=blank),
    ):
        with pytest.raises(ValueError, match=r"must not be missing.*row 2"):
            call()


def test_codes_that_only_look_alike_stay_apart():
    labels = ["1.1", "1.10", "01", "1", "12345678901234567890", "12345678901234567891"]
    X = pd.DataFrame({"effect": 1.0, "segment": labels})
    policy = GLCPolicy(0.2, segment_coverage={"01": 1}).fit(X)
    assert sorted(policy.segments_) == sorted(labels)
    assert policy.predict(X).tolist() == [0, 0, 1, 0, 0, 0]
    assert policy.predict(pd.concat([X.drop(2)] * 2).assign(effect=-1.0)).sum() == 0


def test_a_refit_forgets_how_the_last_fit_spelt_its_segments():
    X = pd.DataFrame({"effect": [2.0, 1.0], "segment": ["west", "East"]})
    policy = GLCPolicy(0.5, segment_coverage={"East": 1}).fit(X)
    assert policy.fit(X.replace("East", "east")).allocation_.assignment.tolist() == [False, True]


def test_a_number_with_value_labels_stays_a_number():
    scale = rng.integers(1, 8, N).astype("int8")
    file, labels = io.BytesIO(), {"scale": {1: "never", 7: "always"}}
    pd.DataFrame({"scale": scale}).to_stata(file, write_index=False, value_labels=labels)
    X = pd.read_stata(io.BytesIO(file.getvalue()))
    y = make_target(WON, ARM == "course")
    with pytest.warns(UserWarning, match=r"'scale'.*\['never', 'always'\] stand for a missing"):
        stage = quick_stage().fit(X, y)
    encoded = stage.encode(X)
    np.testing.assert_array_equal(encoded["scale"][scale % 6 != 1], scale[scale % 6 != 1])
    assert len(encoded.drop_duplicates()) == 7


def test_the_stage_says_how_it_read_each_column():
    X = CLEAN.assign(
        age=CLEAN["age"].astype(object).fillna("."),
        day="2020-01-0" + pd.Series(np.arange(N) % 9 + 1).astype(str),
        site=[f"s{i % 80}" for i in range(N)],
        postcode=[f"0{i % 3}" for i in range(N)],
        id=[f"p{i}" for i in range(N)],
    )
    found = (
        quick_stage(controls=["x"], propensity=0.5)
        .fit(X, make_target(WON, ARM == "course"))
        .columns_
    )
    assert found["read_as"].to_dict() == {
        "age": "number",
        "town": "label",
        "region": "label",
        "member": "boolean",
        "x": "number",
        "day": "date",
        "site": "many labels",
        "postcode": "label",
        "id": "label",
    }
    np.testing.assert_allclose(found["missing_share"][:5], CLEAN.isna().mean())
    assert found.loc["age", "taken_as_missing"] == ["."]
    assert (list(found.index[~found["used"]]), list(found.index[found["control"]])) == (
        ["id"],
        ["x"],
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: X.assign(town=X["town"].str[0]), r"'town' of X is missing or new \(such as 'K'"),
        (lambda X: X.assign(x=X["x"].where(X["member"])), r"'x' of X is missing in \d+% .* 0% in"),
        (lambda X: X.assign(region=X["region"].str.encode("utf8")), "'region' holds bytes"),
    ],
)
def test_later_columns_are_held_against_fit(clean, change, message):
    with pytest.warns(UserWarning, match=message):
        clean[0].predict(change(CLEAN))


def test_empty_rows_are_pointed_out():
    stage = quick_stage().fit(CLEAN, make_target(WON, ARM == "course"))
    with pytest.warns(UserWarning, match="2 of the 242 rows of X are wholly empty"):
        stage.transform(CLEAN.reindex(range(N + 2)).fillna({"town": " "}))


@pytest.mark.parametrize("level", [0, 20])
@pytest.mark.parametrize("factor", [-1, 100, 0.01])
def test_outcomes_on_another_scale_or_sign_are_pointed_out(level, factor):
    outcome = level + CLEAN["x"] + np.random.default_rng(1).normal(size=N)
    pipe = make_pipeline(quick_stage(), GLCPolicy(0.5)).fit(CLEAN, make_target(outcome, WON))
    pipe.score(CLEAN, make_target(1.2 * outcome, WON))
    with pytest.warns(UserWarning, match="another scale or sign"):
        pipe.score(CLEAN, make_target(factor * outcome, WON))


def test_a_target_from_arrays_goes_by_position(clean):
    pipe, X, y = (
        clean[0],
        CLEAN.set_axis(np.arange(N)[::-1] * 3),
        make_target(WON.values, ARM == "course"),
    )
    assert pipe.score(X, y) == pipe.score(CLEAN, y)
    assert len(fit(*train_test_split(X, y, random_state=0)[::2], None).predict(X)) == N
    with pytest.raises(ValueError, match="indexes of X and y disagree"):
        pipe.score(X, y.set_axis(X.index[::-1]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: GLCPolicy(cost=5).fit(X.set_axis(["id", "uplift"], axis=1)), "first, 'id'"),
        (lambda X: GLCPolicy(cost=1).fit(X.set_axis([0, 1], axis=1)), "Pass cost='x1' for the"),
        (lambda X: GLCPolicy(budget=50).fit(X), r"per head.*total_budget=50"),
        (lambda X: GLCPolicy().fit(X).score(X, X["effect"] > 0), "only 0 and 1, as an outcome"),
    ],
)
def test_a_guess_that_could_spend_money_is_warned_of(call, message):
    with pytest.warns(UserWarning, match=message):
        call(pd.DataFrame({"effect": np.linspace(-1, 1, 100), "cost": 2.0}))


def read_as(column):
    X = pd.DataFrame({"it": column})
    return (
        quick_stage(propensity=0.5)
        .fit(X, make_target(WON, ARM == "course"))
        .columns_["read_as"]
        .item()
    )


def test_digits_as_text_are_codes_unless_a_marker_explains_them():
    sites, ages = (pd.Series(start + np.arange(N) % 20).astype(str) for start in (1000, 5))
    assert read_as(sites) == read_as(sites.mask(sites == "1003", ".").astype("category")) == "label"
    assert read_as(ages.mask(ages == "9", ".")) == read_as(ages.mask(ages == "9", " ")) == "number"
    assert read_as(CLEAN["x"].astype(str)) == "number"
    with pytest.warns(UserWarning, match="'it' of X holds whole numbers as text"):
        assert read_as(ages) == "label"


def test_a_marker_is_missing_in_a_covariate_and_named_in_any_other_label(clean):
    y, marked = make_target(WON, ARM == "course"), CLEAN.fillna({"town": "?"})
    assert_frame_equal(fit(marked, y, SCHOOL)[0].encode(marked), clean[0][0].encode(CLEAN))
    with pytest.warns(UserWarning, match=r"treatment holds '\.', which is taken for a label"):
        make_target([1, 2, 3], ["none", ".", "call"], control="none")
    assert GLCPolicy().fit({"effect": [1, 2], "segment": ["NA", "EU"]}).segments_ == ["EU", "NA"]


def test_a_stray_word_in_later_rows_is_missing_and_other_codes_are_refused(clean):
    stage, member = clean[0][0], CLEAN["member"].map({True: "Yes", False: "No"})
    with pytest.warns(UserWarning, match=r"'member'.*\['Unknown'\] stand for a missing"):
        found = stage.transform(CLEAN.assign(member=member.mask(member.index == 0, "Unknown")))
    assert_frame_equal(found, stage.transform(CLEAN.assign(member=member.mask(member.index == 0))))


def test_columns_that_fit_did_not_use_may_hold_anything(clean):
    table = pl.from_pandas(CLEAN).with_columns(extra=pl.struct("x", "age"), nothing=None)
    np.testing.assert_array_equal(clean[0].predict(table), clean[0].predict(CLEAN))
    X = pa.table(CLEAN).add_column(0, "nothing", pa.nulls(N)).to_pandas(types_mapper=pd.ArrowDtype)
    assert not fit(X, make_target(WON, ARM == "course"), None)[0].columns_.loc["nothing", "used"]
