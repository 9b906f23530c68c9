"""Implied volatility, with a reason wherever there is none."""

from enum import IntEnum
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.inputs import checks
from rsjax.market import inversion
from rsjax.market.inversion import Pricer, Quote
from rsjax.methods.base import Method
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.model import Model
from rsjax.options import Call, Option, Put, check_option
from rsjax.pricing.choice import check_method
from rsjax.pricing.plan import EXPIRED
from rsjax.runtime import at_once, is_traced, select, thread_pool

# Quotes that are not traced go through in batches of one size, so that a new shape compiles nothing.
_BATCH = 32
_SCALARS = tuple(name for name in Quote._fields if name not in ("exercise_times", "dividends"))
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
    option: Option,
    spot: Any,
    *,
    rate: Any,
    dividend_yield: Any = 0.0,
    dividends: Any = None,
    method: Method | None = None,
    return_status: bool = False,
) -> Any:
    """The one-regime volatility that gives each price, for the option's exercise style.

    It works under `jit` and `vmap`, and is differentiated through its equation. A price with no
    volatility gives NaN and a derivative of 0, and leaves the others as they are.

    Args:
        price: In the strike's currency, with exactly the shape `broadcast(strike, maturity, spot)`.
        option: A `Put` or `Call`: American, European or Bermudan.
        spot: The asset's price today.
        rate: A continuously compounded decimal per year; one number, or one that broadcasts to `price`.
        dividend_yield: Given like `rate`.
        dividends: Pairs of time in years and cash amount, as in `Model`.
        method: Prices the option where no formula does. None is `FixedGrid()`.
        return_status: Also return each price's `ImpliedStatus`, as integers.

    Returns:
        Volatilities as decimals, shaped like `price`; with `return_status`, the pair of them and the codes.

    Example:
        >>> print(implied_volatility(6.0, Put(100, 0.5, "european"), 100, rate=0.05).round(4))
        0.2576
    """
    check_option(option)
    if not isinstance(option, Put | Call):
        raise ValueError(f"option is a {type(option).__name__}; give a Put or a Call")
    price, spot = checks.as_floats("price", price), checks.SPOT.read(spot)
    shape = checks.broadcast_shape(**option._terms, spot=spot)
    if price.shape != shape:
        raise ValueError(
            f"price has shape {price.shape}, and strike, maturity and spot have {shape}; give one price "
            "for each. For a model's prices, pick a regime, as in price(..., regime=0)"
        )
    rate, dividend_yield = checks.RATE.read(rate), checks.YIELD.read(dividend_yield)
    for name, value in (("rate", rate), ("dividend_yield", dividend_yield)):
        if checks.broadcast_shape(price=price, **{name: value}) != shape:
            raise ValueError(f"{name} has shape {value.shape}; give one number, or price's shape {shape}")
    dividends = read_dividends(dividends)
    method = FixedGrid() if method is None else check_method(method)
    sign: Any = np.float64(1 if isinstance(option, Call) else -1)
    strike, maturity, times = option.strike, option.maturity, option.exercise_times
    quotes = Quote(price, strike, maturity, spot, rate, dividend_yield, sign, times, dividends)
    kind = Call if isinstance(option, Call) and dividends is not None else Put
    volatility, status = _invert_any_shape(Pricer(option.style, kind, method), quotes)
    return (volatility, status) if return_status else volatility


def read_dividends(dividends: Any) -> Array | None:
    """Cash dividends, checked and stored as a model does."""
    return None if dividends is None else Model([[0.0]], 0.0, 0.0, dividends=dividends).dividends


def _invert_any_shape(pricer: Pricer, quotes: Quote) -> tuple[Array, Array]:
    shape, size = quotes.price.shape, quotes.price.size
    if size == 0:
        return jnp.zeros(shape), jnp.zeros(shape, jnp.int32)
    backend: Any = jnp if is_traced(quotes) else np
    columns = {name: backend.broadcast_to(getattr(quotes, name), shape).ravel() for name in _SCALARS}
    if backend is jnp:
        results = _invert(pricer, quotes._replace(**columns))
    else:
        padding = np.full(-size % _BATCH, np.nan)
        batches = {name: np.append(column, padding).reshape(-1, _BATCH) for name, column in columns.items()}

        def invert(row: int) -> Any:
            return jax.device_get(_invert(pricer, quotes._replace(**{n: b[row] for n, b in batches.items()})))

        # The first batch runs alone, or each thread would compile.
        with at_once(), thread_pool() as pool:
            parts = [invert(0), *pool.map(invert, range(1, len(batches["price"])))]
        whole = (np.concatenate(part)[:size].reshape(shape) for part in zip(*parts, strict=True))
        results = map(checks.constant, whole)
    volatility, status = (result.reshape(shape) for result in results)
    return volatility, status


