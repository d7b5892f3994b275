"""Tables 1 and 2 and Figure 2 of Cerulli, *Optimal Policy Learning under Budget and Coverage
Constraints*, beside the figures printed there.

The paper leaves out its budgets, its coverage in Table 1 and its tolerance. Those used here were
fitted to its tables, and are not the only ones that fit.
"""  # noqa: D205

import argparse
import math

import numpy as np
import pandas as pd

from benchmarks._measure import header, row
from skpolicy.datasets import make_simulation1, make_simulation2
from skpolicy.solvers import solve_exact, solve_glc, solve_lp

# By n: OPT, GLC regret, LP gap, fractional units.
TABLE_1 = {
    50: (0.2001, 0.0047, 0.0044, 1.6),
    100: (0.2045, 0.0059, 0.0010, 1.3),
    150: (0.2295, 0.0023, 0.0006, 1.3),
    200: (0.2120, 0.0010, 0.0004, 1.3),
    250: (0.2113, 0.0015, 0.0002, 1.0),
    300: (0.2138, 0.0017, 0.0002, 1.2),
    350: (0.2091, 0.0010, 0.0001, 1.3),
    400: (0.2070, 0.0014, 0.0001, 1.6),
    450: (0.2061, 0.0011, 0.0001, 1.4),
    500: (0.2112, 0.0013, 0.0001, 1.2),
}
# By cost spread and coverage: mean ν, share misallocated.
TABLE_2 = {
    (1, 0.5): (0.842, 0.152),
    (1, 0.1): (0, 0.001),
    (0, 0.5): (0, 0.002),
    (0, 0.1): (0, 0.002),
}


def simulation1(n, seed):
    study = make_simulation1(n, random_state=np.random.default_rng([n, seed]))
    problem = study.effect, study.cost, 0.8 * n, math.ceil(0.25 * n)
    best, lp = solve_exact(*problem), solve_lp(*problem)
    assert best.status == "optimal"
    return {
        "n": n,
        "OPT": best.value / n,
        "Regret, bisection": (best.value - solve_glc(*problem, search="bisection").value) / n,
        "LP gap": (lp.value - best.value) / n,
        "Fractional units": (lp.assignment % 1 > 0).sum(),
        "Regret, default": (best.value - solve_glc(*problem).value) / n,
    }


def simulation2(spread, coverage, seed, n=500):
    study = make_simulation2(n, cost_spread=spread, random_state=seed)
    lp = solve_lp(study.effect, study.cost, n, math.ceil(coverage * n))
    # Here the paper cuts the ranking at the LP's count, whatever that costs.
    ranks = (-study.effect / study.cost).argsort().argsort()
    return lp.coverage_price, np.mean((ranks < int(lp.n_treated + 1e-9)) != (lp.assignment == 1))


def with_error(draws, digits):
    return f"{draws.mean():.{digits}f} ± {draws.sem():.{digits}f}"


def table1(runs):
    names = runs.columns[1:]
    header("n", *names)
    for n, draws in runs.groupby("n"):
        cells = [with_error(draws[name], d) for name, d in zip(names, (4, 4, 5, 2, 5), strict=True)]
        for j, figure in enumerate(TABLE_1.get(n, ())):
            cells[j] += f" ({figure:.{1 if j == 3 else 4}f})"
        row(n, *cells)


def table2():
    header("Cost spread", "Coverage", "Mean ν", "Share misallocated")
    for scenario, printed in TABLE_2.items():
        draws = pd.DataFrame(simulation2(*scenario, seed) for seed in range(100))
        row(*scenario, *(f"{with_error(draws[j], 3)} ({printed[j]:.3f})" for j in draws))


def figure2(runs, path):
    from matplotlib.figure import Figure

    ax = Figure(figsize=(6.4, 3.8), layout="constrained").subplots()
    for name, printed in (("Regret, bisection", 1), ("LP gap", 2), ("Regret, default", None)):
        by_n = runs.groupby("n")[name]
        (line,) = ax.plot(by_n.mean(), label=name)
        shade = {"color": line.get_color(), "alpha": 0.15, "linewidth": 0}
        ax.fill_between(by_n.mean().index, by_n.quantile(0.25), by_n.quantile(0.75), **shade)
        if printed:
            figures = [figures[printed] for figures in TABLE_1.values()]
            ax.plot(TABLE_1.keys(), figures, "o", color=line.get_color(), label="    in the paper")
    ax.set(xlabel="Units", ylabel="Welfare per head", title="Mean and middle half of 50 draws")
    ax.legend(frameon=False)
    ax.figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", default="figure2.png", help="where to save Figure 2")
    path = parser.parse_args().figure
    runs = pd.DataFrame(simulation1(n, seed) for n in range(50, 501, 25) for seed in range(50))
    print("Mean ± Monte Carlo standard error (the paper's figure)")
    table1(runs)
    table2()
    figure2(runs, path)
