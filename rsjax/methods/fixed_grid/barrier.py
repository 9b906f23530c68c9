"""The condition at a barrier. The grid ends at each level, and the value there is given."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.methods.curve import Curve
from rsjax.options import Claim, Levels

# A level is blurred over this share of itself at most, since the cells beside S = 0 are far wider.
_WIDEST = 0.1


class Walls(NamedTuple):
    """The nodes, counted from S = 0, at which the option dies. None where it has no level."""

    first: int | None
    last: Array | None

    def inside(self, size: int) -> Array:
        """Which nodes follow the equation, shape (1, size)."""
        index = jnp.arange(size)[None]
        return (index > (self.first or -1)) & (index < (size if self.last is None else self.last))

    def surviving(self, spots: Array, targets: Array, blurred: Array | bool) -> Array:
        """The share of each node's surroundings that stays alive when the node moves to its target.

        A landing that is merely alive or dead would give an error of first order. So, if it may be `blurred`,
        the share falls smoothly over a cell on each side.
        """
        gaps = jnp.diff(targets, axis=-1)
        cell = jnp.concatenate([gaps[..., :1], (gaps[..., 1:] + gaps[..., :-1]) / 2, gaps[..., -1:]], axis=-1)
        share = jnp.ones_like(targets)
        for wall, inward in ((self.first, 1), (self.last, -1)):
            if wall is not None:
                depth = inward * (targets - spots[wall])
                cells = jnp.clip(depth / jnp.maximum(jnp.minimum(cell, _WIDEST * spots[wall]), 1e-100), -1, 1)
                share *= jnp.where(blurred, 0.5 + cells - cells * jnp.abs(cells) / 2, depth > 0)
        return share


def walls_of(levels: Levels | None, cells: Array) -> Walls | None:
    """The walls of a grid whose first `cells` cells lie between the levels."""
    return levels and Walls(None if levels.lower is None else 1, None if levels.upper is None else cells + 1)


def following(x: Array, levels: Levels) -> Array:
    """The same nodes, but a derivative in a level moves the end on it, and less so its neighbours."""
    for level, end in ((levels.lower, x[0]), (levels.upper, x[-1])):
        if level is not None:
            place = jnp.log(level)
            # The strike keeps its place in its cell, unless it is so near that the cells between would fold.
            distance, few = jnp.abs(x - end), len(x) // 16
            reach = jnp.clip(jnp.abs(end), jnp.minimum(distance[few], distance[-few]), x[-1] - x[0])
            near = jnp.maximum(1 - distance / reach, 0.0)
            on_level = jnp.abs(lax.stop_gradient(place) - end) < 1e-12
            x += (place - lax.stop_gradient(place)) * lax.stop_gradient(on_level * near**2 * (3 - 2 * near))
    return x


def lowest_run(exercised: Array) -> Array:
    """The first run of exercised nodes in each row, since a curve has only one.

    The threat of a killing jump can make a second. It is read like any other nodes, and floored.
    """
    index = np.arange(exercised.shape[1])[None]
    start = jnp.where(exercised, index, index.size).min(axis=1, keepdims=True)
    stop = jnp.where(~exercised & (index > start), index, index.size).min(axis=1, keepdims=True)
    return exercised & (index < stop)


class BarrierCurve(NamedTuple):
    """A `Curve` made of a knock-out's and, for a knock-in, the plain option's."""

    out: Curve
    plain: Curve | None

    def edges(self) -> tuple[Array, Array]:
        return self.out.edges()

    def is_finite(self) -> Array:
        return self.out.is_finite() & (self.plain is None or self.plain.is_finite())

    def blank(self) -> Self:
        return self._make((self.out.blank(), self.plain and self.plain.blank()))

    def read(self, claim: Claim, which: Array, spot: Array) -> tuple[Array, Array]:
        touched = claim.levels is not None and claim.levels.touched(spot)
        value, growth = (jnp.where(touched, 0.0, each) for each in self.out.read(claim, which, spot))
        if self.plain is None:
            return value, growth
        whole, whole_growth = self.plain.read(claim, which, spot)
        return whole - value, whole_growth - growth
