"""Cubic Hermite interpolation on uniform grids, and local polynomials on any grid."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.numerics.fusion import stored


def take(table: Array, index: Array) -> Array:
    """`table.ravel()[index]` for indices known to be in range, without the cost of checking."""
    layout = lax.GatherDimensionNumbers(offset_dims=(), collapsed_slice_dims=(0,), start_index_map=(0,))
    return lax.gather(table.ravel(), index[..., None], layout, (1,), mode="promise_in_bounds")


def hermite(values: Array, slopes: Array, rows: np.ndarray, position: Array) -> Array:
    """The cubic Hermite interpolant of some rows of a table, on nodes 0, 1, 2, ...

    Args:
        values, slopes: Shape `(rows, nodes)`, with slopes per node spacing.
        rows: Which row each position is in; it broadcasts with `position`.
        position: Between 0 and `nodes` − 1.
    """
    nodes = values.shape[-1]
    cell = jnp.clip(position.astype(jnp.int32), 0, nodes - 2)
    t, left = position - cell, cell + (rows * nodes).astype(np.int32)
    t, left, values, slopes = stored((t, left, values, slopes))
    start, first, last = take(values, left), take(slopes, left), take(slopes, left + 1)
    rise = take(values, left + 1) - start
    return stored(start + t * (first + t * (rise - first + (t - 1) * (first + last - 2 * rise))))


def polynomial(nodes: Sequence[Array], values: Sequence[Array], x: Array) -> Array:
    """The polynomial through a few points, at x, in Newton's form. Everything broadcasts."""
    differences, newton = list(values), [values[0]]
    for order in range(1, len(nodes)):
        differences = [
            (differences[k + 1] - differences[k]) / (nodes[k + order] - nodes[k])
            for k in range(len(differences) - 1)
        ]
        newton.append(differences[0])
    result = newton[-1]
    for node, coefficient in zip(nodes[-2::-1], newton[-2::-1], strict=True):
        result = coefficient + (x - node) * result
    return result
