"""`allocate` from Parquet to Parquet, on two workers of 1 GB each.

The rows are the scores of simulation 1, and each partition is a region with its own mean effect.
The largest run needs 25 GB of free disk. With ``--raw``, the rows are 20 raw columns instead, which
the workers score with a default stage that was fitted on 50,000 others.
"""

import argparse
import math
import tempfile
from functools import cache
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

from benchmarks import stage_scale
from benchmarks._measure import header, resident_peak, row, timed
from skpolicy import GLCPolicy
from skpolicy.datasets import make_simulation1
from skpolicy.distributed import allocate

PARTITION, RAW_PARTITION = 10**6, 125_000
BUDGET, COVERAGE = 0.8, 0.4


def region(number, n=PARTITION):
    study = make_simulation1(n, random_state=number)
    return pd.DataFrame({"effect": study.effect + 0.5 * math.sin(number), "cost": study.cost})


def split_value(frame):
    """Return what a partition gains with its own share of the budget and the floor."""
    return GLCPolicy(BUDGET, COVERAGE).fit(frame).allocation_.value


def check(path, n, budget, coverage):
    written = dd.read_parquet(path)
    treated = written["assignment"]
    spend, count = dask.compute((written["cost"] * treated).sum(), treated.sum())
    assert spend <= budget * n * (1 + 1e-12)
    assert count >= coverage * n


def run(n, folder):
    dd.from_map(region, range(n // PARTITION)).to_parquet(folder / "in", write_index=False)
    ddf, policy = dd.read_parquet(folder / "in"), GLCPolicy(BUDGET, COVERAGE).fit(region(0, 1000))
    allocation, solving = timed(allocate, policy, ddf)
    writing = timed(allocation.table.to_parquet, folder / "out", write_index=False)[1]

    check(folder / "out", n, BUDGET, COVERAGE)
    split = np.sum(dask.compute(*map(dask.delayed(split_value), ddf.to_delayed())))
    return *timings(n, allocation, solving, writing), f"{1 - split / allocation.value:.1%}"


def timings(n, allocation, solving, writing):
    return (
        f"{solving:.1f}",
        f"{1e9 * solving / n:.0f}",
        f"{writing:.1f}",
        f"{resident_peak() / 1e6:.0f}",
        f"{allocation.gap:.0e}",
    )


def raw_region(number):
    return stage_scale.draw(RAW_PARTITION, 20, number + 1)[0]


@cache
def fitted_pipeline():
    return stage_scale.pipeline().fit(*stage_scale.draw(50_000, 20, 0)[:2])


def run_raw(n, folder):
    dd.from_map(raw_region, range(n // RAW_PARTITION)).to_parquet(folder / "in", write_index=False)
    allocation, solving = timed(allocate, fitted_pipeline(), dd.read_parquet(folder / "in"))
    writing = timed(allocation.table.to_parquet, folder / "out", write_index=False)[1]
    check(folder / "out", n, stage_scale.BUDGET, stage_scale.COVERAGE)
    return timings(n, allocation, solving, writing)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=float)
    parser.add_argument("--raw", action="store_true", help="score raw rows with the stage")
    args = parser.parse_args()
    measure, partition = (run_raw, RAW_PARTITION) if args.raw else (run, PARTITION)
    sizes = map(int, args.rows or ([2e7] if args.raw else [2e7, 1e8, 2e8, 4e8]))
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "1GB"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster):
        with tempfile.TemporaryDirectory() as folder:
            measure(4 * partition, Path(folder))  # Leaves the workers' imports out.
        titles = "Rows", "Allocate, s", "ns per row", "Write, s", "Driver, MB", "Gap"
        header(*titles, *["Lost by a split"] * (not args.raw))
        for n in sizes:
            with tempfile.TemporaryDirectory() as folder:
                row(f"{n:.0e}", *measure(n, Path(folder)))
