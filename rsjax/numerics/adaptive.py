"""Adaptive integration of an ODE by an embedded Runge–Kutta pair, in one `lax.while_loop`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rsjax.numerics.runge_kutta import Field, Tableau, rk_step
from rsjax.runtime import batch_max, fused, march, read, select, write

# The controller aims a little under the tolerance, to spare rejections, and bounds each change of the step.
_SAFETY, _SHRINK, _GROW = 0.9, 0.2, 5.0


@dataclass(frozen=True)
class Integrator:
    """An ODE and how to step it. No function here may close over a tracer.

    Attributes:
        tableau: An embedded pair.
        field: `(params, t, y)` to dy/dt.
        error_ratio: `(params, t, error)` to the error over its tolerance; a step passes at 1 or less.
        largest_step: `(params, t, y)` to a bound on the step, such as a known stability limit.
        max_steps: The most steps to try, rejected ones included.
    """

    tableau: Tableau
    field: Field
    error_ratio: Callable[[Any, Array, Any], Array]
    largest_step: Callable[[Any, Array, Any], Array]
    max_steps: int


class Steps(NamedTuple):
    """The steps tried. `times` holds where each one started and `sizes` its size, negative if rejected."""

    finished: Array
    tried: Array
    times: Array
    sizes: Array


class _Carry(NamedTuple):
    turn: Array
    t: Array
    y: Any
    dt: Array
    steps: Steps


def next_step(dt: Array, ratio: Array, order: int) -> Array:
    """The controller, Nwankwo and Dai (35): grow by the error's order, and shrink by one less."""
    exponent = jnp.where(ratio <= 1, 1 / order, 1 / (order - 1))
    factor = jnp.clip(_SAFETY * jnp.maximum(ratio, 1e-10) ** -exponent, _SHRINK, _GROW)
    return dt * jnp.where(jnp.isnan(ratio), _SHRINK, factor)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def integrate(
    integrator: Integrator, params: Any, y: Any, span: tuple[Array, Array, Array]
) -> tuple[Any, Steps]:
    """Integrate from `start` to `end`, trying `first_step` first: `span` is these three.

    Derivatives in `params` and `y` are those of the accepted steps, with their sizes held fixed. There are
    none in `span`, so scale time to a fixed interval. If `start` is `end`, nothing runs.
    """
    return fused(partial(_adapt, integrator))(params, y, span)


@integrate.defjvp
def _integrate_jvp(integrator: Integrator, primals: Any, tangents: Any) -> Any:
    _, steps = integrate(integrator, *lax.stop_gradient(primals))

    def repeat(fixed: Any, k: Array, y: Any) -> Any:
        params, history = fixed
        t, dt = read(history, k)
        # A rejected step may hold NaN, so it is repeated with size 0.
        return rk_step(integrator.tableau, integrator.field, params, t, y, jnp.maximum(dt, 0))[0]

    def replay(params: Any, y: Any) -> tuple[Any, Steps]:
        history = steps.times, steps.sizes
        return march(repeat, (params, history), y, steps.tried, integrator.max_steps), steps

    (params, y, _), (d_params, d_y, _) = primals, tangents
    return jax.jvp(replay, (params, y), (d_params, d_y))


def _adapt(
    integrator: Integrator, params: Any, y: Any, span: tuple[Array, Array, Array]
) -> tuple[Any, Steps]:
    start, end, first_step = span

    def running(carry: _Carry) -> Array:
        # A step too small to matter means a stall: stop, and let the rest of a batch finish.
        return (carry.t < end) & (carry.dt > 1e-15 * (end - start)) & (carry.turn < integrator.max_steps)

    def attempt(carry: _Carry) -> _Carry:
        turn, t, y, dt, steps = carry
        active = running(carry)
        dt = jnp.minimum(dt, integrator.largest_step(params, t, y))
        last = dt >= end - t
        dt = jnp.where(last, end - t, dt)
        trial, error = rk_step(integrator.tableau, integrator.field, params, t, y, dt)
        ratio = integrator.error_ratio(params, t + dt, error)
        accepted = ratio <= 1
        signed = jnp.where(active, jnp.where(accepted, dt, -dt), 0.0)
        times, sizes = write((steps.times, steps.sizes), turn, (t, signed))
        t, y = select(active & accepted, (jnp.where(last, end, t + dt), trial), (t, y))
        dt = jnp.where(active, next_step(dt, ratio, integrator.tableau.order), 0.0)
        return _Carry(turn + 1, t, y, dt, Steps(t >= end, steps.tried + active, times, sizes))

    zero, blank = jnp.int32(0), jnp.zeros(integrator.max_steps)
    first = _Carry(zero, start, y, first_step, Steps(start >= end, zero, blank, blank))
    final = lax.while_loop(lambda carry: batch_max(running(carry)), attempt, first)
    return final.y, final.steps
