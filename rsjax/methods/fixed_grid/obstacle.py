"""Tridiagonal complementarity problems whose free boundary may fall between nodes.

Where the solution v leaves its floor smoothly, √(v − floor) is linear, and changes by a known `rise` over
one cell. So if node j is the first free one, with √(v − floor) = y, its neighbour counts as (rise − y)² over
the floor rather than as on it. Without this the error jumps about with the boundary's place in its cell, and
extrapolation cannot remove it.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rsjax.numerics.tridiagonal import eliminate, shifted, solve_tridiagonal, substitute
from rsjax.runtime import run_if

# More than the rounding error of a floor of order 1.
ROUNDING = 1e-14
# The grid's error can put a boundary this many cells from the first free node. Further off, a kink pins it.
_OVERSHOOT = 1.5


class Complementarity(NamedTuple):
    """v ≥ floor, and diagonal·v[j] − lower·v[j−1] − upper·v[j+1] = right wherever v is above it.

    All have one shape, with nodes last. The rise only refines the grid, and carries no derivative.
    """

    lower: Array
    diagonal: Array
    upper: Array
    right: Array
    floor: Array
    squared_rise: Array

    def reversed(self) -> "Complementarity":
        """The same problem with its nodes in the opposite order."""
        swapped = self._replace(lower=self.upper, upper=self.lower)
        return Complementarity(*(field[..., ::-1] for field in swapped))


@jax.custom_jvp
def solve_complementarity(problem: Complementarity, two_sided: Array, known: Array | None = None) -> Array:
    """Solve exactly, given that the floor binds on one run of nodes.

    That run must start at the first node, unless `two_sided` asks for a second sweep from the other end.
    A `known` solution is returned as it is, with the derivatives that the problem gives it.
    """
    if known is not None:
        return known
    values = _sweep(problem)
    return jnp.maximum(values, run_if(two_sided, lambda: _sweep(problem.reversed())[..., ::-1], values))


def _sweep(problem: Complementarity) -> Array:
    """Brennan and Schwartz's sweep, over a floor raised to the y² that solves y² = α·(rise − y)² + β."""
    lower, diagonal, upper, right, floor, squared_rise = problem
    alpha, beta = eliminate(lower, diagonal, upper, right)
    room = jnp.maximum(alpha * (shifted(floor, -1) + squared_rise) + beta - floor, 0.0)
    # The root of the quadratic in y, squared. In this form it takes one square root, which is the dear part.
    pull, rest = alpha**2 * squared_rise, jnp.abs(1 - alpha) * room
    excess = room**2 / (2 * pull + rest + 2 * jnp.sqrt(pull * (pull + rest)) + 1e-100)
    return substitute(alpha, beta, floor + jnp.where(excess < squared_rise, excess, squared_rise))


@solve_complementarity.defjvp
def _solve_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # Differentiating the equations that the solution satisfies costs one linear solve.
    (problem, *_), (change, *_) = primals, tangents
    values = solve_complementarity(*primals)
    # A known solution may rest on a floor that another kernel rounded differently.
    above = values > problem.floor + ROUNDING
    # Nobody exercises for nothing, so a value of 0 may still move, as it does with a rate of jumps of 0.
    free, excess = above | (problem.floor == 0), jnp.where(above, values - problem.floor, 1.0)
    diagonal, right, sides = problem.diagonal, change.right - change.diagonal * values, []
    for step, weight, d_weight in ((-1, problem.lower, change.lower), (1, problem.upper, change.upper)):
        next_to = partial(shifted, step=step)
        share = jnp.where(next_to(~free), _share(excess, problem.squared_rise, step), 0.0)
        diagonal += weight * share
        right += d_weight * (next_to(values) + share**2 * excess) + weight * share * change.floor
        sides.append(jnp.where(free, weight, 0.0))
    diagonal, right = jnp.where(free, diagonal, 1.0), jnp.where(free, right, change.floor)
    lower, upper = sides
    return values, solve_tridiagonal(lower, diagonal, upper, right)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _share(excess: Array, squared_rise: Array, step: int) -> Array:
    """(rise − y) / y, by which the neighbour falls as a first free node rises. It is never negative."""
    return jnp.maximum(jnp.sqrt(squared_rise / excess) - 1, 0.0)


@_share.defjvp
def _share_jvp(step: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # Only a second derivative comes here. At the boundary that equals the squared slope of the first over the
    # value's bend. The formula's own derivative would lose it wherever the share stops at 0, and would take
    # the bend at the node, though it can change by a tenth within a cell.
    (excess, squared_rise), share = lax.stop_gradient(primals), _share(*primals, step)
    steepness = jnp.minimum(1 + share, _OVERSHOOT * jnp.sqrt(squared_rise / excess))
    bend = squared_rise + share / (1 + share) * (shifted(squared_rise, step) - squared_rise)
    return share, -(steepness**3) / (2 * jnp.maximum(bend, squared_rise / 2) + 1e-100) * tangents[0]
