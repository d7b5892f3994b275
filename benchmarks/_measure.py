"""Timing, and the tables that the benchmarks print."""

import time
from functools import cache

import numpy as np


def timed(function, *args, **kwargs):
    """Return the result of one call and its seconds."""
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return result, time.perf_counter() - start


def seconds(function, *args, **kwargs):
    """Return the median seconds of repeated calls, after one that may compile."""
    once = timed(function, *args, **kwargs)[1]
    repeats = int(np.clip(0.2 / once, 3, 200))
    return float(np.median([timed(function, *args, **kwargs)[1] for _ in range(repeats)]))


@cache
def argsort_seconds(n):
    """Return the time of `np.argsort` on `n` random floats, the unit of most targets."""
    return seconds(np.argsort, np.random.default_rng(0).random(n))


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
