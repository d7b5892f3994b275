"""Timing, and the tables that the benchmarks print."""

import re
import time
import tracemalloc
from functools import cache
from pathlib import Path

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


def in_argsorts(function, *args, repeats=3, **kwargs):
    """Return a call's median time, each over that of an argsort of 1e6 floats just after it."""
    floats = np.random.default_rng(0).random(10**6)
    pairs = [
        (timed(function, *args, **kwargs)[1], timed(floats.argsort)[1]) for _ in range(repeats)
    ]
    return float(np.median([own / unit for own, unit in pairs]))


def allocated_peak(function, *args, **kwargs):
    """Return the most bytes that one call holds at a time, in NumPy and compiled code alike."""
    tracemalloc.start()
    function(*args, **kwargs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def resident_peak():
    """Return the most bytes that this process has held, on Linux."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
