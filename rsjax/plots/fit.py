"""The figure of a fit."""

import math
from typing import Any

import numpy as np
from matplotlib import pyplot

from rsjax.calibration import Fit
from rsjax.calibration.notes import expiry_name
from rsjax.inputs.years import DAYS_PER_YEAR
from rsjax.plots import style

# The colours of the first two regimes, and markers that tell the kinds apart without them.
_KINDS = {"put": (style.regime_colour(0), "v"), "call": (style.regime_colour(1), "^")}


def fitted_smiles(fit: Fit, *, ax: Any = None) -> Any:
    """The market's and the model's implied volatilities against the strike, in a panel for each expiry.

    The bars run from bid to ask, converted by vega. If the model has a term structure, a new figure has two
    more panels, for its volatility scale and its carry.

    Args:
        fit: What `rsjax.fit_chain` or `rsjax.calibrate` returns.
        ax: An Axes for each expiry, from the nearest. By default a new figure.

    Returns:
        The Axes of the expiries, in an array of shape `(expiries,)`.
    """
    if not isinstance(fit, Fit):
        raise ValueError(f"fit is {fit!r:.80}; give what rsjax.calibrate returns")
    expiries = fit.expiries
    count, more = len(expiries), 2 * (ax is None and fit.model.term_structure is not None)
    if ax is not None and np.size(ax) < count:
        raise ValueError(f"ax has {np.size(ax)} Axes, and the fit has {count} expiries; give one for each")
    smiles = fit.table.sort_values("strike").groupby("maturity")
    panels = _panels(fit, count + more) if ax is None else np.ravel(ax)
    for panel, (_, rows), expiry in zip(panels[:count], smiles, expiries.to_dict("records"), strict=True):
        _smile(panel, rows)
        panel.set_title(f"{expiry_name(expiry)}, error {expiry['error']:.2f} points", fontsize="medium")
    style.legend(panels[0])
    if more:
        _term_structure(fit, *panels[count:])
    return panels[:count]


def _smile(panel: Any, rows: Any) -> None:
    style.axes(panel, "strike", "implied volatility (%)")
    # Puts and calls can differ at one strike, so each kind has its own line.
    for index, (kind, side) in enumerate(rows.groupby("kind")):
        colour, marker = _KINDS[kind]
        market, spread = 100 * side["market_volatility"], (side["ask"] - side["bid"]).abs() / 2 / side["vega"]
        panel.errorbar(
            side["strike"], market, spread, fmt=marker, ms=2.5, lw=0.7, color=colour, label=f"{kind}s"
        )
        line = {"color": "black", "lw": 0.9, "marker": "_" * (len(side) == 1), "zorder": 3}
        panel.plot(side["strike"], 100 * side["model_volatility"], label="_" * index + "model", **line)


def _term_structure(fit: Fit, scales: Any, carries: Any) -> None:
    expiries, pieces = fit.expiries, fit.model.term_structure
    assert pieces is not None
    days = expiries["maturity"].to_numpy() * DAYS_PER_YEAR
    edges = np.minimum(np.append(0, pieces.times) * DAYS_PER_YEAR, days[-1])
    shown = np.count_nonzero(np.diff(edges))
    label = f"days from {fit.quotes.date or 'today'}"
    style.axes(scales, label, "volatility scale").set_title("Term structure", fontsize="medium")
    scales.stairs(
        np.asarray(pieces.volatility_scale)[:shown], edges[: shown + 1], baseline=None, color="black"
    )
    scales.axhline(1, color=style.NEUTRAL, ls="--", lw=1)
    style.axes(carries, label, "carry to expiry (%)").set_title("Forwards", fontsize="medium")
    carries.plot(days, 100 * expiries["carry"], ".-", color="black", lw=0.9)


def _panels(fit: Fit, count: int) -> np.ndarray:
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    size = (max(3.2 * columns, 6.4), 2.4 * rows + 0.6)
    figure, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for spare in grid.ravel()[count:]:
        spare.remove()
    figure.suptitle(
        f"Error {fit.rmse:.2f} volatility points, against {fit.flat_rmse:.2f} for a flat volatility"
    )
    return grid.ravel()[:count]
