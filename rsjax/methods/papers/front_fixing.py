"""Egorova, Company and Jódar's front-fixing schemes, whose equation numbers these are."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.checks import check_number
from rsjax.methods.base import Outcome, fixed_step_outcome
from rsjax.methods.papers.clock import Clock
from rsjax.methods.papers.iteration import bordered_newton, iterate
from rsjax.methods.papers.osculation import linear
from rsjax.methods.papers.uniform_grid import Equation, LimitedStep, Profile, curve_of, equation_of, inflow
from rsjax.methods.problem import Problem
from rsjax.numerics.tridiagonal import solve_tridiagonal
from rsjax.runtime import march

# Newton's steps end when the boundary moves by far less than the grid's error, or fail after this many.
_TOLERANCE, _ITERATIONS = 1e-9, 24


@dataclass(frozen=True)
class FrontFixing(LimitedStep):
    """Front-fixing with second-order differences: the explicit scheme, or a θ-scheme solved by Newton.

    The schemes are those of Egorova, Company and Jódar (2016), and all are of first order in time. They
    price American puts with r > 0 and d ≤ r in every regime, and calls with d > 0 and r ≤ d.

    Args:
        h: The spacing in x = ln(S / boundary); 0.01 if only `x_max` is given.
        k: The time step in years. None stays inside the explicit scheme's stability bound.
        x_max: The grid's length; 3 if only `h` is given. With neither, it follows the model and maturity.
        nodes: The cells per regime when neither `h` nor `x_max` is given. The cost grows with their cube.
        max_steps: The most steps to take.
        theta: The weight of the new time level: 0 is explicit, 0.5 Crank–Nicolson and 1 fully implicit.
            Under 0.5, a `k` past the stability bound is refused.
    """

    nodes: int = 800
    theta: float = 0.0

    table: ClassVar[dict[str, tuple[int, ...]]] = {"nodes": (800, 1000)}
    _cells_per_bend: ClassVar[float] = 16
    _bound_name: ClassVar[str] = "the paper's (65), about h²/σ²"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("theta", self.theta, 0, 1)

    def _largest_step(self, problem: Problem) -> Array:
        """(65), which the implicit part of a θ-scheme relaxes."""
        model = problem.model
        variance, decay = model.volatility**2, model.rate + model.switching.sum(axis=1)
        drift = model.rate - model.dividend_yield - variance / 2
        inner = variance / self._spacing(problem) ** 2 + decay
        edge = (drift**2 + decay * variance) / (2 * model.rate)
        bound = 1 / ((inner + edge + abs(inner - edge)) / 2).max()  # their maximum, by operators alone
        return bound if self.k is None or self.theta >= 0.5 else bound / (1 - 2 * self.theta)

    def conditions(self, problem: Problem) -> dict[str, Any]:
        # (33) divides by about the jump in gamma at the boundary, which must stand clear of the grid's error.
        model, h = problem.model, self._spacing(problem)
        jump = 2 * (model.rate * (1 + h) - model.dividend_yield) / (model.volatility**2 + 1e-300)
        need = "a finer grid, or rate and dividend_yield further apart"
        return super().conditions(problem) | {need: (jump >= 10 * h**2).all()}

    def _ramp(self, steps: Array) -> Array:
        return steps / 20  # enough to follow the boundary's fast start, for 5 % more steps

    def _stable(self, problem: Problem) -> Array | bool:
        return self.theta >= 0.5 or super()._stable(problem)

    def solve(self, problem: Problem) -> Outcome:
        pde, clock = equation_of(problem, self._spacing(problem)), self._clock(problem)
        start = jnp.zeros((problem.model.regimes, self._cells() + 1)), jnp.ones_like(pde.rate)
        step = partial(_weighted_step, self.theta) if self.theta else _explicit_step
        u, s = march(step, (pde, clock), start, clock.allowed(self.max_steps), self.max_steps)
        u_x, u_xx = _differences(pde, u)
        curve = curve_of(pde, Profile(u, u_x, s), u_xx, _switched(pde, u, s))
        return fixed_step_outcome(curve, clock.steps, self.max_steps)


def _differences(pde: Equation, u: Array) -> tuple[Array, Array]:
    padded = jnp.pad(u, ((0, 0), (1, 1)))
    down, up = padded[:, :-2], padded[:, 2:]
    return (up - down) / (2 * pde.h), (up - 2 * u + down) / pde.h**2


def _switched(pde: Equation, u: Array, s: Array) -> Array:
    """Σ q_ml·U_l by linear interpolation, (23)."""
    return inflow(pde, s, Profile(u, u, s), linear, order=0)[0]


def _with_ends(inner: Array, first: Any) -> Array:
    """(31)."""
    index = np.arange(inner.shape[1])[None]
    return jnp.where(index == 0, first, jnp.where(index == index.max(), 0.0, inner))


def _pasting(pde: Equation, u: Array, s: Array) -> Array:
    """The residual of (32), which asks for U_x = −s at the boundary."""
    return (-3 * (1 - s) + 4 * u[:, 1:2] - u[:, 2:3]) / (2 * pde.h) + s


def _explicit_step(
    params: tuple[Equation, Clock], n: Array, state: tuple[Array, Array]
) -> tuple[Array, Array]:
    (pde, clock), (u, s) = params, state
    u_x, u_xx = _differences(pde, u)
    growth = pde.diffusion * u_xx + pde.drift * u_x - pde.decay * u + _switched(pde, u, s)
    still = u + clock.size(n) * growth
    # (30) is linear in the boundary's relative move, so (32) gives that outright: (33) to (35).
    slope = s + (3 * s + 4 * u_x[:, 1:2] - u_x[:, 2:3]) / (2 * pde.h)
    move = -_pasting(pde, still, s) / slope
    return _with_ends(still + move * u_x, 1 - s * (1 + move)), s * (1 + move)


def _weighted_step(
    theta: float, params: tuple[Equation, Clock], n: Array, state: tuple[Array, Array]
) -> tuple[Array, Array]:
    """(36), whose coupling is explicit, by Newton's method (48)."""
    (pde, clock), (u, s) = params, state
    k, (u_x, u_xx) = clock.size(n), _differences(pde, u)
    known = u + k * ((1 - theta) * (pde.diffusion * u_xx - pde.decay * u) + _switched(pde, u, s))
    inner, side = _with_ends(jnp.ones_like(u), 0.0), theta * k * pde.diffusion / pde.h**2

    # The first step moves the boundary by most of a cell, however short it is. With a weight over 1/2 on
    # that move, (32) has no root nearby.
    weight = jnp.where(n == 0, min(theta, 0.5), theta)

    def trial(boundary: Array) -> tuple[Array, Array]:
        shift = k * pde.drift + boundary / s - 1
        tilt = weight * shift / (2 * pde.h)
        diagonal = 1 + inner * (2 * side + theta * k * pde.decay)
        right = _with_ends(known + (1 - weight) * shift * u_x, 1 - boundary)
        values = solve_tridiagonal(inner * (side - tilt), diagonal, inner * (side + tilt), right)
        return values, _pasting(pde, values, boundary)

    def improve(guess: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (_, last), largest = guess, s * jnp.sqrt(2 * pde.diffusion * k + pde.h**2 / 4)
        values, boundary = bordered_newton(trial, last, largest)
        return (values, boundary), jnp.abs(boundary - last).max()

    (values, boundary), converged = iterate(improve, state, _TOLERANCE, _ITERATIONS)
    return jnp.where(converged, values, jnp.nan), boundary
