"""One step of the compact Crank–Nicolson paper's scheme, whose equation numbers these are.

The price U has derivatives W, Y and Z in x, on the grid of `uniform_grid`. Each equation is solved for the
mean of the old and the new level.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.methods.papers.clock import Clock
from rsjax.methods.papers.crank_nicolson.block_tridiagonal import solve_pair
from rsjax.methods.papers.iteration import bordered_newton, iterate
from rsjax.methods.papers.osculation import Interpolant
from rsjax.methods.papers.uniform_grid import Equation, Profile, inflow
from rsjax.numerics.compact import apply_stencil, compact_stencil
from rsjax.numerics.tridiagonal import solve_tridiagonal
from rsjax.runtime import read, write

# Y and Z start as a spike and its derivative, which no grid holds. So for this share of the maturity they
# are differences of W, and only then follow their own equations.
_SETTLING = 1 / 4
# Until the grid resolves the payoff's kink, there may be no boundary that pastes smoothly. So its motion
# meets this drag, which fades once diffusion has crossed a cell. More would hold the boundary back.
_DRAG = 0.05
# A step whose iteration has not converged after this many turns fails the solve.
_ITERATIONS = 24


class Level(NamedTuple):
    """One time level: U, W and s; Y and Z; and Σ q_ml·U_l with its derivative."""

    price: Profile
    y: Array
    z: Array
    u_in: Array
    w_in: Array


class Settings(NamedTuple):
    """What is fixed when a step is compiled."""

    interpolant: Interpolant
    in_turn: bool
    tolerance: float


def step(
    settings: Settings, params: tuple[Equation, Clock], n: Array, state: tuple[Level, Profile]
) -> tuple[Level, Profile]:
    """From the last level and the price before it to the next pair, by the paper's Algorithm 1 or 2."""
    (pde, clock), (old, older) = params, state
    time, k = clock.time(n), clock.size(n)
    settled = time >= _SETTLING * clock.length

    def newton(guess: Profile, own: tuple[Equation, Level, Array]) -> Profile:
        return _newton(settings.interpolant, (time, k, settled), guess, *own)

    def in_turn(guess: Profile, regime: Array) -> tuple[Profile, None]:
        own = jax.tree.map(lambda row: row[None], read((pde, old, guess.boundary), regime))
        return write(guess, regime, read(newton(guess, own), 0)), None

    def improve(guess: Profile) -> tuple[Profile, Array]:
        if settings.in_turn:
            better = lax.scan(in_turn, guess, jnp.arange(len(pde.h), dtype=np.int32))[0]
        else:
            better = newton(guess, (pde, old, guess.boundary))
        return better, jnp.abs(better.values - guess.values).max()

    guess = jax.tree.map(lambda old, older: 2 * old - older, old.price, older)
    price, converged = iterate(improve, guess, settings.tolerance, _ITERATIONS)
    price = price._replace(values=jnp.where(converged, price.values, jnp.nan))
    return _complete(settings.interpolant, pde, (k, settled), old, price), old.price


