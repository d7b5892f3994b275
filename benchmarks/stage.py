"""Welfare lost and time to fit: the default stage against EconML's defaults.

    python -m benchmarks.stage acic
    python -m benchmarks.stage simulations --rows 500 --draws 5

A full run is long. With ``--log FILE``, fits that the file records are not repeated.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from econml.dml import CausalForestDML
from econml.dr import DRLearner, ForestDRLearner
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from benchmarks.stage_studies import DESIGNS, Study, acic, simulate
from skpolicy import DRScores, make_target

RIVALS = ["DRLearner", "ForestDRLearner", "CausalForestDML"]
KEY = ["study", "rows", "draw", "learner"]


def rival(name: str, light: bool):
    outcome = HistGradientBoostingRegressor(max_depth=3, random_state=0) if light else "auto"
    arm = HistGradientBoostingClassifier(max_depth=3, random_state=0) if light else "auto"
    if name == "CausalForestDML":
        return CausalForestDML(
            model_y=outcome, model_t=arm, discrete_treatment=True, n_jobs=1, random_state=0
        )
    shared = {"model_regression": outcome, "model_propensity": arm, "random_state": 0}
    return DRLearner(**shared) if name == "DRLearner" else ForestDRLearner(n_jobs=1, **shared)


def measure(learner: str, study: Study, light: bool) -> dict[str, float]:
    """Time in processor seconds, so that neither threads nor other programs move the ratios."""
    start = time.process_time()
    if learner in RIVALS:
        predict = rival(learner, light).fit(study.outcome, study.treatment, X=study.X).effect
    else:
        stage = DRScores(random_state=0)
        getattr(stage, learner)(study.X, make_target(study.outcome, study.treatment))

        def predict(X):
            return stage.transform(X)["effect"].to_numpy()

    seconds = time.process_time() - start
    return {"lost %": 100 * study.welfare_lost(predict(study.X_new)), "seconds": seconds}


def studies(args: argparse.Namespace) -> Iterator[tuple[str, int, Study]]:
    for draw in range(args.draws):
        if args.suite == "acic":
            for name in args.only or range(1, 11):
                yield f"acic {int(name):2}", draw, acic(int(name), draw)
        else:
            for name in args.only or DESIGNS:
                for rows in args.rows:
                    yield name, draw, simulate(DESIGNS[name], rows, draw)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=["acic", "simulations"])
    parser.add_argument("--only", nargs="+", help="ACIC numbers, or names of simulations")
    parser.add_argument("--rows", nargs="+", type=int, default=[500, 5000])
    parser.add_argument("--draws", type=int, default=1)
    learners = ["fit", "fit_transform", *RIVALS]
    parser.add_argument(
        "--learners",
        nargs="+",
        choices=learners,
        default=learners,
        help="the first two are DRScores'",
    )
    parser.add_argument(
        "--light",
        action="store_true",
        help="give the rivals boosted nuisance models, for large studies",
    )
    parser.add_argument("--log", type=Path)
    args = parser.parse_args()
    warnings.simplefilter("ignore")

    results = pd.read_csv(args.log).to_dict("records") if args.log and args.log.exists() else []
    done = {tuple(row[column] for column in KEY) for row in results}
    for name, draw, study in studies(args):
        for learner in args.learners:
            if (key := (name, len(study.X), draw, learner)) not in done:
                results.append(
                    dict(zip(KEY, key, strict=True)) | measure(learner, study, args.light)
                )
                if args.log:
                    pd.DataFrame(results).to_csv(args.log, index=False)

    for value in ("lost %", "seconds"):
        table = pd.DataFrame(results).pivot_table(value, ["rows", "study"], "learner")
        if rivals := [name for name in RIVALS if name in table]:
            table["best rival"] = table[rivals].min(axis=1)
        for title, part in (value, table), ("mean", table.groupby("rows").mean()):
            print(f"\n{title}\n{part.round(2).to_string()}")


if __name__ == "__main__":
    main()
