"""From a real trial to a policy: ``python -m skpolicy.demo [--plot FILE]``.

The data are from Rebecca Thornton, *The Demand for, and Impact of, Learning HIV Status* (2008), as
shipped in the ``causaldata`` package.
"""

import argparse
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from skpolicy.evaluation import budget_curve, compare, evaluate
from skpolicy.plots import BudgetCurveDisplay
from skpolicy.policies import ExactPolicy, GLCPolicy, RankCutPolicy
from skpolicy.scores import DRScores, make_target

__all__ = ["main"]

_BUDGET, _COVERAGE = 0.40, 0.25
_SIZES = {"none": 0.0, "small": 0.5, "medium": 1.5, "large": np.inf}  # Each one's largest sum.

_STORY = """\
Thornton (2008) offered {people:,} people in rural Malawi nothing, or a sum of random
size, for collecting their HIV test result. The sum was paid only to those who came.
With ${budget:.2f} a head to spend and at least {coverage:.0%} to reach, who should be
offered how much? Welfare is the extra results collected per head.
"""


def main(argv: Sequence[str] | None = None) -> None:
    """Print what choosing the size of Thornton's incentive is worth, under three policies.

    Parameters
    ----------
    argv : sequence of str, default=None
        Command-line arguments. None reads them from ``sys.argv``.
    """
    picture = _parse(argv)
    X, y, village = _load_trial()
    print(_STORY.format(people=len(X), budget=_BUDGET, coverage=_COVERAGE))
    trial = y.groupby("treatment", observed=True).mean().rename_axis(None)
    trial.insert(0, "offer up to", _SIZES.values())
    _show("The trial", trial.set_axis(["offer up to", "share who came", "paid a head"], axis=1))

    # A yes-or-no offer leaves its size to chance, and reaches as many people as the budget allows.
    sizes = y["treatment"].value_counts(sort=False).to_numpy()[1:]
    chances = sizes * _BUDGET / y["cost"].sum()
    rules: dict[str, Any] = {"yes or no": np.tile([1 - chances.sum(), *chances], (len(X), 1))}
    stage = DRScores(cost_model="auto", random_state=0)
    for policy in GLCPolicy, RankCutPolicy, ExactPolicy:
        rules[policy.__name__] = make_pipeline(stage, policy(_BUDGET, _COVERAGE))
    options: dict[str, Any] = {"cv": 5, "groups": village}
    found = compare(rules, X, y, **options)
    found = found.drop(columns=["std_error", "difference_std_error"])
    found.columns = ["welfare", "spend", "reached", "gain", "95% from", "to"]
    _show("Choosing the size against a yes-or-no offer, on held-out villages", found)
    print(f"GLCPolicy in full. {evaluate(rules['GLCPolicy'], X, y, **options)}")

    if picture:
        budgets = np.arange(2, 21) / 20
        curve = budget_curve(rules["GLCPolicy"], X, y, budgets=budgets, baseline=True, **options)
        display = BudgetCurveDisplay(curve).plot()
        display.ax_.set(xlabel="Budget per head ($)", ylabel="Extra results collected per head")
        display.ax_.figure.savefig(picture)  # type: ignore[union-attr]
        print(f"Saved the budget curve to {picture}.")


def _parse(argv: Sequence[str] | None) -> Path | None:
    parser = argparse.ArgumentParser(
        "python -m skpolicy.demo", description="Learn and value three policies on a real trial."
    )
    parser.add_argument("--plot", metavar="FILE", type=Path, help="save the budget curve here")
    picture = parser.parse_args(argv).plot
    if not find_spec("causaldata") or (picture and not find_spec("matplotlib")):
        parser.exit(1, "The demo needs its extra: pip install 'skpolicy[demo]'.\n")
    if picture and not picture.parent.is_dir():
        parser.error(f"--plot names the folder {picture.parent}, which does not exist")
    return picture


def _load_trial() -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    from causaldata import thornton_hiv

    trial = thornton_hiv.load_pandas().data.dropna(subset=["got", "any", "tinc", "villnum"])
    size = pd.cut(trial["tinc"], [-np.inf, *_SIZES.values()], labels=list(_SIZES))
    y = make_target(trial["got"], size, control="none", cost=trial["tinc"] * trial["got"])
    return trial[["age", "distvct"]], y, trial["villnum"].to_numpy()


def _show(title: str, table: pd.DataFrame) -> None:
    print(f"{title}\n\n{table.round(3).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
