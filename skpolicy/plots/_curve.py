"""Welfare against budget."""

from __future__ import annotations

from collections.abc import Iterable
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from skpolicy.evaluation import budget_curve, check_alpha
from skpolicy.plots._display import Display

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BudgetCurveDisplay(Display):
    """Welfare against budget, with a band, for each coverage floor.

    Parameters
    ----------
    curve : DataFrame
        The result of `budget_curve`. If made with ``baseline=True``, the best allocation that
        ignores effects is drawn too. Welfare is net if the policy has a ``cost_price``.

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
    >>> display = BudgetCurveDisplay.from_estimator(
    ...     GLCPolicy(), X, y, budgets=[0.25, 0.5, 1.5], cv="prefit", ax=Figure().subplots()
    ... )
    >>> display.curve["welfare"].tolist()
    [1.0, 1.5, 3.5]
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
        ax: Axes | None = None,
        alpha: float = 0.05,
        **options: Any,
    ) -> Self:
        """Compute a budget curve with its baseline, and draw it.

        Parameters
        ----------
        estimator, X, y, budgets
            As in `budget_curve`.
        ax, alpha
            As in `plot`.
        **options
            Further arguments of `budget_curve`.

        Returns
        -------
        BudgetCurveDisplay
            Drawn.
        """
        check_alpha(alpha)
        options.setdefault("baseline", True)
        curve = budget_curve(estimator, X, y, budgets=budgets, **options)
        return cls(curve).plot(ax, alpha=alpha)

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Self:
        """Draw the feasible settings. No cap on the budget shows as a dotted level.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        alpha : float, default=0.05
            The band has level 1 − `alpha`, at each budget on its own.

        Returns
        -------
        self
        """
        check_alpha(alpha)
        ax, curve = self._start(ax, "Budget per head", "Welfare per head"), self.curve
        if "net_welfare" in curve:  # As its baseline is.
            curve = curve.assign(welfare=curve["net_welfare"], std_error=curve["net_std_error"])
            ax.set_ylabel("Net welfare per head")
        z = NormalDist().inv_cdf(1 - alpha / 2)
        for coverage, rows in curve.sort_values("budget").groupby("coverage"):
            label = f"coverage ≥ {100 * coverage:g}%" if coverage else "no coverage floor"
            label += "" if rows["feasible"].any() else " (infeasible)"
            capped = np.isfinite(rows["budget"])
            uncapped, rows = rows.loc[~capped, "welfare"].dropna(), rows[capped]
            budget, welfare, reach = rows["budget"], rows["welfare"], z * rows["std_error"]
            color = ax.plot(budget, welfare, marker=".", label=label)[0].get_color()
            ax.fill_between(budget, welfare - reach, welfare + reach, color=color, alpha=0.15, lw=0)
            if "baseline_welfare" in rows:
                ax.plot(budget, rows["baseline_welfare"], "--", color=color, lw=1)
            for level in uncapped:
                ax.axhline(level, color=color, ls=":", lw=1)
        ax.fill_between([], [], color="grey", alpha=0.2, lw=0, label=f"{100 - 100 * alpha:g}% band")
        if "baseline_welfare" in self.curve:
            ax.plot([], [], "--", color="grey", lw=1, label="best without targeting")
        if np.isinf(self.curve["budget"]).any():
            ax.plot([], [], ":", color="grey", lw=1, label="no cap")
        ax.legend(frameon=False)
        return self
