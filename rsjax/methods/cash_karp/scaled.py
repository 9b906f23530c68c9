"""The front-fixed system on a grid that grows with the time to expiry. See docs/methods.md.

Time is u = ln(τ/T). Regime m has its boundary at X = ln S = b, and nodes at X = b + x(y, u), for y uniform
on [0, 1]. The unknown is E = V − B, where B is the regime's own Black–Scholes European put. With
G = B − (1 − S), the excess over the payoff is P = E + G. Arrays have shape (regimes, nodes) or (regimes, 1).
"""

import math
import os
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.numerics.compact import apply_stencil, compact_stencil, difference_weights
from rsjax.numerics.interpolation import hermite
from rsjax.numerics.normal import mills_ratio
from rsjax.problem import Problem

K = dict(p=0.5, A=6.0, k=0.25, L1=5.5, L2=4.0, st=3.3) | eval(os.environ.get("K", "{}"))
# The grid's clock is θ = T·(τ/T)^_LAG. Coarser early grids halve the steps, at nearly the same accuracy.
_LAG = K["p"]
_SLOPE = difference_weights(np.arange(6), 1)[None] * (np.arange(6) > 0)


class Market(NamedTuple):
    """What the system needs of a problem, laid out so that no step has to rearrange it.

    Regime m sees regime (m + k) mod I in place k: `others` has shape (3, I, I, 1) for rate, yield and
    volatility, and `switching` has shape (I, I − 1, 1), for k from 1.
    """

    maturity: Array
    rate: Array
    dividend_yield: Array
    volatility: Array
    switching: Array
    decay: Array
    reach: Array
    tolerance: Array


class State(NamedTuple):
    """E, whose first and last columns are placeholders, and b."""

    premium: Array
    boundary: Array


class Terms(NamedTuple):
    """The system at one instant: the nodes X, E with its end values, τ·E_τ at fixed X, and d(state)/du."""

    nodes: Array
    premium: Array
    growth: Array
    velocity: State


def market_of(problem: Problem, tolerance: float) -> Market:
    """Lay out a problem for `terms`."""
    model = problem.model
    r, d, sigma = model.rate[:, None], model.dividend_yield[:, None], model.volatility[:, None]
    switching = jnp.take_along_axis(model.switching, _others(model.regimes), axis=1)[..., None]
    decay = K["k"] * (switching.sum(axis=1) + 2 * r + 2 * ((r - d) / sigma) ** 2)
    return Market(problem.maturity, r, d, sigma, switching, decay, sigma.max(), jnp.asarray(tolerance))


def _others(regimes: int) -> np.ndarray:
    return (np.arange(regimes)[:, None] + np.arange(1, regimes)) % regimes


def _extent(market: Market, u: Array) -> tuple[Array, Array]:
    """A and L in x = A·y / (1 − (1 − A/L)·y): the scale near the boundary, and the grid's length."""
    theta = market.maturity * jnp.exp(_LAG * u)
    near = K["A"] * market.volatility * jnp.sqrt(theta / (1 + market.decay * theta))
    length = (K["L1"] * market.reach + K["L2"] * market.volatility) * jnp.sqrt(
        theta
    ) + market.reach**2 * theta / 2
    return near, length


class _Closed(NamedTuple):
    """The Black–Scholes parts of one regime at one time."""

    carry: Array
    width: Array
    discount: Array
    income: Array

    def parts(self, log_spot: Array, spot: Array, side: int) -> tuple[Array, Array, Array]:
        """The share leg, the cash leg and e^(−rτ)·φ(d2), for the call (side 1) or the put (side −1)."""
        d2 = (log_spot + self.carry) * (1 / self.width) - self.width / 2
        density = self.discount / math.sqrt(2 * math.pi) * jnp.exp(-d2 * d2 / 2)

        def leg(whole: Array, z: Array) -> Array:
            tail = density * mills_ratio(jnp.where(z > 0, z, -z))
            return jnp.where(z > 0, whole - tail, tail)

        return leg(spot * self.income, side * (d2 + self.width)), leg(self.discount, side * d2), density

    def put(self, log_spot: Array, spot: Array) -> Array:
        """B."""
        shares, cash, _ = self.parts(log_spot, spot, -1)
        return cash - shares


def _closed(market: Market, tau: Array) -> _Closed:
    r, d = market.rate, market.dividend_yield
    return _Closed((r - d) * tau, market.volatility * jnp.sqrt(tau), jnp.exp(-r * tau), jnp.exp(-d * tau))


def _excess(market: Market, tau: Array, log_spot: Array) -> tuple[Array, Array, Array]:
    """G, G_X and τ·G_τ, through the call, which is small where the put would cancel against 1 − S."""
    closed, spot = _closed(market, tau), jnp.exp(log_spot)
    shares, cash, density = closed.parts(log_spot, spot, 1)
    slope = shares - spot * jnp.expm1(-market.dividend_yield * tau)
    carry = market.dividend_yield * (spot * closed.income - shares) - market.rate * (closed.discount - cash)
    return slope - cash + jnp.expm1(-market.rate * tau), slope, density * closed.width / 2 + tau * carry


