"""The default stage's estimates, against the first release's on the same draws.

    python -m benchmarks.stage_quality weak --draws 30
    python -m benchmarks.stage_quality simulations --rows 500 --draws 20
    python -m benchmarks.stage_quality acic --draws 2
    python -m benchmarks.stage_quality seeds --jtpa jtpa_kt.csv.gz --rows 3000

The first three give the welfare lost. ``seeds`` gives the share of those treated whom another
``random_state`` replaces, when the best 35% of the rows that were not fitted on are treated.
"""

import argparse
import time
import warnings
from itertools import combinations

import numpy as np
import pandas as pd

from benchmarks import _release
from benchmarks._measure import header, row
from benchmarks.stage_studies import DESIGNS, WEAK, acic, simulate
from skpolicy import DRScores, make_target


def effects(X, y, new, seed=0, propensity=None):
    """Return the effects of the `new` rows, and the processor seconds of the fit."""
    start = time.process_time()
    stage = DRScores(propensity=propensity, random_state=seed).fit(X, y)
    seconds = time.process_time() - start
    return stage.transform(new)["effect"].to_numpy(), seconds


def turnover(args, draw):
    data = pd.read_csv(args.jtpa).sample(frac=1, random_state=draw)
    X, y, n = data[["edu", "prevearn"]], make_target(data.earnings, data.D), args.rows
    for name, propensity in ("known propensity", 2 / 3), ("learned propensity", None):
        found, seconds = zip(
            *(effects(X[:n], y[:n], X[n:], seed, propensity) for seed in range(3)), strict=True
        )
        treated = [set(np.argsort(-each, kind="stable")[: int(0.35 * len(each))]) for each in found]
        replaced = [len(a - b) / len(a) for a, b in combinations(treated, 2)]
        yield name, np.mean(replaced), np.mean(seconds)


def losses(args, draw):
    if args.suite == "acic":
        studies = {f"set {number}": acic(number, draw) for number in range(1, 11)}
    else:
        designs = enumerate((WEAK if args.suite == "weak" else DESIGNS).items())
        studies = {name: simulate(each, args.rows, 1000 * k + draw) for k, (name, each) in designs}
    for name, study in studies.items():
        y, known = make_target(study.outcome, study.treatment), args.suite == "weak"
        found, seconds = effects(study.X, y, study.X_new, propensity=0.5 if known else None)
        yield name, study.welfare_lost(found), seconds


def measure(args):
    warnings.simplefilter("ignore")
    results = turnover if args.suite == "seeds" else losses
    small = simulate(DESIGNS["linear"], 200, 0)  # Its fit loads the libraries.
    effects(small.X, make_target(small.outcome, small.treatment), small.X)
    draws = range(args.first_draw, args.first_draw + args.draws)
    cells = [(draw, *cell) for draw in draws for cell in results(args, draw)]
    table = pd.DataFrame(cells, columns=["draw", "study", "percent", "seconds"])
    means = table.groupby("draw", as_index=False).mean(numeric_only=True).assign(study="mean")
    return pd.concat([table, means]).set_index(["study", "draw"]) * [100, 1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=["weak", "simulations", "acic", "seeds"])
    parser.add_argument("--rows", type=int, default=4000)
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--first-draw", type=int, default=200, help="lower ones served for tuning")
    parser.add_argument("--jtpa", help="Kitagawa and Tetenov's file, which is not shipped")
    _release.add_arguments(parser)
    args = parser.parse_args()
    if args.suite == "seeds" and not args.jtpa:
        parser.error("seeds needs --jtpa")
    with _release.versions(args) as versions:
        found = {name: run(measure, args) for name, run in versions.items()}
    header("Study", *(f"{name}, %" for name in found), "Change (s.e.)", "Seconds a fit")
    for study in found["now"].index.unique("study"):
        tables = [table.loc[study] for table in found.values()]
        change = tables[-1].percent - tables[0].percent
        row(
            study,
            *(f"{table.percent.mean():.2f}" for table in tables),
            f"{change.mean():+.2f} ({change.sem():.2f})",
            " / ".join(f"{table.seconds.mean():.2f}" for table in tables),
        )


if __name__ == "__main__":
    main()
