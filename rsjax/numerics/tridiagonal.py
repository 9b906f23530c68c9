"""Tridiagonal systems along the last axis, with or without an obstacle."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def eliminate(lower: Array, diagonal: Array, upper: Array, right: Array) -> tuple[Array, Array]:
    """Reduce diagonal·v[j] − lower·v[j−1] − upper·v[j+1] = right to v[j] = α[j]·v[j−1] + β[j].

    All have one shape. The first `lower` and the last `upper` multiply nothing. There is no pivoting.
    """

    def row(later: tuple[Array, Array], entries: tuple[Array, ...]) -> tuple[Any, Any]:
        (alpha, beta), (lower, diagonal, upper, right) = later, entries
        inverse = 1 / (diagonal - upper * alpha)
        reduced = lower * inverse, (right + upper * beta) * inverse
        return reduced, reduced

    zero = jnp.zeros_like(right[..., 0])
    rows = tuple(jnp.moveaxis(array, -1, 0) for array in (lower, diagonal, upper, right))
    alpha, beta = lax.scan(row, (zero, zero), rows, reverse=True)[1]
    return jnp.moveaxis(alpha, 0, -1), jnp.moveaxis(beta, 0, -1)


def substitute(alpha: Array, beta: Array, floor: Array | None = None) -> Array:
    """Solve v[j] = α[j]·v[j−1] + β[j], or with a floor v[j] = max(that, floor[j]).

    The second is Brennan and Schwartz's sweep. If the floor binds on one run of nodes, it solves the
    complementarity problem exactly on that run and after it.
    """

    def row(previous: Array, entries: tuple[Any, ...]) -> tuple[Array, Array]:
        alpha, beta, floor = entries
        value = alpha * previous + beta
        value = value if floor is None else jnp.where(value < floor, floor, value)
        return value, value

    rows = jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), (alpha, beta, floor))
    return jnp.moveaxis(lax.scan(row, jnp.zeros_like(beta[..., 0]), rows)[1], 0, -1)


def solve_tridiagonal(lower: Array, diagonal: Array, upper: Array, right: Array) -> Array:
    """Solve the system of `eliminate`. A derivative costs one more solve, not a pass back through it."""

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
