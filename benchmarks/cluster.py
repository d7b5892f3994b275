"""`allocate` from Parquet to Parquet, on two workers of 1 GB each.

The rows are the scores of simulation 1, and each partition is a region with its own mean effect.
The largest run needs 25 GB of free disk.
"""

import argparse
import math
import tempfile
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

from benchmarks._measure import header, resident_peak, row, timed
from skpolicy import GLCPolicy
from skpolicy.datasets import make_simulation1
from skpolicy.distributed import allocate

PARTITION = 10**6
BUDGET, COVERAGE = 0.8, 0.4


def region(number, n=PARTITION):
    study = make_simulation1(n, random_state=number)
    return pd.DataFrame({"effect": study.effect + 0.5 * math.sin(number), "cost": study.cost})


def split_value(frame):
    """Return what a partition gains with its own share of the budget and the floor."""
    return GLCPolicy(BUDGET, COVERAGE).fit(frame).allocation_.value


def run(n, folder):
    dd.from_map(region, range(n // PARTITION)).to_parquet(folder / "in", write_index=False)
    ddf, policy = dd.read_parquet(folder / "in"), GLCPolicy(BUDGET, COVERAGE).fit(region(0, 1000))
    allocation, solving = timed(allocate, policy, ddf)
    result = ddf.assign(treat=allocation.assignment)
    writing = timed(result.to_parquet, folder / "out", write_index=False)[1]

    written = dd.read_parquet(folder / "out")
    spend, count = dask.compute((written["cost"] * written["treat"]).sum(), written["treat"].sum())
    assert spend <= BUDGET * n * (1 + 1e-12)
    assert count >= COVERAGE * n
    split = np.sum(dask.compute(*map(dask.delayed(split_value), ddf.to_delayed())))
    return (
        f"{solving:.1f}",
        f"{1e9 * solving / n:.0f}",
        f"{writing:.1f}",
        f"{resident_peak() / 1e6:.0f}",
        f"{allocation.gap:.0e}",
        f"{1 - split / allocation.value:.1%}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=float, default=[2e7, 1e8, 2e8, 4e8])
    sizes = [int(rows) for rows in parser.parse_args().rows]
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "1GB"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster):
        with tempfile.TemporaryDirectory() as folder:
            run(4 * PARTITION, Path(folder))  # Leaves the workers' imports out.
        header(
            "Rows", "Allocate, s", "ns per row", "Write, s", "Driver, MB", "Gap", "Lost by a split"
        )
        for n in sizes:
            with tempfile.TemporaryDirectory() as folder:
                row(f"{n:.0e}", *run(n, Path(folder)))
