"""The mean value just after a shock, at each of FixedGrid's nodes.

A shock multiplies S by a fixed factor, and then by a lognormal one whose mean is 1. For values that are
linear in S between the nodes, the mean under the second is a sum of Black and Scholes' terms. It is far
smoother than the values, so it is found at a few samples and read between them.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.methods.fixed_grid.barrier import Walls
from rsjax.methods.fixed_grid.resampling import Resampler, resampler, spots_of
from rsjax.model import Shocks
from rsjax.numerics.normal import black_put, tail
from rsjax.runtime import stored

# A shock is blurred until it covers this share of a cell, so that even one of a fixed size feels no node's
# place. That errs like the square of the cell, which extrapolation removes.
_BLUR = 0.65
# The samples are read by quintics. Cubics need twice as many.
_POINTS = 6


class Samples(NamedTuple):
    """Where the mean is found, in ln S, and the variance of the blur there, shape (regimes, samples)."""

    x: Array
    blur: Array

    def coarsened(self, factor: Array) -> "Samples":
        """For cells that are wider by a factor."""
        return self._replace(blur=self.blur * factor**2)


def samples_at(places: Array, x: Array, shocks: Shocks) -> Samples:
    """For a grid of nodes x. The blur covers a cell where a shock lands, and one where it starts."""
    middles, gaps = (x[1:] + x[:-1]) / 2, jnp.diff(x)
    starts = places[None] - shocks.log_factor[:, None]
    wanted = _BLUR**2 * (
        jnp.interp(places, middles, gaps)[None] ** 2 + jnp.interp(starts, middles, gaps) ** 2
    )
    # A deviation that covers the coarser grid's cells needs none. The fading is smooth, for the quintics.
    return Samples(places, wanted**2 / (wanted + shocks.deviation[:, None] ** 2 / 4))


class AfterShock(NamedTuple):
    """The shares of the nodes in each sample, shape (nodes, regimes, samples), and how to read those."""

    intensity: Array
    shares: Array
    read: Resampler

    def __call__(self, values: Array) -> Array:
        """The mean at each node, times the intensity."""
        means = jnp.einsum("nms,mn->ms", self.shares, stored(values))
        return stored(self.read(self.intensity * jnp.concatenate([values[:, :1], means], axis=1)))


def after_shock(shocks: Shocks, x: Array, samples: Samples, walls: Walls | None) -> AfterShock:
    """For nodes at ln S = x. A shock that lands past a wall or past the last node finds 0."""
    spots, centre = spots_of(x), samples.x[None, None]
    width, forward = stored((jnp.sqrt(shocks.deviation[:, None] ** 2 + samples.blur)[None], jnp.exp(centre)))
    steepness, edges = stored((1 / width, spots[:, None, None]))

    def d2(places: Array) -> Array:
        return (centre - places[:, None, None]) * steepness - width / 2

    # The slope of a put's price in its strike is the chance of landing lower, here averaged over each cell.
    puts = stored(black_put(edges[1:], forward, d2(x), width))
    lower = jnp.diff(puts, axis=0, prepend=0.0) * stored(1 / jnp.diff(edges, axis=0))
    first, last = (None, None) if walls is None else (walls.first, walls.last)
    least = jnp.zeros_like(width) if first is None else tail(d2(x[first - 1][None]))
    most = tail(d2(x[-1 if last is None else last - 1][None]))
    cells = np.arange(len(x))[:, None, None]
    lower = lower if first is None else jnp.where(cells < first, least, lower)
    lower = lower if last is None else jnp.where(cells < last, lower, most)
    shares = jnp.diff(stored(jnp.concatenate([least, stored(lower), most])), axis=0)
    landings, rows = spots[None] * jnp.exp(shocks.log_factor)[:, None], np.arange(len(samples.blur))[:, None]
    read = resampler(spots_of(samples.x), landings, rows, points=_POINTS)
    return AfterShock(shocks.intensity[:, None], stored(shares), read)
