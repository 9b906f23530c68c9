"""The exercise region at any time before expiry."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.methods.base import Method
from rsjax.methods.curve import NOWHERE
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.methods.problem import expiry_region
from rsjax.methods.status import Status
from rsjax.model import Model
from rsjax.options import Option
from rsjax.pricing.plan import plan
from rsjax.pricing.read import poison
from rsjax.pricing.run import run
from rsjax.runtime import is_traced

_TIME = checks.Limit("time_to_expiry", 0, 100, "give years between 0 and the maturity", is_time=True)
# Within this many years of expiry, half a minute, the excess over the payoff is lost in rounding.
_NEAREST = 1e-6
# An event this many years before the day in question is on that day, but for rounding.
_SAME_DAY = 1e-9


class _Region(NamedTuple):
    """The edges in ln(S / strike), as a `Curve` has them, and the status of their solve."""

    lower: Array
    upper: Array
    status: Array


def exercise_region(
    methods: tuple[Method, ...], model: Model, option: Option, time_to_expiry: object
) -> tuple[Array, Array]:
    """The lowest and highest spot of exercise, each of shape (*broadcast(terms, time), regimes).

    Each distinct time gets a solve of its own, so that early times are as well resolved as today.
    """
    time = _TIME.read(time_to_expiry)
    shape = checks.broadcast_shape(**option._terms, time_to_expiry=time)
    if not is_traced(time, option.maturity):
        times, maturities = np.broadcast_arrays(time, option.maturity)
        for at in np.flatnonzero(times > maturities * (1 + checks.INSTANT))[:1]:
            raise ValueError(
                f"time_to_expiry is {times.flat[at]:g}; give at most the maturity, {maturities.flat[at]:g}"
            )
    # A named method may have a floor on the maturity, which the last moments before expiry lie under.
    if not any(isinstance(method, FixedGrid) for method in methods):
        methods = (*methods, FixedGrid())
    with jax.ensure_compile_time_eval():
        remaining = option._with(maturity=jnp.where((time >= 0) & (time < _NEAREST), _NEAREST, time))

    if model.dividends is None and model.term_structure is None and option.exercise_times is None:
        return _in_currency(model, option, time, _region(methods, model, remaining))
    return _in_currency(model, option, time, _with_events(methods, model, option, remaining, shape))


def _region(methods: tuple[Method, ...], model: Model, option: Option) -> _Region:
    outcome, _, which = run(plan(model, option, methods))
    return _Region(outcome.curve.lower[which], outcome.curve.upper[which], outcome.status[which])


def _with_events(
    methods: tuple[Method, ...], model: Model, option: Option, remaining: Option, shape: tuple[int, ...]
) -> _Region:
    """Solve from each later day, which is nearer to the dividends, exercise dates and pieces."""
    terms = {name: jnp.broadcast_to(term, shape).ravel() for name, term in remaining._terms.items()}
    elapsed = jnp.broadcast_to(option.maturity, shape).ravel() - terms["maturity"]

    def later(times: Array, elapsed: Array) -> Array:
        # What is past moves to the far future, where it counts for nothing.
        return jnp.where(times > elapsed - _SAME_DAY, jnp.maximum(times - elapsed, 0.0), checks.MATURITY.high)

    def solve(row: tuple[dict[str, Array], Array]) -> _Region:
        (terms, elapsed), market, dividends = row, model, model.dividends
        contract = remaining._with(**terms)
        if dividends is not None:
            market = model._with(dividends=dividends.at[:, 0].set(later(dividends[:, 0], elapsed)))
        if model.term_structure is not None:
            market = market._with(term_structure=model.term_structure._later(elapsed))
        if option.exercise_times is not None:
            contract = contract._with(exercise_times=later(option.exercise_times, elapsed))
        return _region(methods, market, contract)

    if is_traced(model, option, elapsed) or elapsed.size == 0:
        found: Any = jax.lax.map(solve, (terms, elapsed))
    else:
        rows = [jax.tree.map(lambda leaf, k=k: leaf[k], (terms, elapsed)) for k in range(len(elapsed))]
        found = map(np.stack, zip(*map(solve, rows), strict=True))
    return _Region(*(jnp.reshape(part, shape + part.shape[1:]) for part in found))


@jax.jit
def _in_currency(model: Model, option: Option, time: Array, region: _Region) -> tuple[Array, Array]:
    shape = (*np.broadcast_shapes(time.shape, *map(np.shape, option._terms.values())), model.regimes)

    def spread(array: Array) -> Array:
        return jnp.broadcast_to(array[..., None], shape)

    time, status = spread(time), spread(region.status)
    edges = jnp.stack([jnp.broadcast_to(edge, shape) for edge in (region.lower, region.upper)])
    edges = jnp.where(edges > NOWHERE, jnp.exp(edges), 0.0)
    if option.style == "american" and option._form.peak is None:
        # The edges leave their known limits like √τ.
        near = (time > 0) & (time < _NEAREST)
        share = jnp.where(near, jnp.sqrt(jnp.where(near, time, 1.0) / _NEAREST), time > 0)[None]
        market = model._mirror() if option._mirrored else model
        limits = jax.vmap(lambda end: expiry_region(market._during(end - _SAME_DAY)))(option.maturity.ravel())
        limits = [jnp.broadcast_to(limit.reshape(*option.maturity.shape, -1), shape) for limit in limits]
        edges = share * edges + (1 - share) * jnp.stack(limits)
    if (levels := option._levels) is not None:
        # Only a living option is exercised.
        lowest = 0.0 if levels.lower is None else spread(levels.lower)
        highest = np.inf if levels.upper is None else spread(levels.upper)
        edges = jnp.stack([jnp.maximum(edges[0], lowest), jnp.minimum(edges[1], highest)])
        edges = jnp.where((edges[0] < edges[1])[None], edges, 0.0)

    valid = spread(option._valid()) & (time >= 0) & (time <= spread(option.maturity) * (1 + checks.INSTANT))
    strike = jnp.where(valid, spread(option.strike), 1.0)[None]
    if option._mirrored:
        highest, lowest = jnp.where(edges > 0, strike / jnp.where(edges > 0, edges, 1.0), jnp.inf)
    else:
        lowest, highest = strike * edges
    nans = poison(valid & ((status != Status.OK) | ~model._valid()), model)
    return jnp.where(valid, lowest + nans, jnp.nan), jnp.where(valid, highest + nans, jnp.nan)
