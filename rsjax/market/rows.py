"""Options that each have a one-regime market of their own, and so a solve each."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.inputs.float32 import rounding_of
from rsjax.market.inversion import Quote
from rsjax.methods.andersen_lake import AndersenLake
from rsjax.methods.base import Method
from rsjax.model import Model, TermStructure
from rsjax.options import Call, Option, Put, PutOrCall
from rsjax.pricing.run import Reading, last_places, walk_in_batches
from rsjax.pricing.tries import Tries, Use, choose, walk
from rsjax.runtime import announced, in_batches, is_traced, run_if, select

# Quotes that are not traced go through in batches of one size, so that a new shape compiles nothing. A batch
# runs until its slowest quote is done, which costs little where a formula gives the price.
_BATCH, _FORMULA_BATCH = 32, 1024


def one_regime(rate: Any, income: Any, dividends: Any, pieces: TermStructure | None = None) -> Model:
    """The market in which volatilities are implied. Its rate and its yield may be one for each price."""
    pieces = pieces and pieces.with_fields(volatility_scale=np.ones(len(pieces.times))).padded()
    fields = {"rate": rate, "dividend_yield": income, "dividends": dividends, "term_structure": pieces}
    return Model.unchecked(switching=np.zeros((1, 1)), volatility=np.ones(1), **fields)


def tries_for(quotes: Quote, method: Method | None = None, accuracy: float | None = None) -> Tries:
    """The tries that can price some rows."""
    # A grid keeps the settings of a plain market, whatever the dividends, since a search solves many times.
    tries = choose(one_regime(np.zeros(1), np.zeros(1), None), Use.QUOTES, method, accuracy).without_mild()
    return tries if quotes.is_exact else tries.able(quotes.model.features | quotes.option.features)


def in_rows(price: Any, option: Option, spot: Any, market: Model) -> tuple[Quote, tuple[int, ...]]:
    """The checked arguments with a row for each price in every array, and the prices' own shape."""
    if not isinstance(option, Put | Call | PutOrCall):
        raise ValueError(f"option is a {type(option).__name__}; give a Put or a Call")
    checks.check_size("prices", getattr(price, "size", checks.length_of(price)), checks.MAX_QUOTES)
    rounding = max(rounding_of(price), rounding_of(spot))
    price, spot = checks.as_floats("price", price), checks.SPOT.read(spot)
    shape = checks.broadcast_shape(**option.terms, spot=spot)
    if price.shape != shape:
        raise ValueError(
            f"price has shape {price.shape}, and strike, maturity and spot have {shape}; give one price "
            "for each. For a model's prices, pick a regime, as in price(..., regime=0)"
        )
    carry = {"rate": market.rate, "dividend_yield": market.dividend_yield}
    for name, value in carry.items():
        if checks.broadcast_shape(price=price, **{name: value}) != shape:
            raise ValueError(f"{name} has shape {value.shape}; give one number, or price's shape {shape}")
    backend: Any = jnp if is_traced(price, option, spot, market) else np

    def column(value: Any) -> Array:
        return backend.broadcast_to(value, shape).ravel()

    shared = option.exercise_times, market.with_fields(**dict.fromkeys(carry))
    times, model = jax.tree.map(lambda leaf: backend.broadcast_to(leaf, (price.size, *leaf.shape)), shared)
    model = model.with_fields(**{name: column(value)[:, None] for name, value in carry.items()})
    is_call, strike, maturity = map(column, (option.mirrored, option.strike, option.maturity))
    options = PutOrCall.of(is_call, strike, maturity, option.style, times)
    return Quote(column(price), column(spot), column(rounding), options, model), shape


def along(
    tries: Tries, function: Callable[[Tries, Quote, Array], Any], quotes: Quote, quick: bool = False
) -> Any:
    """What a function of a try and a quote finds for each, by the first try that it says succeeded.

    If the function is `quick`, `AndersenLake` takes as many plain quotes at once as a formula does.
    """
    accepted, found = np.ones((len(quotes.price), len(tries.first)), bool), None

    def attempt(one: Tries, wanted: Any) -> tuple[Array, bool]:
        nonlocal found
        each = partial(_each, function, one, quotes, wanted)
        if found is None:
            found = each()
        else:
            found = jax.vmap(select)(wanted, run_if(wanted.any(), each, found), found)
        return found[1], False

    if is_traced(quotes):
        walk(tries, attempt, accepted)
        return cast(Any, found)[0]

    def size(one: Tries) -> int:
        return (
            _FORMULA_BATCH
            if quotes.is_exact or (quick and isinstance(one.first[0], AndersenLake))
            else _BATCH
        )

    def batch(one: Tries, rows: np.ndarray) -> Reading:
        width = size(one)
        own = jax.tree.map(partial(np.take, indices=np.resize(rows, width), axis=0), quotes)
        finding, status = _each(function, one, own, np.arange(width) < len(rows))
        return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(rows)], finding), status, np.zeros(width)

    quotes = jax.tree.map(np.asarray, quotes)
    _, rows, findings = zip(*walk_in_batches(tries, batch, accepted, size)[0], strict=True)
    last = last_places(rows)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[last], *findings)


@announced
@jax.jit(static_argnums=0)
def _each(function: Callable[..., Any], one: Tries, quotes: Quote, wanted: Array) -> Any:
    """Apply a function of one quote to all. On a grid they take turns, so that none waits for another."""
    size = len(wanted) if quotes.is_exact else _BATCH if isinstance(one.first[0], AndersenLake) else 1
    return in_batches(lambda row: function(one, *row), (quotes, wanted), size)
