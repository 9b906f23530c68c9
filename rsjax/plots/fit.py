"""The figure of a fit."""

import math
from typing import Any

import numpy as np
from matplotlib import pyplot

from rsjax.calibration import Fit
from rsjax.inputs.days import DAYS_PER_YEAR
from rsjax.plots import style


def fitted_smiles(fit: Fit, *, ax: Any = None) -> Any:
    """The market's and the model's implied volatilities against the strike, in a panel for each expiry.

    The bars run from bid to ask, converted by vega.

    Args:
        fit: What `rsjax.calibrate` returns.
        ax: An Axes for each expiry, from the nearest. By default a new figure.

    Returns:
        The Axes, in an array of shape `(expiries,)`.
    """
    if not isinstance(fit, Fit):
        raise ValueError(f"fit is {fit!r:.80}; give what rsjax.calibrate returns")
    count = len(np.unique(fit.quotes.maturity))
    if ax is not None and np.size(ax) < count:
        raise ValueError(f"ax has {np.size(ax)} Axes, and the fit has {count} expiries; give one for each")
    expiries = fit.table.sort_values("strike").groupby("maturity")
    panels = _panels(fit, count) if ax is None else np.ravel(ax)[:count]
    for panel, (_, rows) in zip(panels, expiries, strict=True):
        style.axes(panel, "strike", "implied volatility (%)")
        spread = (rows["ask"] - rows["bid"]).abs() / 2 / rows["vega"]
        market = 100 * rows["market_volatility"]
        panel.errorbar(
            rows["strike"], market, spread, fmt=".", ms=4, lw=0.7, color=style.NEUTRAL, label="market"
        )
        # Puts and calls can differ at one strike, so each kind has its own line.
        for index, (_, side) in enumerate(rows.groupby("kind")):
            line = {"color": style.regime_colour(0), "marker": "_" * (len(side) == 1), "zorder": 3}
            panel.plot(side["strike"], 100 * side["model_volatility"], label="_" * index + "model", **line)
        days, error = rows["maturity"].mean() * DAYS_PER_YEAR, np.sqrt(np.mean(rows["error"] ** 2))
        panel.set_title(f"{days:.0f} days, error {error:.2f} points", fontsize="medium")
    style.legend(panels[0])
    return panels


def _panels(fit: Fit, count: int) -> np.ndarray:
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    size = (max(3.2 * columns, 6.4), 2.4 * rows + 0.6)
    figure, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for spare in grid.ravel()[count:]:
        spare.remove()
    figure.suptitle(f"Error {fit.rmse:.2f} volatility points; one flat volatility {fit.flat_rmse:.2f}")
    return grid.ravel()[:count]
