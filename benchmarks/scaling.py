"""All four solvers and two general ones, from 1e2 to 1e7 units of simulation 1."""

import warnings

from benchmarks._measure import allocated_peak, header, row, seconds
from benchmarks._problems import draw
from benchmarks._rivals import HAS_ORTOOLS, apart, highs, scip
from skpolicy import solvers

SIZES = [10**k for k in range(2, 8)]
RIVAL_SECONDS = 10
RIVAL_MOST = 10**5  # They are already out of time here.


def cell(time, unit, memory, gap, n):
    ratios = (f"{float(f'{x:.2g}'):,g}" for x in (time / unit, memory / (16 * n)))
    return " · ".join([*ratios, f"{gap:.0e}" if gap else "0"])


def table(family):
    problems = {n: draw(family, n) for n in SIZES}
    units = {n: seconds(solvers.solve_glc, *problem) for n, problem in problems.items()}
    header(family, *(f"n = {n:.0e}" for n in SIZES))
    row("`solve_glc`, ms", *(f"{1e3 * unit:.3g}" for unit in units.values()))
    for name in ("solve_glc", "solve_lp", "solve_rank_cut", "solve_exact"):
        solve, cells = getattr(solvers, name), []
        for n, problem in problems.items():
            try:
                time = units[n] if solve is solvers.solve_glc else seconds(solve, *problem)
            except solvers.NoFeasibleCutError:
                cells.append("no cut")
                continue
            cells.append(
                cell(time, units[n], allocated_peak(solve, *problem), solve(*problem).gap, n)
            )
        row(f"`{name}`", *cells)
    for name, rival in {"HiGHS": highs, **({"SCIP": scip} if HAS_ORTOOLS else {})}.items():
        cells = ["not run"] * len(SIZES)
        for i, n in enumerate(n for n in SIZES if n <= RIVAL_MOST):
            run = apart(rival, *problems[n], time_limit=RIVAL_SECONDS)
            found = run.value > float("-inf")
            cells[i] = cell(run.seconds, units[n], run.memory, run.gap, n) if found else "no answer"
        row(name, *cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore", solvers.SearchLimitWarning)
    print("Cells: time over that of solve_glc · peak memory over the input's · proven gap")
    table("simulation 1, floor slack")
    table("simulation 1, floor binding")
