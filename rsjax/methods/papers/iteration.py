"""Iterations inside a time step, in a form that every mode of differentiation goes through."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from rsjax.runtime import run_if

T = TypeVar("T")


def iterate(improve: Callable[[T], tuple[T, Array]], guess: T, tolerance: Any, limit: int) -> tuple[T, Array]:
    """Apply `improve`, which also returns the size of its change, until that is within the tolerance.

    Returns:
        The last iterate, and whether it got there within `limit` turns.
    """

    def turn(carry: tuple[T, Array], _: None) -> tuple[tuple[T, Array], None]:
        last, change = carry
        value, change = run_if(change > tolerance, lambda: improve(last), carry)
        return (value, lax.stop_gradient(change)), None

    start = guess, jnp.full((), jnp.inf, float)
    value, change = lax.scan(jax.checkpoint(turn, prevent_cse=False), start, length=limit)[0]
    return value, change <= tolerance


def bordered_newton(trial: Callable[[Array], tuple[T, Array]], x: Array, largest: Array) -> tuple[T, Array]:
    """One Newton step for a system that is linear once x is known, and has one more equation to fix x.

    Args:
        trial: From x to the linear system's solution and the last equation's residual. Rows are independent.
        x: Shape (rows, 1).
        largest: A bound on the move in x.

    Returns:
        The solution and x after the step.
    """
    (solution, residual), tangents = jax.jvp(trial, (x,), (jnp.ones_like(x),))
    # These multiply a move that vanishes at the root, so their own derivatives do not matter.
    d_solution, d_residual = lax.stop_gradient(tangents)
    move = jnp.clip(-residual / d_residual, -largest, largest)
    return jax.tree.map(lambda value, slope: value + move * slope, solution, d_solution), x + move
