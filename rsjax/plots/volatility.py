"""The implied-volatility smile of a model."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from scipy.linalg import expm

from rsjax.inputs.checks import SPOT
from rsjax.market.implied import implied_volatility
from rsjax.methods.base import Method
from rsjax.model import Model
from rsjax.options import Option
from rsjax.plots import style
from rsjax.pricing import price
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
    """Each starting regime's implied volatility against the strike.

    The volatility is implied at the constant rate and yield that give the model's bond price and forward,
    as a market would quote it, with the shifts of any term structure. A price that implies no volatility
    leaves a gap.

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
    prices = np.asarray(price(model, option, spot, method=method))
    rates, yields = _term_rates(model, float(option.maturity))
    calendar: dict[str, Any] = {"dividends": model.dividends, "term_structure": model.term_structure}
    implied = np.full(prices.shape, np.nan)
    for m in range(model.regimes) if regime is None else [regime]:
        implied[:, m] = implied_volatility(
            prices[:, m], option, spot, rate=rates[m], dividend_yield=yields[m], **calendar
        )
    ax = style.axes(ax, "strike", "implied volatility")
    style.regime_lines(ax, option.strike, implied, regime)
    ax.axvline(float(spot), color=style.NEUTRAL, ls="--", lw=1, label="spot")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    # A flat smile must look flat, and not show the grid's error under a magnifying glass.
    low, high = ax.get_ylim()
    if high - low < 0.02:
        ax.set_ylim((low + high) / 2 - 0.01, (low + high) / 2 + 0.01)
    return style.legend(ax)


def _term_rates(model: Model, maturity: float) -> tuple[np.ndarray, np.ndarray]:
    """For each starting regime, the yields to maturity of a bond and of a share delivered then, unshifted."""

    def discounting(market: Model) -> np.ndarray:
        decay = np.asarray(market.generator) - np.diag(market.rate)
        return -np.log(expm(decay * maturity).sum(axis=1)) / maturity

    # In the mirrored model the share is the unit of account.
    return discounting(model), discounting(model.mirror())
