"""The pictures show the numbers that they were given."""

import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from skpolicy import (
    BudgetCoverageDisplay,
    BudgetCurveDisplay,
    EffectsDisplay,
    GLCPolicy,
    RankCutDisplay,
)
from skpolicy.datasets import make_simulation1

STUDY = make_simulation1(20_000, random_state=0)
X, Y = np.c_[STUDY.effect, STUDY.cost], STUDY.effect
GRID = {"budgets": [2, 0.1, None, 0.8], "coverages": [0, 0.5], "cv": "prefit"}


@pytest.fixture
def ax():
    axes = Figure().subplots()
    yield axes
    axes.figure.savefig(io.BytesIO())


def test_the_curve_has_a_line_a_band_and_a_baseline_for_each_coverage(ax):
    curve = BudgetCurveDisplay.from_estimator(GLCPolicy(), X[:500], Y[:500], **GRID, ax=ax).curve
    rows = curve.query("coverage == 0 and budget < 9").sort_values("budget")
    assert np.array_equal(ax.lines[0].get_xydata(), rows[["budget", "welfare"]])
    assert np.array_equal(ax.lines[1].get_ydata(), rows["baseline_welfare"])
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((rows["welfare"] + 1.96 * rows["std_error"]).max(), rel=1e-4)
    assert ax.get_legend_handles_labels()[1][:2] == ["no coverage floor", "coverage ≥ 50%"]


def test_the_grid_hatches_the_infeasible_cells(ax):
    curve = BudgetCoverageDisplay.from_estimator(GLCPolicy(), X, Y, **GRID, ax=ax).curve
    cells = ax.collections[0].get_array()
    assert cells[0].tolist() == curve[:4].sort_values("budget")["welfare"].tolist()
    assert [patch.get_xy() for patch in ax.patches] == [(0, 1)]
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["0.1", "0.8", "2", "no cap"]


def test_misallocated_rows_lie_between_the_boundaries(ax):
    found = RankCutDisplay.from_estimator(GLCPolicy(0.8, 0.4), X, ax=ax).diagnostic
    dots = [collection.get_offsets() for collection in ax.collections[:4]]
    assert sum(map(len, dots)) == 4000
    cost, ratio = dots[2].T
    assert len(cost) > 100
    assert (ratio >= found.budget_price - found.coverage_price / cost - 1e-9).all()
    assert (ratio <= found.cut_ratio).all()


def test_a_new_figure_is_made_when_no_axes_are_given():
    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    display = RankCutDisplay.from_estimator(GLCPolicy(), [[1.0], [1.0]])
    assert display.figure_ is plt.gcf()
    plt.close(display.figure_)


def test_matplotlib_is_needed_only_to_draw():
    code = "import sys; sys.modules['matplotlib'] = None; from skpolicy import *; "
    code += "BudgetCurveDisplay(None).plot()"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install 'skpolicy[plot]'" in done.stderr


def test_the_effects_are_drawn_with_their_intervals_and_shares():
    X, y = [[1.0], [2.0], [3.0], [4.0]], [0.0, 1.0, 4.0, 5.0]
    by, ax = ["north" * 9 + "$1$"] * 2 + ["south"] * 2, Figure().subplots()
    effects = EffectsDisplay.from_estimator(GLCPolicy(0.5).fit(X), X, y, by=by, ax=ax).effects
    assert [line.get_xdata().tolist() for line in ax.lines[1:]] == [[0.5, 4.5], [1.5, 3.5]]
    ends = [segment[:, 0].tolist() for segment in ax.collections[0].get_segments()]
    assert ends == effects[["conf_low", "conf_high"]].to_numpy().tolist()
    assert [len(label.get_text()) for label in ax.get_yticklabels()] == [32, 5]
    assert [label.get_text() for label in ax.child_axes[0].get_yticklabels()] == ["0%", "100%"]


def test_a_net_baseline_is_drawn_beside_net_welfare(ax):
    ones, policy = np.ones((100, 1)), GLCPolicy(cost_price=1.5)
    BudgetCurveDisplay.from_estimator(
        policy, 2 * ones, 2 * ones, budgets=[0.2, 1], cv="prefit", ax=ax
    )
    for line in ax.lines[:2]:
        np.testing.assert_allclose(line.get_ydata(), [0.1, 0.5])
    assert ax.get_ylabel() == "Net welfare per head"
