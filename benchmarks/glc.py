"""Time and memory of `solve_glc`, in argsorts of as many floats and in copies of its input."""

import os
import subprocess
import sys
import tempfile

import numpy as np

from benchmarks._measure import allocated_peak, header, row, seconds, timed
from benchmarks._problems import FAMILIES, draw
from skpolicy.solvers import solve_glc

SIZES = 10**6, 10**7


def in_argsorts(problem, **options):
    floats = np.random.default_rng(0).random(len(problem[0]))
    return seconds(solve_glc, *problem, **options) / seconds(np.argsort, floats)


def speed():
    header("Problem", *(f"{what}, n = {n:.0e}" for what in ("Argsorts", "Memory") for n in SIZES))
    for family in FAMILIES:
        problems = [draw(family, n) for n in SIZES]
        memory = [allocated_peak(solve_glc, *p) / (2 * p[0].nbytes) for p in problems[::-1]]
        row(family, *(f"{x:.2f}" for x in [*map(in_argsorts, problems), *memory[::-1]]))


def segments(n=10**6, n_segments=100):
    header(f"{n_segments} segments, n = {n:.0e}", "Argsorts", "Floors that bind")
    values, costs, budget, floor = draw("simulation 1, floor binding", n)
    noisy = values + np.random.default_rng(1).normal(size=n)
    labels = noisy.argsort().argsort() * n_segments // n
    for share in (0.2, 0.38):
        floors = dict.fromkeys(range(n_segments), int(share * n / n_segments))
        options = {"segments": labels, "min_treated_by_segment": floors}
        prices = solve_glc(values, costs, budget, floor, **options).segment_prices.values()
        ratio = in_argsorts((values, costs, budget, floor), **options)
        row(f"floors of {share:.0%}", f"{ratio:.2f}", sum(price > 0 for price in prices))


def first_call():
    header("First call, imports included", "Seconds after an install", "Seconds in later processes")
    for solver in ("solve_glc", "solve_exact"):
        program = (
            f"from benchmarks._problems import draw; from skpolicy.solvers import {solver}; "
            f"{solver}(*draw('simulation 1, floor binding', 10**5))"
        )
        with tempfile.TemporaryDirectory() as cache:
            settings = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "check": True}
            runs = [
                timed(subprocess.run, [sys.executable, "-c", program], **settings) for _ in "12"
            ]
        row(f"`{solver}`", *(f"{run[1]:.1f}" for run in runs))


if __name__ == "__main__":
    solve_glc(*draw("sorted", 10**5))  # Leaves compiling out.
    speed()
    segments()
    first_call()
