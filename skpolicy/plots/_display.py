"""What all pictures share: axes, from a matplotlib that loads on use."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Display:
    """A result, kept apart from the axes that it is drawn on."""

    def _start(self, ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
        if ax is None:
            try:
                import matplotlib.pyplot as plt
            except ImportError as error:
                raise ImportError(
                    f"{type(self).__name__} needs matplotlib: pip install 'skpolicy[plot]'."
                ) from error
            ax = plt.subplots(layout="constrained")[1]
        ax.set(xlabel=xlabel, ylabel=ylabel)
        self.ax_, self.figure_ = ax, ax.figure
        return ax
