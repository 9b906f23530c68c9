"""Exponentials of many small matrices at once. The matrices' two axes come first, so the rest vectorise."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax


def product(left: Array, right: Array) -> Array:
    """Matrix products, for shapes (i, j, ...) and (j, k, ...)."""
    return (left[:, :, None] * right[None]).sum(axis=1)


def exponential(matrices: Array, squarings: int) -> Array:
    """exp(A), for shape (n, n, ...), as the series of exp(A / 2^squarings) squared that many times.

    An eigenvalue λ gets the relative error λ³ / (6·4^squarings), and must be no less than −2^squarings.
    """
    small = matrices * 0.5**squarings

    # Carrying exp − 1 keeps the digits that adding the identity would lose, however small the matrix.
    def square(excess: Array, _: None) -> tuple[Array, None]:
        return 2 * excess + product(excess, excess), None

    excess = lax.scan(square, small + product(small, small) / 2, length=squarings)[0]
    return excess + jnp.eye(len(small)).reshape(small.shape[:2] + (1,) * (small.ndim - 2))


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def tabulated_exponential(matrices: Array, squarings: int) -> Array:
    """`exponential`, for forward mode in more directions than a matrix has entries.

    Only a direction for each entry goes through the squarings, and the caller's are sums of those.
    """
    return exponential(matrices, squarings)


@tabulated_exponential.defjvp
def _tabulated_jvp(squarings: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (matrices,), (change,), size = primals, tangents, len(primals[0])

    def along(entry: Array) -> tuple[Array, Array]:
        direction = jnp.broadcast_to(entry.reshape(size, size, *[1] * (matrices.ndim - 2)), matrices.shape)
        return jax.jvp(partial(exponential, squarings=squarings), (matrices,), (direction,))

    value, table = jax.vmap(along, out_axes=(None, 0))(jnp.eye(size**2, dtype=matrices.dtype))
    return value, (table * change.reshape(size**2, 1, 1, *matrices.shape[2:])).sum(axis=0)
