"""A tree's rule, read from left to right."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skpolicy.evaluation import split_estimator
from skpolicy.plots._display import Display
from skpolicy.policies import TreePolicy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Characters in a line and lines in a box; then inches for a column of boxes and for a line.
_CHARACTERS, _LINES, _COLUMN, _LINE = 28, 6, 2.6, 0.16


class TreeDisplay(Display):
    """The rule of a `TreePolicy`, with a row for each leaf and a colour for each arm.

    Parameters
    ----------
    leaves : DataFrame
        The policy's ``leaves_``.

    Attributes
    ----------
    ax_ : matplotlib Axes
        Where it was drawn.
    figure_ : matplotlib Figure
        The figure that holds `ax_`.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from skpolicy import TreePolicy
    >>> policy = TreePolicy(cost=1).fit({"age": [19, 24, 38, 47], "effect": [5, 4, -1, -2]})
    >>> display = TreeDisplay.from_estimator(policy, ax=Figure().subplots())
    >>> display.leaves["condition"].tolist()
    ['age <= 30', 'age > 30']
    """

    def __init__(self, leaves: pd.DataFrame) -> None:
        self.leaves = leaves

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Axes | None = None) -> Self:
        """Draw a fitted tree.

        Parameters
        ----------
        estimator : estimator
            A fitted `TreePolicy`, a Pipeline that ends in one, or a search over either.
        ax : matplotlib Axes, default=None
            As in `plot`.

        Returns
        -------
        TreeDisplay
            Drawn.
        """
        policy = split_estimator(estimator)[1].policy
        if not isinstance(policy, TreePolicy):
            raise TypeError(f"TreeDisplay draws a TreePolicy; got {type(policy).__name__}.")
        check_is_fitted(policy)
        return cls(policy.leaves_).plot(ax)

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the rule. A condition too long for its box loses its middle.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw, with the text shrunk to fit. None makes a figure of the right size.

        Returns
        -------
        self
        """
        leaves = list(self.leaves.itertuples())
        rows: dict[tuple[str, ...], list[int]] = {}
        for row, leaf in enumerate(leaves):
            for depth in range(len(leaf.path) + 1):
                rows.setdefault(leaf.path[:depth], []).append(row)
        labels = {path: _wrap(path[-1]) if path else "everybody" for path in rows}
        verdicts = [_verdict(leaf) for leaf in leaves]
        lines = max(text.count("\n") for text in [*labels.values(), *verdicts]) + 3
        last = max(map(len, rows)) + 1
        size = np.array([_COLUMN * (last + 0.5), _LINE * lines * len(leaves) + 0.4])

        is_own, ax = ax is None, self._start(ax, "Sizes and means on the rows of fit", "")
        if is_own:
            ax.figure.set_size_inches(*size)  # type: ignore[union-attr]
        ax.set(xlim=(0, last + 0.5), ylim=(len(leaves) - 0.5, -0.5), xticks=[], yticks=[])
        ax.set_frame_on(False)
        shrink = 1 if is_own else min(1, *(ax.bbox.size / (size * ax.figure.dpi)))
        ax.xaxis.label.set(color="grey", fontsize=9 * shrink)

        def box(x: float, y: Any, text: str, colour: Any = "white") -> None:
            frame = {"boxstyle": "round,pad=0.4", "fc": colour, "ec": "grey", "lw": 0.8}
            style: Any = {"ha": "center", "va": "center", "bbox": frame, "parse_math": False}
            ax.text(x, y, text, fontsize=9 * shrink, **style)

        for path, below in rows.items():
            x, y = max(len(path), 0.25), np.mean(below)
            box(x, y, labels[path])
            if path:
                fork, above = len(path) - 0.5, np.mean(rows[path[:-1]])
                start = max(len(path) - 1, 0.25)
                ax.plot([start, fork, fork, x], [above, above, y, y], color="grey", lw=0.8)
        for row, (leaf, verdict) in enumerate(zip(leaves, verdicts, strict=True)):
            ax.plot([max(len(leaf.path), 0.25), last], [row, row], color="grey", lw=0.8)
            box(last, row, verdict, _tint(leaf.code))
        return self


def _wrap(text: str) -> str:
    """Break `text` into lines. Its end stays, since that holds the threshold."""
    lines = textwrap.wrap(text, _CHARACTERS)
    return "\n".join(lines if len(lines) <= _LINES else [*lines[: _LINES - 3], "…", *lines[-2:]])


def _verdict(leaf: Any) -> str:
    def number(value: float) -> str:
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"

    lines = [_wrap(str(leaf.decision)), f"{number(leaf.n_samples)} people ({leaf.share:.1%})"]
    if leaf.code:
        lines.append(f"effect {number(leaf.effect)}, cost {number(leaf.cost)}")
    return "\n".join(lines)


def _tint(code: int) -> tuple[float, ...]:
    """Return a pale colour that hides the line behind it."""
    from matplotlib.colors import to_rgb

    return tuple(0.7 + 0.3 * part for part in to_rgb(f"C{code - 1}" if code else "0.85"))
