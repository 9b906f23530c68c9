"""The exercise region at any time before expiry."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax import checks
from rsjax.curve import NOWHERE
from rsjax.grouping import group
from rsjax.methods.base import Method
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.model import Model, is_valid
from rsjax.numerics.tracing import is_traced
from rsjax.options import Butterfly, Call, Option, valid_terms
from rsjax.problem import expiry_region, unit_problem
from rsjax.solving import solve_all
from rsjax.status import Status

_TIME = checks.Limit("time_to_expiry", 0, 100, "give years between 0 and the maturity")
# Within this many years of expiry, half a minute, the excess over the payoff is lost in rounding.
_NEAREST = 1e-6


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
        for at in np.flatnonzero(times > maturities * (1 + 1e-12))[:1]:
            raise ValueError(
                f"time_to_expiry is {times.flat[at]:g}; give at most the maturity, {maturities.flat[at]:g}"
            )
    # A named method may have a floor on the maturity, which the last moments before expiry lie under.
    if not any(isinstance(method, FixedGrid) for method in methods):
        methods = (*methods, FixedGrid())
    with jax.ensure_compile_time_eval():
        remaining = option._with(maturity=jnp.where((time >= 0) & (time < _NEAREST), _NEAREST, time))

    if model.dividends is None and option.exercise_times is None:
        contracts, which = group(model, remaining)
        outcome = solve_all(methods, model, contracts)[0]
        found = outcome.curve.lower[which], outcome.curve.upper[which], outcome.status[which]
    else:
        found = _with_events(methods, model, option, remaining, shape)
    return _in_currency(model, option, time, *found)


def _with_events(
    methods: tuple[Method, ...], model: Model, option: Option, remaining: Option, shape: tuple[int, ...]
) -> tuple[Array, ...]:
    """Solve from each later day, which is nearer to the dividends and exercise dates."""
    terms = {name: jnp.broadcast_to(term, shape).ravel() for name, term in remaining._terms.items()}
    elapsed = jnp.broadcast_to(option.maturity, shape).ravel() - terms["maturity"]

    def later(times: Array, elapsed: Array) -> Array:
        # What is past moves to the far future, where it counts for nothing.
        return jnp.where(times > elapsed - 1e-9, jnp.maximum(times - elapsed, 0.0), checks.MATURITY.high)

    def solve(row: tuple[dict[str, Array], Array]) -> tuple[Array, ...]:
        contract, market = remaining._with(**{name: term[None] for name, term in row[0].items()}), model
        if model.dividends is not None:
            market = model._with(dividends=model.dividends.at[:, 0].set(later(model.dividends[:, 0], row[1])))
        if option.exercise_times is not None:
            contract = contract._with(exercise_times=later(option.exercise_times, row[1]))
        outcome = solve_all(methods, market, contract)[0]
        return outcome.curve.lower[0], outcome.curve.upper[0], outcome.status[0]

    if is_traced(model, option, elapsed) or elapsed.size == 0:
        found = jax.lax.map(solve, (terms, elapsed))
    else:
        rows = [jax.tree.map(lambda leaf, k=k: leaf[k], (terms, elapsed)) for k in range(len(elapsed))]
        found = tuple(map(np.stack, zip(*map(solve, rows), strict=True)))
    return tuple(jnp.reshape(part, shape + part.shape[1:]) for part in found)


@jax.jit
def _in_currency(
    model: Model, option: Option, time: Array, lower: Array, upper: Array, status: Array
) -> tuple[Array, Array]:
    shape = (
        *np.broadcast_shapes(time.shape, *(term.shape for term in option._terms.values())),
        model.regimes,
    )

    def spread(array: Array) -> Array:
        return jnp.broadcast_to(array[..., None], shape)

    time, status = spread(time), spread(status)
    edges = [
        jnp.broadcast_to(jnp.where(edge > NOWHERE, jnp.exp(edge), 0.0), shape) for edge in (lower, upper)
    ]
    if option.style == "american" and not isinstance(option, Butterfly):
        # The edges leave their known limits like √τ.
        near = (time > 0) & (time < _NEAREST)
        share = jnp.where(near, jnp.sqrt(jnp.where(near, time, 1.0) / _NEAREST), time > 0)
        limits = expiry_region(unit_problem(model._with(dividends=None), option).model)
        edges = [
            share * edge + (1 - share) * jnp.broadcast_to(limit, shape)
            for edge, limit in zip(edges, limits, strict=True)
        ]

    valid = spread(valid_terms(option)) & (time >= 0) & (time <= spread(option.maturity) * (1 + 1e-12))
    strike = jnp.where(valid, spread(option.strike), 1.0)
    if isinstance(option, Call):
        edges = [
            jnp.where(edge > 0, strike / jnp.where(edge > 0, edge, 1.0), jnp.inf) for edge in edges[::-1]
        ]
    else:
        edges = [strike * edge for edge in edges]
    failed = valid & ((status != Status.OK) | ~is_valid(model))
    poison = jnp.where(failed, jnp.nan, 0.0) * sum(leaf.sum() for leaf in jax.tree.leaves(model))
    return jnp.where(valid, edges[0] + poison, jnp.nan), jnp.where(valid, edges[1] + poison, jnp.nan)
