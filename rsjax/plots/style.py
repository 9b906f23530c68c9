"""What all figures share."""

from typing import Any

import numpy as np
from matplotlib import colormaps, pyplot
from matplotlib.axes import Axes

# For what belongs to no regime, such as a payoff.
NEUTRAL = "0.45"
COLOUR_MAP = "viridis"

# Okabe and Ito's colours, which colour-blind readers can tell apart; then lighter ones.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def regime_colour(regime: int) -> Any:
    """A regime's colour, the same in every figure whatever the number of regimes."""
    return _COLOURS[regime] if regime < len(_COLOURS) else colormaps["tab20b"](7 * regime % 20)


def axes(ax: Axes | None, xlabel: str, ylabel: str, *, grid: bool = True) -> Axes:
    """The caller's Axes or those of a new figure, labelled."""
    if ax is None:
        ax = pyplot.subplots(figsize=(6.4, 4.0), layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if grid:
        ax.grid(alpha=0.25)
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def regime_lines(ax: Axes, x: Any, values: Any, regime: int | None = None, **style: Any) -> None:
    """A line for each column of `values`, shape (len(x), regimes), or for one regime's."""
    for m, column in enumerate(np.asarray(values).T):
        if regime in (None, m):
            ax.plot(x, column, **{"color": regime_colour(m), "label": f"regime {m}"} | style)


def legend(ax: Axes) -> Axes:
    """Add a legend that stays small with many regimes."""
    entries = len(ax.get_legend_handles_labels()[1])
    ax.legend(frameon=False, ncols=1 + entries // 9, fontsize="medium" if entries < 6 else "x-small")
    return ax
