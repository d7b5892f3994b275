"""Time a budget curve with standard errors, in units of one argsort of as many floats.

Run ``python -m benchmarks.curve [--rows N]``. The target is 100 budgets on a million prefit rows
within 60 argsorts. Compilation is left out, and each time is the median of three or more.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd

from benchmarks._measure import argsort_seconds, header, row, seconds
from skpolicy import GLCPolicy, budget_curve
from skpolicy.datasets import make_simulation1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    n = parser.parse_args().rows
    study = make_simulation1(n, random_state=0)
    X = pd.DataFrame({"effect": study.effect, "cost": study.cost})
    X = X.assign(mu0=0.0, mu1=study.effect, propensity=0.5)
    tied = X.assign(effect=X["effect"].round(1), cost=1 + X["cost"].clip(0, 4) // 2)
    cases = {
        "no floor": (X, 0.0, np.linspace(0.1, 1.5, 100)),
        "floor of 0.4": (X, 0.4, np.linspace(0.1, 1.5, 100)),
        "heavy ties, floor of 0.4": (tied, 0.4, np.linspace(0.4, 1.0, 100)),
    }
    header("Case", "Feasible budgets", "Seconds", "Argsorts")
    for name, (table, floor, budgets) in cases.items():
        policy = GLCPolicy(coverage=floor).fit(table)
        curve = partial(budget_curve, policy, table, study.y, budgets=budgets, cv="prefit")
        feasible, taken = curve()["feasible"].sum(), seconds(curve)
        row(name, feasible, f"{taken:.2f}", f"{taken / argsort_seconds(n):.0f}")


if __name__ == "__main__":
    main()
