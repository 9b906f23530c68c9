"""An estimate of a solve's largest error, relative to the strike, from the signs of its five sources."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.methods.spectral.elements import elements
from rsjax.methods.spectral.market import Market, others
from rsjax.methods.spectral.stepping import State
from rsjax.methods.spectral.today import Samples

# The weight of each sign. They were set on seeds from 10,000 of `wide_market` in tests/markets.py, so that
# the error is about half the sum, and hardly ever three times it.
_WEIGHTS = {"steps": 0.005, "frames": 3.0, "kinks": 0.001, "series": 1.0, "samples": 0.08}
# A call multiplies the error of its put by S/K. It counts up to this far from the strike in ln S.
_NEAR = 1.5
# The series of an element is judged by this many last terms.
_TAIL = 4
# With fewer nodes than this the signs understate the error, and count for more in proportion.
_FINE = 32


def error_of(market: Market, state: State, samples: Samples, mirrored: Array | bool) -> Array:
    """It is huge if the march diverged."""
    signs = _signs(market, state, samples, mirrored)
    total = jnp.stack([weight * signs[name].max() for name, weight in _WEIGHTS.items()]).sum()
    return total * max(_FINE / state.values[0].shape[-1], 1)


def _signs(market: Market, state: State, samples: Samples, mirrored: Array | bool) -> dict[str, Array]:
    (values, *_), (depth, *_) = state.values, state.depths
    grid, width = elements(values.shape[-1]), market.volatility * jnp.sqrt(market.maturity)

    def stake(x: Array) -> Array:
        return jnp.exp(mirrored * jnp.clip(-x, 0, _NEAR))

    lengths, at_frames = market.lengths(depth), stake(-depth)
    tails = (values[..., None] * grid.series[None, None, :, -_TAIL:]).sum(axis=-2)
    return {
        "steps": stake(lengths * grid.y[None]) * state.signs.surprise,
        # A frame that has fallen by many of its own widths is one that hardly feels its boundary.
        "frames": at_frames * state.signs.astray * (depth - market.start) / width,
        "kinks": at_frames * _kinks(market, depth, values.shape[-1]),
        "series": stake(lengths) * market.maturity * jnp.abs(tails).mean(axis=-1, keepdims=True),
        "samples": stake(samples.x[..., 3:-3]) * jnp.abs(jnp.diff(samples.value, 6)),
    }


def _kinks(market: Market, depth: Array, nodes: int) -> Array:
    """What each regime loses by seeing the jump in another's gamma between two of its own nodes."""
    cost = jnp.maximum(market.rate - market.dividend_yield * jnp.exp(-depth), 0)
    gamma, place = 2 * cost / market.volatility**2, jnp.minimum(others(depth) / depth[None], 1)
    spacing = depth[None] * np.pi / nodes * jnp.sqrt(place * (1 - place))
    # The error of that source builds up over the option's life, or over a stay in the regime.
    lasting = market.maturity / (1 + market.switching.sum(axis=0) * market.maturity)
    return (market.switching * others(gamma) * spacing**3).sum(axis=0) * jnp.sqrt(lasting) / market.volatility
