"""The Cash–Karp method as its paper runs it: the system of `methods.uniform` under the adaptive loop."""

import jax.numpy as jnp
from jax import Array, lax

from rsjax.methods import uniform
from rsjax.methods.base import Outcome, adaptive_outcome
from rsjax.methods.uniform_grid import Market, Profile, at_expiry, cells_of, grid_conditions, market_of
from rsjax.numerics.adaptive import Integrator, integrate
from rsjax.numerics.runge_kutta import CASH_KARP
from rsjax.problem import Problem

# The market, the maturity and the tolerance. Time is τ over the maturity.
_Params = tuple[Market, Array, Array]


def uniform_conditions(problem: Problem, h: float, x_max: float) -> dict[str, Array]:
    """What the paper's grid needs of a problem, for `Method._conditions`."""
    return grid_conditions(problem, h, x_max, "a smaller h", 2.5)


def solve_on_uniform_grid(
    problem: Problem, h: float, x_max: float, tolerance: float, max_steps: int
) -> Outcome:
    """The algorithm of Nwankwo and Dai's section 3.3."""
    market = market_of(problem, h)
    params = market, problem.maturity, jnp.asarray(tolerance, float)
    start = at_expiry(problem.model.regimes, cells_of(h, x_max))
    integrator = Integrator(CASH_KARP, _velocity, _error_ratio, _largest_step, max_steps)
    zero, maturity = jnp.zeros(()), lax.stop_gradient(problem.maturity)
    state, steps = integrate(integrator, params, start, (zero, zero + 1, h**2 / maturity))
    times, sizes = maturity * steps.times, maturity * jnp.abs(steps.sizes)
    return adaptive_outcome(uniform.today(market, state), steps, times, sizes)


def _velocity(params: _Params, _time: Array, state: Profile) -> Profile:
    market, maturity, _ = params
    return Profile(*(maturity * part for part in uniform.velocity(market, state)))


def _error_ratio(params: _Params, _time: Array, error: Profile) -> Array:
    """(33c). The first node is 1 − s, so this covers the boundary too."""
    return jnp.abs(error.values).max() / params[2]


def _largest_step(params: _Params, time: Array, _state: Profile) -> Array:
    """Just inside the stability limit, which spares rejections and keeps noise out of gamma.

    The first steps are shorter: the boundary then hangs on an excess far smaller than the tolerance.
    """
    market, maturity, _ = params
    stable = 3.3 / (maturity * uniform.fastest_rate(market.diffusion, market.rate, market.outflow, market.h))
    return jnp.minimum(stable, jnp.sqrt(stable * time / 200) + stable / 800)
