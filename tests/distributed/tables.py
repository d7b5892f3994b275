from itertools import pairwise

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from tests.solvers.oracles import FAMILIES


def scores(family="simulation 1", n=20_000):
    rng = np.random.default_rng(0)
    effect, cost = FAMILIES[family](rng, n)
    segment = rng.choice(["east", "north", "west"], n, p=[0.7, 0.01, 0.29])
    return pd.DataFrame({"effect": effect, "cost": cost, "segment": segment})


def partitioned(frame, shares=(0, 0.001, 0.6, 0.6, 0.8, 1)):
    """Cut `frame` unevenly, with some partitions empty, and start each one's index anew."""
    ends = [0, *(round(share * len(frame)) for share in shares)]
    parts = [frame.iloc[a:b].reset_index(drop=True) for a, b in pairwise(ends)]
    return dd.from_map(pd.DataFrame.copy, parts, meta=parts[0])


def assert_as_in_memory(allocation, expected):
    np.testing.assert_array_equal(allocation.table["assignment"].compute(), expected.assignment)
    for name in ("value", "cost", "n_treated", "upper_bound", "budget_price", "coverage_price"):
        assert getattr(allocation, name) == pytest.approx(getattr(expected, name), rel=1e-9), name
    assert allocation.segment_prices == pytest.approx(expected.segment_prices)
    assert allocation.status == expected.status
