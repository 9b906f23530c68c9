"""Exponentials of many small complex matrices. The matrices' two axes come first, so the rest vectorise."""

from functools import partial, reduce
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rsjax.runtime import stored


class Split(NamedTuple):
    """A complex array in two parts. XLA vectorises arithmetic on these, and not on complex numbers."""

    real: Array
    imag: Array


def product(left: Array, right: Array) -> Array:
    """Matrix products, for shapes (i, j, ...) and (j, k, ...)."""
    return reduce(add, (left[:, j, None] * right[None, j] for j in range(len(right))))


def split_product(left: Split, right: Split) -> Split:
    """`product` of complex matrices."""
    (a, b), (c, d) = left, right
    return Split(product(a, c) - product(b, d), product(a, d) + product(b, c))


@jax.custom_jvp
def split_exp(z: Split) -> Split:
    """e^z of each entry. Its derivative reuses it, or XLA would take the sines again in every direction."""
    size = jnp.exp(z.real)
    return stored(Split(size * jnp.cos(z.imag), size * jnp.sin(z.imag)))


@split_exp.defjvp
def _split_exp_jvp(primals: tuple[Split], tangents: tuple[Split]) -> tuple[Split, Split]:
    value = split_exp(*primals)
    (a, b), (c, d) = value, tangents[0]
    return value, Split(a * c - b * d, a * d + b * c)


def exponential(matrices: Split, squarings: int) -> Split:
    """exp(A), for shape (n, n, ...), as the series of exp(A / 2^squarings) squared that many times.

    An eigenvalue λ gets the relative error λ³ / (6·4^squarings), and must be no less than −2^squarings.
    """

    # Carrying exp − 1 keeps the digits that adding the identity would lose, however small the matrix.
    def square(excess: Split, weight: Array) -> tuple[Split, None]:
        return jax.tree.map(lambda x, xx: weight * (2 * x + xx), excess, split_product(excess, excess)), None

    small = jax.tree.map(lambda part: part * 0.5**squarings, matrices)
    # A first turn at half the weight gives the series, x + x²/2.
    excess = lax.scan(square, small, jnp.asarray([0.5] + [1.0] * squarings))[0]
    return Split(excess.real + _identity(excess.real), excess.imag)


def _identity(like: Array) -> Array:
    return jnp.eye(len(like)).reshape(like.shape[:2] + (1,) * (like.ndim - 2))


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def times_exponential(row: Split, matrices: Split, squarings: int) -> Split:
    """p·exp(A), for p of shape (1, n, ...). It suits forward mode in many directions.

    Only n directions go through the squarings, however many the caller has.
    """
    return split_product(row, exponential(matrices, squarings))


@times_exponential.defjvp
def _jvp(squarings: int, primals: tuple[Split, Split], tangents: tuple[Split, Split]) -> tuple[Split, Split]:
    (row, matrices), (d_row, d_matrices) = primals, stored(tangents)
    size, *rest = row.real.shape[1:]

    # The derivative of entry l of p·exp(A) in A_ij is entry (j, i) of that of exp(A) along e_l·p.
    def along(unit: Array) -> tuple[Split, Split]:
        direction = jax.tree.map(lambda part: unit[:, None] * part, row)
        return jax.jvp(partial(exponential, squarings=squarings), (matrices,), (direction,))

    value, table = jax.vmap(along, out_axes=(None, 2))(_identity(matrices.real))
    value, table = stored((value, jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(-1, size, *rest), table)))
    changes = jax.tree.map(lambda part: part.reshape(1, -1, *rest), d_matrices)
    terms = split_product(d_row, value), split_product(changes, table)
    return split_product(row, value), stored(jax.tree.map(add, *terms))
