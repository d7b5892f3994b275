"""From a real trial to a policy: ``python -m skpolicy.demo [--plot FILE]``.

The data are from Rebecca Thornton, *The Demand for, and Impact of, Learning HIV Status* (2008), as
shipped in the ``causaldata`` package.
"""

import argparse
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline

from skpolicy.evaluation import budget_curve, compare, evaluate
from skpolicy.plots import BudgetCurveDisplay
from skpolicy.policies import ExactPolicy, GLCPolicy, RankCutPolicy
from skpolicy.scores import DRScores, make_target

__all__ = ["main"]

_BUDGET, _COVERAGE = 0.40, 0.25

_STORY = """\
Thornton (2008) offered people in rural Malawi, at random, a small sum to collect
their HIV test result. Who should get the offer, with ${budget:.2f} a head to spend and
at least {coverage:.0%} to reach?

Welfare is extra results collected per head. The sum was paid only to those who
came, so its expected cost is learned too. We learn from the age and distance of
{train:,} people, and judge on {test:,} people in other villages. Two covariates say
little of who responds, so see whether targeting beats a simple rule at all.
"""


def main(argv: Sequence[str] | None = None) -> None:
    """Learn three policies from Thornton's trial, and print what they are worth.

    Parameters
    ----------
    argv : sequence of str, default=None
        Command-line arguments. None reads them from ``sys.argv``.
    """
    picture = _parse(argv)
    X, y, village = _load_trial()
    train, test = next(GroupShuffleSplit(test_size=0.5, random_state=0).split(X, groups=village))
    held_out = {"X": X.iloc[test], "y": y.iloc[test], "groups": village[test]}
    story = _STORY.format(budget=_BUDGET, coverage=_COVERAGE, train=len(train), test=len(test))
    print(story, flush=True)

    stage = DRScores(cost_model="auto", random_state=0)
    table = stage.fit_transform(X.iloc[train], y.iloc[train], groups=village[train])
    pipes: dict[str, Pipeline] = {
        policy.__name__: make_pipeline(stage, policy(_BUDGET, _COVERAGE).fit(table))
        for policy in (GLCPolicy, RankCutPolicy, ExactPolicy)
    }
    columns = ["treated_share", "spend", "welfare", "std_error"]
    _show("The three policies", compare(pipes, **held_out)[columns])
    glc = pipes["GLCPolicy"]
    print(f"GLCPolicy in full. {evaluate(glc, **held_out)}\n")

    budgets = np.arange(3, 13) / 10
    curve = budget_curve(glc, **held_out, budgets=budgets, cv="prefit", baseline=True)
    _show("Other budgets", curve.set_index("budget")[[*columns, "baseline_welfare"]].iloc[::3])
    if picture:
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
    y = make_target(trial["got"], trial["any"], cost=trial["tinc"] * trial["got"])
    return trial[["age", "distvct"]], y, trial["villnum"].to_numpy()


def _show(title: str, table: pd.DataFrame) -> None:
    print(f"{title}\n\n{table.round(3).to_string()}\n")


if __name__ == "__main__":
    main()
