"""The exercise region at any time before expiry."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.methods.curve import NOWHERE
from rsjax.methods.problem import expiry_region
from rsjax.methods.status import Status
from rsjax.model import Model
from rsjax.options import Option
from rsjax.pricing.plan import plan
from rsjax.pricing.read import poison
from rsjax.pricing.run import run
from rsjax.pricing.tries import Tries
from rsjax.runtime import is_traced

_TIME = checks.Limit("time_to_expiry", 0, 100, "give years between 0 and the maturity", is_time=True)
# Within this many years of expiry, half a minute, the excess over the payoff is lost in rounding.
_NEAREST = 1e-6
# An event this many years before the day in question is on that day, but for rounding.
_SAME_DAY = 1e-9
# The lower and the upper edge in ln(S / strike), as a `Curve` has them, and the status of their solve.
_Region = list[Array]


def exercise_region(
    tries: Tries, model: Model, option: Option, time_to_expiry: object
) -> tuple[Array, Array]:
    """The lowest and highest spot of exercise, each of shape (*broadcast(terms, time), regimes).

    Each distinct time gets a solve of its own, so that early times are as well resolved as today.
    """
    time = _TIME.read(time_to_expiry)
    shape = checks.broadcast_shape(**option.terms, time_to_expiry=time)
    if not is_traced(time, option.maturity):
        times, maturities = np.broadcast_arrays(time, option.maturity)
        if (late := times > maturities * (1 + checks.INSTANT)).any():
            raise ValueError(
                f"time_to_expiry is {times[late][0]:g}; give at most the maturity, {maturities[late][0]:g}"
            )
    # A named method may have a floor on the maturity, which the last moments before expiry lie under.
    tries = tries.ending_on_a_grid()
    with jax.ensure_compile_time_eval():
        remaining = option.with_fields(maturity=jnp.where((time >= 0) & (time < _NEAREST), _NEAREST, time))

    if model.dividends is None and model.term_structure is None and option.exercise_times is None:
        return _in_currency(model, option, time, _region(tries, model, remaining))
    return _in_currency(model, option, time, _with_events(tries, model, option, remaining, shape))


def _region(tries: Tries, model: Model, option: Option) -> _Region:
    outcome, _, which = run(plan(tries, model, option))
    return [each[which] for each in (*outcome.curve.edges(), outcome.status)]


def _with_events(
    tries: Tries, model: Model, option: Option, remaining: Option, shape: tuple[int, ...]
) -> _Region:
    """Solve from each later day, which is nearer to the dividends, exercise dates and pieces."""
    terms = {name: jnp.broadcast_to(term, shape).ravel() for name, term in remaining.terms.items()}
    elapsed = jnp.broadcast_to(option.maturity, shape).ravel() - terms["maturity"]

    def later(times: Array, elapsed: Array) -> Array:
        # What is past moves to the far future, where it counts for nothing.
        return jnp.where(times > elapsed - _SAME_DAY, jnp.maximum(times - elapsed, 0.0), checks.MATURITY.high)

    def solve(row: tuple[dict[str, Array], Array]) -> _Region:
        (terms, elapsed), market, dividends = row, model, model.dividends
        contract = remaining.with_fields(**terms)
        if dividends is not None:
            market = model.with_fields(dividends=dividends.at[:, 0].set(later(dividends[:, 0], elapsed)))
        if model.term_structure is not None:
            market = market.with_fields(term_structure=model.term_structure.later(elapsed))
        if option.exercise_times is not None:
            contract = contract.with_fields(exercise_times=later(option.exercise_times, elapsed))
        return _region(tries, market, contract)

    if is_traced(model, option, elapsed) or elapsed.size == 0:
        found: Any = jax.lax.map(solve, (terms, elapsed))
    else:
        rows = [jax.tree.map(lambda leaf, k=k: leaf[k], (terms, elapsed)) for k in range(len(elapsed))]
        found = map(np.stack, zip(*map(solve, rows), strict=True))
    return [jnp.reshape(part, shape + part.shape[1:]) for part in found]


@jax.jit
def _in_currency(model: Model, option: Option, time: Array, region: _Region) -> tuple[Array, Array]:
    shape = (*np.broadcast_shapes(time.shape, option.shape), model.regimes)

    def per_regime(array: Array) -> Array:
        return jnp.broadcast_to(array[..., None], shape)

    *edges, status = region
    time, status = per_regime(time), per_regime(status)
    edges = jnp.stack([jnp.broadcast_to(edge, shape) for edge in edges])
    edges = jnp.where(edges > NOWHERE, jnp.exp(edges), 0.0)
    if option.style == "american" and option.claim.payoff.peak is None:
        # The edges leave their known limits like √τ.
        near = (time > 0) & (time < _NEAREST)
        share = jnp.where(near, jnp.sqrt(jnp.where(near, time, 1.0) / _NEAREST), time > 0)[None]
        market = model.mirror() if option.mirrored else model
        limits = jax.vmap(lambda end: expiry_region(market.during(end - _SAME_DAY)))(option.maturity.ravel())
        limits = [jnp.broadcast_to(limit.reshape(*option.maturity.shape, -1), shape) for limit in limits]
        edges = share * edges + (1 - share) * jnp.stack(limits)
    if (levels := option.claim.levels) is not None:
        # Only a living option is exercised.
        lowest = 0.0 if levels.lower is None else per_regime(levels.lower)
        highest = np.inf if levels.upper is None else per_regime(levels.upper)
        edges = jnp.stack([jnp.maximum(edges[0], lowest), jnp.minimum(edges[1], highest)])
        edges = jnp.where((edges[0] < edges[1])[None], edges, 0.0)

    in_life = (time >= 0) & (time <= per_regime(option.maturity) * (1 + checks.INSTANT))
    valid = per_regime(option.valid()) & in_life
    strike = jnp.where(valid, per_regime(option.strike), 1.0)[None]
    if option.mirrored:
        highest, lowest = jnp.where(edges > 0, strike / jnp.where(edges > 0, edges, 1.0), jnp.inf)
    else:
        lowest, highest = strike * edges
    nans = poison(valid & ((status != Status.OK) | ~model.valid()), model)
    return jnp.where(valid, lowest + nans, jnp.nan), jnp.where(valid, highest + nans, jnp.nan)
