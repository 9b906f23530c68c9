"""The grid of `scaled`, which grows with the time to expiry and is as coarse as the market allows.

Any grid gives the same value, so it carries no derivative, which makes derivatives much cheaper.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.methods.problem import Problem
from rsjax.numerics.compact import SOFTENED_RADIUS
from rsjax.numerics.runge_kutta import CASH_KARP_STABLE

# All are empirical; `python -m benchmarks.constants` shows the error with each halved and doubled.
# The grid's scale at the boundary, in the regime's standard deviations. Less is finer, and takes more steps.
_FOCUS = 6
# How much of the decay rate narrows that scale, as switching, discounting and drift stop a layer widening.
_NARROWING = 0.15
# The grid's length, in standard deviations of the wildest regime and of its own. More widens the cells.
_REACH_WIDEST, _REACH_OWN = 6, 3
# The easiest markets widen the scale this many times. More saves few steps, as the controller then sets them.
_MOST_WIDENING = 2.1
# The weights of what makes a market hard; see `_widening`. They were set on seeded random markets, for a
# price within 1e-6 of the strike. Unequal volatilities hardly hurt the price, but they do hurt the Greeks.
_KINKS, _UNEQUAL, _DRIFT, _WIDE = 2.0, 2.25, 4.0, 0.5
# The rough start needs the unwidened grid. This times ln(widening) in the power of τ phases the widening in.
_PHASING = 0.24


class Mesh(NamedTuple):
    """What fixes the grid at every time. Fields that differ by regime have shape (regimes, 1).

    Attributes:
        power: The grid grows with θ = T·(τ/T)^power. Under 1 it is coarser early, which spares steps.
        focus: Scales the grid near the boundary. A wild regime needs a finer one to see a calm one's bends.
        decay: The rate at which the layer at the boundary stops widening.
        reach: Scales the grid's length.
        widest: The largest volatility.
    """

    maturity: Array
    power: Array
    focus: Array
    decay: Array
    reach: Array
    widest: Array


class Grid(NamedTuple):
    """x = A·y / (1 − (1 − A/L)·y), which inverts by arithmetic: A and L, and their growth rates in u."""

    near: Array
    length: Array
    near_u: Array
    length_u: Array

    @property
    def bend(self) -> Array:
        return 1 - self.near / self.length


class Nodes(NamedTuple):
    """x and dx/du at the nodes, and y_x and y_xx / y_x² with y counted in cells."""

    x: Array
    x_u: Array
    y_x: Array
    curving: Array


def mesh_of(problem: Problem) -> Mesh:
    """The mesh that suits a problem."""
    problem = lax.stop_gradient(problem)
    model, widening = problem.model, _widening(problem)
    r, sigma = model.rate, model.volatility
    decay = model.switching.sum(axis=1) + 2 * r + 2 * ((r - model.dividend_yield) / sigma) ** 2
    focus = widening * _FOCUS * sigma * jnp.sqrt(jnp.minimum(2 * sigma.min() / sigma, 1.0))
    # A grid shorter than its scale would be finest at the far end, and need short steps for nothing.
    reach = jnp.maximum(_REACH_WIDEST * sigma.max() + _REACH_OWN * sigma, focus)
    power = 0.5 + _PHASING * jnp.log(widening)
    by_regime = focus[:, None], _NARROWING * decay[:, None], reach[:, None]
    return Mesh(problem.maturity, power, *by_regime, sigma.max())


def _widening(problem: Problem) -> Array:
    """How many times wider the cells may be than in a hard market, given an error of fourth order in them.

    Most of the error arises where a regime sees another's gamma jump, by 2r/σ², at the rate of switching.
    """
    model, time = problem.model, problem.maturity
    if model.regimes == 1:
        # It is cheap as it is, and its second derivatives in the model need the fine grid.
        return jnp.ones(())
    r, sigma = model.rate, model.volatility
    ratio = sigma.max() / sigma.min()
    kinks = model.switching.sum(axis=1).max() * r.max() * (time * ratio) ** 2
    drift = (((r - model.dividend_yield) / sigma) ** 2).max() * time
    hardness = _KINKS * kinks + _UNEQUAL * (ratio - 1) ** 3 + _DRIFT * drift + _WIDE * sigma.max() ** 2 * time
    return jnp.maximum(_MOST_WIDENING * lax.rsqrt(jnp.sqrt(1 + hardness)), 1.0)


def grid_at(mesh: Mesh, u: Array) -> Grid:
    """The grid at u = ln(τ/T)."""
    mesh = lax.stop_gradient(mesh)
    theta = mesh.maturity * jnp.exp(mesh.power * u)
    damping, deviation = 1 / (1 + mesh.decay * theta), mesh.reach * jnp.sqrt(theta)
    near, length = mesh.focus * jnp.sqrt(theta * damping), deviation + mesh.widest**2 * theta / 2
    return Grid(near, length, damping * mesh.power / 2, (2 - deviation / length) * mesh.power / 2)


def nodes_of(grid: Grid, count: int) -> Nodes:
    """The nodes for y uniform on [0, 1], each of shape (regimes, count)."""
    last, y = count - 1, np.linspace(0, 1, count)[None]
    squeeze = 1 - grid.bend * y
    stretch = 1 / squeeze
    x = grid.near * y * stretch
    x_u = x * (grid.near_u + x * ((grid.length_u - grid.near_u) / grid.length))
    return Nodes(x, x_u, squeeze**2 * (last / grid.near), -(2 / last) * grid.bend * stretch)


def expected_steps(problem: Problem, nodes: int) -> Array:
    """The steps that the stability limit alone would force, which is most of them."""
    model, time, mesh = problem.model, problem.maturity, mesh_of(problem)
    stiffness = SOFTENED_RADIUS / 2 * (model.volatility * nodes / mesh.focus[:, 0]) ** 2
    diffusion = stiffness * (1 / (1 - mesh.power) + mesh.decay[:, 0] * time)
    return (diffusion + 2 * model.switching.sum(axis=1) * time).max() / CASH_KARP_STABLE