def terms(market: Market, u: Array, state: State) -> Terms:
    """Evaluate the semi-discrete system of all regimes."""
    regimes, nodes = state.premium.shape
    last, index = nodes - 1, np.arange(nodes)[None]
    tau = market.maturity * jnp.exp(u)
    r, a, b = market.rate, market.volatility**2 / 2, state.boundary

    # The map, its derivatives per node spacing, and the mesh's velocity.
    (near, length), (near_u, length_u) = jax.jvp(lambda u: _extent(market, u), (u,), (jnp.ones_like(u),))
    y, bend = index / last, 1 - near / length
    shrink = 1 - bend * y
    x = near * y / shrink
    inverse_x_y = shrink**2 * (last / near)
    curvature = (2 / last) * bend / shrink
    x_u = x * (near_u / near + x * (length_u / length - near_u / near) / length)

    edge = b + x[:, :6]
    g, g_x, g_u = _excess(market, tau, edge)
    e = jnp.where(index == 0, -g[:, :1], jnp.where(index == last, 0.0, state.premium))
    e_y = apply_stencil(compact_stencil(nodes, 1), e)
    e_x = e_y * inverse_x_y
    e_xx = (apply_stencil(compact_stencil(nodes, 2), e) - curvature * e_y) * inverse_x_y**2
    growth = a * e_xx + (r - market.dividend_yield - a) * e_x - r * e

    if regimes > 1:
        others = _others(regimes)
        log_spot, closed = b + x, _closed(market, tau)
        spot = jnp.exp(log_spot)
        own = e + closed.put(log_spot, spot)
        b_l, near_l, bend_l, closed_l = jax.tree.map(lambda column: column[others], (b, near, bend, closed))
        x_l = jnp.maximum(log_spot[:, None] - b_l, 0.0)
        position = jnp.minimum(last * x_l / (near_l + bend_l * x_l), last)
        held = hermite(e, e_y, others[..., None], position) + closed_l.put(log_spot[:, None], spot[:, None])
        other = jnp.where(x_l > 0, held, 1 - spot[:, None])
        growth += (market.switching * (other - own[:, None])).sum(axis=1)

    # Smooth pasting asks for a zero slope c of P at the boundary. Move it so that dc/du = −λ·c.
    growth *= tau
    moving = growth + x_u * e_x
    h, spread = x[:, 1:2], market.volatility * jnp.sqrt(tau)
    pull = moving[:, :6] + g_u + x_u[:, :6] * g_x + tau * a / h**2 * (e[:, :6] + g)
    push = (_SLOPE * pull).sum(axis=1, keepdims=True)
    grip = jnp.maximum((_SLOPE * (e_x[:, :6] + g_x)).sum(axis=1, keepdims=True), 0.0)
    # Where P is flat the slope says nothing, and without the cap the boundary would fly off or stall.
    cap = 10 * market.reach * jnp.sqrt(tau)
    b_u = -push / jnp.sqrt(grip**2 + (1e-4 * h / spread) ** 2 + (push / cap) ** 2)

    e_u = jnp.where((index == 0) | (index == last), 0.0, moving + b_u * e_x)
    return Terms(b + x, e, jnp.where(index == 0, -g_u[:, :1], growth), State(e_u, b_u))


def velocity(market: Market, u: Array, state: State) -> State:
    """d(state)/du."""
    return terms(market, u, state).velocity


def start(market: Market, u: Array, nodes: int) -> State:
    """A rough state shortly before expiry, from the boundary's asymptote. The feedback heals it."""
    tau, r, sigma = market.maturity * jnp.exp(u), market.rate, market.volatility
    spread = sigma * jnp.sqrt(tau)
    pull = r - market.dividend_yield + 2 * r * spread
    b = -spread * jnp.sqrt(jnp.clip(jnp.log(sigma**2 / (8 * math.pi * pull**2 * tau)), 4.0, 25.0))
    near, length = _extent(market, u)
    y = np.linspace(0, 1, nodes)[None]
    x = near * y / (1 - (1 - near / length) * y)
    g, g_x, _ = _excess(market, tau, b)
    return State(-(g + x * g_x) * jnp.exp(-((x / spread) ** 2) / 6), b)


def largest_step(market: Market, u: Array, state: State) -> Array:
    """A step in u just inside the stability limit, which spares rejections and keeps noise out of gamma."""
    h = _extent(market, u)[0] / (state.premium.shape[1] - 1)
    fastest = 3 * market.volatility**2 / h**2 + 2 * market.switching.sum(axis=1) + market.rate
    return K["st"] / (market.maturity * jnp.exp(u) * fastest.max())


def error_ratio(market: Market, u: Array, error: State) -> Array:
    """The largest error in E and b, over a tolerance that shrinks with the price as expiry nears."""
    largest = jnp.maximum(jnp.abs(error.premium).max(), jnp.abs(error.boundary).max())
    return largest / (market.tolerance * jnp.exp(u / 2))
