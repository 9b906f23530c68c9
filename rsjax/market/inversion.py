"""The volatility behind one price: the bounds that the price must respect, and the root between them."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.inputs import checks
from rsjax.methods.andersen_lake import AndersenLake
from rsjax.methods.base import Method
from rsjax.methods.black_scholes import european_put, normal_cdf
from rsjax.methods.problem import unit_problem
from rsjax.model import Model, TermStructure
from rsjax.options import Call, Option, Put
from rsjax.pricing.choice import takers
from rsjax.pricing.entry import solve_by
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
    """One price and its terms, all scalars but the last three, which every price shares and may be None."""

    price: Array
    strike: Array
    maturity: Array
    spot: Array
    rate: Array
    dividend_yield: Array
    sign: Array  # 1 for a call and −1 for a put
    rounding: Array  # of the caller's price and spot, relative to them; 0 for float64
    exercise_times: Array | None
    dividends: Array | None
    term_structure: TermStructure | None

    def carry(self, times: Array) -> tuple[Array, Array]:
        """The rate and the yield, each added up from today to some times."""
        earned, paid, pieces = self.rate * times, self.dividend_yield * times, self.term_structure
        if pieces is None:
            return earned, paid
        lengths = pieces._lengths(times)
        return earned + lengths @ pieces.rate_shift, paid + lengths @ pieces.yield_shift

    def pieces(self) -> tuple[Array, Array, Array]:
        """The start, the rate and the yield of each piece, shape (pieces,)."""
        pieces = self.term_structure
        if pieces is None:
            return jnp.zeros(1), self.rate[None], self.dividend_yield[None]
        starts = jnp.append(0.0, pieces.times[:-1])
        return starts, self.rate + pieces.rate_shift, self.dividend_yield + pieces.yield_shift

    def as_put(self) -> "Quote":
        """The put that has the same price at every volatility, if there are no cash dividends."""
        call, pieces = self.sign > 0, self.term_structure
        return self._replace(
            term_structure=pieces and select(call, pieces._mirror(), pieces),
            strike=jnp.where(call, self.spot, self.strike),
            spot=jnp.where(call, self.strike, self.spot),
            rate=jnp.where(call, self.dividend_yield, self.rate),
            dividend_yield=jnp.where(call, self.rate, self.dividend_yield),
        )


class Pricer(NamedTuple):
    """What shapes the compiled pricer. Without cash dividends `kind` is `Put`, and serves calls too."""

    style: str
    kind: type[Put] | type[Call]
    methods: tuple[Method, ...]

    def is_exact(self, quote: Quote) -> bool:
        """Whether Black and Scholes' formula is the price."""
        return self.style == "european" and quote.dividends is None

    def is_integral(self, quote: Quote) -> bool:
        """Whether the first method is `AndersenLake`, and prices this kind of quote."""
        constant = quote.dividends is None and quote.term_structure is None
        return isinstance(self.methods[0], AndersenLake) and self.style == "american" and constant

    def __call__(self, volatility: Array, quote: Quote) -> Array:
        if self.is_exact(quote):
            return european_value(volatility, quote)
        model, option, spot = self._arguments(volatility, quote)
        return solve_by(self.methods, model, option).price(spot)[0]

    def trial(self, volatility: Array, quote: Quote, memory: Any, wanted: Array) -> tuple[Array, Any]:
        """A price within a search, and what the next one can start from. Only `AndersenLake` remembers."""
        method = self.methods[0]
        if not (isinstance(method, AndersenLake) and self.is_integral(quote)):
            return self(volatility, quote), memory
        model, put, spot = self._arguments(volatility, quote)
        problem = unit_problem(model, put)
        covered = takers((method,), problem)[0]
        curve, memory = method._solve_near(replace(problem, wanted=wanted & covered), memory)
        curves, moneyness = jax.tree.map(lambda leaf: leaf[None], (curve, (spot / put.strike)[None]))
        value = put.strike * curves.read(problem, np.zeros(1, int), moneyness)[0][0, 0]
        return jnp.where(covered & curve.finite, value, jnp.nan), memory

    def _arguments(self, volatility: Array, quote: Quote) -> tuple[Model, Option, Array]:
        quote = quote.as_put() if quote.dividends is None else quote
        pieces = quote.term_structure and quote.term_structure.replace(volatility_scale=1)
        model = Model([[0.0]], quote.rate, volatility, quote.dividend_yield, None, quote.dividends, pieces)
        exercise = self.style if quote.exercise_times is None else quote.exercise_times
        return model, self.kind(quote.strike, quote.maturity, exercise), quote.spot


def european_value(volatility: Array, quote: Quote) -> Array:
    """Black and Scholes' price, without the cash dividends."""
    put = quote.as_put()
    rate, income = (total / put.maturity for total in put.carry(put.maturity))
    return put.strike * european_put(jnp.log(put.spot / put.strike), put.maturity, rate, income, volatility)


