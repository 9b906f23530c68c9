"""Adaptive integration of an ODE by an embedded Runge–Kutta pair, in one `lax.while_loop`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rsjax.numerics.runge_kutta import Field, Tableau, rk_step
from rsjax.runtime import batch_max, fused_loop, march, read, select, write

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


class End(NamedTuple):
    """y and dy/dt at the end. A last step of size 0 finds the slope, so the field is compiled only once."""

    y: Any
    slope: Any


class _Carry(NamedTuple):
    turn: Array
    t: Array
    reached: End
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
) -> tuple[End, Steps]:
    """Integrate from `start` to `end`, trying `first_step` first: `span` is these three.

    Derivatives in `params` and `y` are those of the accepted steps, with their sizes held fixed. There are
    none in `span`, so scale time to a fixed interval.
    """
    return fused_loop(partial(_adapt, integrator))(params, y, span)


@integrate.defjvp
def _integrate_jvp(integrator: Integrator, primals: Any, tangents: Any) -> Any:
    _, steps = integrate(integrator, *lax.stop_gradient(primals))

    def repeat(fixed: Any, k: Array, reached: End) -> End:
        params, history = fixed
        t, dt = read(history, k)
        # A rejected step may hold NaN, so it is repeated with size 0.
        step = rk_step(integrator.tableau, integrator.field, params, t, reached.y, jnp.maximum(dt, 0))
        return End(step.y, step.slope)

    def replay(params: Any, y: Any) -> tuple[End, Steps]:
        history = steps.times, steps.sizes
        return march(repeat, (params, history), End(y, y), steps.tried + 1, integrator.max_steps), steps

    (params, y, _), (d_params, d_y, _) = primals, tangents
    return jax.jvp(replay, (params, y), (d_params, d_y))


def _adapt(
    integrator: Integrator, params: Any, y: Any, span: tuple[Array, Array, Array]
) -> tuple[End, Steps]:
    start, end, first_step = span

    def running(carry: _Carry) -> Array:
        # A step too small to matter means a stall: stop, and let the rest of a batch finish.
        moving = (carry.dt > 1e-15 * (end - start)) | (carry.t >= end)
        return ~carry.steps.finished & moving & (carry.turn < integrator.max_steps)

    def attempt(carry: _Carry) -> _Carry:
        turn, t, reached, dt, steps = carry
        active, arrived = running(carry), t >= end
        dt = jnp.minimum(dt, integrator.largest_step(params, t, reached.y))
        last = dt >= end - t
        dt = jnp.where(last, end - t, dt)
        trial = rk_step(integrator.tableau, integrator.field, params, t, reached.y, dt)
        ratio = integrator.error_ratio(params, t + dt, trial.error)
        accepted = ratio <= 1
        signed = jnp.where(active, jnp.where(accepted, dt, -dt), 0.0)
        times, sizes = write((steps.times, steps.sizes), turn, (t, signed))
        t, y = select(active & accepted, (jnp.where(last, end, t + dt), trial.y), (t, reached.y))
        dt = jnp.where(active, next_step(dt, ratio, integrator.tableau.order), 0.0)
        steps = Steps(arrived, steps.tried + (active & ~arrived), times, sizes)
        return _Carry(turn + 1, t, End(y, trial.slope), dt, steps)

    zero, blank = jnp.int32(0), jnp.zeros(integrator.max_steps)
    first = _Carry(zero, start, End(y, y), first_step, Steps(jnp.bool(False), zero, blank, blank))
    final = lax.while_loop(lambda carry: batch_max(running(carry)), attempt, first)
    return final.reached, final.steps
