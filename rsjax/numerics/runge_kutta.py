"""Explicit Runge–Kutta tableaux, and one step of any of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.runtime import read, stored, write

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
# The pair is stable on the negative axis down to −3.73. Steps this far in damp the shortest waves too.
CASH_KARP_STABLE = 3.3


class Step(NamedTuple):
    """The new y, its difference from the embedded method's (0 if there is none), and dy/dt at the old y."""

    y: Any
    error: Any
    slope: Any


def rk_step(tableau: Tableau, field: Field, params: Any, t: Array, y: Any, dt: Array) -> Step:
    """One step from y at time t."""
    size = len(tableau.weights)
    weights = np.array(tableau.weights)
    errors = weights - np.array(tableau.embedded or tableau.weights)
    matrix = np.array([row + (0,) * (size - len(row)) for row in tableau.stages])

    def combine(shares: Any, slopes: Any) -> Any:
        return jax.tree.map(lambda rows: dt * sum(shares[k] * rows[k] for k in range(len(shares))), slopes)

    # As a loop, the stages compile in a fraction of the time.
    def stage(slopes: Any, row: tuple[Array, Array, Array]) -> tuple[Any, None]:
        index, fraction, shares = row
        point = stored(jax.tree.map(jnp.add, y, combine(shares, slopes)))
        return write(slopes, index, stored(field(params, t + fraction * dt, point))), None

    slopes = jax.tree.map(lambda leaf: jnp.zeros((size, *leaf.shape)), y)
    rows = jax.tree.map(jnp.asarray, (np.arange(size), matrix.sum(axis=1), matrix[:, :-1]))
    slopes, _ = lax.scan(stage, slopes, rows)
    return Step(jax.tree.map(jnp.add, y, combine(weights, slopes)), combine(errors, slopes), read(slopes, 0))
