"""From the last state to today's curve."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rsjax.methods.curve import NOWHERE
from rsjax.methods.grid_curve import GridCurve, front_fixed_curve
from rsjax.methods.spectral.elements import elements
from rsjax.methods.spectral.market import INNER, Market, european_excess
from rsjax.methods.spectral.stepping import BDF, State
from rsjax.numerics.chebyshev import times
from rsjax.numerics.dense import combine
from rsjax.runtime import select


class Samples(NamedTuple):
    """Today's ln S, value and growth in τ, each of shape (regimes, 2, samples)."""

    x: Array
    value: Array
    growth: Array


def sampled(market: Market, state: State) -> Samples:
    """Differences of these samples give far smoother Greeks than a polynomial has at its ends."""
    (values, *_), (depth, *_), time = state.values, state.depths, market.maturity
    grid, bdf = elements(values.shape[-1]), _last_weights(market)
    # The nodes move with the frame, and the growth is that at a fixed spot.
    stretch = INNER * (combine(bdf, state.depths) / depth)[:, None, None]
    growth = values + combine(bdf, state.values) - stretch * grid.y[None] * times(values, grid.slope[None])
    x = market.lengths(depth) * grid.samples[None]
    own, own_growth = jax.jvp(lambda tau: european_excess(market, tau, x), (time,), (jnp.ones_like(time),))
    value = own + time * times(values, grid.sampling[None]) - INNER * jnp.expm1(x)
    return Samples(x, value, own_growth + times(growth, grid.sampling[None]))


def _last_weights(market: Market) -> Array:
    """Those of the last four values in τ·∂/∂τ today."""
    return BDF[3] * market.clock(market.steps)[1]


def curve_of(market: Market, state: State, samples: Samples) -> GridCurve:
    """The two elements' samples as one line."""
    (x, value, growth), depth, time = samples, state.depths[0], market.maturity

    def joined(both: Array, first: Array) -> Array:
        first = jnp.where(market.european, both[:, 0, -1], first)
        return jnp.concatenate([first[:, None], both[:, 0, -2:0:-1], both[:, 1]], axis=1)

    # The first sample moves onto the boundary, but stays clear of the second.
    boundary = jnp.minimum(-depth - state.miss, (x[:, 0, -1] + x[:, 0, -2]) / 2)
    curve = front_fixed_curve(
        joined(x, boundary), joined(value, -jnp.expm1(boundary)), joined(growth, 0 * depth)
    )
    bond = jnp.exp(-market.rate * time)
    held = curve._replace(
        upper=jnp.full_like(boundary, NOWHERE),
        zero_value=bond + time * state.at_zero[0],
        zero_growth=state.at_zero[0] + combine(_last_weights(market), state.at_zero) - market.rate * bond,
    )
    return select(market.european, held, curve)
