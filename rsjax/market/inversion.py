"""The volatility behind one price: the bounds that the price must respect, and the root between them."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.inputs import checks
from rsjax.methods.andersen_lake import AndersenLake
from rsjax.methods.black_scholes import european_put, normal_cdf
from rsjax.methods.problem import unit_problem
from rsjax.methods.status import Status
from rsjax.model import Model
from rsjax.options import PutOrCall
from rsjax.pricing.entry import solve_by
from rsjax.pricing.tries import Tries
from rsjax.runtime import select

HIGHEST = checks.VOLATILITY.high
# The search ends at a step this small. Bisection alone gets there in 26 solves, so the limit is generous.
_TOLERANCE, _MAX_SOLVES = 1e-7, 64
# After this many solves the secant has stalled, so every other step bisects.
_PATIENCE = 10
# A cheap search by these settings comes first. It leaves a volatility and a slope so near that a first step
# of the real search within this tolerance needs no second.
_ROUGH, _ROUGH_TOLERANCE = AndersenLake(6, 6, 16), 1e-5
# Newton's method for a European ends at a step under this share of the root, which leaves about its square.
# It usually takes five steps, and up to 40 for a price within rounding of its upper bound.
_NEWTON_TOLERANCE, _NEWTON_STEPS = 1e-8, 64


class Quote(NamedTuple):
    """One price, and all that it depends on.

    Attributes:
        rounding: Of the caller's price and spot, relative to them; 0 for float64.
        model: It has one regime, whose volatility is the unknown.
    """

    price: Array
    spot: Array
    rounding: Array
    option: PutOrCall
    model: Model

    @property
    def is_exact(self) -> bool:
        """Whether Black and Scholes' formula is the price."""
        return self.option.style == "european" and self.model.dividends is None

    def as_put(self) -> tuple[Model, Array, Array]:
        """The model, strike and spot of the put with the same price, if there are no cash dividends."""
        is_call, strike = self.option.mirrored, self.option.strike
        model = select(is_call, self.model.mirror(), self.model)
        return model, self.option.unit(self.spot), jnp.where(is_call, strike, self.spot)

    def at(self, volatility: Any) -> "Quote":
        """With a volatility to price it at."""
        return self._replace(model=self.model.with_fields(volatility=volatility[..., None]))


def value_of(one: Tries, quote: Quote, wanted: Array) -> tuple[Array, Array]:
    """The price at the quote's volatility, and its `Status`. One that is not wanted costs no solve."""
    if quote.is_exact:
        return european_value(quote.model.volatility[0], quote), jnp.int32(Status.OK)
    option = quote.option.with_fields(maturity=quote.option.maturity * wanted)
    solution = solve_by(one, quote.model, option)
    return solution.price(quote.spot)[0], solution.status


def _trial(one: Tries, quote: Quote, wanted: Array, memory: Any) -> tuple[Array, Array, Any]:
    """The same within a search, and what the next can start from. Only `AndersenLake` remembers."""
    if not isinstance(method := one.first[0], AndersenLake):
        return *value_of(one, quote, wanted), memory
    option, problem = quote.option, unit_problem(quote.model, quote.option)
    covered = one.accept(problem)[0]
    curve, memory = method.solve_near(replace(problem, wanted=wanted & covered), memory)
    curves, moneyness = jax.tree.map(lambda leaf: leaf[None], (curve, option.moneyness(quote.spot)[None]))
    value = option.unit(quote.spot) * curves.read(option.claim, np.zeros(1, int), moneyness)[0][0, 0]
    return jnp.where(covered & curve.is_finite(), value, jnp.nan), jnp.int32(Status.OK), memory


def european_value(volatility: Array, quote: Quote) -> Array:
    """Black and Scholes' price, without the cash dividends."""
    (model, strike, spot), maturity = quote.as_put(), quote.option.maturity
    rate, income = (total / maturity for total in model.carry(maturity))
    return strike * european_put(jnp.log(spot / strike), maturity, rate, income, volatility)


def pieces_of(model: Model) -> tuple[Array, Array, Array]:
    """The start, the rate and the yield of each piece in one regime, shape (pieces,)."""
    pieces = model.term_structure
    if pieces is None:
        return jnp.zeros(1), model.rate, model.dividend_yield
    starts = jnp.append(0.0, pieces.times[:-1])
    return starts, model.rate + pieces.rate_shift, model.dividend_yield + pieces.yield_shift


