"""The front-fixed system on a grid that grows with the time to expiry. docs/methods.md derives it.

Time is u = ln(τ/T). Regime m has its boundary at X = ln S = b, and nodes at X = b + x(y, u), for y uniform
on [0, 1]. The unknown is E = V − B, where B is the regime's own Black–Scholes European put, faded by
e^(−κτ). That takes the payoff's kink out of E. With G = B − (1 − S), the excess over the payoff is P = E + G.

The state has shape (regimes, nodes). It holds E, except that column 0, where E is known, holds b.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.methods.cash_karp.european import Excess, Horizon, edge_excess, european_at
from rsjax.methods.cash_karp.mesh import Grid, Mesh, grid_at, mesh_of, nodes_of
from rsjax.methods.grid_curve import GridCurve, Known, front_fixed_curve
from rsjax.methods.problem import Problem
from rsjax.model.generators import rotations
from rsjax.numerics.adaptive import End
from rsjax.numerics.compact import (
    SOFTENED_RADIUS,
    apply_stencil,
    compact_stencil,
    difference_weights,
    softened_stencil,
)
from rsjax.numerics.interpolation import hermite_reader
from rsjax.numerics.runge_kutta import CASH_KARP_STABLE
from rsjax.runtime import own_loop, stored

# The one-sided slope at the boundary, where P is 0.
_SLOPE = difference_weights(np.arange(6), 1)[None] * (np.arange(6) > 0)
# The rest are empirical; `python -m benchmarks.constants` shows the error with each halved and doubled.
# Only switches to a regime this many times as volatile fade the known part. A similar one keeps its kink.
_FAR_WILDER = 2.5
# Where P is flat its slope says nothing of the boundary, which would fly off or stall. So the divisor of its
# speed has a floor, in units of h/(σ√τ), and the speed a cap, in standard deviations per unit of u.
_LEAST_GRIP, _TOP_SPEED = 1e-4, 10
# The price is flat in b, by smooth pasting, so the controller counts b's error at this weight.
_BOUNDARY_WEIGHT = 0.01


class Coefficients(NamedTuple):
    """What the system needs of a problem. Fields that differ by regime have shape (regimes, 1).

    Attributes:
        switching: The rate from regime m to regime (m + k + 1) mod I, shape (I − 1, I, 1).
        fading: κ, the rate of switching to wilder regimes, which wipes out this one's kink.
    """

    maturity: Array
    rate: Array
    dividend_yield: Array
    volatility: Array
    switching: Array
    fading: Array
    mesh: Mesh
    tolerance: Array


def coefficients_of(problem: Problem, tolerance: float) -> Coefficients:
    """Lay out a problem for `velocity`."""
    model = problem.model
    r, d, sigma = model.rate[:, None], model.dividend_yield[:, None], model.volatility[:, None]
    rows = rotations(model.regimes)
    switching = model.switching[rows[:1], rows[1:], None]
    fading = (switching * jnp.maximum(1 - (_FAR_WILDER * sigma[None] / sigma[rows[1:]]) ** 2, 0)).sum(axis=0)
    still = lax.stop_gradient(fading), mesh_of(problem), jnp.asarray(tolerance)
    return Coefficients(problem.maturity, r, d, sigma, switching, *still)


def _horizon(coeffs: Coefficients, tau: Array) -> Horizon:
    return Horizon(
        tau, coeffs.rate, coeffs.dividend_yield, coeffs.volatility, lax.stop_gradient(coeffs.fading)
    )


def _coupling(coeffs: Coefficients, grid: Grid, log_spot: Array, spot: Array, v: Array, v_y: Array) -> Array:
    """Σ q_ml·(V_l − V_m), with each other regime read at the nodes of regime m."""
    v, v_y = stored((v, v_y))
    rows, last, interpolant = rotations(len(v))[1:], v.shape[1] - 1, hermite_reader(v, v_y)
    maps = stored(jnp.stack([log_spot[:, :1], grid.near, grid.bend])[:, rows])

    # In a gradient, reading again costs less than keeping what was read.
    @partial(jax.checkpoint, prevent_cse=False)
    @own_loop
    def add(total: Array, turn: tuple[Array, ...]) -> tuple[Array, None]:
        row, rate, b, near, bend = turn
        held = log_spot > b
        x = jnp.where(held, log_spot - b, 0.0)
        other = interpolant(row, jnp.minimum(last * x / (near + bend * x), last))
        return total + rate * (jnp.where(held, other, 1 - spot) - v), None

    # Turn k reads regime (m + k + 1) mod I for every m. One turn at a time stays in the cache.
    turns = jnp.asarray(rows[..., None], jnp.int32), coeffs.switching, *maps
    return lax.scan(add, jnp.zeros_like(v), turns)[0]


@jax.jit
def velocity(coeffs: Coefficients, u: Array, state: Array) -> Array:
    """d(state)/du: the semi-discrete system of all regimes."""
    regimes, nodes = state.shape
    last, index = nodes - 1, np.arange(nodes)[None]
    tau, b = coeffs.maturity * jnp.exp(u), state[:, :1]
    r, d, a = coeffs.rate, coeffs.dividend_yield, coeffs.volatility**2 / 2

    grid = grid_at(coeffs.mesh, u)
    x, x_u, y_x, curving = nodes_of(grid, nodes)

    log_spot, horizon = b + x, _horizon(coeffs, tau)
    european = european_at(log_spot, horizon)
    g = edge_excess(european, horizon, _SLOPE.size)

    e = _with_ends(-g.value[:, :1], state)
    e_y, e_yy = apply_stencil((compact_stencil(nodes, 1), softened_stencil(nodes)), e)
    e_x, e_xx = e_y * y_x, (e_yy + curving * e_y) * y_x**2
    growth = a * e_xx + (r - d - a) * e_x - r * e
    if regimes > 1:
        known, known_x = european.faded_put()
        coupling = _coupling(coeffs, grid, log_spot, european.spot, e + known, e_y + known_x / y_x)
        growth += coupling + coeffs.fading * known

    growth, e_x = stored((tau * growth, e_x))
    moving = growth + x_u * e_x
    b_u = _boundary_speed(coeffs, tau, x[:, 1:2], g, *(f[:, : _SLOPE.size] for f in (x_u, e, e_x, moving)))
    return jnp.where(index == 0, b_u, jnp.where(index == last, 0.0, moving + b_u * e_x))


@own_loop
def _with_ends(first: Array, state: Array) -> Array:
    """E at every node. P is 0 at the boundary, and E is 0 at the far end."""
    index = np.arange(state.shape[1])[None]
    return jnp.where(index == 0, first, jnp.where(index == index.max(), 0.0, state))


@own_loop
def _boundary_speed(
    coeffs: Coefficients, tau: Array, h: Array, g: Excess, x_u: Array, e: Array, e_x: Array, e_u: Array
) -> Array:
    """db/du, from the first nodes. `e_u` is dE/du on a grid whose boundary stands still.

    Smooth pasting asks for a zero slope c of P at the boundary, so this is the speed that makes dc/du = −λ·c.
    """
    width = coeffs.volatility * jnp.sqrt(tau)
    stiffness = lax.stop_gradient(tau * (coeffs.volatility**2 / 2) / h**2)
    least, top = lax.stop_gradient((_LEAST_GRIP * h / width, _TOP_SPEED * coeffs.mesh.widest * tau**0.5))
    pull = e_u + g.growth + x_u * g.slope + stiffness * (e + g.value)
    push, grip = (_SLOPE[None] * stored(jnp.stack([pull, e_x + g.slope]))).sum(axis=-1, keepdims=True)
    return -push / jnp.sqrt(jnp.maximum(grip, 0.0) ** 2 + least**2 + (push / top) ** 2)


def _boundary_excess(coeffs: Coefficients, tau: Array, b: Array) -> Excess:
    horizon = _horizon(coeffs, tau)
    return edge_excess(european_at(b, horizon), horizon, 1)


def start(coeffs: Coefficients, u: Array, nodes: int) -> Array:
    """A rough state shortly before expiry, from the boundary's asymptote.

    Smooth pasting is enforced at each step, so the errors in this start decay.
    """
    tau, r = coeffs.maturity * jnp.exp(u), coeffs.rate
    width, x = coeffs.volatility * jnp.sqrt(tau), nodes_of(grid_at(coeffs.mesh, u), nodes).x
    pull = (r - coeffs.dividend_yield + 2 * r * width) * tau
    # The asymptote holds only for a tiny τ, so keep the boundary 2 to 5 standard deviations under the strike.
    b = -width * jnp.sqrt(jnp.clip(jnp.log(width**2 / (8 * math.pi * pull**2)), 4.0, 25.0))
    g, g_x, _ = _boundary_excess(coeffs, tau, b)
    return jnp.where(x == 0, b, -(g + x * g_x) * jnp.exp(-((x / width) ** 2) / 6)).at[:, -1].set(0.0)


@jax.checkpoint
def today(coeffs: Coefficients, end: End) -> GridCurve:
    """The curve at u = 0."""
    b, b_u, count = end.y[:, :1], end.slope[:, :1], end.y.shape[1]
    nodes = nodes_of(grid_at(coeffs.mesh, jnp.zeros(())), count)
    g = _boundary_excess(coeffs, coeffs.maturity, b)
    e = _with_ends(-g.value, end.y)
    # The slope follows the moving nodes, and theta is at a fixed spot.
    carried = (nodes.x_u + b_u) * nodes.y_x * apply_stencil(compact_stencil(count, 1), e)
    growth = _with_ends(-g.growth, end.slope - carried) / coeffs.maturity
    known = (coeffs.rate, coeffs.dividend_yield, coeffs.volatility, coeffs.fading)
    return front_fixed_curve(b + nodes.x, e, growth, Known(*(column[:, 0] for column in known)))


def largest_step(coeffs: Coefficients, u: Array, state: Array) -> Array:
    """A step in u just inside the stability limit, which spares rejections and keeps noise out of gamma."""
    h = grid_at(coeffs.mesh, u).near / (state.shape[1] - 1)
    fastest = (
        SOFTENED_RADIUS / 2 * coeffs.volatility**2 / h**2 + 2 * coeffs.switching.sum(axis=0) + coeffs.rate
    )
    return CASH_KARP_STABLE / (coeffs.maturity * jnp.exp(u) * fastest.max())


def error_ratio(coeffs: Coefficients, u: Array, error: Array) -> Array:
    """The largest error in E and b, relative to a tolerance that shrinks with the price as expiry nears."""
    weights = np.where(np.arange(error.shape[1]) == 0, _BOUNDARY_WEIGHT, 1.0)[None]
    return jnp.abs(weights * error).max() / (coeffs.tolerance * jnp.exp(u / 2))
