"""Time a budget curve with standard errors, in units of one argsort of as many floats.

Run ``python -m benchmarks.curve [--rows N]``. The target is 100 budgets on a million prefit rows
within 60 argsorts. Compilation is left out, and each time is the best of several.
"""

import argparse
from functools import partial
from timeit import repeat

import numpy as np
import pandas as pd

from skpolicy import GLCPolicy, budget_curve
from skpolicy.datasets import make_simulation1

TARGET = 60


def best_time(function, tries=3):
    return min(repeat(function, number=1, repeat=tries))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    n = parser.parse_args().rows
    rng = np.random.default_rng(0)
    study = make_simulation1(n, random_state=rng)
    X = pd.DataFrame({"effect": study.effect, "cost": study.cost})
    tied = pd.DataFrame({"effect": X["effect"].round(1), "cost": 1 + X["cost"].clip(0, 4) // 2})
    scores, budgets = study.effect + rng.normal(size=n), np.linspace(0.1, 1.5, 100)
    cases = {
        "no floor": (X, 0.0, budgets),
        "floor of 0.4": (X, 0.4, budgets),
        "heavy ties, floor of 0.4": (tied, 0.4, np.linspace(0.4, 1.0, 100)),
    }
    print(f"{n:,} rows; the target is {TARGET} argsorts.")
    for name, (table, floor, caps) in cases.items():
        policy = GLCPolicy(coverage=floor).fit(table)
        curve = partial(budget_curve, policy, table, scores, budgets=caps, cv="prefit")
        feasible, seconds = curve()["feasible"].sum(), best_time(curve)
        argsort = best_time(partial(np.argsort, rng.random(n)), tries=7)
        print(f"{name:<26}{seconds:6.2f} s{seconds / argsort:7.1f} argsorts, {feasible} feasible")


if __name__ == "__main__":
    main()
