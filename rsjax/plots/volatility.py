"""The implied-volatility smile of a model."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from rsjax.inputs.checks import SPOT
from rsjax.market.surface import smiles
from rsjax.methods.base import Method
from rsjax.model import Model
from rsjax.options import Option
from rsjax.plots import style
from rsjax.pricing.check import check_regime


def smile(
    model: Model,
    option: Option,
    spot: Any,
    *,
    regime: int | None = None,
    method: Method | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Implied volatility against the strike: from the model's `probabilities`, or else from each regime.

    It is implied as by `rsjax.implied_surface`, but in the option's own style. A price that implies no
    volatility leaves a gap.

    Args:
        model: The market.
        option: A `Put` or `Call` with strikes of shape `(n,)` and one maturity.
        spot: The asset's price today, one number.
        regime: Draw this starting regime alone.
        method: As for `rsjax.price`.
        ax: Where to draw. By default a new figure.
    """
    spot = SPOT.read(spot)
    if option.strike.ndim != 1 or option.maturity.ndim or spot.ndim:
        raise ValueError(
            f"strike, maturity and spot have the shapes {option.strike.shape}, {option.maturity.shape} and "
            f"{spot.shape}; give a list of strikes, one maturity and one spot"
        )
    if option.maturity <= 0:
        raise ValueError("maturity is 0, which implies no volatility; give a later one")
    check_regime(regime, model.regimes)
    option = option.replace(strike=np.sort(option.strike))
    ax = style.axes(ax, "strike", "implied volatility")
    if regime is None and model.probabilities is not None:
        (implied,) = smiles(model, option, spot, [model.probabilities], method)
        ax.plot(option.strike, implied, color=style.regime_colour(0), label="today")
    else:
        regimes = range(model.regimes) if regime is None else [int(regime)]
        for m, implied in zip(regimes, smiles(model, option, spot, regimes, method), strict=True):
            ax.plot(option.strike, implied, color=style.regime_colour(m), label=f"regime {m}")
    ax.axvline(float(spot), color=style.NEUTRAL, ls="--", lw=1, label="spot")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    # A flat smile must look flat, and not show the grid's error under a magnifying glass.
    low, high = ax.get_ylim()
    if high - low < 0.02:
        ax.set_ylim((low + high) / 2 - 0.01, (low + high) / 2 + 0.01)
    return style.legend(ax)
