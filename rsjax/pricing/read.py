"""Step 4: read prices and Greeks off the solved curves, in the caller's units."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.checks import SPOT, constant
from rsjax.methods.curve import Curve
from rsjax.methods.status import Status
from rsjax.model import BaseModel
from rsjax.model.probabilities import is_distribution
from rsjax.numerics.interpolation import derivatives
from rsjax.options import Contract
from rsjax.pricing.plan import EXPIRED
from rsjax.runtime import is_traced, select

# A call is read at strike / spot, so a spot of 0 counts as this share of the strike.
_LEAST_SPOT = 1e-60
# Relative rounding in a value that is the payoff, computed at strike 1 and scaled back.
_ROUNDING = 1e-13


class Greeks(NamedTuple):
    """Derivatives of the price in the spot S and in calendar time t, in years. Each is shaped like the price.

    Attributes:
        delta: ∂V/∂S.
        gamma: ∂²V/∂S².
        speed: ∂³V/∂S³.
        theta: ∂V/∂t.
        charm: ∂delta/∂t.
        color: ∂gamma/∂t.
    """

    delta: Array
    gamma: Array
    speed: Array
    theta: Array
    charm: Array
    color: Array


class Solved(NamedTuple):
    """A chain and its solves: part of their stacked outcomes, and the solve that serves each contract."""

    model: BaseModel
    option: Contract
    curves: Curve
    status: Array
    doubtful: Array
    which: Any


class _Points(NamedTuple):
    """Every combination of contract and spot, as columns of shape (n, 1) that hold nothing invalid.

    `read` takes `moneyness` to the value and growth at strike 1, and `finish` takes a result of shape
    (n, regimes) to the caller's shape, with NaN where it belongs.
    """

    option: Contract
    spot: Array
    moneyness: Array
    expired: Array
    read: Callable[[Array], tuple[Array, Array]]
    finish: Callable[[Array], Array]


def poison(failed: Array, model: BaseModel, inputs: Any = 0.0) -> Array:
    """0, or where a solve failed a NaN that also reaches the gradient in the model and the other inputs."""
    return jnp.where(failed, jnp.nan, 0.0) * (sum(leaf.sum() for leaf in jax.tree.leaves(model)) + inputs)


def _points(solved: Solved, spot: Array) -> _Points:
    model, option = solved.model, solved.option
    # Two assets' spots keep their last axis, behind the column's two.
    pair, pair_axis = ((), ()) if option.assets == 1 else ((2,), (2,))
    shape = np.broadcast_shapes(spot.shape[: spot.ndim - len(pair)], option.shape)

    def column(array: Array, behind: tuple[int, ...] = ()) -> Array:
        return jnp.broadcast_to(array, shape + behind).reshape(-1, 1, *behind)

    shared = sum(leaf.sum() for leaf in jax.tree.leaves(option.with_fields(**dict.fromkeys(option.terms))))
    option = option.with_fields(**{name: column(term) for name, term in option.terms.items()})
    spot, which = column(spot, pair), column(solved.which)
    valid = option.valid() & SPOT.holds(spot).all(pair_axis)
    # A bad spot or strike must not get a NaN gradient, which would spoil its neighbours'.
    inputs = jnp.where(valid, spot.sum(pair_axis) + sum(option.terms.values()) + shared, 0.0)
    nans = poison(valid & (solved.status[which] != Status.OK), model, inputs)

    safe, expired = option.stand_in(), valid & (option.maturity < EXPIRED)
    terms = select(valid, option.terms, safe.terms)
    option = option.with_fields(**terms | {"maturity": jnp.where(expired, safe.maturity, terms["maturity"])})
    spot, claim = jnp.where(jnp.expand_dims(valid, pair_axis), spot, 1.0), option.claim
    if option.mirrored is not False:
        least = jnp.where(option.mirrored, _LEAST_SPOT * option.strike, 0.0)
        spot = jnp.where(spot < least, least, spot)

    def read(moneyness: Array) -> tuple[Array, Array]:
        value, growth = solved.curves.read(claim, which[:, 0], moneyness)
        return jnp.where(expired, claim.at_expiry(moneyness), value), jnp.where(expired, 0.0, growth)

    def finish(result: Array) -> Array:
        return jnp.where(valid, result + nans, jnp.nan).reshape(*shape, model.regimes)

    return _Points(option, spot, option.moneyness(spot), expired, read, finish)


@jax.jit(static_argnames="floored")
def prices(solved: Solved, spot: Array, regime: Any = None, floored: bool = True) -> Array:
    """Shape (*broadcast(terms, spot), regimes). Unless `floored`, the grid's error may break the payoff."""
    option, spot, moneyness, expired, read, finish = _points(solved, spot)
    value, _ = read(moneyness)
    value *= option.unit(spot)
    floor = jnp.where(expired | (option.style == "american"), option.payoff(spot), 0.0)
    if floored:
        # A price that rounds to 0 keeps its derivative, which need not be small: a rate of jumps may be 0.
        lifted = jnp.where(expired | (floor > 0), floor, value - jax.lax.stop_gradient(value))
        value = jnp.where(expired | (value <= floor * (1 + _ROUNDING)), lifted, value)
    return pick_regime(finish(value), regime)


@jax.jit(static_argnames="floored")
def greeks(solved: Solved, spot: Array, regime: Any = None, floored: bool = True) -> Greeks:
    """Each shaped like `prices`, for one asset. Unless `floored`, gamma may be a little negative."""
    option, spot, y, _, read, finish = _points(solved, spot)
    # The value u and its growth w with the time to expiry, and their derivatives in the moneyness y.
    (u, w), (u1, w1), (u2, w2), (u3, _) = derivatives(read, y, 3)
    # A put is K·u(y) with y = S/K, and a call is S·u(y) with y = K/S. Exercised, its delta is 1 exactly.
    unit, y = option.unit(spot), jnp.where(option.mirrored, y, 0.0)
    delta = jnp.where((u1 == -1) & (u == 1 - y), 1.0, u - y * u1)
    in_spot = delta, y**2 * u2 / unit, -((y / unit) ** 2) * (3 * u2 + y * u3)
    call = *in_spot, -unit * w, y * w1 - w, -(y**2) * w2 / unit
    put = u1, u2 / unit, u3 / unit**2, -unit * w, -w1, -w2 / unit
    result = Greeks(*select(option.mirrored, call, put))
    # A peak or a barrier bends the value the other way, as does a dividend that can take a put's whole spot.
    if floored and option.claim.payoff.peak is None and option.claim.levels is None:
        # Otherwise a negative gamma is only the grid's error far out in a tail.
        convex = jnp.logical_or(option.mirrored, solved.model.dividends is None)
        result = result._replace(gamma=jnp.where(convex & (result.gamma < 0), 0.0, result.gamma))
    return Greeks(*(pick_regime(finish(each), regime) for each in result))


def pick_regime(values: Array, regime: Any) -> Array:
    """All regimes' values for None, one regime's, or their mean. A traced regime out of range gives NaN."""
    if regime is None:
        return values
    is_mean = jnp.issubdtype(jnp.result_type(regime), jnp.floating)
    if not is_traced(values, regime):  # NumPy compiles nothing for a new shape
        return constant(
            np.asarray(values) @ np.asarray(regime) if is_mean else np.asarray(values)[..., int(regime)]
        )
    if is_mean:
        return jnp.where(is_distribution(regime), values @ regime, jnp.nan)
    return jnp.where(regime >= 0, jnp.take(values, regime, axis=-1, mode="fill"), jnp.nan)
