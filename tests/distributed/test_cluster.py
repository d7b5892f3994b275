"""`allocate` and the searches on a real cluster of two processes."""

import os

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skpolicy import (
    DRScores,
    ExactPolicy,
    GLCPolicy,
    RankCutPolicy,
    budget_curve,
    make_welfare_scorer,
)
from skpolicy.datasets import make_simulation1
from skpolicy.distributed import allocate
from skpolicy.distributed._population import DaskPopulation
from tests.distributed.tables import assert_as_in_memory, partitioned, scores

pytestmark = pytest.mark.usefixtures("client")


@pytest.mark.parametrize(
    "policy",
    [
        GLCPolicy(0.8, segment_coverage=0.4),
        RankCutPolicy(0.8),
        ExactPolicy(0.8, 0.4, time_limit=60),
    ],
    ids=repr,
)
def test_the_cluster_gives_the_answer_in_memory(policy):
    table = scores("sorted")
    assert_as_in_memory(allocate(policy.fit(table), partitioned(table)), policy.allocation_)


def test_a_worker_killed_mid_run_changes_nothing(client, monkeypatch):
    table, fetch, killed = scores(), DaskPopulation.fetch, []

    def fetch_and_kill(self, function, *args, **kwargs):
        results = fetch(self, function, *args, **kwargs)
        if function.__name__ == "summary" and not killed:
            held = client.has_what()
            killed.append(max(held, key=lambda worker: len(held[worker])))
            os.kill(client.run(os.getpid)[killed[0]], 9)
        return results

    monkeypatch.setattr(DaskPopulation, "fetch", fetch_and_kill)
    policy = GLCPolicy(0.8, 0.4).fit(table)
    assert_as_in_memory(allocate(policy, partitioned(table)), policy.allocation_)
    client.wait_for_workers(2)
    assert killed[0] not in client.has_what()


def test_an_error_on_a_worker_names_its_partition():
    table = scores()
    policy = GLCPolicy(0.8).fit(table)
    table.loc[19_999, "cost"] = np.nan
    with pytest.raises(ValueError, match=r"partition 5: .*cost"):
        allocate(policy, partitioned(table))


@pytest.fixture(scope="module")
def trial():
    study = make_simulation1(400, random_state=0)
    stage = DRScores(cost="cost", propensity=0.5, cv=2, random_state=0)
    return Pipeline([("cate", stage), ("policy", GLCPolicy(0.8, 0.3))]), study.X, study.y


def test_parquet_in_and_parquet_out(trial, tmp_path):
    pipe, X, y = trial
    register = make_simulation1(20_000, random_state=1).X
    partitioned(register.assign(id=register.index)).to_parquet(tmp_path / "in")

    ddf = dd.read_parquet(tmp_path / "in")
    allocation = allocate(pipe.fit(X, y), ddf)
    allocation.table.rename(columns={"assignment": "treat"}).to_parquet(tmp_path / "out")

    written = pd.read_parquet(tmp_path / "out").sort_values("id")
    np.testing.assert_array_equal(written["treat"], pipe.predict(register))


def test_searches_run_under_joblibs_dask_backend(trial):
    pipe, X, y = trial

    def search(n_jobs):
        grid = GridSearchCV(pipe, {"policy__budget": [0.5, 2]}, scoring=make_welfare_scorer(0.1))
        grid.set_params(cv=2, n_jobs=n_jobs, refit=False, error_score="raise").fit(X, y)
        curve = budget_curve(pipe, X, y, budgets=[0.5, 2], cv=2, n_jobs=n_jobs)
        return [grid.cv_results_["mean_test_score"], curve["welfare"]]

    with joblib.parallel_config(backend="dask"):
        on_cluster = search(-1)
    np.testing.assert_allclose(on_cluster, search(None))
