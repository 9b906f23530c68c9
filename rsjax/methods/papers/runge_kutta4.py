"""The compact front-fixed system with classical Runge–Kutta steps."""

from dataclasses import dataclass
from typing import ClassVar

from jax import Array

from rsjax.methods.base import Outcome, fixed_step_outcome
from rsjax.methods.papers import compact_system
from rsjax.methods.papers.clock import Clock
from rsjax.methods.papers.uniform_grid import Equation, LimitedStep, Profile, at_expiry, equation_of
from rsjax.methods.problem import Problem
from rsjax.numerics.runge_kutta import Tableau, rk_step
from rsjax.runtime import march

CLASSICAL = Tableau(((), (1 / 2,), (0, 1 / 2), (0, 0, 1)), weights=(1 / 6, 1 / 3, 1 / 3, 1 / 6), order=4)
# The tableau is stable on the negative axis down to minus this.
_STABLE = 2.78
# On any grid the boundary law needs this many short steps, while the excess over the payoff is still tiny.
_RAMP = 1000


@dataclass(frozen=True)
class RungeKutta4(LimitedStep):
    """Front-fixing with fourth-order compact differences and classical Runge–Kutta steps.

    This is the FCS-RK4 scheme of Nwankwo and Dai (2021), for any number of regimes. It prices American
    puts with r > 0 and d ≤ r in every regime, and calls with d > 0 and r ≤ d.

    Args:
        h: The spacing in x = ln(S / boundary); 0.01 if only `x_max` is given.
        k: The time step in years. None stays inside the stability bound, and starts with smaller steps.
        x_max: The grid's length; 3 if only `h` is given. With neither, it follows the model and maturity.
        nodes: The cells per regime when neither `h` nor `x_max` is given. The cost grows with their cube.
        max_steps: The most steps to take.
    """

    nodes: int = 320

    table: ClassVar[dict[str, tuple[int, ...]]] = {"nodes": (320,) * 4}
    _cells_per_bend: ClassVar[float] = 7
    _bound_name: ClassVar[str] = "about 0.9·h²/σ²"

    def _largest_step(self, problem: Problem) -> Array:
        model = problem.model
        diffusion, outflow = model.volatility**2 / 2, model.switching.sum(axis=1)
        return _STABLE / compact_system.fastest_rate(diffusion, model.rate, outflow, self._spacing(problem))

    def _ramp(self, steps: Array) -> float:
        return _RAMP

    def solve(self, problem: Problem) -> Outcome:
        pde, clock = equation_of(problem, self._spacing(problem)), self._clock(problem)
        start = at_expiry(problem.model.regimes, self._cells())
        state = march(_step, (pde, clock), start, clock.allowed(self.max_steps), self.max_steps)
        return fixed_step_outcome(compact_system.today(pde, state), clock.steps, self.max_steps)


def _step(params: tuple[Equation, Clock], n: Array, state: Profile) -> Profile:
    pde, clock = params
    k = clock.size(n)
    return rk_step(CLASSICAL, _velocity, (pde, k), clock.time(n), state, k)[0]


def _velocity(params: tuple[Equation, Array], _time: Array, state: Profile) -> Profile:
    pde, k = params
    return compact_system.velocity(pde, state, k)
