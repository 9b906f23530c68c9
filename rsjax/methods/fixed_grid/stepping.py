"""BDF2 steps on FixedGrid between two events, each solving its complementarity problem exactly."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rsjax.methods.fixed_grid.operator import Operator
from rsjax.numerics.loops import march
from rsjax.numerics.obstacle import Complementarity, solve_complementarity
from rsjax.numerics.tridiagonal import solve_tridiagonal

# The largest step over the mean one, under `_clock`.
STEP_SPREAD = 1.5


class Obstacle(NamedTuple):
    """The payoff, and what places its edge between nodes.

    Attributes:
        spots: S at expiry, shape (1, nodes). At time τ it is that times exp(−speed·τ).
        wing: A butterfly's, or None for a put.
        rate, dividend_yield: Shape (regimes, 1). Waiting costs the holder of a put r − d·S a year; with
            jumps, d also holds their compensation.
        reach: h/σ. Next to the boundary, the root of the excess over the payoff rises by √cost times
            this in one cell.
        two_sided: Whether there can be a holding region under the exercise region.
    """

    spots: Array
    speed: Array
    wing: Array | None
    rate: Array
    dividend_yield: Array
    reach: Array
    two_sided: Array

    def at(self, tau: Array) -> tuple[Array, Array]:
        """The payoff, and what waiting costs a year before any gain from switching."""
        spots = self.spots * jnp.exp(-self.speed * tau)
        if self.wing is None:
            side, level = 1.0, 1.0
        else:
            side = jnp.sign(spots - 1)
            level = side + self.wing
        payoff = jnp.maximum(
            level - side * spots if self.wing is None else self.wing - jnp.abs(spots - 1), 0.0
        )
        cost = self.rate * level - self.dividend_yield * side * spots
        return payoff, jnp.where((payoff > 0) & (side != 0), cost, 0.0)


def _clock(fraction: Array) -> Array:
    """Time against the step number: steps start small, for the kink, and end small, for the Greeks."""
    return fraction**2 * (1 + 1.4 * (1 - fraction))


def advance(
    operator: Operator,
    obstacle: Obstacle | None,
    values: Array,
    span: tuple[Array, Array],
    steps: Array,
    limit: int,
) -> Array:
    """Carry the values across a span of time to expiry, given as its start and its length."""
    return march(_step, (operator, obstacle, span, steps), (values, values), steps, limit, recall=True)[0]


def _step(
    params: tuple, k: Array, state: tuple[Array, Array], after: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    operator, obstacle, (start, length), steps = params
    now, before = state
    earlier, current, later = (
        _clock((k + offset) / jnp.maximum(steps, 1).astype(float)) for offset in (-1.0, 0.0, 1.0)
    )
    # A ratio of 0 makes the first step implicit Euler.
    ratio = jnp.where(k > 0, (later - current) / (current - earlier), 0.0)
    weight = length * (later - current) * (1 + ratio) / (1 + 2 * ratio)
    guess = now + ratio * (now - before)
    # The coupling is extrapolated as a whole: unlike its parts, it stays small however fast the switching.
    inflow = operator.inflow(guess)
    right = (
        now
        + ratio**2 / (1 + 2 * ratio) * (now - before)
        + weight * (inflow - operator.outflow * guess + operator.sharpening(guess))
    )
    lower, upper = weight * operator.lower, weight * operator.upper
    diagonal = 1 + weight * operator.rate + lower + upper
    if obstacle is None:
        return solve_tridiagonal(lower, diagonal, upper, right), now

    payoff, cost = obstacle.at(start + length * later)
    cost = jnp.where(cost != 0, cost + operator.outflow * payoff - inflow, 0.0)
    root = jnp.sqrt(lax.stop_gradient(jnp.maximum(cost, 0.0)))
    problem = Complementarity(
        lower,
        diagonal,
        upper,
        right,
        jnp.broadcast_to(payoff, now.shape),
        root * obstacle.reach,
    )
    return solve_complementarity(problem, obstacle.two_sided, after[0] if after else None), now
