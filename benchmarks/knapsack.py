"""`solve_exact` on public knapsack instances with published optima.

Takes a folder with a NAME.npz for each instance, holding `value`, `weight`, `capacity` and
`optimum`. The sets are David Pisinger's (*Where are the hard knapsack problems?*) and those of
Jooken, Leyman and De Causmaecker (*A new class of hard problem instances for the 0-1 knapsack
problem*).
"""

import argparse
import re
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks._measure import header, row, timed
from skpolicy.solvers import SearchLimitWarning, solve_exact

SECONDS = 0.5


def run(path):
    """Return whether it was proven in time, whether a claim was false, the seconds, the gap."""
    with np.load(path) as data:
        problem, optimum = (data["value"], data["weight"], float(data["capacity"])), data["optimum"]
    exact, seconds = timed(solve_exact, *problem, time_limit=SECONDS)
    # An optimum that is not a whole number was published to four decimals.
    least = optimum - (5e-5 if optimum % 1 else 0)
    proven = exact.status == "optimal"
    false = exact.upper_bound < least or (proven and exact.value < least * (1 - 1e-9))
    false |= problem[1][exact.assignment].sum() > problem[2] * (1 + 1e-12)
    return proven and seconds <= SECONDS, false, seconds, exact.gap


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    paths = sorted(parser.parse_args().folder.glob("*.npz"))
    warnings.simplefilter("ignore", SearchLimitWarning)
    solve_exact([7, 5, 5], [4, 3, 3], 6)
    sets = defaultdict(dict)
    for path in paths:
        sets[re.match("[A-Za-z]*", path.stem)[0]][path.stem] = run(path)

    header("Set", "Instances", f"Proven in {SECONDS} s", "False claims", "Slowest, s", "Worst gap")
    for prefix, runs in sets.items():
        proven, false, seconds, gaps = zip(*runs.values(), strict=True)
        figures = sum(proven), sum(false), f"{max(seconds):.2f}", f"{max(gaps):.1e}"
        row(f"{prefix}*", len(runs), *figures)
    print("\nNot proven:", *(name for runs in sets.values() for name in runs if not runs[name][0]))
