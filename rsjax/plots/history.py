"""The figure of a market's regimes over time."""

from typing import Any

import numpy as np
from matplotlib import dates, pyplot, ticker

from rsjax.calibration import Fit, History
from rsjax.inputs.years import DAYS_PER_YEAR
from rsjax.plots import style


def history(history: History, *, ax: Any = None) -> Any:
    """Each regime's volatility, its mean stay and its probability on each day, in three panels.

    The bands are one standard error either way, and a cross marks a day whose status is not `"OK"`.

    Args:
        history: What `rsjax.fit_days` returns.
        ax: Three Axes. By default a new figure.

    Returns:
        The Axes, in an array of shape `(3,)`.
    """
    if not isinstance(history, History):
        raise ValueError(f"history is {history!r:.80}; give what rsjax.fit_days returns")
    if ax is None:
        ax = pyplot.subplots(3, sharex=True, figsize=(6.4, 6.4), layout="constrained")[1]
    elif np.size(ax) != 3:
        raise ValueError(f"ax has {np.size(ax)} Axes; give three")
    panels, days, table = np.ravel(ax), list(history.fits), history.table
    is_sound = np.isin(np.array(days), table.query("status == 'OK'").index)
    labels = ("volatility (%)", "mean stay (days)", "probability today (%)")
    series = np.array([_bands(fit) for fit in history.fits.values()])
    for panel, label, bands in zip(panels, labels, series.transpose(1, 2, 3, 0), strict=True):
        style.axes(panel, "", label)
        for m, (low, value, high) in enumerate(bands.swapaxes(0, 1)):
            colour = style.regime_colour(m)
            panel.plot(days, value, ".-", color=colour, label=f"regime {m}")
            panel.fill_between(days, low, high, color=colour, alpha=0.15, lw=0)
            panel.plot(np.array(days)[~is_sound], value[~is_sound], "x", color="black")
    panels[1].set_yscale("log")
    panels[1].yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    panels[1].yaxis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())
    locator = dates.AutoDateLocator(minticks=1)
    panels[2].xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    style.legend(panels[0])
    return panels


def _bands(fit: Fit) -> np.ndarray:
    """For each panel the low, the value and the high, shape (3, 3, regimes)."""
    model, sides = fit.model, np.array([[-1], [0], [1]])
    regimes = range(model.regimes)

    def errors(prefix: str) -> np.ndarray:
        """For each regime, those of the parameters that start with its number, added in squares."""
        own = (
            [e.standard_error for n, e in fit.parameters.items() if n.startswith(f"{prefix}[{m}")]
            for m in regimes
        )
        return np.array([np.linalg.norm(np.nan_to_num(each)) for each in own])

    volatility, stay = np.asarray(model.volatility), np.asarray(model.mean_stay)
    stay = np.where(np.isfinite(stay), stay, np.nan)
    today = np.eye(model.regimes)[0] if model.probabilities is None else np.asarray(model.probabilities)
    return np.array(
        [
            100 * (volatility + sides * errors("volatility")),
            DAYS_PER_YEAR * stay * np.exp(sides * errors("generator") * stay),
            100 * np.clip(today + sides * errors("probability"), 0, 1),
        ]
    )
