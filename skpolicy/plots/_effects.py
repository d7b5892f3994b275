"""Predicted and measured effects, group by group."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from skpolicy.evaluation import evaluate_by
from skpolicy.plots._display import Display

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 30


class EffectsDisplay(Display):
    """Each group's measured effect with its interval, its predicted effect and its share treated.

    Parameters
    ----------
    effects : DataFrame
        The result of `evaluate_by`.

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
    >>> X, y = [[1.0], [2.0], [3.0], [4.0]], [0.0, 1.0, 4.0, 5.0]
    >>> policy, ax = GLCPolicy(budget=0.5).fit(X), Figure().subplots()
    >>> EffectsDisplay.from_estimator(policy, X, y, by=2, ax=ax).effects["effect"].tolist()
    [0.5, 4.5]
    """

    def __init__(self, effects: pd.DataFrame) -> None:
        self.effects = effects

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any, *, by: Any = 10, ax: Axes | None = None, **options: Any
    ) -> Self:
        """Compute the effects by group, and draw them.

        Parameters
        ----------
        estimator, X, y, by
            As in `evaluate_by`.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **options
            Further arguments of `evaluate_by`.

        Returns
        -------
        EffectsDisplay
            Drawn.
        """
        return cls(evaluate_by(estimator, X, y, by=by, **options)).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw a line for each group, the first at the top, and label at most 30 of them.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        self
            The display, drawn.
        """
        table, name = self.effects, self.effects.index.name
        title = "Quantile of the predicted effect" if name == "quantile" else str(name or "")
        ax = self._start(ax, "Effect of treatment", title)
        places, size = np.arange(len(table)), 6 if len(table) <= _MOST_LABELS else 3
        ax.axvline(0, color="0.7", lw=1)
        ax.hlines(places, table["conf_low"], table["conf_high"], color="C0", alpha=0.6)
        ax.plot(table["effect"], places, "o", color="C0", ms=size, label="measured, with interval")
        ax.plot(table["predicted_effect"], places, "x", color="C1", ms=size, label="predicted")

        shown = places[:: -(-len(table) // _MOST_LABELS)]
        labels = [
            f"{text[:19]}…{text[-12:]}" if text[32:] else text
            for text in map(str, table.index[shown])
        ]
        font: Any = {"fontsize": "medium" if len(shown) <= 20 else "small", "parse_math": False}
        ax.set_yticks(shown, labels, **font)
        ax.set_ylim(len(table) - 0.5, -0.5)
        right = ax.secondary_yaxis("right")
        right.set_yticks(
            shown, [f"{share:.0%}" for share in table["treated_share"].iloc[shown]], **font
        )
        right.set_ylabel("Share treated")
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
        return self
