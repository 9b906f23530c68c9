"""Tridiagonal systems along the last axis, with or without an obstacle.

A CPU sweeps along the nodes. A GPU would launch kernels for each node, so it takes the road of `doubling`.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.numerics import doubling


def eliminate(lower: Array, diagonal: Array, upper: Array, right: Array) -> tuple[Array, Array]:
    """Reduce diagonal·v[j] − lower·v[j−1] − upper·v[j+1] = right to v[j] = α[j]·v[j−1] + β[j].

    All have one shape and type. The first `lower` and the last `upper` multiply nothing. It does not pivot.
    """
    return lax.platform_dependent(lower, diagonal, upper, right, cpu=_eliminate, default=doubling.eliminate)


def substitute(alpha: Array, beta: Array, floor: Array | None = None) -> Array:
    """Solve v[j] = α[j]·v[j−1] + β[j], or with a floor, and α ≥ 0, v[j] = max(that, floor[j]).

    The second is Brennan and Schwartz's sweep. If the floor binds on one run of nodes, it solves the
    complementarity problem exactly on that run and after it.
    """
    return lax.platform_dependent(alpha, beta, floor, cpu=_substitute, default=doubling.substitute)


def _eliminate(lower: Array, diagonal: Array, upper: Array, right: Array) -> tuple[Array, Array]:
    def row(j: Array, later: tuple[Array, Array], own: tuple[Array, Array]) -> tuple[Array, Array]:
        (alpha, beta), (lower, right), above = later, own, _at(upper, j)
        inverse = 1 / (_at(diagonal, j) - above * alpha)
        return lower * inverse, (right + above * beta) * inverse

    return _sweep(row, (lower, right), reverse=True)


def _substitute(alpha: Array, beta: Array, floor: Array | None) -> Array:
    def row(j: Array, previous: tuple[Array], own: tuple[Array]) -> tuple[Array]:
        value = _at(alpha, j) * previous[0] + own[0]
        return (value if floor is None else jnp.where(value < _at(floor, j), _at(floor, j), value),)

    return _sweep(row, (beta,))[0]


def _sweep(row: Callable[..., Any], tables: tuple[Array, ...], reverse: bool = False) -> Any:
    """Replace each node's entries by `row(j, the last result, those entries)`, starting from zeros.

    Unlike a scan, working in place neither transposes nor clears an array, which saves a third of the time.
    """
    size = tables[0].shape[-1]

    def visit(k: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        (tables, last), j = carry, size - 1 - k if reverse else k
        new = row(j, last, tuple(_at(table, j) for table in tables))
        return tuple(
            lax.dynamic_update_index_in_dim(*pair, j, -1) for pair in zip(tables, new, strict=True)
        ), new

    zeros = tuple(jnp.zeros_like(table[..., 0]) for table in tables)
    return lax.fori_loop(np.uint32(0), np.uint32(size), visit, (tables, zeros))[0]


def _at(table: Array, j: Array) -> Array:
    return lax.dynamic_index_in_dim(table, j, -1, keepdims=False)


def solve_tridiagonal(lower: Array, diagonal: Array, upper: Array, right: Array) -> Array:
    """Solve the system of `eliminate`. A derivative costs one more solve, not a pass back through it."""
    dtype = jnp.result_type(lower, diagonal, upper, right)
    lower, diagonal, upper, right = (jnp.asarray(part, dtype) for part in (lower, diagonal, upper, right))

    def apply(values: Array) -> Array:
        return diagonal * values - lower * shifted(values, -1) - upper * shifted(values, 1)

    return lax.custom_linear_solve(
        apply,
        right,
        solve=lambda _, right: substitute(*eliminate(lower, diagonal, upper, right)),
        transpose_solve=lambda _, right: substitute(
            *eliminate(shifted(upper, -1), diagonal, shifted(lower, 1), right)
        ),
    )


def shifted(values: Array, step: int) -> Array:
    """`values[..., j + step]` at each j, and 0 past the ends."""
    widths = [(0, 0, 0)] * (values.ndim - 1) + [(-step, step, 0)]
    return lax.pad(values, jnp.zeros((), values.dtype), widths)
