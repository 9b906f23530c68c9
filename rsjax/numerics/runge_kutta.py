"""Explicit Runge–Kutta tableaux, and one step of any of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# (params, t, y) -> dy/dt, where y is a pytree of float arrays.
Field = Callable[[Any, Array, Any], Any]


@dataclass(frozen=True)
class Tableau:
    """A Butcher tableau. `embedded` holds the weights of a method one order lower, if there is one."""

    stages: tuple[tuple[float, ...], ...]
    weights: tuple[float, ...]
    order: int
    embedded: tuple[float, ...] | None = None


# Nwankwo and Dai (31)–(34); their (31a) gives the weight 512/1771 to the wrong stage.
CASH_KARP = Tableau(
    stages=(
        (),
        (1 / 5,),
        (3 / 40, 9 / 40),
        (3 / 10, -9 / 10, 6 / 5),
        (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
        (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
    ),
    weights=(37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771),
    order=5,
    embedded=(2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4),
)


def rk_step(tableau: Tableau, field: Field, params: Any, t: Array, y: Any, dt: Array) -> tuple[Any, Any]:
    """One step: the new y, and its difference from the embedded method's (0 if there is none)."""
    size = len(tableau.weights)
    weights = np.array(tableau.weights)
    errors = weights - np.array(tableau.embedded or tableau.weights)
    matrix = np.array([row + (0,) * (size - len(row)) for row in tableau.stages])
    # Each slope is added at once to every later stage, to the result and to the error. The sums then
    # move up one row, so that the next stage is always first and the stages can be a loop.
    columns = np.vstack([matrix, weights, errors]).T
    shares = np.array([np.append(column[k + 1 :], np.zeros(k)) for k, column in enumerate(columns)])

    def stage(sums: Any, row: tuple[Array, Array]) -> tuple[Any, None]:
        fraction, share = row
        slope = field(params, t + fraction * dt, jax.tree.map(lambda y, sums: y + dt * sums[0], y, sums))

        def add(sums: list[Array], slope: Array) -> list[Array]:
            return [later + share[k] * slope for k, later in enumerate([*sums[1:], 0.0])]

        return jax.tree.map(lambda slope, sums: add(sums, slope), slope, sums), None

    zeros = jax.tree.map(lambda y: [jnp.zeros_like(y)] * (size + 1), y)
    sums, _ = lax.scan(stage, zeros, (matrix.sum(axis=1), shares))
    return jax.tree.map(lambda y, s: y + dt * s[0], y, sums), jax.tree.map(lambda _, s: dt * s[1], y, sums)