def lower_bound(style: str, quote: Quote) -> Array:
    """The price at volatility 0: the best discounted payoff along the forward."""
    dividends = jnp.zeros((0, 2)) if quote.dividends is None else quote.dividends
    maturity, dates = quote.maturity, dividends[:, 0]
    worth = dividends[:, 1] / jnp.exp(jnp.subtract(*quote.carry(dates)))

    def shares(times: Array, slack: float) -> Array:
        """The spot less the dividends paid by then; the slack decides about one on the very date."""
        paid = jnp.where(dates[None] <= times[:, None] + slack, worth[None], 0.0).sum(axis=1)
        return jnp.maximum(quote.spot - paid, 0.0)

    def legs(times: Array, slack: float) -> tuple[Array, Array]:
        """Today's value of the share and of the strike, delivered then."""
        earned, paid = quote.carry(times)
        return shares(times, slack) * jnp.exp(-paid), quote.strike * jnp.exp(-earned)

    def gain(times: Array, slack: float) -> Array:
        forward = jnp.subtract(*legs(times, slack))
        return jnp.where(times <= maturity + checks.INSTANT, quote.sign * forward, 0.0).max(initial=0.0)

    best = gain(maturity[None], checks.INSTANT)
    if quote.exercise_times is not None:
        return jnp.maximum(best, gain(quote.exercise_times, -checks.INSTANT))
    if style == "european":
        return best
    # The best time is an event, or else where the yield on the share equals the interest on the strike.
    starts, rates, yields = quote.pieces()
    edges = jnp.append(starts, dates)
    piece = (starts[None, 1:] <= edges[:, None]).sum(axis=1)
    r, d, (share, cash) = rates[piece], yields[piece], legs(edges, checks.INSTANT)
    turns = edges + jnp.nan_to_num(jnp.log(r * cash / (d * share)) / (r - d))
    times = jnp.concatenate([edges, jnp.clip(turns, 0, maturity)])
    return jnp.maximum(best, jnp.maximum(gain(times, checks.INSTANT), gain(times, -checks.INSTANT)))


def upper_bound(style: str, quote: Quote) -> Array:
    """What no volatility exceeds: the strike of a put or the spot of a call, discounted if it must wait."""
    put = quote.as_put()
    starts = put.pieces()[0][: 0 if style == "european" else None]
    times = jnp.append(jnp.minimum(starts, put.maturity), put.maturity)
    return put.strike * jnp.exp(-put.carry(times)[0]).max()


class _Rise(NamedTuple):
    width: Array
    going: Array
    steps: Array


def european_root(quote: Quote) -> Array:
    """The volatility at which `european_value` is the price; infinite if above the highest.

    The logarithm of the time value is concave in the width σ·√T. So Newton's method, started under the root,
    rises to it and never passes it.
    """
    put, root_time = quote.as_put(), jnp.sqrt(quote.maturity)
    earned, paid = put.carry(put.maturity)
    cash, share = put.strike * jnp.exp(-earned), put.spot * jnp.exp(-paid)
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
    memory: Any


def secant_root(pricer: Pricer, quote: Quote, floor: Array, guess: Array, needed: Array) -> Array:
    """The volatility at which the pricer gives the price; infinite if above the highest, NaN on failure.

    The secant runs on the square root of the time value, which is nearly linear even where the option is
    about to be exercised. Where it leaves the bracket, bisection takes over.
    """
    guess, zero = jnp.clip(guess, 0.01, HIGHEST), jnp.zeros(())
    slope = jax.grad(european_value)(guess, quote) / (2 * jnp.sqrt(quote.price - floor))
    start = _Search(guess, zero, zero + jnp.inf, zero + jnp.nan, zero, slope, jnp.int32(0), ~needed, None)
    method, first_tolerance = pricer.methods[0], _TOLERANCE
    if isinstance(method, AndersenLake) and pricer.is_integral(quote):
        start = start._replace(memory=jnp.ones(method.points))
        if method.points >= 2 * _ROUGH.points:
            rough = pricer._replace(methods=(_ROUGH,))
            near = start._replace(memory=jnp.ones(_ROUGH.points))
            near = _secant(rough, quote, floor, near, _ROUGH_TOLERANCE, _ROUGH_TOLERANCE)
            found, memory = near.done & jnp.isfinite(near.trial), method._correction_from(near.memory)
            start = select(found, start._replace(trial=near.trial, slope=near.slope, memory=memory), start)
            first_tolerance = jnp.where(found, _ROUGH_TOLERANCE, _TOLERANCE)
    end = _secant(pricer, quote, floor, start, _TOLERANCE, first_tolerance)
    return jnp.where(end.done, end.trial, jnp.nan)


def _secant(
    pricer: Pricer, quote: Quote, floor: Array, start: _Search, tolerance: float, first: Any
) -> _Search:
    """Search until a step is within the tolerance, or the very first step is within `first`."""
    wanted = jnp.sqrt(quote.price - floor)

    def step(s: _Search) -> _Search:
        value, memory = pricer.trial(s.trial, quote, s.memory, ~s.done)
        miss = jnp.sqrt(jnp.maximum(value - floor, 0.0)) - wanted
        low, high = jnp.where(miss < 0, s.trial, s.low), jnp.where(miss < 0, s.high, s.trial)
        slope = jnp.where(jnp.isnan(s.last), s.slope, (miss - s.last_miss) / (s.trial - s.last))
        secant = s.trial - miss / slope
        # A price with no time value says nothing of the slope.
        sloped = value - floor > 1e-13 * quote.strike
        trusted = sloped & (secant >= low) & (secant <= high) & ((s.solves < _PATIENCE) | (s.solves % 2 == 0))
        trial = jnp.minimum(jnp.where(trusted, secant, jnp.minimum((low + high) / 2, 2 * s.trial)), HIGHEST)
        trial = jnp.where(jnp.isnan(miss), jnp.nan, jnp.where(low >= HIGHEST, jnp.inf, trial))
        done = ~jnp.isfinite(trial) | (jnp.abs(trial - s.trial) < jnp.where(s.solves == 0, first, tolerance))
        last = select(sloped, (s.trial, miss, slope), (s.last, s.last_miss, s.slope))
        return _Search(trial, low, high, *last, s.solves + 1, done, memory)

    return lax.while_loop(lambda s: ~s.done & (s.solves < _MAX_SOLVES), step, start)