def lower_bound(quote: Quote) -> Array:
    """The price at volatility 0: the best discounted payoff along the forward."""
    model, option = quote.model, quote.option
    dividends = jnp.zeros((0, 2)) if model.dividends is None else model.dividends
    maturity, dates, sign = option.maturity, dividends[:, 0], jnp.where(option.mirrored, 1.0, -1.0)
    worth = dividends[:, 1] / jnp.exp(jnp.subtract(*model.carry(dates)))

    def shares(times: Array, slack: float) -> Array:
        """The spot less the dividends paid by then; the slack decides about one on the very date."""
        paid = jnp.where(dates[None] <= times[:, None] + slack, worth[None], 0.0).sum(axis=1)
        return jnp.maximum(quote.spot - paid, 0.0)

    def legs(times: Array, slack: float) -> tuple[Array, Array]:
        """Today's value of the share and of the strike, delivered then."""
        earned, paid = model.carry(times)
        return shares(times, slack) * jnp.exp(-paid), option.strike * jnp.exp(-earned)

    def gain(times: Array, slack: float) -> Array:
        forward = jnp.subtract(*legs(times, slack))
        return jnp.where(times <= maturity + checks.INSTANT, sign * forward, 0.0).max(initial=0.0)

    best = gain(maturity[None], checks.INSTANT)
    if option.exercise_times is not None:
        return jnp.maximum(best, gain(option.exercise_times, -checks.INSTANT))
    if option.style == "european":
        return best
    # The best time is an event, or else where the yield on the share equals the interest on the strike.
    starts, rates, yields = pieces_of(model)
    edges = jnp.append(starts, dates)
    piece = (starts[None, 1:] <= edges[:, None]).sum(axis=1)
    r, d, (share, cash) = rates[piece], yields[piece], legs(edges, checks.INSTANT)
    turns = edges + jnp.nan_to_num(jnp.log(r * cash / (d * share)) / (r - d))
    times = jnp.concatenate([edges, jnp.clip(turns, 0, maturity)])
    return jnp.maximum(best, jnp.maximum(gain(times, checks.INSTANT), gain(times, -checks.INSTANT)))


def upper_bound(quote: Quote) -> Array:
    """What no volatility exceeds: the strike of a put or the spot of a call, discounted if it must wait."""
    (model, strike, _), maturity = quote.as_put(), quote.option.maturity
    starts = pieces_of(model)[0][: 0 if quote.option.style == "european" else None]
    return strike * jnp.exp(-model.carry(jnp.append(jnp.minimum(starts, maturity), maturity))[0]).max()


class _Rise(NamedTuple):
    width: Array
    going: Array
    steps: Array


def european_root(quote: Quote) -> Array:
    """The volatility at which `european_value` is the price; infinite if above the highest.

    The logarithm of the time value is concave in the width σ·√T. So Newton's method, started under the root,
    rises to it and never passes it.
    """
    (model, strike, spot), root_time = quote.as_put(), jnp.sqrt(quote.option.maturity)
    earned, paid = model.carry(quote.option.maturity)
    cash, share = strike * jnp.exp(-earned), spot * jnp.exp(-paid)
    # In units of the lesser of those two, the time value is N(−d) − ratio·N(−d − width).
    lesser, ratio = jnp.minimum(cash, share), jnp.maximum(cash / share, share / cash)
    wanted, distance = (quote.price - jnp.maximum(cash - share, 0.0)) / lesser, jnp.log(ratio)

    def step(last: _Rise) -> _Rise:
        d = distance / last.width - last.width / 2
        value = normal_cdf(-d) - ratio * normal_cdf(-d - last.width)
        rise = jnp.log(wanted / value) * value * jnp.exp(d * d / 2) * (2 * np.pi) ** 0.5
        # Only rounding can ask for a step back, or for NaN.
        width = last.width + jnp.where(rise > 0, rise, 0.0)
        return _Rise(
            width, (rise > _NEWTON_TOLERANCE * width) & (width < HIGHEST * root_time), last.steps + 1
        )

    # The time value is under its tangent at the money, and under √ratio·exp(−distance² / 2·width²).
    tail = distance / jnp.sqrt(distance - 2 * jnp.log(wanted))
    least = jnp.maximum(wanted * (2 * np.pi / ratio) ** 0.5, tail)
    start = _Rise(least, (wanted > 0) & (wanted < 1), jnp.int32(0))
    root = (
        lax.while_loop(lambda last: last.going & (last.steps < _NEWTON_STEPS), step, start).width / root_time
    )
    too_high = (wanted >= 1) | (root > HIGHEST * (1 - 1e-12))
    return jnp.where(wanted <= 0, 0.0, jnp.where(too_high, jnp.inf, root))