def _each(function: Any, quotes: Quote, *columns: Array) -> Any:
    """Apply a function of one quote to all of them in turn, so that each takes only the solves it needs."""
    scalars = {name: getattr(quotes, name) for name in _SCALARS}

    def one(scalars: dict[str, Array], *entries: Array) -> Any:
        return function(quotes._replace(**scalars), *entries)

    return lax.map(lambda row: one(*row), (scalars, *columns))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
@partial(jax.jit, static_argnums=0)
def _invert(pricer: Pricer, quotes: Quote) -> tuple[Array, Array]:
    return _each(partial(_invert_one, pricer), quotes)


@_invert.defjvp
def _invert_jvp(pricer: Pricer, primals: tuple[Quote], tangents: tuple[Any]) -> tuple[Any, Any]:
    (quotes,), (changes,) = primals, tangents
    volatility, status = _invert(pricer, quotes)
    ok = status == ImpliedStatus.OK
    slopes = _slopes(pricer, quotes, volatility, ok)
    change = jnp.zeros_like(volatility)
    for name, slope, tangent in zip(Quote._fields, slopes, changes, strict=True):
        if slope is not None:
            terms = slope * (tangent if name in _SCALARS else tangent[None])
            change += terms.reshape(len(ok), -1).sum(axis=1)
    return (volatility, status), (jnp.where(ok, change, 0.0), np.zeros(ok.shape, jax.dtypes.float0))


@partial(jax.jit, static_argnums=0)
def _slopes(pricer: Pricer, quotes: Quote, volatility: Array, ok: Array) -> Quote:
    """The derivatives of each volatility in its quote's fields."""

    def one(quote: Quote, volatility: Array, ok: Array) -> Quote:
        volatility, quote = select(ok, (volatility, quote), (jnp.float64(0.3), _harmless(quote)))
        vega, others = jax.grad(lambda v, q: pricer(v, q) - q.price, argnums=(0, 1))(volatility, quote)
        return jax.tree.map(lambda other: jnp.where(ok, -other / vega, 0.0), others)

    return _each(one, quotes, volatility, ok)


def _harmless(quote: Quote) -> Quote:
    blank = jax.tree.map(jnp.zeros_like, quote)
    one = blank.price + 1
    return blank._replace(price=one / 10, strike=one, maturity=one, spot=one, sign=quote.sign)


def _is_valid(quote: Quote) -> Array:
    limits = (
        (checks.STRIKE, quote.strike),
        (checks.MATURITY, quote.maturity),
        (checks.STRIKE, quote.spot),
        (checks.RATE, quote.rate),
        (checks.YIELD, quote.dividend_yield),
        (checks.EXERCISE, quote.exercise_times),
        (checks.DIVIDENDS, quote.dividends),
    )
    holds = [limit.holds(value).all() for limit, value in limits if value is not None]
    return jnp.stack([~jnp.isnan(quote.price), *holds]).all()


def _invert_one(pricer: Pricer, quote: Quote) -> tuple[Array, Array]:
    put, floor = quote.as_put(), inversion.lower_bound(pricer.style, quote)
    never_exercised = (quote.dividends is None) & (put.rate <= 0) & (put.rate <= put.dividend_yield)
    exact = pricer.is_exact(quote) | never_exercised
    rounding = _ROUNDING * jnp.maximum(quote.strike, quote.spot)
    resolved = jnp.where(exact, rounding, _GRID_ERROR * put.strike)
    reasons = {
        ImpliedStatus.INVALID_INPUT: ~_is_valid(quote),
        ImpliedStatus.EXPIRED: quote.maturity < EXPIRED,
        ImpliedStatus.BELOW_INTRINSIC: quote.price < floor - rounding,
        ImpliedStatus.AT_INTRINSIC: quote.price <= floor + resolved,
        ImpliedStatus.ABOVE_UPPER_BOUND: quote.price >= inversion.upper_bound(pricer.style, quote),
    }
    root = inversion.european_root(quote)
    if not pricer.is_exact(quote):
        needed = ~exact & ~jnp.stack(list(reasons.values())).any()
        root = jnp.where(exact, root, inversion.secant_root(pricer, quote, floor, root, needed))
    causes = [
        *reasons.items(),
        (ImpliedStatus.VOLATILITY_TOO_HIGH, jnp.isinf(root)),
        (ImpliedStatus.SOLVE_FAILED, jnp.isnan(root)),
        # The search ends at 0 when the time value is less than the grid's error.
        (ImpliedStatus.AT_INTRINSIC, ~exact & (root < 1e-6)),
    ]
    status = jnp.select([holds for _, holds in causes], [int(code) for code, _ in causes]).astype(jnp.int32)
    return jnp.where(status == ImpliedStatus.OK, root, jnp.nan), status
