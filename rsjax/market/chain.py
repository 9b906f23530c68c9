"""Price a mixed chain of puts and calls with as few solves, and as few compiled programs, as it needs."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.market.quotes import Quotes
from rsjax.methods.base import Method
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.model import Model, check_model
from rsjax.options import Call, Put
from rsjax.pricing import solve_by
from rsjax.pricing.check import MAX_PRICES, read_regime
from rsjax.pricing.choice import Use, candidates
from rsjax.pricing.plan import MAX_SOLVES
from rsjax.pricing.read import pick_regime
from rsjax.pricing.run import batch_size
from rsjax.runtime import announced, at_once, in_batches, is_traced, on_every_core, select

_LIVE = checks.Limit("maturity", 0, 100, "the quote has expired, so drop it, as select_quotes does")
# Groups are padded to this width at least, so that most chains share one compiled program.
_WIDTH = 128


class Group(NamedTuple):
    """The scalar terms of one solve, and the indices of the `count` quotes it serves, padded by repeats."""

    is_call: Any
    maturity: Any
    strike: Any
    rows: Any
    count: Any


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
    the quotes where you can: traced kinds or maturities compile the pricer twice.

    Args:
        model: The market, such as yesterday's fit. A dated one is moved to the quotes' date, as by `at`.
        quotes: The chain. Bids and asks play no part, and adjusted contracts are priced as standard ones.
        regime, method, accuracy: As for `price`, but `CashKarp` runs only if it is named.

    Returns:
        Prices in the spot's currency, shape `(quotes, regimes)`, or `(quotes,)` with a `regime`.
    """
    check_model(model)
    check_quotes(quotes)
    _LIVE.check(quotes.maturity)
    regime, methods = read_regime(regime, model.regimes), candidates(model, Use.QUOTES, method, accuracy)
    return pick_regime(_price_all(methods, model._on(quotes._day), quotes), regime)


def _price_all(methods: tuple[Method, ...], model: Model, quotes: Quotes) -> Array:
    if len(quotes) == 0:
        return jnp.zeros((0, model.regimes))
    keys = (quotes.is_call, quotes.maturity, None if model.dividends is None else quotes.strike)
    if is_traced(keys):
        return _price_ungrouped(methods, model, quotes)

    groups, traced = _group(quotes, model.dividends), is_traced(model, quotes)
    backend: Any = jnp if traced else np
    strikes, places, width = backend.asarray(quotes.strike), np.empty(len(quotes), int), len(groups[0].rows)
    for index, group in enumerate(groups):
        places[group.rows[: group.count]] = index * width + np.arange(group.count)

    def one(group: Group) -> Array:
        if isinstance(methods[-1], FixedGrid):
            return price_group(methods, model, group, strikes[group.rows], quotes.spot, quotes.exercise)
        # A refusal should speak of the call that was asked for, not of its mirror image.
        option = (Call if group.is_call else Put)(strikes[group.rows], group.maturity, quotes.exercise)
        return solve_by(methods, model, option).price(quotes.spot)

    if traced:
        stacked = Group(*map(np.stack, zip(*groups, strict=True)))
        values = _price_groups(quotes.exercise, methods, model, stacked, strikes, quotes.spot)
    else:
        with at_once():  # inside `jit` too, plain input is priced immediately
            values = np.stack(on_every_core(lambda group: np.asarray(one(group)), groups))
    return checks.as_floats("price", values.reshape(-1, model.regimes)[places])


def check_quotes(quotes: Quotes) -> None:
    """Raise unless this is one chain."""
    if not isinstance(quotes, Quotes):
        raise ValueError(f"quotes is {quotes!r:.80}; give an rsjax.Quotes, such as read_quotes returns")
    if quotes.strike.ndim != 1:
        raise ValueError(f"quotes has shape {quotes.strike.shape}; give one chain, or use jax.vmap")


def _group(quotes: Quotes, dividends: Array | None) -> list[Group]:
    """Split a chain by kind and maturity, and by strike too where a cash dividend is due."""
    maturity, strike = np.asarray(quotes.maturity), np.ones(len(quotes))
    if dividends is not None:
        first = 0 if is_traced(dividends) else np.asarray(dividends)[:, 0].min()
        strike = np.where(maturity >= first - checks.INSTANT, np.asarray(quotes.strike), 1.0)
    # The longest solves come first, so that no core is left with one at the end.
    keys = np.stack([-maturity, np.asarray(quotes.is_call), strike], axis=1)
    keys, which, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    width = max(_WIDTH, 1 << (int(counts.max()) - 1).bit_length())
    checks.check_size("solves for these quotes", len(keys), MAX_SOLVES)
    checks.check_size("prices (solves × the most quotes in one)", len(keys) * width, MAX_PRICES)
    members = np.split(np.argsort(which.ravel(), kind="stable"), np.cumsum(counts)[:-1])
    return [
        Group(np.bool_(call), -time, strike, np.resize(rows, width), len(rows))
        for (time, call, strike), rows in zip(keys, members, strict=True)
    ]


def price_group(
    methods: tuple[Method, ...], model: Model, group: Group, strikes: Array, spot: Array, exercise: str
) -> Array:
    """Prices at the group's strikes, shape (width, regimes). The model and the numbers may be traced.

    A call is the mirrored model's put with spot and strike swapped, so one compiled program serves both.
    """

    def own(call: Any, put: Any) -> Any:
        return select(group.is_call, call, put) if is_traced(group) else call if group.is_call else put

    if model.dividends is None:
        spots = jnp.broadcast_to(spot, strikes.shape)
        model, strikes, spots = own((model._mirror(), spots, strikes), (model, strikes, spots))
        return solve_by(methods, model, Put(strikes, group.maturity, exercise)).price(spots)
    valid, unit = checks.STRIKE.holds(strikes), model._per_strike(jnp.asarray(group.strike))
    strikes = jnp.where(valid, strikes, 1.0)
    unit, strikes, spots = own(
        (unit._mirror(), spot, strikes), (unit._with(_inverted=np.zeros(())), strikes, spot)
    )
    values = solve_by(methods, unit, Put(1.0, group.maturity, exercise)).price(spots / strikes)
    return jnp.where(valid[:, None], jnp.reshape(strikes, (-1, 1)) * values, jnp.nan)


@announced
@partial(jax.jit, static_argnums=0)
def _price_groups(
    exercise: str, methods: tuple[Method, ...], model: Model, groups: Group, strikes: Array, spot: Array
) -> Array:
    def one(group: Group) -> Array:
        return price_group(methods, model, group, strikes[group.rows], spot, exercise)

    return in_batches(one, groups, batch_size(model))


@jax.jit
def _price_ungrouped(methods: tuple[Method, ...], model: Model, quotes: Quotes) -> Array:
    def side(kind: type[Put] | type[Call], wanted: Array) -> Array:
        # A maturity of NaN costs no solve, and leaves the others' gradients intact.
        maturity = jnp.where(wanted, quotes.maturity, jnp.nan)
        option = kind(1.0, 1.0, quotes.exercise)._with(strike=quotes.strike, maturity=maturity)
        return solve_by(methods, model, option).price(quotes.spot)

    return jnp.where(quotes.is_call[:, None], side(Call, quotes.is_call), side(Put, ~quotes.is_call))
