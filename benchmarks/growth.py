"""The solvers on inputs that could make them grow too fast: many floors, heavy tails, ties."""

import argparse
import warnings
from contextlib import suppress

import numpy as np

from benchmarks._measure import allocated_peak, header, in_argsorts, row, timed
from skpolicy import solvers

N = 10**6


def attempt(solve, *problem, **options):
    with suppress(solvers.InfeasibleError):
        solve(*problem, **options)


def segments(counts=(10, 1000, 100_000)):
    rng = np.random.default_rng(0)
    values, costs = rng.normal(0.3, 1, N), rng.lognormal(0, 0.5, N)
    runs = {
        "`solve_glc`": (solvers.solve_glc, 0.25),
        "`solve_lp`": (solvers.solve_lp, 0.25),
        "`solve_exact`": (solvers.solve_exact, 0.25),
        "`solve_rank_cut`": (solvers.solve_rank_cut, 2),
        "`NoFeasibleCutError`": (solvers.solve_rank_cut, 0.25),
        "`InfeasibleError`": (solvers.solve_glc, 0.05),
    }
    header("Argsorts, with 1e6 rows and a floor of 20% in each segment", *runs)
    for count in counts:
        labels = rng.integers(count, size=N)
        floors = dict(enumerate((-(-np.bincount(labels) // 5)).tolist()))
        options = {"segments": labels, "min_treated_by_segment": floors, "repeats": 1}
        times = (
            in_argsorts(attempt, solve, values, costs, budget * N, 3 * N // 10, **options)
            for solve, budget in runs.values()
        )
        row(f"{count:,} segments", *(f"{x:.1f}" for x in times))


def tails(n_draws=10):
    families = {
        "Pareto(1.1) costs, values in proportion": lambda x, y, z: (x * np.exp(z), x),
        "Pareto(1.1) costs, normal values": lambda x, y, z: (z + 0.3, x),
        "Pareto(1.1) values, log-normal costs": lambda x, y, z: (x - 2, np.exp(z)),
        "Pareto(1.1) costs and values": lambda x, y, z: (y - 2, x),
    }
    header(f"`solve_glc`, 1e6 rows: median and worst of {n_draws}", "No floor", "Floor of 60%")
    for name, family in families.items():
        times = []
        for rng in map(np.random.default_rng, range(n_draws)):
            values, costs = family(*rng.pareto(1.1, (2, N)) + 1, rng.normal(size=N))
            problems = [(values, costs, 0.3 * costs.sum(), floor) for floor in (0, 6 * N // 10)]
            times.append([in_argsorts(solvers.solve_glc, *x, repeats=1) for x in problems])
        row(name, *(f"{np.median(x):.2f}, {max(x):.2f}" for x in np.transpose(times)))


def sizes():
    rng = np.random.default_rng(0)
    values, costs = rng.normal(0.3, 1, N), rng.lognormal(0, 0.5, N)
    weights = {
        "none": None,
        "1 to 9": rng.integers(1, 10, N),
        "log-normal, 2^47 in all": (rng.lognormal(0, 1, N) * 2**47 / 1.65 / N).astype(np.int64),
        "Pareto(1.1)": (1000 * rng.pareto(1.1, N)).astype(np.int64),
    }

    def solve(allocate, counts, **options):
        total = N if counts is None else counts.sum()
        problem = solvers.pose(values, costs, 0.33 * total, int(0.45 * total), None, None, counts)
        return allocate(*problem, **options)

    header("Argsorts, with sizes for 1e6 rows", "GLC", "Exact search")
    limits = {"gap": 1e-9, "time_limit": 10, "memory_limit": 2**30}
    for name, counts in weights.items():
        glc = in_argsorts(solve, solvers.allocate_glc, counts)
        row(
            name,
            f"{glc:.2f}",
            f"{in_argsorts(solve, solvers.allocate_exact, counts, **limits):.2f}",
        )


def limits(cap=2**25):
    header("1e7 rows, gap=0", "Memory beyond GLC's, over 32 MiB", "Seconds, of 2", "Gap")
    rng = np.random.default_rng(0)
    costs = rng.lognormal(0, 0.5, 10 * N)
    problems = {
        "value in proportion to cost": (0.37 * costs, costs),
        "value nearly in proportion": (costs + 1e-6 * costs**2, costs),
        "costs in cents": (rng.normal(0.3, 1, 10 * N), costs.round(2)),
    }
    for name, (values, costs) in problems.items():
        problem = values, costs, 0.3 * costs.sum()
        options = {"gap": 0, "time_limit": 2, "memory_limit": cap}
        exact, time = timed(solvers.solve_exact, *problem, **options)
        peak = allocated_peak(solvers.solve_exact, *problem, **options)
        peak -= allocated_peak(solvers.solve_glc, *problem)
        row(name, f"{peak / cap:.2f}", f"{time:.2f}", f"{exact.gap:.0e}")


if __name__ == "__main__":
    tables = {table.__name__: table for table in (segments, tails, sizes, limits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=tables, help=f"some of {', '.join(tables)}")
    warnings.simplefilter("ignore", solvers.SearchLimitWarning)
    values, costs = np.random.default_rng(0).pareto(1.1, (2, 10**5))
    for solve in (solvers.solve_exact, solvers.solve_rank_cut):  # Leaves compiling out.
        for budget in (0, 10**4, 10**6):
            floors = {"segments": costs > 1, "min_treated_by_segment": {True: 100}}
            attempt(solve, values, costs, budget, 10**4, **floors)
    for name in parser.parse_args().tables:
        tables[name]()
