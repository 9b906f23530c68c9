"""Read values between nodes, at places that stay the same from step to step."""

from functools import reduce
from operator import add
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.methods.fixed_grid.barrier import Walls
from rsjax.numerics.interpolation import take, take_rows
from rsjax.runtime import stored


class Resampler(NamedTuple):
    """Reads values between nodes by polynomials in S: the first of a few nodes, and their weights."""

    first: Array
    weights: list[Array]

    def __call__(self, values: Array) -> Array:
        # With each node's next few beside it, one read finds them all, and a gradient needs one write.
        flat, points = stored(values.ravel()), len(self.weights)
        table = stored(jnp.stack([flat[k : len(flat) - points + 1 + k] for k in range(points)], axis=-1))
        rows = take_rows(table, self.first)
        return reduce(add, (weight * rows[..., k] for k, weight in enumerate(self.weights)))


def resampler(
    spots: Array,
    targets: Array,
    rows: np.ndarray,
    walls: Walls | None = None,
    alive: Array | float = 1.0,
    points: int = 4,
) -> Resampler:
    """Prepare to read the given rows of a table over `spots` at `targets`, through so many `points`.

    Past the last node it reads 0. It uses no node beyond the walls, and reads the share that is `alive`.
    """
    size = len(spots)
    inside = targets < spots[-1] if walls is None or walls.last is None else True
    inside *= alive
    targets = jnp.where(inside > 0, targets, spots[-1])
    cell = jnp.searchsorted(spots, targets, side="right").astype(jnp.int32) - 1
    last = size - 1
    if walls is not None:
        cell, last = jnp.maximum(cell, walls.first or 0), last if walls.last is None else walls.last
    first = jnp.clip(cell - points // 2 + 1, 1, last - points + 1) * (cell > 0)
    nodes = stored([take(spots, first + k) for k in range(points)])
    weights = []
    for k in range(points):
        weight = inside
        if points > 4:
            # Over wide cells, powers of S from −2 to 3 fit far better than those from 0 to 5.
            weight *= jnp.where(cell > 0, nodes[k] / jnp.where(cell > 0, targets, 1.0), 1.0) ** (
                points // 2 - 1
            )
        for other in set(range(points)) - {k}:
            # The cell down to S = 0 is far wider than its neighbours, and the value is linear in it.
            factor = (targets - nodes[other]) / (nodes[k] - nodes[other])
            weight *= jnp.where(cell > 0, factor, factor if k + other == 1 else float(k < 2))
        weights.append(weight)
    return Resampler((first + size * rows).astype(np.uint32), weights)


def spots_of(x: Array) -> Array:
    """S at every node, 0 included."""
    return jnp.concatenate([jnp.zeros(1), jnp.exp(x)])
