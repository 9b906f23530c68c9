"""Simulated paths."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from rsjax.inputs import checks
from rsjax.inputs.years import has_dates, in_years, read_day
from rsjax.plots import style


def paths(times: Any, spots: Any, regimes: Any, *, most: int = 10, ax: Axes | None = None) -> Axes:
    """Simulated spots against time. Each step has the colour of the regime in which it began.

    Args:
        times: As they were given to `rsjax.simulate`, shape `(n,)`. Dates are drawn as dates.
        spots, regimes: What it returned, each of shape `(paths, n)`.
        most: Draw only this many paths, from the first.
        ax: Where to draw. By default a new figure.
    """
    checks.check_count("most", most, 1, 10**6)
    by_date = has_dates(times)
    if by_date:
        x = np.array([read_day("times", day) for day in times]) - read_day("epoch", dates.get_epoch())
    else:
        x = np.asarray(checks.as_floats("times", in_years("times", times)))
    spots, regimes = np.atleast_2d(spots), np.atleast_2d(regimes)
    if x.ndim != 1 or len(x) < 2 or spots.shape != regimes.shape or spots.shape[1:] != x.shape:
        raise ValueError(
            f"times, spots and regimes have the shapes {x.shape}, {spots.shape} and {regimes.shape}; give "
            "two times or more, and what rsjax.simulate returns for them"
        )
    order = np.argsort(x)
    x, spots, regimes = x[order], spots[:most, order], regimes[:most, order]
    ax = style.axes(ax, "date" if by_date else "years from today", "spot")
    for regime in np.unique(regimes[:, :-1]):
        path, step = np.nonzero(regimes[:, :-1] == regime)
        # One line for all of a regime's steps, with a gap after each.
        gap = np.full(len(step), np.nan)
        across = np.stack([x[step], x[step + 1], gap], axis=1).ravel()
        up = np.stack([spots[path, step], spots[path, step + 1], gap], axis=1).ravel()
        ax.plot(across, up, color=style.regime_colour(regime), lw=0.9, label=f"regime {regime}")
    if by_date:
        ax.xaxis_date()
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    return style.legend(ax)