def _newton(
    interpolant: Interpolant,
    when: tuple[Array, Array, Array],
    guess: Profile,
    pde: Equation,
    old: Level,
    boundary: Array,
) -> Profile:
    """A Newton step for the price of some regimes, with those that they can reach held at the guess."""
    (time, k, settled), a, h = when, pde.diffusion, pde.h
    (old_u, old_w, old_s), (side, middle) = old.price, _diagonals(pde, k)
    cell = h**2 + a * k
    drag = _DRAG * cell**2 / (a * (cell + a * time) ** 1.5)
    remainder = jnp.where(settled, h**2 / 72 * (old.z[:, 1:2] - old.z[:, :1]), 0.0)

    def trial(s: Array) -> tuple[tuple[Array, Array], Array]:
        u_in, w_in = inflow(pde, s, guess, interpolant, order=1)
        xi, mean = _frame_drift(pde, k, old_s, s), (s + old_s) / 2
        # (46a) and (46b) together: with either one lagging, the iteration needs k near h² and many turns.
        inner_u, inner_w = solve_pair(
            ((side, -xi / 12), (-xi / h**2, side)),
            ((middle, -xi * 10 / 12), (2 * xi / h**2, middle)),
            (
                _average(2 / k * old_u + (old.u_in + u_in) / 2),
                _average(2 / k * old_w + (old.w_in + w_in) / 2),
            ),
            (1 - mean, -mean),
        )
        u, w = 2 * _with_ends(1 - mean, inner_u) - old_u, 2 * _with_ends(-mean, inner_w) - old_w
        # (37a) and its remainder tie the first cell to the boundary. They are asked of the new level: at the
        # mean level, as in (44), the boundary rings.
        slope = (u[:, 1:2] - u[:, :1]) / h - (2 * w[:, :1] + w[:, 1:2]) / 3
        return (u, w), slope - h / 6 * _first_y(pde, s, u_in) + remainder + drag * (s - old_s) / k

    (u, w), s = bordered_newton(trial, boundary, old_s * jnp.sqrt(2 * cell))
    return Profile(u, w, s)


def _complete(
    interpolant: Interpolant, pde: Equation, when: tuple[Array, Array], old: Level, price: Profile
) -> Level:
    """The new level around a new price: (46c) and (46d)."""
    (k, settled), h, (_, w, s) = when, pde.h, price
    u_in, w_in = inflow(pde, s, price, interpolant, order=1)
    xi, (side, middle) = _frame_drift(pde, k, old.price.boundary, s), _diagonals(pde, k)
    y, z = (apply_stencil(compact_stencil(w.shape[1], j), w) / h**j for j in (1, 2))

    def follow(first: Array, before: Array, previous: Array, old_in: Array, new_in: Array) -> Array:
        # Differencing the coupling keeps the spike that another regime's jump in gamma puts into speed.
        right = _average(2 / k * before) + jnp.diff(xi * previous + old_in + new_in, 2) / (2 * h**2)
        mean, ones = (first + before[:, :1]) / 2, jnp.ones_like(right)
        right -= side * mean * (np.arange(right.shape[1])[None] == 0)
        inner = solve_tridiagonal(-side * ones, middle * ones, -side * ones, right)
        return 2 * _with_ends(mean, inner) - before

    y = jnp.where(settled, follow(_first_y(pde, s, u_in), old.y, old.price.slopes + w, old.u_in, u_in), y)
    z = jnp.where(settled, follow(z[:, :1], old.z, old.y + y, old.w_in, w_in), z)
    return Level(price, y, z, u_in, w_in)


def _first_y(pde: Equation, s: Array, u_in: Array) -> Array:
    """Y just over the boundary, where V_τ = 0. Gamma jumps there, and (47a) takes it from the other side."""
    return (pde.decay * (1 - s) + pde.drift * s - u_in[:, :1]) / pde.diffusion


def _frame_drift(pde: Equation, k: Array, old: Array, new: Array) -> Array:
    """ω of (41)."""
    return pde.drift + 2 * (new - old) / (k * (new + old))


def _diagonals(pde: Equation, k: Array) -> tuple[Array, Array]:
    """The coefficients of a field's own mean at the neighbours and at the node, in each of (46)."""
    decay, diffusion = 2 / k + pde.decay, pde.diffusion / pde.h**2
    return decay / 12 - diffusion, decay * 10 / 12 + 2 * diffusion


def _average(values: Array) -> Array:
    """The left side of the compact scheme (45), at the inner nodes."""
    return (values[:, :-2] + 10 * values[:, 1:-1] + values[:, 2:]) / 12


def _with_ends(first: Array, inner: Array) -> Array:
    return jnp.hstack([first, inner, jnp.zeros_like(first)])
