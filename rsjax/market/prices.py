"""The prices of a chain's quotes under a model."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from rsjax.inputs import checks
from rsjax.market.quotes import Quotes, check_quotes
from rsjax.methods.base import Method
from rsjax.model import Model, check_model
from rsjax.pricing import solve_by
from rsjax.pricing.chain import read_chain, read_prices
from rsjax.pricing.check import read_regime
from rsjax.pricing.plan import Chain
from rsjax.pricing.read import pick_regime
from rsjax.pricing.tries import Use, choose
from rsjax.runtime import is_traced

_LIVE = checks.Limit("maturity", 0, 100, "the quote has expired, so drop it, as select_quotes does")


def price_quotes(
    model: Model,
    quotes: Quotes,
    *,
    regime: Any = None,
    method: Method | None = None,
    accuracy: float | None = None,
) -> Array:
    """Price every quote of a chain of puts and calls, at the chain's spot and in its exercise style.

    It costs one solve for each kind and expiry, and with cash dividends one for each quote that expires
    after the first of them. Unless they are traced, the solves share the cores. Under `jit`, close over
    the quotes where you can: traced kinds or maturities reserve a solve for every quote.

    Args:
        model: The market, such as yesterday's fit. A dated one is moved to the quotes' date, as by `at`.
        quotes: The chain. Bids and asks play no part, and adjusted contracts are priced as standard ones.
        regime, method, accuracy: As for `price`, but `CashKarp` runs only if it is named.

    Returns:
        Prices in the spot's currency, shape `(quotes, regimes)`, or `(quotes,)` with a `regime`.
    """
    model = check_model(model)
    check_quotes(quotes)
    _LIVE.check(quotes.maturity)
    checks.STRIKE.check(quotes.strike)
    regime, tries = read_regime(regime, model.regimes), choose(model, Use.QUOTES, method, accuracy)
    model, options, spot = model.on_day(quotes.ordinal), quotes.options, checks.as_floats("spot", quotes.spot)
    if len(quotes) == 0:
        return pick_regime(jnp.zeros((0, model.regimes)), regime)
    if is_traced(model, quotes):
        return solve_by(tries, model, options).price(spot, regime=regime)
    chain = Chain(quotes.is_call, quotes.exercise == "european", options.strike, options.maturity)
    values, _, error = read_chain(read_prices, tries, model, chain, spot, light=True)
    if error:
        raise error
    return pick_regime(checks.constant(values), regime)
