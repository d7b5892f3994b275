"""`solve_exact`: time to a proof, HiGHS on the same problems, and how well the limits hold."""

import os
import signal
import threading
import warnings
from contextlib import suppress

import numpy as np

from benchmarks._measure import allocated_peak, argsort_seconds, header, row, seconds, timed
from benchmarks._problems import FAMILIES, draw
from benchmarks._rivals import apart, highs
from skpolicy.solvers import SearchLimitWarning, solve_exact

HARD = [family for family in FAMILIES if family.startswith("simulation 2")]
EASY = [family for family in FAMILIES if family not in [*HARD, "sorted"]]
SIZES = 500, 2000, 10**4, 10**5, 10**6
SEEDS = range(5)
RIVAL_SECONDS = 15


def proofs():
    header("Slowest of 5 draws, in argsorts of 1e6", *(f"n = {n:,}" for n in SIZES), "Proven")
    for family in EASY:
        runs = [[timed(solve_exact, *draw(family, n, seed)) for seed in SEEDS] for n in SIZES]
        slowest = [max(run[1] for run in size) / argsort_seconds(10**6) for size in runs]
        proven = [run[0].status == "optimal" for size in runs for run in size]
        row(family, *(f"{x:.2f}" for x in slowest), f"{sum(proven)} of {len(proven)}")


def rivals(problem):
    return [apart(highs, *problem, time_limit=RIVAL_SECONDS, presolve=on) for on in (False, True)]


def against_highs():
    header("n = 10,000", "Ours, ms", "HiGHS's better setting, s", "Times faster")
    for family in EASY:
        problem = draw(family, 10**4)
        before, runs = seconds(solve_exact, *problem), rivals(problem)
        ours = (before + seconds(solve_exact, *problem)) / 2  # The machine's speed drifts.
        best = min((run.seconds for run in runs if run.proven), default=None)
        theirs = f"no proof in {RIVAL_SECONDS}" if best is None else f"{best:.2f}"
        ratio = f"over {RIVAL_SECONDS / ours:,.0f}" if best is None else f"{best / ours:,.0f}"
        row(family, f"{1e3 * ours:.1f}", theirs, ratio)


def hard():
    header(
        "Problem",
        "Proven at n = 500",
        "Our gap at n = 10,000",
        "HiGHS's gap",
        "Our value less HiGHS's",
        "HiGHS's bound less ours",
    )
    for family in HARD:
        small = [solve_exact(*draw(family, 500, seed)).status == "optimal" for seed in range(20)]
        problem = draw(family, 10**4)
        ours, theirs = solve_exact(*problem, time_limit=RIVAL_SECONDS), rivals(problem)
        value, bound = max(run.value for run in theirs), min(run.bound for run in theirs)
        figures = ours.gap, 1 - value / bound, ours.value - value, bound - ours.upper_bound
        row(family, f"{sum(small)} of {len(small)}", *(f"{x:.1e}" for x in figures))


def limits():
    header("Near subset sum, gap=0", "Past time_limit=2, s", "To obey Ctrl-C, s", "Peak / cap")
    for n in (100, 10**4, 10**6):
        costs = np.random.default_rng(0).uniform(1, 2, n)
        problem = costs + 1e-6 * costs**2, costs, 0.4 * costs.sum()
        late = timed(solve_exact, *problem, gap=0, time_limit=2)[1] - 2
        threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT)).start()
        deaf = timed(interrupted, problem)[1] - 2
        peak = allocated_peak(solve_exact, *problem, gap=0, memory_limit=2**26, time_limit=5)
        row(f"n = {n:,}", f"{late:.2f}", f"{deaf:.2f}", f"{peak / 2**26:.2f}")


def interrupted(problem):
    with suppress(KeyboardInterrupt):
        solve_exact(*problem, gap=0, time_limit=60)
        threading.Event().wait()


if __name__ == "__main__":
    warnings.simplefilter("ignore", SearchLimitWarning)
    for family in FAMILIES:  # Leaves compiling out.
        solve_exact(*draw(family, 10**4), time_limit=0.2)
    proofs()
    against_highs()
    hard()
    limits()
