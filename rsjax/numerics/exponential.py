"""Exponentials of many small complex matrices. The matrices' two axes come first, so the rest vectorise."""

from functools import partial, reduce
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.runtime import run_if, stored

# The squarings for most matrices, and those for the fastest switching over the longest life.
_FEW, _MANY = 10, 32
# An imaginary eigenvalue does not die away, so the few are only enough up to this one.
_FASTEST_TURN = 16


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


def exponential(matrices: Split) -> Split:
    """exp(A), for shape (n, n, ...), as the series of exp(A / 2^s) squared s times.

    An eigenvalue λ gets the relative error λ⁵ / (120·16^s), and must be no less than −2^s.
    """
    sizes = (jnp.abs(lax.stop_gradient(part)).sum(axis=1).max() for part in matrices)
    stiff = (next(sizes) > 2.0**_FEW) | (next(sizes) > _FASTEST_TURN)

    # An entry that is too large even then belongs to a regime whose share has long died away.
    def scaled(part: Array, low: float, high: float) -> Array:
        part *= jnp.where(stiff, 0.5**_MANY, 0.5**_FEW)
        return jnp.where(part < low, low, jnp.where(part > high, high, part))

    # Carrying exp − 1 keeps the digits that adding the identity would lose, however small the matrix.
    def squared(excess: Split, times: int) -> Split:
        def square(excess: Split, _: None) -> tuple[Split, None]:
            return jax.tree.map(lambda x, xx: 2 * x + xx, excess, split_product(excess, excess)), None

        return lax.scan(square, excess, length=times)[0]

    small = stored(Split(scaled(matrices.real, -1, np.inf), scaled(matrices.imag, -1 / 8, 1 / 8)))
    second = stored(split_product(small, small))
    higher = split_product(second, stored(jax.tree.map(lambda x, xx: x / 6 + xx / 24, small, second)))
    excess = squared(jax.tree.map(lambda x, xx, rest: x + xx / 2 + rest, small, second, higher), _FEW)
    excess = run_if(stiff, partial(squared, excess, _MANY - _FEW), excess)
    return Split(excess.real + _identity(excess.real), excess.imag)


def _identity(like: Array) -> Array:
    return jnp.eye(len(like)).reshape(like.shape[:2] + (1,) * (like.ndim - 2))


def times_exponential(rows: Split, matrices: Split) -> Split:
    """P·exp(A), for P of shape (rows, n, ...)."""
    if len(rows.real) == 1:
        return _row_times_exponential(rows, matrices)
    return split_product(rows, exponential(matrices))


@jax.custom_jvp
def _row_times_exponential(row: Split, matrices: Split) -> Split:
    """In forward mode only n directions go through the squarings, however many the caller has."""
    return split_product(row, exponential(matrices))


@_row_times_exponential.defjvp
def _jvp(primals: tuple[Split, Split], tangents: tuple[Split, Split]) -> tuple[Split, Split]:
    (row, matrices), (d_row, d_matrices) = primals, stored(tangents)
    size, *rest = row.real.shape[1:]

    # The derivative of entry l of p·exp(A) in A_ij is entry (j, i) of that of exp(A) along e_l·p.
    def along(unit: Array) -> tuple[Split, Split]:
        direction = jax.tree.map(lambda part: unit[:, None] * part, row)
        return jax.jvp(exponential, (matrices,), (direction,))

    value, table = jax.vmap(along, out_axes=(None, 2))(_identity(matrices.real))
    value, table = stored((value, jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(-1, size, *rest), table)))
    changes = jax.tree.map(lambda part: part.reshape(1, -1, *rest), d_matrices)
    terms = split_product(d_row, value), split_product(changes, table)
    return split_product(row, value), stored(jax.tree.map(add, *terms))