class _Search(NamedTuple):
    """The next trial and its bracket, the last trial with time value, and the slope of the miss."""

    trial: Array
    low: Array
    high: Array
    last: Array
    last_miss: Array
    slope: Array
    solves: Array
    done: Array
    status: Array
    memory: Any


def secant_root(one: Tries, quote: Quote, floor: Array, guess: Array, needed: Array) -> tuple[Array, Array]:
    """The volatility at which the method gives the price; infinite if above the highest, NaN on failure.

    It also returns the `Status` of the last solve.

    The secant runs on the square root of the time value, which is nearly linear even where the option is
    about to be exercised. Where it leaves the bracket, bisection takes over.
    """
    guess, zero = jnp.clip(guess, 0.01, HIGHEST), jnp.zeros(())
    slope = jax.grad(european_value)(guess, quote) / (2 * jnp.sqrt(quote.price - floor))
    none = jnp.int32(0)
    start = _Search(guess, zero, zero + jnp.inf, zero + jnp.nan, zero, slope, none, ~needed, none, None)
    first_tolerance = _TOLERANCE
    if isinstance(method := one.first[0], AndersenLake):
        start = start._replace(memory=jnp.ones(method.points))
        if method.points >= 2 * _ROUGH.points:
            near = start._replace(memory=jnp.ones(_ROUGH.points))
            near = _secant(Tries((_ROUGH,)), quote, floor, near, _ROUGH_TOLERANCE, _ROUGH_TOLERANCE)
            found, memory = near.done & jnp.isfinite(near.trial), method.correction_from(near.memory)
            start = select(found, start._replace(trial=near.trial, slope=near.slope, memory=memory), start)
            first_tolerance = jnp.where(found, _ROUGH_TOLERANCE, _TOLERANCE)
    end = _secant(one, quote, floor, start, _TOLERANCE, first_tolerance)
    return jnp.where(end.done, end.trial, jnp.nan), end.status


def _secant(one: Tries, quote: Quote, floor: Array, start: _Search, tolerance: float, first: Any) -> _Search:
    """Search until a step is within the tolerance, or the very first step is within `first`."""
    wanted = jnp.sqrt(quote.price - floor)

    def step(s: _Search) -> _Search:
        value, status, memory = _trial(one, quote.at(s.trial), ~s.done, s.memory)
        miss = jnp.sqrt(jnp.maximum(value - floor, 0.0)) - wanted
        low, high = jnp.where(miss < 0, s.trial, s.low), jnp.where(miss < 0, s.high, s.trial)
        slope = jnp.where(jnp.isnan(s.last), s.slope, (miss - s.last_miss) / (s.trial - s.last))
        secant = s.trial - miss / slope
        # A price with no time value says nothing of the slope.
        sloped = value - floor > 1e-13 * quote.option.strike
        trusted = sloped & (secant >= low) & (secant <= high) & ((s.solves < _PATIENCE) | (s.solves % 2 == 0))
        trial = jnp.minimum(jnp.where(trusted, secant, jnp.minimum((low + high) / 2, 2 * s.trial)), HIGHEST)
        trial = jnp.where(jnp.isnan(miss), jnp.nan, jnp.where(low >= HIGHEST, jnp.inf, trial))
        done = ~jnp.isfinite(trial) | (jnp.abs(trial - s.trial) < jnp.where(s.solves == 0, first, tolerance))
        last = select(sloped, (s.trial, miss, slope), (s.last, s.last_miss, s.slope))
        return _Search(trial, low, high, *last, s.solves + 1, done, status, memory)

    return lax.while_loop(lambda s: ~s.done & (s.solves < _MAX_SOLVES), step, start)
