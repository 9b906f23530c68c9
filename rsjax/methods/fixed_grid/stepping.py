"""BDF2 steps on FixedGrid between two events, each solving its complementarity problem exactly."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rsjax.inputs.checks import INSTANT
from rsjax.methods.fixed_grid.obstacle import Complementarity, solve_complementarity
from rsjax.methods.fixed_grid.operator import Operator
from rsjax.numerics.tridiagonal import solve_tridiagonal
from rsjax.options import Payoff

# Shortens the last steps: 0 would make them the longest, and 2 would shrink them to nothing.
_EASING = 1.4
# A bound on the largest step, relative to the mean one, that follows from it.
LONGEST_STEP = 1.5


class Obstacle(NamedTuple):
    """The payoff, and what places its edge between nodes.

    Attributes:
        spots: S at expiry, shape (1, nodes). At time τ it is that times exp(−speed·τ).
        rate, dividend_yield: Shape (regimes, 1). Waiting costs the holder of a put r − d·S a year; with
            jumps, d also holds their compensation.
        reach: h/σ. Next to the boundary, the root of the excess over the payoff rises by √cost times
            this in one cell.
        two_sided: Whether there can be a holding region under the exercise region.
    """

    spots: Array
    speed: Array
    payoff: Payoff
    rate: Array
    dividend_yield: Array
    reach: Array
    two_sided: Array

    def at(self, tau: Array) -> tuple[Array, Array]:
        """The payoff, and what waiting costs a year before any gain from switching."""
        spots = self.spots * jnp.exp(-self.speed * tau)
        payoff, peak = self.payoff(spots), self.payoff.peak
        if peak is None:
            return payoff, jnp.where(payoff > 0, self.rate - self.dividend_yield * spots, 0.0)
        # On each side of the peak the payoff is so much cash, and so many shares.
        shares = jnp.where(spots < 1, self.payoff.slope, -1.0)
        cost = self.rate * (peak - shares) + self.dividend_yield * shares * spots
        return payoff, jnp.where((payoff > 0) & (spots != 1), cost, 0.0)


def _clock(fraction: Array) -> Array:
    """Time against the step number: steps start small, for the kink, and end small, for the Greeks."""
    return fraction**2 * (1 + _EASING * (1 - fraction))


class _Span(NamedTuple):
    """What stays fixed between two events. `obstacle` is None if the holder cannot exercise there."""

    operator: Operator
    obstacle: Obstacle | None
    start: Array
    length: Array
    steps: Array


class _Levels(NamedTuple):
    now: Array
    before: Array


def advance(
    operator: Operator, obstacle: Obstacle | None, values: Array, span: Any, loop: Callable[..., Any]
) -> Array:
    """Carry the values across one row of a `Schedule`, by a loop such as `march`."""
    fixed = _Span(operator, obstacle, span.start, span.length, span.steps)
    # A span of no length changes no value, but one step through it carries the derivative in that length.
    steps = jnp.maximum(span.steps, jnp.abs(span.length) < INSTANT * span.start)
    return loop(_step, fixed, _Levels(values, values), steps).now


def _step(span: _Span, k: Array, levels: _Levels, after: _Levels | None = None) -> _Levels:
    (operator, obstacle, start, length, steps), (now, before) = span, levels
    count = jnp.maximum(steps, 1).astype(float)
    earlier, current, later = (_clock((k + offset) / count) for offset in (-1.0, 0.0, 1.0))
    # A ratio of 0 makes the first step implicit Euler.
    ratio = jnp.where(k > 0, (later - current) / (current - earlier), 0.0)
    weight = length * (later - current) * (1 + ratio) / (1 + 2 * ratio)
    guess = now + ratio * (now - before)
    # The coupling is extrapolated as a whole: unlike its parts, it stays small however fast the switching.
    inflow = operator.inflow(guess)
    explicit = inflow - operator.outflow * guess + operator.sharpening(guess)
    right = now + ratio**2 / (1 + 2 * ratio) * (now - before) + weight * explicit
    lower, upper = weight * operator.lower, weight * operator.upper
    diagonal = 1 + weight * operator.rate + lower + upper
    payoff, cost = obstacle.at(start + length * later) if obstacle else (0.0, 0.0)
    if operator.inside is not None:
        # At a level the option is worth nothing, or what exercise pays at the instant before it dies.
        right = jnp.where(operator.inside, right, payoff)
    if obstacle is None:
        return _Levels(solve_tridiagonal(lower, diagonal, upper, right), now)

    cost = jnp.where(cost != 0, cost + operator.outflow * payoff - inflow, 0.0)
    squared_rise = lax.stop_gradient(jnp.where(cost > 0, cost, 0.0) * obstacle.reach**2)
    floor, known = jnp.broadcast_to(payoff, now.shape), after.now if after else None
    problem = Complementarity(lower, diagonal, upper, right, floor, squared_rise)
    return _Levels(solve_complementarity(problem, obstacle.two_sided, known), now)
