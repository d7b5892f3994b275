"""Time and peak memory of the default stage as rows grow, each size in a fresh process.

    python -m benchmarks.stage_scale --rows 100000 1000000

Memory is the resident peak, on Linux.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor

from benchmarks._measure import header, resident_peak, row
from benchmarks.stage_studies import DESIGNS, simulate
from skpolicy import DRScores, make_target


def measure(method: str, n: int) -> tuple[float, float]:
    """Return processor seconds, and the rise of peak memory as a multiple of X."""
    study = simulate(DESIGNS["smooth"], n, seed=0, n_features=20)
    y, stage = make_target(study.outcome, study.treatment), DRScores(random_state=0)
    # A small fit loads the libraries.
    stage.fit(study.X[:500], y[:500])
    before, start = resident_peak(), time.process_time()
    getattr(stage, method)(study.X, y)
    return time.process_time() - start, (resident_peak() - before) / study.X.nbytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", type=int, default=[100_000, 1_000_000])
    parser.add_argument("--method", choices=["fit", "fit_transform"], default="fit")
    args = parser.parse_args()
    header("rows", "seconds", "µs a row", "extra memory / X")
    for n in args.rows:
        with ProcessPoolExecutor(1) as pool:
            seconds, memory = pool.submit(measure, args.method, n).result()
        row(n, f"{seconds:.1f}", f"{1e6 * seconds / n:.0f}", f"{memory:.1f}")


if __name__ == "__main__":
    main()
