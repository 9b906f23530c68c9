"""The Cash–Karp method as its paper runs it: the system of `compact_system` under the adaptive loop."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from rsjax.methods.base import Outcome, adaptive_outcome
from rsjax.methods.papers import compact_system
from rsjax.methods.papers.uniform_grid import Equation, Profile, at_expiry, cells_of, equation_of
from rsjax.methods.problem import Problem
from rsjax.numerics.adaptive import Integrator, integrate
from rsjax.numerics.runge_kutta import CASH_KARP, CASH_KARP_STABLE

# Near expiry the boundary hangs on an excess far under the tolerance, which the controller cannot see. So the
# steps start at 1/_FIRST of the stable one, and reach it after about twice _RAMP steps.
_RAMP, _FIRST = 200, 800


class _Params(NamedTuple):
    """What the system needs. Its time is τ / maturity."""

    pde: Equation
    maturity: Array
    tolerance: Array


def solve_on_uniform_grid(
    problem: Problem, h: float, x_max: float, tolerance: float, max_steps: int
) -> Outcome:
    """The algorithm of Nwankwo and Dai's section 3.3."""
    pde = equation_of(problem, h)
    params = _Params(pde, problem.maturity, jnp.asarray(tolerance, float))
    start = at_expiry(problem.model.regimes, cells_of(h, x_max))
    integrator = Integrator(CASH_KARP, _velocity, _error_ratio, _largest_step, max_steps)
    zero, maturity = jnp.zeros(()), lax.stop_gradient(problem.maturity)
    end, steps = integrate(integrator, params, start, (zero, zero + 1, h**2 / maturity))
    times, sizes = maturity * steps.times, maturity * jnp.abs(steps.sizes)
    return adaptive_outcome(compact_system.today(pde, end.y), steps, times, sizes)


def _velocity(params: _Params, _time: Array, state: Profile) -> Profile:
    pde, maturity, _ = params
    return Profile(*(maturity * part for part in compact_system.velocity(pde, state)))


def _error_ratio(params: _Params, _time: Array, error: Profile) -> Array:
    """(33c). The first node is 1 − s, so this covers the boundary too."""
    return jnp.abs(error.values).max() / params.tolerance


def _largest_step(params: _Params, time: Array, _state: Profile) -> Array:
    """Just inside the stability limit, which spares rejections and keeps noise out of gamma."""
    pde, maturity, _ = params
    fastest = compact_system.fastest_rate(pde.diffusion, pde.rate, pde.outflow, pde.h)
    stable = CASH_KARP_STABLE / (maturity * fastest)
    return jnp.minimum(stable, jnp.sqrt(stable * time / _RAMP) + stable / _FIRST)
