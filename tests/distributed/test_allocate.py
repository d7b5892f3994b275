"""`allocate` on Dask's local scheduler, against the answer in memory."""

from contextlib import suppress

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.sizeof import sizeof
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skpolicy import ExactPolicy, GLCPolicy, InfeasibleError, RankCutPolicy, SearchLimitWarning
from skpolicy.distributed import allocate
from skpolicy.distributed._population import DaskPopulation
from tests.distributed.tables import assert_as_in_memory, partitioned, scores


@pytest.mark.parametrize("family", ["sorted", "few rows", "one row", "leaves", "tiers", "outliers"])
@pytest.mark.parametrize("segment_coverage", [None, {"north": 0.9, "west": 0.3}])
def test_glc_gives_the_answer_in_memory(family, segment_coverage):
    table = scores(family)
    policy = GLCPolicy(0.6 * table["cost"].mean(), 0.5, segment_coverage=segment_coverage)
    assert_as_in_memory(allocate(policy.fit(table), partitioned(table)), policy.allocation_)


@pytest.mark.parametrize(
    "policy",
    [
        RankCutPolicy(0.8, 0.1),
        RankCutPolicy(0.8, fill=True, segment_coverage=0.05),
        ExactPolicy(0.8, 0.4, time_limit=60),
        ExactPolicy(0.8, segment_coverage=0.4, time_limit=60),
        GLCPolicy(0.8, 0.4, scope="unit"),
        GLCPolicy(0.8, segment_coverage={"west": 0}),
    ],
    ids=repr,
)
@pytest.mark.parametrize("n", [50, 20_000])
def test_every_policy_gives_the_answer_in_memory(policy, n):
    table = scores(n=20_000).sort_values("segment")[:: 20_000 // n]
    assert_as_in_memory(allocate(policy.fit(table), partitioned(table)), policy.allocation_)


def test_totals_replace_the_policys_own():
    table = scores()
    policy, totals = GLCPolicy(5.0).fit(table), {"total_budget": 9000, "min_treated": 7000}
    treated = allocate(policy, partitioned(table), **totals).table["assignment"].compute()
    assert_array_equal(treated, policy.predict(table, **totals))


def test_the_exact_search_reports_its_gap_when_the_core_is_too_large():
    table = scores("simulation 2")
    policy = ExactPolicy().fit(table).set_params(budget=1.0, memory_limit=2**17)
    with pytest.warns(SearchLimitWarning, match="most distinct rows"):
        allocation = allocate(policy, partitioned(table))
    assert allocation.status == "limit"
    assert allocation.value >= GLCPolicy(1.0).fit(table).allocation_.value
    assert 0 < allocation.gap < 1e-3


@pytest.mark.parametrize("segment_coverage", [None, 0.1])
def test_a_lottery_spreads_ties_over_partitions_and_rows(segment_coverage):
    table = scores().assign(effect=1.0, cost=1.0).sort_values("segment")
    policy = GLCPolicy(0.3, segment_coverage=segment_coverage, random_state=0).fit(table)
    first, again, other = (
        allocate(policy.set_params(random_state=seed), partitioned(table))
        .table["assignment"]
        .compute()
        for seed in (0, 0, 1)
    )
    assert first.sum() == other.sum() == 6000
    assert_array_equal(first, again)
    assert (first.to_numpy() != other.to_numpy()).mean() == pytest.approx(2 * 0.3 * 0.7, abs=0.02)
    np.testing.assert_allclose(first.to_numpy().reshape(10, -1).mean(axis=1), 0.3, atol=0.04)


def test_each_partition_is_scored_once():
    table, seen = scores(), []
    stage = FunctionTransformer(lambda part: seen.append(len(part)) or part)
    pipe = make_pipeline(stage, GLCPolicy(0.8, 0.4)).fit(table)
    seen.clear()
    allocate(pipe, partitioned(table)).table["assignment"].compute()
    assert sorted(seen) == [20, 4000, 4000, 11_980]


@pytest.mark.parametrize("family", ["sorted", "few rows", "one effect"])
def test_little_reaches_the_driver(family, monkeypatch):
    table, fetch, sizes = scores(family, 400_000), DaskPopulation.fetch, []

    def measured(*args, **kwargs):
        results = fetch(*args, **kwargs)
        sizes.append(sizeof(results))
        return results

    monkeypatch.setattr(DaskPopulation, "fetch", measured)
    allocate(GLCPolicy(0.6 * table["cost"].mean(), 0.5).fit(table), partitioned(table))
    assert 0 < sum(sizes) < len(table) * 16 / 10


@pytest.mark.parametrize("layout", ["distinct", "all alike"])
@pytest.mark.filterwarnings("ignore:The index of ddf may repeat")
def test_the_assignment_lines_up_however_dask_merges_partitions(tmp_path, layout):
    table = scores(n=800).assign(id=range(800), a=0, b=0, c=0)
    table = table if layout == "distinct" else table.assign(effect=1.0, cost=2.0)
    partitioned(table, np.linspace(0.1, 1, 8)).to_parquet(tmp_path, write_index=False)
    ddf, columns = dd.read_parquet(tmp_path), ["effect", "cost"]
    policy = GLCPolicy(0.8).fit(table[columns])
    treat, expected = allocate(policy, ddf[columns]).assignment, policy.allocation_.assignment

    assert_array_equal(treat.compute(), expected)
    assert_array_equal(ddf.assign(treat=treat).compute()["treat"], expected)
    assert_array_equal(ddf[treat]["id"].compute(), np.flatnonzero(expected))
    assert_array_equal(ddf.assign(treat=treat).head()["treat"], expected[:5])
    for number in range(ddf.npartitions):
        with suppress(IndexError, RuntimeError):  # Dask may not cope, but must not mislead.
            part = ddf.assign(treat=treat).partitions[number].compute()
            assert_array_equal(part["treat"], expected[part["id"]])


@pytest.mark.parametrize(("n_files", "n_spare"), [(5, 1), (8, 1), (8, 3), (12, 6)])
def test_no_row_is_lost_when_columns_are_selected_afterwards(tmp_path, n_files, n_spare):
    table = scores(n=600)[["effect", "cost"]]
    policy = GLCPolicy(0.8).fit(table)
    table = table.assign(**{f"spare{i}": np.arange(600) for i in range(n_spare)})
    dd.from_pandas(table, n_files).to_parquet(tmp_path)
    ddf, expected = dd.read_parquet(tmp_path), policy.allocation_
    treat = allocate(policy, ddf).assignment

    decided = ddf.assign(treat=treat)
    assert decided["treat"].sum().compute() == expected.n_treated
    for column in ("cost", "spare0"):
        assert_array_equal(decided[[column, "treat"]].compute()["treat"], expected.assignment)
        total = (ddf[column] * treat).sum().compute()
        assert total == pytest.approx(table[column] @ expected.assignment)


def test_known_divisions_and_the_index_are_kept():
    table = scores(n=100).set_index(pd.date_range("2026-01-01", periods=100, name="day"))
    ddf = dd.from_pandas(table, npartitions=3)
    treat = allocate(GLCPolicy(0.8).fit(table), ddf).assignment
    assert treat.divisions == ddf.divisions
    pd.testing.assert_index_equal(treat.compute().index, table.index)


@pytest.mark.filterwarnings("ignore:The index of ddf may repeat")
def test_rows_that_change_after_allocating_are_refused(tmp_path):
    table = scores(n=100)
    partitioned(table, [0.5, 1]).to_csv(tmp_path / "*.csv", index=False)
    treat = allocate(GLCPolicy(0.8).fit(table), dd.read_csv(tmp_path / "*.csv")).assignment
    table[:49:-1].to_csv(tmp_path / "1.csv", index=False)
    with pytest.raises(RuntimeError, match="not those that were allocated"):
        treat.compute()


@pytest.mark.parametrize(
    ("column", "bad"), [("price", -1.0), ("price", np.nan), ("uplift", np.inf), ("region", None)]
)
def test_a_bad_value_is_named_by_partition_and_column(column, bad):
    table = scores(n=1000).set_axis(["uplift", "price", "region"], axis=1)
    policy = GLCPolicy(0.8, effect="uplift", cost="price", segment="region").fit(table)
    table.loc[700, column] = bad
    with pytest.raises(ValueError, match=f"partition 4: .*{column}.* row 100"):
        allocate(policy, partitioned(table))


def test_infeasibility_is_reported_as_in_memory():
    table = scores()
    policy = GLCPolicy().fit(table).set_params(budget=0.1, segment_coverage=0.8)
    with pytest.raises(InfeasibleError) as in_memory:
        policy.predict(table)
    with pytest.raises(InfeasibleError) as caught:
        allocate(policy, partitioned(table))
    assert str(caught.value) == str(in_memory.value)


def test_bad_arguments_are_refused():
    table = scores(n=100)
    ddf, policy = partitioned(table), GLCPolicy(0.8).fit(table)
    with pytest.raises(NotFittedError):
        allocate(GLCPolicy(0.8), ddf)
    with pytest.raises(TypeError, match="Dask DataFrame; got DataFrame"):
        allocate(policy, table)
    with pytest.raises(ValueError, match="no rows"):
        allocate(policy, ddf[ddf["cost"] < 0])
    with pytest.raises(ValueError, match=r"total_budget .* got -1"):
        allocate(policy, ddf, total_budget=-1)
    with pytest.raises(ValueError, match="bisection"):
        allocate(policy.set_params(search="bisection"), ddf)


def test_labels_that_dask_turns_into_text_do_not_slip_past_their_floors():
    table = pd.DataFrame({"effect": [4, 3, 2, 1], "cost": 1, "segment": [0, 0, 1, 1]})
    policy = GLCPolicy(0.5, segment_coverage={1: 0.5}).fit(table)
    ddf = dd.from_pandas(table.astype({"segment": object}), npartitions=2)
    assert allocate(policy, ddf).table["assignment"].compute().tolist() == [
        True,
        False,
        True,
        False,
    ]


@pytest.mark.parametrize("source", ["csv", "parquet"])
def test_the_table_keeps_each_decision_with_its_row(tmp_path, source):
    table = scores(n=900)[["cost", "effect"]].assign(id=range(900), spare=0.0)
    policy, files = GLCPolicy(0.8).fit(table[["effect", "cost"]]), partitioned(table, [0.2, 0.7, 1])
    if source == "csv":
        files.to_csv(tmp_path / "*.csv", index=False)
        ddf = dd.read_csv(tmp_path / "*.csv")
    else:
        files.to_parquet(tmp_path, write_index=False)
        ddf = dd.read_parquet(tmp_path)
    allocation, wanted = allocate(policy, ddf), np.flatnonzero(policy.predict(table))
    decided, names = allocation.table, pd.DataFrame({"id": range(900), "name": "x"})
    assert list(decided.columns) == [*table, "assignment"]
    for use in (
        decided,
        decided.persist(),
        decided.repartition(npartitions=2),
        decided.merge(names, on="id"),
        decided[["id", "assignment"]],
        decided.shuffle("id").persist(),
    ):
        assert_array_equal(np.sort(use[use["assignment"]]["id"].compute()), wanted)
    with pytest.warns(UserWarning, match=r"may repeat.*\.table"):
        assert allocation.assignment.sum().compute() == len(wanted)


def test_partitions_may_spell_a_new_segment_differently():
    table = pd.DataFrame({"effect": [4.0, 3, 2, 1], "segment": ["a", "new", "NEW ", "New"]})
    policy = GLCPolicy(0.5, segment_coverage=0.3).fit(table.assign(segment="a"))
    allocation = allocate(policy, dd.from_pandas(table, npartitions=2))
    assert allocation.table["assignment"].compute().tolist() == [True, True, False, False]
