"""The default stage on real studies, straight from ``read_csv``.

    python -m benchmarks.stage_trials [FOLDER]

The folder may hold the files that `FILES` names. Without it, only ``causaldata``'s are used.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from causaldata import nsw_mixtape

from benchmarks._measure import header, row
from skpolicy import DRScores, make_target


class Trial(NamedTuple):
    name: str
    X: pd.DataFrame
    y: pd.DataFrame
    groups: pd.Series | None = None


def nsw() -> Iterator[Trial]:
    data = nsw_mixtape.load_pandas().data
    yield Trial("NSW", data.drop(columns=["re78", "treat"]), make_target(data.re78, data.treat))


def jtpa(data: pd.DataFrame) -> Iterator[Trial]:
    y = make_target(data.earnings, data.D, cost=774 * data.enrolled)
    yield Trial("JTPA", data[["edu", "prevearn"]], y)


def hillstrom(data: pd.DataFrame) -> Iterator[Trial]:
    data, outcomes = data[data.segment != "Womens E-Mail"], ["visit", "conversion", "spend"]
    for outcome in outcomes:
        y = make_target(data[outcome], data.segment, treated="Mens E-Mail")
        yield Trial(f"Hillstrom, {outcome}", data.drop(columns=["segment", *outcomes]), y)


def schools(data: pd.DataFrame) -> Iterator[Trial]:
    X = data.drop(columns=["outcome.test.score", "treatment", "school"])
    yield Trial("Schools", X, make_target(data["outcome.test.score"], data.treatment), data.school)


def pensions(data: pd.DataFrame) -> Iterator[Trial]:
    X = data.drop(columns=["net_tfa", "e401", "p401", "nifa", "tw"])
    yield Trial("401(k), observational", X, make_target(data.net_tfa, data.e401))


FILES = {
    "jtpa_kt.csv.gz": jtpa,
    "hillstrom.csv.gz": hillstrom,
    "school_rct.csv.gz": schools,
    "sipp1991_401k.csv.gz": pensions,
}


def with_error(terms: pd.Series, groups: pd.Series | None) -> str:
    """Return the mean and, in brackets, its standard error by cluster."""
    sums = (terms - terms.mean()).groupby(terms.index if groups is None else groups).sum()
    return f"{terms.mean():.4g} ({np.linalg.norm(sums) / len(terms):.3g})"


def report(name: str, X: pd.DataFrame, y: pd.DataFrame, groups: pd.Series | None) -> None:
    stage = DRScores(cost_model="auto" if "cost" in y else None, random_state=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = stage.fit_transform(X, y, groups=groups)

    def scores(mu0, mu1, e):
        arm, outcome = y.treatment, y.outcome
        return mu1 - mu0 + arm * (outcome - mu1) / e - (1 - arm) * (outcome - mu0) / (1 - e)

    raw = scores(*y.groupby("treatment").outcome.mean(), y.treatment.mean())
    robust = scores(table.mu0, table.mu1, table.propensity)
    row(name, len(X), with_error(raw, groups), with_error(robust, groups), len(caught))
    if "cost" in y:
        spend = y.cost[y.treatment == 1].mean()
        row(f"{name}, cost", "", f"{spend:.4g}", f"{table.cost.mean():.4g}", "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    folder = parser.parse_args().folder
    trials = list(nsw())
    for file, read in FILES.items():
        if folder and (folder / file).exists():
            trials += read(pd.read_csv(folder / file))
    header("study", "rows", "raw means", "the stage", "warnings")
    for trial in trials:
        report(*trial)


if __name__ == "__main__":
    main()
