"""Where ranking by effect per cost departs from the LP."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from skpolicy.evaluation import RankCutDiagnostic, diagnose_rank_cut
from skpolicy.plots._display import Display

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 4000


class RankCutDisplay(Display):
    """Rows by cost and by effect per cost, with the boundaries of the LP and of rank-and-cut.

    The rows between the two are misallocated. This is Figure 1 of Cerulli's paper, on your data.

    Parameters
    ----------
    diagnostic : RankCutDiagnostic
        The result of `diagnose_rank_cut`.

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
    >>> X = [[10.0, 5.0], [1.0, 1.0], [1.0, 1.0]]  # effect, cost
    >>> policy = GLCPolicy(budget=5 / 3, coverage=2 / 3)
    >>> RankCutDisplay.from_estimator(policy, X, ax=Figure().subplots()).diagnostic.regime
    1
    """

    def __init__(self, diagnostic: RankCutDiagnostic) -> None:
        self.diagnostic = diagnostic

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any, *, ax: Axes | None = None) -> Self:
        """Compute the diagnostic, and draw it.

        Parameters
        ----------
        estimator, X
            As in `diagnose_rank_cut`.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        RankCutDisplay
            Drawn.
        """
        return cls(diagnose_rank_cut(estimator, X)).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw a random 4,000 rows at most, in a view that outliers cannot stretch.

        The shares in the legend count all rows, including free ones, which have no ratio to draw.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        self
        """
        found, units = self.diagnostic, self.diagnostic.units
        dots = units[units["cost"] > 0]
        if dots.empty:
            raise ValueError("Every cost is 0, so no row has an effect per cost to draw.")
        ax = self._start(ax, "Cost", "Effect per unit of cost")
        dots = dots.sample(min(len(dots), _MOST_DOTS), random_state=0)
        dots = dots.assign(ratio=dots["effect"] / dots["cost"])
        kinds = {
            "both treat": (True, True, "0.45"),
            "neither treats": (False, False, "0.8"),
            "LP only": (True, False, "C0"),
            "rank-and-cut only": (False, True, "C1"),
        }
        for name, (lp, ranked, color) in kinds.items():
            share = ((units["lp"] == lp) & (units["rank_cut"] == ranked)).mean()
            kind = dots[(dots["lp"] == lp) & (dots["rank_cut"] == ranked)]
            label = f"{name} ({share:.1%})"
            ax.scatter(kind["cost"], kind["ratio"], s=7, color=color, lw=0, label=label)

        cut = found.cut_ratio
        view = _view(dots["ratio"], cut)
        shown = dots.loc[dots["ratio"].between(*view), "cost"]
        low, high = 0.9 * shown.min(), 1.1 * shown.max()
        cost = np.geomspace(low, high, 400)
        boundary = found.budget_price - found.coverage_price / cost
        for where, color in (boundary < cut, "C0"), (boundary > cut, "C1"):
            ax.fill_between(cost, boundary, cut, where, True, color=color, alpha=0.15, lw=0)
        ax.plot(cost, boundary, color="black", label="LP boundary, λ − ν/c")
        ax.axhline(cut, color="black", ls="--", lw=1, label="rank-and-cut boundary, t")
        ax.set(xscale="log" if high > 30 * low else "linear", xlim=(low, high), ylim=view)
        ax.legend(markerscale=2, fontsize="small", framealpha=0.9)
        return self


def _view(ratio: pd.Series, cut: float) -> tuple[float, float]:
    """Return limits that hold the cut and the bulk of the rows: cheap ones have wild ratios."""
    first, third = ratio.quantile([0.25, 0.75])
    reach = 2 * (third - first) or np.inf
    low, high = max(ratio.min(), first - reach), min(ratio.max(), third + reach)
    low, high = min(low, cut), max(high, cut)
    margin = 0.08 * (high - low or abs(cut) or 1.0)
    return low - margin, high + margin
