"""Implied volatility, with a reason wherever there is none."""

from collections.abc import Callable
from enum import IntEnum
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.inputs.precision import rounding_of
from rsjax.market import inversion
from rsjax.market.inversion import Pricer, Quote
from rsjax.market.quotes import Quotes
from rsjax.methods.base import Method
from rsjax.model import Model, TermStructure
from rsjax.model.dividends import read_dividends
from rsjax.model.term_structure import read_term_structure
from rsjax.options import Call, Option, Put, check_option
from rsjax.pricing.choice import Use, candidates
from rsjax.pricing.plan import EXPIRED
from rsjax.runtime import announced, at_once, in_batches, is_staging, is_traced, on_every_core, run_if, select

# Quotes that are not traced go through in batches of one size, so that a new shape compiles nothing. A batch
# runs until its slowest quote is done, which costs little where a formula gives the price.
_BATCH, _FORMULA_BATCH = 32, 256
_SCALARS = Quote._fields[:-3]
# The least time value that tells a volatility, relative to the strike: rounding, or a grid's error.
_ROUNDING, _GRID_ERROR = 1e-14, 1e-8
# This price is under every intrinsic value, so it costs no solve. NaN would too, but trips `jax.debug_nans`.
_NO_PRICE = -1e100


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
        >>> print(implied_volatility(6.0, Put(100, 0.5, "european"), 100, rate=0.05).round(4))
        0.2576
    """
    if rate is None and term_structure is None:
        raise ValueError("rate is missing; give it as a decimal per year, such as rate=0.05")
    day = _day_of(price) if isinstance(price, Quotes) else None
    pieces = read_term_structure(term_structure, day)
    pieces = pieces if is_traced(pieces) else pieces and pieces._padded()
    market = (0.0 if rate is None else rate, dividend_yield, read_dividends(dividends, day), pieces)
    methods = candidates(_one_regime(), Use.QUOTES, method, accuracy)
    if not isinstance(price, Quotes):
        check_option(option)
        found = _of_prices(price, option, spot, methods, *market)
    elif option is None and spot is None:
        found = _of_quotes(price, methods, *market)
    else:
        raise ValueError("quotes hold their own contracts and spot; leave out option and spot")
    # Up to here a price with no volatility has 0, so that `jax.debug_nans` stops only at a real fault.
    backend: Any = jnp if is_traced(found) else np
    status = backend.asarray(found[1])
    volatility = backend.where(status == ImpliedStatus.OK, found[0], np.nan)
    if backend is np:
        volatility, status = checks.constant(volatility), checks.constant(status)
    return (volatility, status) if return_status else volatility


@cache
def _one_regime() -> Model:
    """A market of the kind in which volatilities are implied, for the choice of methods."""
    with at_once():
        return Model.black_scholes(0.0, 1.0)


def _day_of(quotes: Quotes) -> Array | None:
    return quotes._day if is_traced(quotes._day) or quotes.date else None


def _of_quotes(quotes: Quotes, methods: tuple[Method, ...], *market: Any) -> tuple[Array, Array]:
    backend: Any = jnp if is_traced(quotes, market) else np
    is_call, mid = backend.asarray(quotes.is_call), backend.add(quotes.bid, quotes.ask) / 2
    terms = {"strike": quotes.strike, "maturity": backend.maximum(quotes.maturity, 0.0)}

    def side(kind: type[Put] | type[Call], wanted: Any) -> tuple[Array, Array]:
        option = kind(1.0, 1.0, quotes.exercise)._with(**terms)
        return _of_prices(backend.where(wanted, mid, _NO_PRICE), option, quotes.spot, methods, *market)

    both = zip(side(Call, is_call), side(Put, ~is_call), strict=True)
    volatility, status = (backend.where(is_call, call, put) for call, put in both)
    return volatility, status


def _of_prices(
    price: Any,
    option: Any,
    spot: Any,
    methods: tuple[Method, ...],
    rate: Any,
    dividend_yield: Any,
    dividends: Array | None,
    pieces: TermStructure | None,
) -> tuple[Array, Array]:
    if not isinstance(option, Put | Call):
        raise ValueError(f"option is a {type(option).__name__}; give a Put or a Call")
    checks.check_size("prices", getattr(price, "size", checks.length_of(price)), checks.MAX_QUOTES)
    rounding: Any = np.float64(max(rounding_of(price), rounding_of(spot)))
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
    sign: Any = np.float64(1 if isinstance(option, Call) else -1)
    strike, maturity, times = option.strike, option.maturity, option.exercise_times
    quotes = Quote(
        price, strike, maturity, spot, rate, dividend_yield, sign, rounding, times, dividends, pieces
    )
    kind = Call if isinstance(option, Call) and dividends is not None else Put
    return _invert_any_shape(Pricer(option.style, kind, methods), quotes)


def _invert_any_shape(pricer: Pricer, quotes: Quote) -> tuple[Array, Array]:
    shape, size = quotes.price.shape, quotes.price.size
    if size == 0:
        return jnp.zeros(shape), jnp.zeros(shape, jnp.int32)
    backend: Any = jnp if is_traced(quotes) else np
    columns = {name: backend.broadcast_to(getattr(quotes, name), shape).ravel() for name in _SCALARS}
    invert = _invert_traced if backend is jnp else _invert
    volatility, status = (result.reshape(shape) for result in invert(pricer, quotes._replace(**columns)))
    return volatility, status


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _invert_traced(pricer: Pricer, quotes: Quote) -> tuple[Array, Array]:
    volatility, status = _invert(pricer, quotes)
    return jnp.asarray(volatility), jnp.asarray(status)


def _invert(pricer: Pricer, quotes: Quote) -> tuple[Any, Any]:
    """Volatilities and statuses for columns of quotes.

    `AndersenLake` searches alone, and leaves the quotes that it fails on to the later methods. Plain input
    then compiles those only if it needs them.
    """
    search = _search if is_traced(quotes) else _search_plain
    if not pricer.is_integral(quotes) or len(pricer.methods) == 1:
        return search(pricer, quotes)
    found = search(pricer._replace(methods=pricer.methods[:1]), quotes)
    failed, later = found[1] == ImpliedStatus.SOLVE_FAILED, pricer._replace(methods=pricer.methods[1:])
    if is_traced(quotes):
        left = quotes._replace(price=jnp.where(failed, quotes.price, _NO_PRICE))
        return run_if(failed.any(), lambda: select(failed, search(later, left), found), found)
    if failed.any():
        left = quotes._replace(**{name: np.asarray(getattr(quotes, name))[failed] for name in _SCALARS})
        for column, part in zip(found, search(later, left), strict=True):
            column[failed] = part
    return found


def _search_plain(pricer: Pricer, quotes: Quote) -> tuple[Any, Any]:
    """`_search` for quotes that are not traced, on every core. It returns NumPy arrays."""
    size, width = len(quotes.price), _FORMULA_BATCH if pricer.is_exact(quotes) else _BATCH
    padding = np.full(-size % width, np.nan)
    batches = {name: np.append(getattr(quotes, name), padding).reshape(-1, width) for name in _SCALARS}

    def search(row: int) -> list[np.ndarray]:
        batch = quotes._replace(**{name: rows[row] for name, rows in batches.items()})
        return [np.asarray(column) for column in _search(pricer, batch)]

    # The first batch runs alone, or each thread would compile.
    with at_once():
        parts = [search(0), *on_every_core(search, range(1, len(batches["price"])))]
    volatility, status = (np.concatenate(part)[:size] for part in zip(*parts, strict=True))
    return volatility, status


@announced
@partial(jax.jit, static_argnums=0)
def _search(pricer: Pricer, quotes: Quote) -> tuple[Array, Array]:
    return _each(pricer, partial(_invert_one, pricer), quotes)


def _each(pricer: Pricer, function: Callable[..., Any], quotes: Quote, *columns: Array) -> Any:
    """Apply a function of one quote to all. On a grid they take turns, so that none waits for another."""
    scalars = {name: getattr(quotes, name) for name in _SCALARS}
    size = len(quotes.price) if pricer.is_exact(quotes) else _BATCH if pricer.is_integral(quotes) else 1

    def one(row: Any) -> Any:
        scalars, *entries = row
        return function(quotes._replace(**scalars), *entries)

    return in_batches(one, (scalars, *columns), size)


@_invert_traced.defjvp
def _invert_jvp(pricer: Pricer, primals: tuple[Quote], tangents: tuple[Any]) -> tuple[Any, Any]:
    (quotes,), (changes,) = primals, tangents
    volatility, status = _invert_traced(pricer, quotes)
    ok = status == ImpliedStatus.OK
    slopes = None
    if pricer.is_integral(quotes) and not is_traced(quotes, volatility) and not is_staging():
        slopes = _slopes(pricer._replace(methods=pricer.methods[:1]), quotes, volatility, ok)
    if slopes is None or np.isnan(slopes.price).any():
        slopes = _slopes(pricer, quotes, volatility, ok)
    change = jnp.zeros_like(volatility)
    for name, slope, tangent in zip(Quote._fields, slopes, changes, strict=True):
        for own, moved in zip(jax.tree.leaves(slope), jax.tree.leaves(tangent), strict=True):
            terms = own * (moved if name in _SCALARS else moved[None])
            change += terms.reshape(len(ok), -1).sum(axis=1)
    return (volatility, status), (jnp.where(ok, change, 0.0), np.zeros(ok.shape, jax.dtypes.float0))


@partial(jax.jit, static_argnums=0)
def _slopes(pricer: Pricer, quotes: Quote, volatility: Array, ok: Array) -> Quote:
    """The derivatives of each volatility in its quote's fields."""

    def one(quote: Quote, volatility: Array, ok: Array) -> Quote:
        volatility, quote = select(ok, (volatility, quote), (jnp.float64(0.3), _harmless(quote)))
        vega, others = jax.grad(lambda v, q: pricer(v, q) - q.price, argnums=(0, 1))(volatility, quote)
        return jax.tree.map(lambda other: jnp.where(ok, -other / vega, 0.0), others)

    return _each(pricer, one, quotes, volatility, ok)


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
    holds += [] if quote.term_structure is None else [quote.term_structure._valid()]
    return jnp.stack([~jnp.isnan(quote.price), *holds]).all()


def _invert_one(pricer: Pricer, quote: Quote) -> tuple[Array, Array]:
    put, floor = quote.as_put(), inversion.lower_bound(pricer.style, quote)
    starts, rates, yields = put.pieces()
    waiting_pays = (starts >= quote.maturity) | ((rates <= 0) & (rates <= yields))
    never_exercised = (quote.dividends is None) & waiting_pays.all()
    exact = pricer.is_exact(quote) | never_exercised
    # In the money a price holds strike less spot, and so their rounding. Out of it, a small price is precise.
    size = jnp.maximum(quote.strike, quote.spot)
    inherited = jnp.where(floor > 0, quote.rounding * size, 0.0)
    rounding = _ROUNDING * size + inherited
    resolved = jnp.where(exact, rounding, _GRID_ERROR * put.strike + inherited)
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
    return jnp.where(status == ImpliedStatus.OK, root, 0.0), status
