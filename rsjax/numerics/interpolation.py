"""Cubic Hermite interpolation on uniform grids, local polynomials on any grid, and their derivatives."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.runtime import stored


def take(table: Array, index: Any) -> Array:
    """`table.ravel()[index]` for indices known to be in range, without the cost of checking."""
    layout = lax.GatherDimensionNumbers(offset_dims=(), collapsed_slice_dims=(0,), start_index_map=(0,))
    return lax.gather(table.ravel(), index[..., None], layout, (1,), mode="promise_in_bounds")


def take_rows(table: Array, index: Array) -> Array:
    """`table[index]` for a table of two axes, likewise."""
    layout = lax.GatherDimensionNumbers((index.ndim,), collapsed_slice_dims=(0,), start_index_map=(0,))
    return lax.gather(table, index[..., None], layout, (1, table.shape[1]), mode="promise_in_bounds")


def cell_of(nodes: Array, row: Any, x: Array) -> Array:
    """The last node at or under x, by bisection, in the rows of `nodes` that start at the places `row`."""
    size = nodes.shape[-1]

    def halve(cell: Array, stride: Array) -> tuple[Array, None]:
        probe = jnp.minimum(cell + stride, size - 1)
        return jnp.where(take(nodes, row + probe) <= x, probe, cell), None

    strides = 2 ** np.arange((size - 1).bit_length(), dtype=np.int32)[::-1]
    first = jnp.zeros(np.broadcast_shapes(np.shape(row), x.shape), np.int32)
    return lax.scan(halve, first, jnp.asarray(strides))[0]


def hermite(values: Array, slopes: Array, rows: Any, position: Array) -> Array:
    """The cubic Hermite interpolant of some rows of a table, on nodes 0, 1, 2, ...

    Args:
        values, slopes: Shape `(rows, nodes)`, with slopes per node spacing.
        rows: Which row each position is in; it broadcasts with `position`.
        position: Between 0 and `nodes` − 1.
    """
    return hermite_reader(values, slopes)(rows, position)


def hermite_reader(values: Array, slopes: Array) -> Callable[[Any, Array], Array]:
    """`hermite` as a function of `rows` and `position`, for reading one table many times."""
    cells = values.shape[-1] - 1
    rise, first = jnp.diff(values), slopes[:, :-1]
    third = first + slopes[:, 1:] - 2 * rise
    # With a cell's coefficients side by side, one read finds them all, and a gradient needs one write.
    cubics = stored(jnp.stack([values[:, :-1], first, rise - first - third, third], axis=-1).reshape(-1, 4))

    def at(rows: Any, position: Array) -> Array:
        position = stored(position)
        cell = jnp.clip(position.astype(jnp.int32), 0, cells - 1)
        t, cell = stored((position - cell, (cell + rows * cells).astype(jnp.uint32)))
        c = take_rows(cubics, cell)
        return stored(c[..., 0] + t * (c[..., 1] + t * (c[..., 2] + t * c[..., 3])))

    return at


def newton_form(nodes: Array, values: Array) -> Array:
    """The divided differences of a few points, which lie along the first axis."""
    # Rolling keeps one shape throughout, so the orders are a loop and compile once.
    place = np.arange(len(nodes)).reshape(-1, *[1] * (nodes.ndim - 1))

    def order(carry: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], None]:
        table, behind = carry
        behind = jnp.roll(behind, 1, axis=0)
        divided = (table - jnp.roll(table, 1, axis=0)) / (nodes - behind)
        return (jnp.where(place >= k, divided, table), behind), None

    (table, _), _ = lax.scan(order, (values, nodes), jnp.asarray(np.arange(1, len(nodes))))
    return table


def horner(nodes: Array, differences: Array, x: Array) -> Array:
    """The polynomial with the given `newton_form`, at x."""
    result = differences[-1]
    for k in reversed(range(len(nodes) - 1)):
        result = differences[k] + (x - nodes[k]) * result
    return result


def polynomial(nodes: Any, values: Any, x: Array) -> Array:
    """The polynomial through a few points along the first axis, at x. The further axes broadcast."""
    nodes, values = jnp.asarray(nodes), jnp.asarray(values)
    nodes = nodes.reshape(len(nodes), *[1] * (values.ndim - nodes.ndim), *nodes.shape[1:])
    return horner(nodes, newton_form(nodes, values), x)


def derivatives(function: Callable[[Array], Any], x: Array, order: int) -> list[Any]:
    """An elementwise function and its derivatives up to `order`."""
    if order == 0:
        return [function(x)]
    values, slopes = jax.jvp(lambda x: derivatives(function, x, order - 1), (x,), (jnp.ones_like(x),))
    return [*values, slopes[-1]]
