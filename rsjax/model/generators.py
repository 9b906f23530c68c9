"""Generators of Markov chains: checking one and the jumps at its switches, and its long-run shares."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.checks import JUMPS, MAX_REGIMES, SWITCHING, Limit, as_floats, length_of
from rsjax.runtime import is_traced

_FINITE = Limit("generator", -1e100, 1e100, "give finite switching rates per year")
# How far a row may miss its sum, so that entries typed to three significant digits or four decimals pass.
RELATIVE_SLACK, _ABSOLUTE_SLACK = 1.5e-3, 5e-5
# Probabilities that are printed to two decimals miss a sum of 1 by less than this.
_PRINTED = 0.02


def off_diagonal(matrix: Array) -> Array:
    """The matrix with zeros on its diagonal."""
    with jax.ensure_compile_time_eval():
        return jnp.where(np.broadcast_to(np.eye(matrix.shape[-1], dtype=bool), matrix.shape), 0.0, matrix)


def read_square(name: str, value: Any) -> Array:
    """A matrix of floats with a row and a column for each regime."""
    if (regimes := length_of(value)) > MAX_REGIMES and not isinstance(value, str):
        raise ValueError(f"{name} has {regimes} regimes; use at most {MAX_REGIMES}")
    matrix = as_floats(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"{name} has shape {matrix.shape}; give a square matrix with one row per regime")
    return matrix


def switching_rates(generator: Any) -> Array:
    """The off-diagonal rates of a generator, whose rows are checked unless it is traced.

    A traced one may have a diagonal that is 0 or out of date. If it holds probabilities, its rates are NaN.
    """
    matrix = _FINITE.check(read_square("generator", generator))
    if is_traced(matrix):
        return off_diagonal(matrix) * jnp.where(_are_probabilities(matrix), jnp.nan, 1.0)
    check_rows(np.asarray(matrix))
    return SWITCHING.check(off_diagonal(matrix))


def _are_probabilities(matrix: Any) -> Any:
    """Whether its rows or its columns sum to 1 or to 100 %, with some chance of staying."""
    found = False
    for sums in (matrix.sum(axis=0), matrix.sum(axis=1)):
        for whole in (1, 100):
            found |= (abs(sums / whole - 1) <= _PRINTED).all()
    return found & (matrix >= 0).all() & (matrix.trace() > 0)


def check_rows(matrix: np.ndarray) -> None:
    """Raise unless each row sums to 0, up to typed roundings."""
    sums = matrix.sum(axis=1)
    slack = RELATIVE_SLACK * np.abs(np.diag(matrix)) + _ABSOLUTE_SLACK * len(matrix)
    if (wrong := np.abs(sums) > slack).any():
        row = wrong.argmax()
        if _are_probabilities(matrix):
            raise ValueError(
                "generator has rows or columns that sum to 1, like a matrix of transition probabilities; "
                "give rates whose rows sum to 0, or use Model.from_transition_matrix(matrix, period, ...)"
            )
        transposed = (np.abs(matrix.sum(axis=0)) <= slack).all()
        remedy = "transpose it" if transposed else f"set its diagonal to {matrix[row, row] - sums[row]:g}"
        raise ValueError(f"generator row {row} sums to {sums[row]:g}; each row must sum to 0, so {remedy}")


@jax.jit
def long_run_shares(generator: Array) -> Array:
    """The limit of exp(Q·t), averaged over the starting regimes. Unlike a linear solve, it suits any Q."""
    fastest = -jnp.diag(generator).min()
    step = jnp.eye(len(generator)) + generator / jnp.where(fastest > 0, 2 * fastest, 1.0)

    def square(matrix: Array, _: None) -> tuple[Array, None]:
        matrix = matrix @ matrix
        return matrix / matrix.sum(axis=1, keepdims=True), None

    return jax.lax.scan(square, step, length=64)[0].mean(axis=0)


def rotations(regimes: int) -> np.ndarray:
    """Row k holds, for each regime m, the regime (m + k) mod I. The rows from 1 on list the others."""
    return (np.arange(regimes)[:, None] + np.arange(regimes)) % regimes


def read_jumps(value: Any, regimes: int) -> Array | None:
    """The moves in ln S at the switches, shape (I, I)."""
    if value is None:
        return None
    array = JUMPS.read(value)
    if array.shape != (regimes, regimes):
        raise ValueError(f"jumps has shape {array.shape}; give the generator's, {(regimes, regimes)}")
    if not is_traced(array) and np.diag(array).any():
        raise ValueError(f"jumps has the diagonal {np.diag(array).tolist()}; staying is no switch, so give 0")
    return off_diagonal(array)
