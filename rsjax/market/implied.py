"""Implied volatility, with a reason wherever there is none."""

from enum import IntEnum
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.market import inversion
from rsjax.market.inversion import Quote
from rsjax.market.quotes import Quotes
from rsjax.market.rows import along, in_rows, one_regime, tries_for
from rsjax.methods.base import Method
from rsjax.methods.status import Status
from rsjax.model import Model, TermStructure
from rsjax.model.dividends import read_dividends
from rsjax.model.term_structure import read_term_structure
from rsjax.options import Option, check_option
from rsjax.pricing.plan import EXPIRED
from rsjax.pricing.tries import Tries
from rsjax.runtime import is_traced, select

# The least time value that tells a volatility, relative to the strike: rounding, or a grid's error.
_ROUNDING, _GRID_ERROR = 1e-14, 1e-8


class ImpliedStatus(IntEnum):
    """Why a price has an implied volatility or none. Every code but `OK` comes with NaN.

    Intrinsic value is the price at volatility 0: the best discounted payoff along the forward.

    Attributes:
        OK: One volatility gives the price.
        INVALID_INPUT: The price is NaN, the spot is 0, or a traced input is out of range.
        EXPIRED: The maturity is 0.
        BELOW_INTRINSIC: The price is under intrinsic value.
        AT_INTRINSIC: The price is intrinsic value, as near as the pricer can tell, so many volatilities fit.
        ABOVE_UPPER_BOUND: The price is at least the strike of a put or the spot of a call, discounted
            if the option is European.
        VOLATILITY_TOO_HIGH: The price needs a volatility over 5, that is 500 %.
        SOLVE_FAILED: The method failed, or does not cover these inputs.
    """

    OK = 0
    INVALID_INPUT = 1
    EXPIRED = 2
    BELOW_INTRINSIC = 3
    AT_INTRINSIC = 4
    ABOVE_UPPER_BOUND = 5
    VOLATILITY_TOO_HIGH = 6
    SOLVE_FAILED = 7


def implied_volatility(
    price: Any,
    option: Option | None = None,
    spot: Any = None,
    *,
    rate: Any = None,
    dividend_yield: Any = 0.0,
    dividends: Any = None,
    term_structure: TermStructure | None = None,
    method: Method | None = None,
    accuracy: float | None = None,
    return_status: bool = False,
) -> Any:
    """The one-regime volatility that gives each price, for the option's exercise style.

    It works under `jit` and `vmap`, and is differentiated through its equation. A price with no
    volatility gives NaN and a derivative of 0, and leaves the others as they are.

    Args:
        price: In the strike's currency, with exactly the shape `broadcast(strike, maturity, spot)`.
            Or `Quotes`, in place of the first three arguments, for the volatilities of their mids.
        option: A `Put` or `Call`: American, European or Bermudan.
        spot: The asset's price today.
        rate: A continuously compounded decimal per year; one number, or one that broadcasts to `price`.
            It is required, unless there is a term structure, with which it defaults to 0. It holds for the
            option's whole life, so for early exercise give a curve as `term_structure`, not as zero rates.
        dividend_yield: Given like `rate`.
        dividends: Pairs of time in years and cash amount, as in `Model`. Dated quotes take dates too.
        term_structure: Its shifts add to the rate and the yield. Its volatility scale plays no part.
        method: Prices the option where no formula does. None is `AndersenLake` wherever it applies, and
            `FixedGrid` for the rest.
        accuracy: The error in that price that you accept, per unit of strike, from 1e-3 to 1e-7. The error
            in the volatility is that over vega.
        return_status: Also return each price's `ImpliedStatus`, as integers.

    Returns:
        Volatilities as decimals, shaped like `price`; with `return_status`, the pair of them and the codes.

    Example:
        >>> from rsjax import Put
        >>> print(implied_volatility(6.0, Put(100, 0.5, "european"), 100, rate=0.05).round(4))
        0.2576
    """
    if rate is None and term_structure is None:
        raise ValueError("rate is missing; give it as a decimal per year, such as rate=0.05")
    day = price.ordinal if isinstance(price, Quotes) and (is_traced(price.ordinal) or price.date) else None
    carry = checks.RATE.read(0.0 if rate is None else rate), checks.YIELD.read(dividend_yield)
    market = one_regime(*carry, read_dividends(dividends, day), read_term_structure(term_structure, day))
    if isinstance(price, Quotes):
        if option is not None or spot is not None:
            raise ValueError("quotes hold their own contracts and spot; leave out option and spot")
        found = implied_by_quotes(price, market, method, accuracy)
    else:
        found = implied_in(price, check_option(option), spot, market, method, accuracy)
    return found if return_status else found[0]


def implied_by_quotes(
    quotes: Quotes, market: Model, method: Any = None, accuracy: Any = None
) -> tuple[Any, Any]:
    """The volatilities of the mids in a market of `one_regime`, and their statuses."""
    backend: Any = jnp if is_traced(quotes) else np
    options = quotes.options
    options = options.with_fields(maturity=backend.maximum(options.maturity, 0.0))
    return implied_in(quotes.mid, options, quotes.spot, market, method, accuracy)


