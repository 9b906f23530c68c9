"""The front-fixed system on a grid that grows with the time to expiry. docs/numerics.md derives it.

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

from rsjax.curve import Curve, front_fixed_curve
from rsjax.generators import rotations
from rsjax.model import Model
from rsjax.numerics.compact import apply_stencil, compact_stencil, difference_weights
from rsjax.numerics.fusion import stored
from rsjax.numerics.interpolation import hermite_reader
from rsjax.numerics.normal import mills_ratio
from rsjax.problem import Problem

# Cash–Karp is stable on the negative axis down to −3.73; this far in, it damps the shortest waves too.
_STABLE = 3.3
# The one-sided slope at the boundary, where P is 0.
_SLOPE = difference_weights(np.arange(6), 1)[None] * (np.arange(6) > 0)


class Market(NamedTuple):
    """What the system needs of a problem. Fields that differ by regime have shape (regimes, 1).

    Attributes:
        switching: The rate from regime m to regime (m + k + 1) mod I, shape (I − 1, I, 1).
        decay: The rate at which the layer at the boundary stops widening.
        fading: κ, the rate of switching to wilder regimes, which wipes out this one's kink.
        focus: Scales the grid near the boundary. A wild regime needs a finer one to see a calm one's bends.
        widest: The largest volatility.
    """

    maturity: Array
    rate: Array
    dividend_yield: Array
    volatility: Array
    switching: Array
    decay: Array
    fading: Array
    focus: Array
    widest: Array
    tolerance: Array


class Terms(NamedTuple):
    """The system at one instant: τ·E_τ at fixed X, and d(state)/du."""

    growth: Array
    velocity: Array


def market_of(problem: Problem, tolerance: float) -> Market:
    """Lay out a problem for `terms`."""
    model = problem.model
    r, d, sigma = model.rate[:, None], model.dividend_yield[:, None], model.volatility[:, None]
    rows = rotations(model.regimes)
    switching = model.switching[rows[:1], rows[1:], None]
    decay, focus = _grid_scales(model)
    fading = (switching * jnp.maximum(1 - (2.5 * sigma[None] / sigma[rows[1:]]) ** 2, 0)).sum(axis=0)
    still = lax.stop_gradient((decay[:, None], fading, focus[:, None], sigma.max()))
    return Market(problem.maturity, r, d, sigma, switching, *still, jnp.asarray(tolerance))


def _grid_scales(model: Model) -> tuple[Array, Array]:
    """`Market.decay` and `Market.focus`, by operators alone, so that NumPy arrays stay on the host."""
    r, sigma = model.rate, model.volatility
    decay = 0.15 * (model.switching.sum(axis=1) + 2 * r + 2 * ((r - model.dividend_yield) / sigma) ** 2)
    return decay, 6 * sigma * (2 * sigma.min() / sigma).clip(max=1.0) ** 0.5


def expected_steps(problem: Problem, nodes: int) -> Array:
    """The steps that `largest_step` alone would force, which is most of them."""
    model, time = problem.model, problem.maturity
    decay, focus = _grid_scales(model)
    diffusion = 3 * (model.volatility * nodes / focus) ** 2 * (2 + decay * time)
    return (diffusion + 2 * model.switching.sum(axis=1) * time).max() / _STABLE


class _Map(NamedTuple):
    """x = A·y / (1 − (1 − A/L)·y), which inverts by arithmetic: A and L, and their growth rates in u."""

    near: Array
    length: Array
    near_u: Array
    length_u: Array

    @property
    def bend(self) -> Array:
        return 1 - self.near / self.length


def _map(market: Market, u: Array) -> _Map:
    # Any mesh gives the same value, so derivatives may hold it still, which makes them much cheaper.
    market = lax.stop_gradient(market)
    # The grid grows with θ = √(τ·T). Being coarser early halves the steps, at nearly the same accuracy.
    theta = market.maturity * jnp.exp(u / 2)
    damping = 1 / (1 + market.decay * theta)
    spread = (6 * market.widest + 3 * market.volatility) * jnp.sqrt(theta)
    length = spread + market.widest**2 * theta / 2
    near = market.focus * jnp.sqrt(theta * damping)
    return _Map(near, length, damping / 4, (2 - spread / length) / 4)


class _European(NamedTuple):
    """The Black–Scholes formula at some spots, in parts from which both the put and the call are exact.

    Each leg is a whole, S·e^(−dτ) or e^(−rτ), split by a normal distribution into a tail and the rest.
    """

    d1: Array
    d2: Array
    shares: Array
    cash: Array
    share_tail: Array
    cash_tail: Array
    density: Array

    def legs(self, side: int) -> tuple[Array, Array]:
        """The share leg and the cash leg of the call (side 1) or the put (side −1)."""
        return (
            jnp.where((self.d1 > 0) == (side > 0), self.shares - self.share_tail, self.share_tail),
            jnp.where((self.d2 > 0) == (side > 0), self.cash - self.cash_tail, self.cash_tail),
        )


def _european(
    log_spot: Array, spot: Array, carry: Array, width: Array, cash: Array, income: Array
) -> _European:
    """Given (r − d)·τ, σ·√τ, e^(−rτ) and e^(−dτ)."""
    d2 = (log_spot + carry) * (1 / width) - width / 2
    d1, density = d2 + width, cash / math.sqrt(2 * math.pi) * jnp.exp(-d2 * d2 / 2)
    density = stored(density)
    first, second = stored([density * mills_ratio(jnp.where(z > 0, z, -z)) for z in (d1, d2)])
    return _European(d1, d2, spot * income, jnp.broadcast_to(cash, d2.shape), first, second, density)


def _excess(european: _European, spot: Array, lost: Array) -> tuple[Array, Array]:
    """G and G_X, given e^(−cτ) − 1 for c = r, d and κ."""
    # They come from the call, because the put would cancel against 1 − S.
    shares, cash = european.legs(1)
    slope = shares - spot * lost[1]
    whole = slope - cash + lost[0]
    return whole + lost[2] * (whole + 1 - spot), slope + lost[2] * (slope - spot)


def _coupling(market: Market, grid: _Map, log_spot: Array, spot: Array, v: Array, v_y: Array) -> Array:
    """Σ q_ml·(V_l − V_m), with each other regime read at the nodes of regime m."""
    rows, last, interpolant = rotations(len(v))[1:], v.shape[1] - 1, hermite_reader(v, v_y)
    maps = stored(jnp.stack([log_spot[:, :1], grid.near, grid.bend])[:, rows])

    # In a gradient, reading again costs less than keeping what was read.
    @partial(jax.checkpoint, prevent_cse=False)
    def add(total: Array, turn: tuple[Array, ...]) -> tuple[Array, None]:
        row, rate, b, near, bend = turn
        held = log_spot > b
        x = jnp.where(held, log_spot - b, 0.0)
        other = interpolant(row, jnp.minimum(last * x / (near + bend * x), last))
        return stored(total + rate * (jnp.where(held, other, 1 - spot) - v)), None

    # Turn k reads regime (m + k + 1) mod I for every m. One turn at a time stays in the cache.
    turns = jnp.asarray(rows[..., None], jnp.int32), market.switching, *maps
    return lax.scan(add, jnp.zeros_like(v), turns)[0]


def terms(market: Market, u: Array, state: Array) -> Terms:
    """Evaluate the semi-discrete system of all regimes."""
    regimes, nodes = state.shape
    last, index = nodes - 1, np.arange(nodes)[None]
    tau, b = market.maturity * jnp.exp(u), state[:, :1]
    r, d, a = market.rate, market.dividend_yield, market.volatility**2 / 2

    grid, y = _map(market, u), index / last
    stretch = 1 / (1 - grid.bend * y)
    x = grid.near * y * stretch
    x_u = x * (grid.near_u + x * ((grid.length_u - grid.near_u) / grid.length))
    log_spot = b + x
    spot = stored(jnp.exp(log_spot))

    width, lost = market.volatility * jnp.sqrt(tau), jnp.expm1(-tau * jnp.stack([r, d, market.fading]))
    *closed, share = stored(jnp.stack([(r - d) * tau, width, *(1 + lost)]))
    european = _european(log_spot, spot, *closed)

    # G, G_X and τ·G_τ at the first nodes.
    edge = _European(*(part[:, :6] for part in european))
    shares, cash = edge.legs(1)
    g, g_x = _excess(edge, spot[:, :6], lost)
    g_u = edge.density * width / 2 + tau * (d * (edge.shares - shares) - r * (edge.cash - cash))
    g_u = (1 + lost[2]) * g_u - tau * market.fading * (g + 1 - spot[:, :6])
    g, g_x, g_u = stored((g, g_x, g_u))

    e = stored(jnp.where(index == 0, -g[:, :1], jnp.where(index == last, 0.0, state)))
    e_y, e_yy = apply_stencil((compact_stencil(nodes, 1), compact_stencil(nodes, 2)), e)
    y_x = (1 - grid.bend * y) ** 2 * (last / grid.near)
    e_x, e_xx = e_y * y_x, (e_yy - (2 / last) * grid.bend * stretch * e_y) * y_x**2
    growth = a * e_xx + (r - d - a) * e_x - r * e

    if regimes > 1:
        shares, cash = european.legs(-1)
        put = share * (cash - shares)
        v, v_y = stored((e + put, e_y - share * shares / y_x))
        growth += _coupling(market, grid, log_spot, spot, v, v_y) + market.fading * put

    # Smooth pasting asks for a zero slope c of P at the boundary. Move it so that dc/du = −λ·c.
    growth, e_x = stored((tau * growth, e_x))
    moving, h = growth + x_u * e_x, x[:, 1:2]
    stiffness, blur, cap = lax.stop_gradient(
        (tau * a / h**2, 1e-4 * h / width, 10 * market.widest * tau**0.5)
    )
    pull = moving[:, :6] + g_u + x_u[:, :6] * g_x + stiffness * (e[:, :6] + g)
    push, grip = (_SLOPE[None] * stored(jnp.stack([pull, e_x[:, :6] + g_x]))).sum(axis=-1, keepdims=True)
    # Where P is flat the slope says nothing, and without the cap the boundary would fly off or stall.
    b_u = stored(-push / jnp.sqrt(jnp.maximum(grip, 0.0) ** 2 + blur**2 + (push / cap) ** 2))

    velocity = jnp.where(index == 0, b_u, jnp.where(index == last, 0.0, moving + b_u * e_x))
    return Terms(jnp.where(index == 0, -g_u[:, :1], growth), velocity)


def velocity(market: Market, u: Array, state: Array) -> Array:
    """d(state)/du."""
    return terms(market, u, state).velocity


def _boundary_excess(market: Market, tau: Array, b: Array) -> tuple[Array, Array]:
    """G and G_X at the boundary."""
    r, d, spot = market.rate, market.dividend_yield, jnp.exp(b)
    width, lost = market.volatility * jnp.sqrt(tau), jnp.expm1(-tau * jnp.stack([r, d, market.fading]))
    return _excess(_european(b, spot, (r - d) * tau, width, *(1 + lost[:2])), spot, lost)


def _nodes(market: Market, u: Array, nodes: int) -> Array:
    grid, y = _map(market, u), np.linspace(0, 1, nodes)[None]
    return grid.near * y / (1 - grid.bend * y)


def start(market: Market, u: Array, nodes: int) -> Array:
    """A rough state shortly before expiry, from the boundary's asymptote. The feedback heals it."""
    market = lax.stop_gradient(market)
    tau, r = market.maturity * jnp.exp(u), market.rate
    width, x = market.volatility * jnp.sqrt(tau), _nodes(market, u, nodes)
    pull = (r - market.dividend_yield + 2 * r * width) * tau
    b = -width * jnp.sqrt(jnp.clip(jnp.log(width**2 / (8 * math.pi * pull**2)), 4.0, 25.0))
    g, g_x = _boundary_excess(market, tau, b)
    return jnp.where(x == 0, b, -(g + x * g_x) * jnp.exp(-((x / width) ** 2) / 6)).at[:, -1].set(0.0)


def today(market: Market, state: Array) -> Curve:
    """The curve at u = 0."""
    u, b = jnp.zeros(()), state[:, :1]
    x = _nodes(market, u, state.shape[1])
    premium = jnp.where(x == 0, -_boundary_excess(market, market.maturity, b)[0], state)
    growth = terms(market, u, state).growth / market.maturity
    return front_fixed_curve(b + x, premium, growth, market.fading[:, 0])


def largest_step(market: Market, u: Array, state: Array) -> Array:
    """A step in u just inside the stability limit, which spares rejections and keeps noise out of gamma."""
    h = _map(market, u).near / (state.shape[1] - 1)
    fastest = 3 * market.volatility**2 / h**2 + 2 * market.switching.sum(axis=0) + market.rate
    return _STABLE / (market.maturity * jnp.exp(u) * fastest.max())


def error_ratio(market: Market, u: Array, error: Array) -> Array:
    """The largest error in E and b, over a tolerance that shrinks with the price as expiry nears."""
    return jnp.abs(error).max() / (market.tolerance * jnp.exp(u / 2))
