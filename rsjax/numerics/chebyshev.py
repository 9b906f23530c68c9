"""Small products and Chebyshev series, in forms that vectorise inside a single kernel."""

import math

import jax.numpy as jnp
from jax import Array, lax

from rsjax.runtime import linear, own_loop, stored


def _times_transposed(vectors: Array, matrices: Array) -> Array:
    return times(stored(vectors), matrices.mT)


@linear(_times_transposed)
@own_loop
def times(vectors: Array, matrices: Array) -> Array:
    """Vectors of shape (..., n) times constant matrices of shape (..., n, m), which broadcast to them."""
    terms = vectors[..., None] * matrices
    # Adding a few parts first keeps the reduction small enough to stay one vectorised loop.
    first, *rest = jnp.split(terms, math.gcd(terms.shape[-2], 4), axis=-2)
    return sum(rest, first).sum(axis=-2)


def _moments(weights: Array, x: Array) -> Array:
    """The weighted sum over the points of each polynomial."""

    def next_degree(last: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (last[1], 2 * x * last[1] - last[0]), last[0]

    weighted = lax.scan(next_degree, (weights, weights * x), length=x.shape[-1])[1]
    return jnp.moveaxis(weighted.sum(axis=-1), 0, -1)


@linear(_moments)
def series_at(coefficients: Array, x: Array) -> Array:
    """Chebyshev series of shape (..., n) at as many points in [−1, 1], which carry no derivative."""
    first, *rest = jnp.split(coefficients, coefficients.shape[-1], axis=-1)
    later = last = 0.0
    for coefficient in reversed(rest):
        last, later = coefficient - later + 2 * x * last, last
    return first - later + x * last
