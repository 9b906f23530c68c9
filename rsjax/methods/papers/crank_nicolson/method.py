"""The settings of the compact Crank–Nicolson method, and its run from expiry to today."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import jax.numpy as jnp

from rsjax.inputs.checks import check_count, check_number
from rsjax.methods.base import MAX_STEPS, Outcome, fixed_step_outcome
from rsjax.methods.papers.clock import Clock, make_clock
from rsjax.methods.papers.crank_nicolson.scheme import Level, Settings, step
from rsjax.methods.papers.osculation import quintic_hermite
from rsjax.methods.papers.uniform_grid import UniformMethod, at_expiry, curve_of, equation_of, inflow
from rsjax.methods.problem import Problem
from rsjax.numerics.interpolation import hermite
from rsjax.runtime import march

_CHOICES = {"iteration": ("newton", "gauss-seidel"), "interpolation": ("cubic", "quintic")}


@dataclass(frozen=True)
class CompactCrankNicolson(UniformMethod):
    """Front-fixing with compact differences and Crank–Nicolson steps, for price, delta, gamma and speed.

    It prices American puts with r > 0 and d ≤ r in every regime, and calls with d > 0 and r ≤ d.

    Args:
        h: The spacing in x = ln(S / boundary); 0.01 if only `x_max` is given.
        k: The time step in years; the paper takes h². One over h²/σ² is reached gradually. None takes
            `steps` steps that grow from expiry.
        x_max: The grid's length; 3 if only `h` is given. With neither, it follows the model and maturity.
        nodes: The cells per regime when neither `h` nor `x_max` is given.
        max_steps: The most steps to take.
        steps: The time steps when `k` is not given. Fast switching and a fine grid add more.
        iteration: `"newton"` improves all regimes at once. `"gauss-seidel"` takes them in turn, each with
            the others' latest values. Both solve the same equations.
        interpolation: `"cubic"` or `"quintic"` Hermite, between the regimes' grids.
        tolerance: A step's iteration ends once no price changes by more, in units of the strike.
    """

    max_steps: int = 2**15
    steps: int = 200
    iteration: str = "newton"
    interpolation: str = "cubic"
    tolerance: float = 1e-9

    table: ClassVar[dict[str, tuple[int, ...]]] = {"nodes": (400, 400, 500), "steps": (200, 200, 250)}
    _cells_per_bend: ClassVar[float] = 6

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("steps", self.steps, 4, MAX_STEPS)
        check_number("tolerance", self.tolerance, 1e-12, 1e-5)
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise ValueError(f"{name} is {value!r}; give {' or '.join(map(repr, choices))}")

    def _clock(self, problem: Problem) -> Clock:
        model, maturity = problem.model, problem.maturity
        # A step much longer than h²/σ² would ring at the payoff's kink, so the first is no longer.
        crossings = (model.volatility.max() / self._spacing(problem)) ** 2
        if self.k is None:
            # Each iteration leaves about q·k/2 of the coupling's error.
            steps = jnp.maximum(self.steps, 4 * model.switching.sum(axis=1).max() * maturity)
            steps = jnp.maximum(steps, jnp.sqrt(2 * crossings * maturity))
            return make_clock(maturity, steps, 2 * steps)
        ramp = 4 * jnp.maximum(self.k * crossings - 1, 0)
        even = maturity / self.k
        return make_clock(maturity, even / 2 + jnp.sqrt(even**2 / 4 + even * ramp), ramp)

    def solve(self, problem: Problem) -> Outcome:
        pde, clock = equation_of(problem, self._spacing(problem)), self._clock(problem)
        interpolant = hermite if self.interpolation == "cubic" else quintic_hermite
        settings = Settings(interpolant, self.iteration == "gauss-seidel", self.tolerance)
        price = at_expiry(problem.model.regimes, self._cells())
        switched = inflow(pde, price.boundary, price, hermite, order=1)
        first = Level(price, price.values, price.values, *switched)
        count = clock.allowed(self.max_steps)
        final, _ = march(partial(step, settings), (pde, clock), (first, price), count, self.max_steps)
        curve = curve_of(pde, final.price, final.y, final.u_in)
        return fixed_step_outcome(curve, clock.steps, self.max_steps)

    def refined(self, factor: float) -> Self:
        return replace(super().refined(factor), steps=max(round(self.steps * factor), 4))