def implied_in(price: Any, option: Option, spot: Any, market: Model, *how: Any) -> tuple[Any, Any]:
    """The volatilities of some prices in a market of `one_regime`, and their statuses."""
    quotes, shape = in_rows(price, option, spot, market)
    tries = tries_for(quotes, *how)
    if not len(quotes.price):
        return jnp.zeros(shape), jnp.zeros(shape, jnp.int32)
    traced = is_traced(quotes)
    found = _invert_traced(tries, quotes) if traced else along(tries, _invert_one, quotes)
    # Up to here a price with no volatility has 0, so that `jax.debug_nans` stops only at a real fault.
    volatility, status = (column.reshape(shape) for column in found)
    volatility = (jnp if traced else np).where(status == ImpliedStatus.OK, volatility, np.nan)
    return (volatility, status) if traced else (checks.constant(volatility), checks.constant(status))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _invert_traced(tries: Tries, quotes: Quote) -> tuple[Array, Array]:
    return jax.tree.map(jnp.asarray, along(tries, _invert_one, quotes))


@_invert_traced.defjvp
def _invert_jvp(tries: Tries, primals: tuple[Quote], tangents: tuple[Quote]) -> tuple[Any, Any]:
    volatility, status = _invert_traced(tries, *primals)
    slopes = along(tries, _slopes, primals[0].at(volatility))
    terms = jax.tree.map(lambda slope, moved: (slope * moved).reshape(len(status), -1), slopes, *tangents)
    change = jnp.where(volatility > 0, jnp.concatenate(jax.tree.leaves(terms), axis=1).sum(axis=1), 0.0)
    return (volatility, status), (change, np.zeros(status.shape, jax.dtypes.float0))


def _slopes(one: Tries, quote: Quote, wanted: Array) -> tuple[Quote, Array]:
    """The derivatives of a quote's volatility in its fields, and the `Status` of their solve."""

    def miss(quote: Quote) -> tuple[Array, Array]:
        value, status = inversion.value_of(one, quote, wanted)
        return value - quote.price, status

    wanted, unit = wanted & (quote.model.volatility[0] > 0), jnp.ones(())
    harmless = Quote(unit, unit, unit, quote.option.stand_in(), quote.model.stand_in())
    slopes, status = jax.grad(miss, has_aux=True)(select(wanted, quote, harmless))
    vega = jnp.where(wanted, slopes.model.volatility[0], 1.0)
    return jax.tree.map(lambda slope: jnp.where(wanted, -slope / vega, 0.0), slopes), status


def _invert_one(one: Tries, quote: Quote, wanted: Array) -> tuple[tuple[Array, Array], Array]:
    """The volatility with its `ImpliedStatus`, and the `Status` of its solves."""
    (price, spot, _, option, model), (as_put, unit, _) = quote, quote.as_put()
    floor, (starts, rates, yields) = inversion.lower_bound(quote), inversion.pieces_of(as_put)
    waiting_pays = (starts >= option.maturity) | ((rates <= 0) & (rates <= yields))
    exact = quote.is_exact | ((model.dividends is None) & waiting_pays.all())
    # In the money a price holds strike less spot, and so their rounding. Out of it, a small price is precise.
    size = jnp.maximum(option.strike, spot)
    inherited = jnp.where(floor > 0, quote.rounding * size, 0.0)
    rounding = _ROUNDING * size + inherited
    resolved = jnp.where(exact, rounding, _GRID_ERROR * unit + inherited)
    valid = model.valid() & option.valid() & checks.STRIKE.holds(spot) & ~jnp.isnan(price)
    reasons = {
        ImpliedStatus.INVALID_INPUT: ~valid,
        ImpliedStatus.EXPIRED: option.maturity < EXPIRED,
        ImpliedStatus.BELOW_INTRINSIC: price < floor - rounding,
        ImpliedStatus.AT_INTRINSIC: price <= floor + resolved,
        ImpliedStatus.ABOVE_UPPER_BOUND: price >= inversion.upper_bound(quote),
    }
    root, ending = inversion.european_root(quote), Status.OK
    if not quote.is_exact:
        needed = wanted & ~exact & ~jnp.stack(list(reasons.values())).any()
        searched, ending = inversion.secant_root(one, quote, floor, root, needed)
        root = jnp.where(exact, root, searched)
    causes = [
        *reasons.items(),
        (ImpliedStatus.VOLATILITY_TOO_HIGH, jnp.isinf(root)),
        (ImpliedStatus.SOLVE_FAILED, jnp.isnan(root)),
        # The search ends at 0 when the time value is less than the grid's error.
        (ImpliedStatus.AT_INTRINSIC, ~exact & (root < 1e-6)),
    ]
    status = jnp.select([holds for _, holds in causes], [int(code) for code, _ in causes]).astype(jnp.int32)
    ending = jnp.where(
        (status == ImpliedStatus.SOLVE_FAILED) & (ending == Status.OK), Status.DIVERGED, ending
    )
    return (jnp.where(status == ImpliedStatus.OK, root, 0.0), status), ending
