"""What a fit aims at: which quotes, with what weights, and the loss that follows."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.market.chain import check_quotes, price_quotes
from rsjax.market.implied import implied_volatility
from rsjax.market.quotes import Quotes
from rsjax.market.selection import Selection, select_quotes
from rsjax.methods.base import Method
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.model import Model
from rsjax.options import Call, Put
from rsjax.runtime import is_traced

# Far from the money a price says nothing of volatility, and must not be divided by next to nothing.
_LEAST_VEGA = 0.01
_ANY_RANGE = {"min_days": 0, "max_days": math.inf, "min_moneyness": 0, "max_moneyness": math.inf}
_EVERYTHING: dict[str, Any] = _ANY_RANGE | {"min_mid": 0, "keep_in_the_money": True}


class Target(NamedTuple):
    """Quotes to fit, with arrays of shape (quotes,).

    Attributes:
        point: What one volatility point is worth to each price.
        spot: The spot less the present value of the cash dividends before each expiry.
        volatility: The median of the quotes' Black–Scholes volatilities.
    """

    quotes: Quotes
    mid: np.ndarray
    point: np.ndarray
    spot: np.ndarray
    volatility: float

    def errors(self, prices: Any) -> Any:
        """Model less market, in volatility points."""
        return (prices - self.mid) / self.point

    def loss(self, prices: Any) -> Any:
        """The mean squared error."""
        return (self.errors(prices) ** 2).mean()


def calibration_loss(
    quotes: Quotes | Selection,
    *,
    rate: float,
    dividend_yield: float = 0.0,
    dividends: Any = None,
    method: Method | None = None,
) -> Callable[[Model], Array]:
    """The function that `calibrate` minimises, for those who write their own loop.

    Args:
        quotes: Quotes that are not traced. All of them count, so select them first.
        rate, dividend_yield, dividends: These set the weights, once; prices use the model's own.
        method: The pricer. None is `FixedGrid()`.

    Returns:
        A function from a `Model` that starts in regime 0 to the mean of ((price − mid) / vega)², in squared
        volatility points. It works under `jit`, `grad` and `vmap`.
    """
    quotes = quotes.quotes if isinstance(quotes, Selection) else quotes
    target = make_target(quotes, Model([[0.0]], rate, 0.0, dividend_yield, dividends=dividends))
    method = FixedGrid() if method is None else method

    def loss(model: Model) -> Array:
        return jnp.asarray(target.loss(price_quotes(model, quotes, method=method)[:, 0]))

    return loss


def choose_quotes(quotes: Quotes | Selection, select: bool) -> Selection:
    """The quotes to fit, and a count of the rest."""
    dropped: dict[str, int] = {}
    if isinstance(quotes, Selection):
        quotes, dropped, select = quotes.quotes, quotes.dropped, False
    _check_untraced(quotes)
    if not select:
        doubtful: dict[str, Any] = {"keep_zero_bid": True, "keep_crossed": True, "keep_adjusted": True}
        chosen = select_quotes(quotes, **_EVERYTHING | doubtful)
    else:
        # Prices with no spread are somebody's chosen table, not a market's whole listing.
        chosen = select_quotes(quotes, **(_EVERYTHING if np.array_equal(quotes.bid, quotes.ask) else {}))
    quotes, dropped = chosen.quotes, dropped | chosen.dropped
    strike, spot, mid = np.asarray(quotes.strike), float(quotes.spot), _mid(quotes)
    payoff = np.where(np.asarray(quotes.is_call), spot - strike, strike - spot)
    below = (mid < payoff - 1e-9 * strike) & (quotes.exercise == "american")
    if below.any():
        quotes, dropped = quotes[~below], dropped | {"below intrinsic value": int(below.sum())}
    selection = Selection(quotes, dropped)
    if len(quotes) == 0:
        raise ValueError(
            "no quote is left to fit; widen the selection, with select_quotes or the command line's flags\n"
            f"{selection}"
        )
    return selection


def make_target(quotes: Quotes, market: Model) -> Target:
    """Weigh each quote by its Black–Scholes vega, at the rate, yield and dividends of regime 0."""
    _check_untraced(quotes)
    if is_traced(market):
        raise ValueError("rate, dividend_yield or dividends is traced; the weights need plain numbers")
    if len(quotes) == 0:
        raise ValueError("quotes is empty; give at least one")
    checks.Limit("maturity", 1e-12, 100, "drop expired quotes, as select_quotes does").check(quotes.maturity)
    strike, maturity, mid = np.asarray(quotes.strike), np.asarray(quotes.maturity), _mid(quotes)
    r, d = np.asarray(market.rate)[0], np.asarray(market.dividend_yield)[0]
    dates, amounts = np.zeros((2, 0)) if market.dividends is None else np.asarray(market.dividends).T
    spot = float(quotes.spot) - (dates <= maturity[:, None]) @ (amounts * np.exp((d - r) * dates))
    if spot.min() <= 0:
        raise ValueError(
            f"dividends add up to {amounts.sum():g}, and the spot is {quotes.spot:g}; give cash per share"
        )

    puts, calls = (
        implied_volatility(mid, kind(strike, maturity, "european"), spot, rate=r, dividend_yield=d)
        for kind in (Put, Call)
    )
    volatility = np.where(np.asarray(quotes.is_call), calls, puts)
    if np.isnan(volatility).all():
        raise ValueError(
            f"no quote has an implied volatility at the spot {quotes.spot:g}; check the spot, the rate, "
            "and that prices are per unit of the underlying"
        )
    median = float(np.nanmedian(volatility))
    width = np.nan_to_num(volatility, nan=median) * np.sqrt(maturity)
    d1 = (np.log(spot / strike) + (r - d) * maturity) / width + width / 2
    peak = spot * np.exp(-d * maturity) * np.sqrt(maturity / (2 * np.pi))
    return Target(quotes, mid, peak * np.maximum(np.exp(-(d1**2) / 2), _LEAST_VEGA) / 100, spot, median)


def _mid(quotes: Quotes) -> np.ndarray:
    # NumPy spares a compilation for every new length.
    return (np.asarray(quotes.bid) + np.asarray(quotes.ask)) / 2


def _check_untraced(quotes: Quotes) -> None:
    check_quotes(quotes)
    if is_traced(quotes):
        raise ValueError("quotes is traced; set up the fit outside jit and vmap")
