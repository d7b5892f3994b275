"""Welfare over budget and coverage."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from skpolicy.evaluation import budget_curve
from skpolicy.plots._display import Display

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 8


class BudgetCoverageDisplay(Display):
    """Welfare over a grid of budgets and coverage floors, with the infeasible settings hatched.

    Parameters
    ----------
    curve : DataFrame
        The result of `budget_curve`.

    Attributes
    ----------
    ax_ : matplotlib Axes
        Where it was drawn.
    figure_ : matplotlib Figure
        The figure that holds `ax_`.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from skpolicy import GLCPolicy
    >>> X, y = [[9.0, 4.0], [4.0, 1.0], [3.0, 1.0], [-1.0, 1.0]], [8, 4, 2, 0]
    >>> grid = {"budgets": [0.25, 1.5], "coverages": [0, 0.5]}
    >>> display = BudgetCoverageDisplay.from_estimator(
    ...     GLCPolicy(), X, y, **grid, cv="prefit", ax=Figure().subplots()
    ... )
    >>> display.curve["feasible"].tolist()
    [True, True, False, True]
    """

    def __init__(self, curve: pd.DataFrame) -> None:
        self.curve = curve

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        budgets: Iterable[float | None],
        coverages: Iterable[float],
        ax: Axes | None = None,
        **options: Any,
    ) -> Self:
        """Compute welfare at every pair of budget and coverage, and draw it.

        Parameters
        ----------
        estimator, X, y, budgets, coverages
            As in `budget_curve`.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **options
            Further arguments of `budget_curve`.

        Returns
        -------
        BudgetCoverageDisplay
            Drawn.
        """
        curve = budget_curve(estimator, X, y, budgets=budgets, coverages=coverages, **options)
        return cls(curve).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw a cell for each setting, all of one size however the settings are spaced.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        self
        """
        ax = self._start(ax, "Budget per head", "Coverage floor")
        settings = self.curve.groupby(["coverage", "budget"])
        welfare = settings["welfare"].first().unstack()
        cells = ax.pcolormesh(np.ma.masked_invalid(welfare.to_numpy(float)))
        ax.figure.colorbar(cells, ax=ax, label="Welfare per head")
        infeasible = settings["feasible"].first().unstack().eq(False)
        if infeasible.any(axis=None):
            rows, columns = infeasible.to_numpy().nonzero()
            look: Any = {"fc": "0.94", "ec": "0.6", "hatch": "///", "lw": 0, "label": "infeasible"}
            ax.bar(columns, 1, 1, rows, align="edge", **look)
            ax.legend(loc="upper left", framealpha=1)
        budgets = [f"{budget:.4g}" if budget < np.inf else "no cap" for budget in welfare.columns]
        floors = [f"{100 * coverage:.3g}%" for coverage in welfare.index]
        for axis, labels in (ax.xaxis, budgets), (ax.yaxis, floors):
            step = -(-len(labels) // _MOST_TICKS)
            axis.set_ticks(np.arange(0, len(labels), step) + 0.5, labels[::step])
        ax.set(xlim=(0, len(budgets)), ylim=(0, len(floors)))
        return self
