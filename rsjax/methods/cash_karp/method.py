"""The settings of the Cash–Karp method, and its run from expiry to today."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array, lax

from rsjax.inputs.checks import check_count, check_number
from rsjax.methods.base import (
    MAX_NODES,
    MAX_STEPS,
    Given,
    Method,
    Outcome,
    adaptive_outcome,
    given_grid,
    one_boundary,
)
from rsjax.methods.cash_karp import mesh, scaled
from rsjax.methods.papers.cash_karp import solve_on_uniform_grid
from rsjax.methods.papers.uniform_grid import grid_conditions
from rsjax.methods.problem import Problem
from rsjax.numerics.adaptive import Integrator, integrate
from rsjax.numerics.runge_kutta import CASH_KARP
from rsjax.runtime import fused_loop

# The march starts at τ/T = 3e-4 with 96 nodes, and earlier with more, since the start's error must fall with
# the grid's. The first step, in ln τ, is short, and the controller soon lengthens it.
_START, _START_NODES, _FIRST_STEP = 3e-4, 96, 1e-3
# Past this ratio of volatilities, or this share of `max_steps`, FixedGrid is more accurate or quicker.
_PREFERRED_RATIO, _PREFERRED_STEPS = 8, 1 / 4


@dataclass(frozen=True)
class CashKarp(Method):
    """Front-fixing with fourth-order compact differences and adaptive Cash–Karp 5(4) steps.

    It prices American puts with r > 0 and d ≤ r in every regime, and calls with d > 0 and r ≤ d. The
    grid adapts to the model and the maturity, unless `h` or `x_max` asks for the paper's configuration:
    a uniform grid, the price and delta system, and the square-root boundary law.

    Args:
        nodes: Nodes per regime on the adapted grid. The cost grows with their cube.
        tolerance: The controller's bound on the error of one step, in units of the strike.
        max_steps: The most steps to try, rejected ones included.
        h: The uniform grid's spacing in ln S; 0.025 if only `x_max` is given.
        x_max: The uniform grid's length in ln S; 3 if only `h` is given.
    """

    nodes: int = 120
    tolerance: float = 1e-6
    max_steps: int = 32768
    h: float | None = None
    x_max: float | None = None

    # Measured on 207 seeded markets of one to four regimes, at 201 spots each.
    table: ClassVar[dict[str, tuple[int, ...]]] = {"nodes": (24, 40, 64, 120, 216)}

    def __post_init__(self) -> None:
        check_count("nodes", self.nodes, 24, 1024)
        check_number("tolerance", self.tolerance, 1e-13, 1e-4)
        check_count("max_steps", self.max_steps, 1, MAX_STEPS)
        if self._uniform:
            h, x_max = self._uniform
            check_number("x_max", x_max, 1e-3, 100)
            check_number("h", h, x_max / MAX_NODES, x_max / 14)

    @property
    def _uniform(self) -> Given | None:
        return given_grid(self.h, self.x_max, Given(0.025, 3.0))

    def conditions(self, problem: Problem) -> dict[str, Array]:
        if self._uniform:
            return grid_conditions(problem, *self._uniform)
        # Past these limits the boundary, and then the price, lose accuracy; docs/methods.md has the figures.
        sigma, root = problem.model.volatility, problem.maturity**0.5
        return one_boundary(problem) | {
            "volatility >= 1e-4 in every regime": sigma.min() >= 1e-4,
            "maturity >= 1e-8": problem.maturity >= 1e-8,
            "rate * sqrt(maturity) / volatility >= 1e-4": problem.model.rate.min() * root
            >= 1e-4 * sigma.max(),
            "volatility * sqrt(maturity) <= 8": sigma.max() * root <= 8,
            "volatilities within a factor of 20 of each other": sigma.max() <= 20 * sigma.min(),
        }

    def prefers(self, problem: Problem) -> Array:
        sigma = problem.model.volatility
        quick = mesh.expected_steps(problem, self.nodes) <= _PREFERRED_STEPS * self.max_steps
        return quick & (sigma.max() <= _PREFERRED_RATIO * sigma.min())

    def solve(self, problem: Problem) -> Outcome:
        if self._uniform:
            return solve_on_uniform_grid(problem, *self._uniform, self.tolerance, self.max_steps)
        coeffs = scaled.coefficients_of(problem, self.tolerance)
        u = jnp.float64(math.log(_START * (_START_NODES / self.nodes)))
        system = scaled.velocity, scaled.error_ratio, scaled.largest_step
        integrator = Integrator(CASH_KARP, *system, self.max_steps)
        span = u, jnp.where(problem.wanted, 0.0, u), 0 * u + _FIRST_STEP
        start = fused_loop(partial(scaled.start, nodes=self.nodes))(lax.stop_gradient(coeffs), u)
        end, steps = integrate(integrator, coeffs, start, span)
        times = lax.stop_gradient(problem.maturity) * jnp.exp(steps.times)
        # The history is long, and `exp` vectorises where `expm1` does not.
        sizes = times * (jnp.exp(jnp.abs(steps.sizes)) - 1)
        return adaptive_outcome(scaled.today(coeffs, end), steps, times, sizes)

    def refined(self, factor: float) -> Self:
        steps = min(math.ceil(self.max_steps * max(factor, 1) ** 2), MAX_STEPS)
        if self._uniform:
            return replace(self, h=self._uniform.h / factor, max_steps=steps)
        return replace(self, nodes=round(self.nodes * factor), max_steps=steps)
