"""The solvers with several arms, in argsorts of a million floats, and HiGHS beside them."""

import argparse
import warnings

import numpy as np

from benchmarks._measure import header, in_argsorts, row, seconds
from benchmarks._problems import ARM_FAMILIES
from benchmarks._rivals import apart, highs
from skpolicy import solvers

RIVAL_SECONDS = 4


def draw(family, n, n_arms=5, seed=0):
    return ARM_FAMILIES[family](n, n_arms, np.random.default_rng(seed))


def curve(population, budget, floor):
    for share in np.linspace(1, 2, 100):
        solvers.allocate_glc(population, solvers.check_constraints(share * budget, floor, None)[0])


def speed():
    names = "`solve_glc`, 1e6", "`solve_lp`, 1e6", "`solve_rank_cut`, 1e6, no floor"
    header("5 arms", "Floor's price", *names, "100 budgets, 1e5", "`solve_exact`, 1e5", "Proven")
    for family in ARM_FAMILIES:
        large, draws = draw(family, 10**6), [draw(family, 10**5, seed=seed) for seed in range(5)]
        population = solvers.pose(*draws[0], None, None)[0]
        times = [
            in_argsorts(solvers.solve_glc, *large),
            in_argsorts(solvers.solve_lp, *large),
            in_argsorts(solvers.solve_rank_cut, *large[:3]),
            in_argsorts(curve, population, *draws[0][2:]),
            max(in_argsorts(solvers.solve_exact, *problem, repeats=1) for problem in draws),
        ]
        proven = sum(solvers.solve_exact(*problem).status == "optimal" for problem in draws)
        price = solvers.solve_lp(*large).coverage_price
        row(family, *(f"{x:.2f}" for x in (price, *times)), f"{proven} of {len(draws)}")


def growth(counts=(2, 5, 10, 20, 50)):
    header("`solve_glc` on 2e5 units, per million values", *(f"{k} arms" for k in counts))
    for family in ARM_FAMILIES:
        times = (in_argsorts(solvers.solve_glc, *draw(family, 200_000, k)) * 5 / k for k in counts)
        row(family, *(f"{x:.2f}" for x in times))


def against_highs():
    header("1e4 units, 5 arms", "Ours, ms", "HiGHS's better setting, s", "Times faster")
    for family in ARM_FAMILIES:
        problem = draw(family, 10**4)
        runs = [apart(highs, *problem, time_limit=RIVAL_SECONDS, presolve=x) for x in (False, True)]
        ours = seconds(solvers.solve_exact, *problem)
        best = min((run.seconds for run in runs if run.proven), default=None)
        theirs = f"no proof in {RIVAL_SECONDS}" if best is None else f"{best:.2f}"
        ratio = f"over {RIVAL_SECONDS / ours:,.0f}" if best is None else f"{best / ours:,.0f}"
        row(family, f"{1e3 * ours:.1f}", theirs, ratio)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (speed, growth, against_highs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=tables, help=f"some of {', '.join(tables)}")
    warnings.simplefilter("ignore", solvers.SearchLimitWarning)
    solvers.solve_exact(*draw("doses", 10**4), time_limit=0.1)  # Leaves compiling out.
    for name in parser.parse_args().tables:
        tables[name]()
