"""Each arm's mean in real trials, as the stage recovers it from the files as they are read.

    python -m benchmarks.real_arms FOLDER

The folder holds hillstrom.csv.gz (Hillstrom, *MineThatData e-mail challenge*) and
social_pressure.csv.gz (Gerber, Green and Larimer, *Social Pressure and Voter Turnout*).
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

from benchmarks._measure import header, row
from skpolicy import DRScores, make_target

# The file, its outcome, arm, control and clusters, and the columns that are no covariates.
TRIALS = [
    ("hillstrom", "visit", "segment", "No E-Mail", None, ["conversion", "spend"]),
    ("social_pressure", "voted", "treatment", "Control", "hh_id", ["hh_id"]),
]

if __name__ == "__main__":
    warnings.simplefilter("error")
    header("Trial", "Arm", "Rows", "Raw mean", "Mean of `mu`", "Raw difference", "Mean `effect`")
    for name, outcome, arm, control, cluster, others in TRIALS:
        data = pd.read_csv(Path(sys.argv[1], f"{name}.csv.gz"))
        X, y = (
            data.drop(columns=[outcome, arm, *others]),
            make_target(data[outcome], data[arm], control=control),
        )
        table = DRScores(random_state=0).fit(X, y, groups=data.get(cluster)).transform(X).mean()
        raw = y.groupby("treatment", observed=True)["outcome"].agg(["size", "mean"])
        for label, (size, mean) in raw.iterrows():
            found = (
                mean,
                table[f"mu:{label}"],
                mean - raw["mean"].iloc[0],
                table.get(f"effect:{label}", 0),
            )
            row(name, label, f"{size:,.0f}", *(f"{x:.4f}" for x in found))
