"""A quick, seeded form of benchmarks/intervals.py."""

import pytest

from benchmarks.intervals import CASES, coverage

QUICK = ["binding-miscalibrated", "slack-ties", "clusters", "segment-floors", "learned-cost"]


@pytest.mark.parametrize("name", QUICK)
def test_intervals_cover_the_truth_neither_too_seldom_nor_always(name):
    found = coverage(CASES[name], draws=150, rows=600, population=100_000).drop("plain")
    assert found.between(0.89, 0.99).all(), found
