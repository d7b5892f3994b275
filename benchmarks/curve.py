"""Time the policies and their evaluation, in units of one argsort of a million floats.

The targets are 60 argsorts for a curve of 100 budgets on a million prefit rows, 15 for one on
100,000 rows by 5 arms, and time linear in rows plus segments. Compilation is left out.
"""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks._measure import allocated_peak, header, in_argsorts, row
from benchmarks._problems import ARM_FAMILIES
from skpolicy import GLCPolicy, budget_curve, evaluate
from skpolicy.datasets import make_simulation1


def curves(n=10**6):
    study = make_simulation1(n, random_state=0)
    X = pd.DataFrame({"effect": study.effect, "cost": study.cost})
    X = X.assign(mu0=0.0, mu1=study.effect, propensity=0.5)
    tied = X.assign(effect=X["effect"].round(1), cost=1 + X["cost"].clip(0, 4) // 2)
    cases = {
        "no floor": (X, 0.0, np.linspace(0.1, 1.5, 100)),
        "floor of 0.4": (X, 0.4, np.linspace(0.1, 1.5, 100)),
        "heavy ties, floor of 0.4": (tied, 0.4, np.linspace(0.4, 1.0, 100)),
    }
    header("100 budgets", "Feasible budgets", "Argsorts")
    for name, (table, floor, budgets) in cases.items():
        time_curve(f"1e6 rows, {name}", table, study.y, floor, budgets)
    for family, make in ARM_FAMILIES.items():
        rng = np.random.default_rng(0)
        effect, cost, budget, floor = make(m := n // 10, 5, rng)
        names = [f"{kind}:{arm}" for kind in ("effect", "cost") for arm in range(5)]
        table, y = pd.DataFrame(np.c_[effect, cost], columns=names), rng.normal(effect)
        time_curve(
            f"1e5 by 5 arms, {family}", table, y, floor / m, np.linspace(1, 2, 100) * budget / m
        )


def time_curve(name, table, y, floor, budgets):
    policy = GLCPolicy(coverage=floor).fit(table)
    curve = partial(budget_curve, policy, table, y, budgets=budgets, cv="prefit")
    row(name, curve()["feasible"].sum(), f"{in_argsorts(curve):.0f}")


def segments(n=10**6):
    header("1e6 rows", "`fit`", "`predict`", "`score`", "`evaluate`", "Its peak, MB")
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"effect": rng.normal(0.3, 1, n), "cost": rng.lognormal(0, 0.5, n)})
    y = rng.normal(X["effect"])
    cases = {"no segments": X, "heavy ties": X.round()}
    cases["heavy ties, 10 segments"] = X.round().assign(segment=rng.integers(10, size=n))
    cases |= {
        f"{k:,} segments": X.assign(segment=rng.integers(k, size=n)) for k in (100, 2000, 10**5)
    }
    for name, table in cases.items():
        policy = GLCPolicy(0.3, 0.2, segment_coverage=0.2 if "segment" in table else None).fit(
            table
        )
        peak = allocated_peak(evaluate, policy, table, y)
        calls = (
            policy.fit,
            policy.predict,
            partial(policy.score, y=y),
            partial(evaluate, policy, y=y),
        )
        row(
            name,
            *(f"{in_argsorts(call, table, repeats=1):.1f}" for call in calls),
            f"{peak / 1e6:.0f}",
        )


if __name__ == "__main__":
    curves()
    segments()
