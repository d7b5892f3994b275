"""Time and memory of a default Pipeline on raw rows, against the first release in the same run.

    python -m benchmarks.stage_scale predict
    python -m benchmarks.stage_scale fit --rows 1000000
    python -m benchmarks.stage_scale fit --rows 20000 --columns 2000 --only-new

Each figure is from a fresh process, after a small fit that loads the libraries. Memory is the
rise of the resident peak, on Linux. A prediction's time is the lesser of two.
"""

import argparse
import re
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from benchmarks import _release
from benchmarks._measure import header, resident_peak, row, seconds, timed
from benchmarks.stage_studies import BUDGET, COVERAGE, DESIGNS, simulate
from skpolicy import DRScores, GLCPolicy, make_target


def draw(n_rows, n_columns, seed):
    """Return a confounded study with a nonlinear effect. Its last column is the cost."""
    study = simulate(DESIGNS["smooth"], n_rows, seed, n_columns - 1)
    cost = np.random.default_rng(seed).lognormal(0, 0.5, n_rows)
    X = pd.DataFrame(study.X).add_prefix("x").assign(cost=cost)
    return X, make_target(study.outcome, study.treatment), study


def pipeline():
    return make_pipeline(DRScores(cost="cost", random_state=0), GLCPolicy(BUDGET, COVERAGE))


def with_memory(function, *args):
    """Return the seconds of a call, and the most bytes that it adds to the process."""
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before = 1024 * int(re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    return timed(function, *args)[1], resident_peak() - before


def fit(n_rows, n_columns):
    pipeline().fit(*draw(500, 10, 0)[:2])
    (X, y, study), pipe = draw(n_rows, n_columns, 0), pipeline()
    time, memory = with_memory(pipe.fit, X, y)
    new = pd.DataFrame(study.X_new).add_prefix("x").assign(cost=study.cost)
    lost = study.welfare_lost(pipe[0].transform(new)["effect"].to_numpy())
    return time, f"{memory / (8 * X.size):.1f}", f"{lost:.3%}"


def predict(n_rows, n_columns, n_fitted):
    pipe, X = pipeline().fit(*draw(n_fitted, n_columns, 0)[:2]), draw(n_rows, n_columns, 1)[0]
    one_row = seconds(pipe[0].transform, X[:1])
    pipe.predict(X[:100_000])
    memory, threaded = with_memory(pipe.predict, X)[1], "–"
    time = min(timed(pipe.predict, X)[1] for _ in range(2))
    if "n_jobs" in pipe[0].get_params():
        pipe.set_params(drscores__n_jobs=2)
        threaded = f"{min(timed(pipe.predict, X)[1] for _ in range(2)):.2f}"
    return time, threaded, f"{memory / 1e6:.0f}", f"{1e3 * one_row:.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=["fit", "predict"])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--columns", type=int, default=20)
    parser.add_argument("--fitted-on", nargs="+", type=int, default=[5000, 50_000])
    _release.add_arguments(parser)
    args = parser.parse_args()
    if args.step == "fit":
        cases = {args.rows: (fit, args.rows, args.columns)}
        titles = "Extra memory / X", "Welfare lost"
    else:
        cases = {n: (predict, args.rows, args.columns, n) for n in args.fitted_on}
        titles = "With n_jobs=2", "Extra memory, MB", "One row, ms"
    header("Rows fitted", "Version", "Times faster", "Seconds", *titles)
    with _release.versions(args) as versions:
        for n, call in cases.items():
            first = None
            for version, run in versions.items():
                time, *others = run(*call)
                first = first or time
                row(n, version, f"{first / time:.1f}", f"{time:.2f}", *others)


if __name__ == "__main__":
    main()
