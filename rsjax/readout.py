"""Prices and Greeks in the caller's units, read off solved curves."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.checks import SPOT
from rsjax.curve import Curve, read_curve
from rsjax.model import Model, is_valid
from rsjax.numerics.tracing import select
from rsjax.options import Butterfly, Call, Option, valid_terms
from rsjax.problem import unit_problem
from rsjax.solving import EXPIRED, harmless
from rsjax.status import Status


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
    """A chain and its solves: stacked curves, their statuses, and the solve that serves each contract."""

    model: Model
    option: Option
    curves: Curve
    status: Array
    which: Array


class _Points(NamedTuple):
    """Every combination of contract and spot, as columns of shape (n, 1) that hold nothing invalid.

    `read` takes the unit put's `moneyness` to its value and growth, and `finish` takes a result of shape
    (n, regimes) to the caller's shape, with NaN where it belongs.
    """

    strike: Array
    spot: Array
    moneyness: Array
    floor: Array
    read: Callable[[Array], tuple[Array, Array]]
    finish: Callable[[Array], Array]


def _points(solved: Solved, spot: Array) -> _Points:
    model, option = solved.model, solved.option
    shape = np.broadcast_shapes(spot.shape, *(term.shape for term in option._terms.values()))

    def column(array: Array) -> Array:
        return jnp.broadcast_to(array, shape).reshape(-1, 1)

    option, spot = option._with(**{name: column(term) for name, term in option._terms.items()}), column(spot)
    valid, which = valid_terms(option) & SPOT.holds(spot), column(solved.which)
    failed = valid & (solved.status[which] != Status.OK)
    # A failed solve gets a NaN gradient. A bad spot or strike must not: it would spoil its neighbours'.
    inputs = sum(leaf.sum() for leaf in jax.tree.leaves(model))
    inputs += jnp.where(valid, spot + sum(option._terms.values()), 0.0)
    poison = jnp.where(failed, jnp.nan, 0.0) * inputs

    safe_model, safe = harmless(model, option)
    model = select(is_valid(model), model, safe_model)._with(dividends=None)
    expired = valid & (option.maturity < EXPIRED)
    terms = select(valid, option._terms, safe._terms)
    option = option._with(**terms | {"maturity": jnp.where(expired, safe.maturity, terms["maturity"])})
    problem, spot = unit_problem(model, option), jnp.where(valid, spot, 1.0)
    if problem.mirrored:
        spot = jnp.where(spot < 1e-60 * option.strike, 1e-60 * option.strike, spot)
    moneyness = option.strike / spot if problem.mirrored else spot / option.strike

    def read(moneyness: Array) -> tuple[Array, Array]:
        value, growth = read_curve(solved.curves, problem, which[:, 0], moneyness)
        return jnp.where(expired, problem.payoff(moneyness), value), jnp.where(expired, 0.0, growth)

    def finish(result: Array) -> Array:
        return jnp.where(valid, result + poison, jnp.nan).reshape(*shape, model.regimes)

    floor = jnp.where(expired | (option.style == "american"), option.payoff(spot), 0.0)
    return _Points(option.strike, spot, moneyness, floor, read, finish)


@jax.jit
def prices(solved: Solved, spot: Array) -> Array:
    """Shape (*broadcast(terms, spot), regimes)."""
    points = _points(solved, spot)
    value = points.read(points.moneyness)[0] * (
        points.spot if isinstance(solved.option, Call) else points.strike
    )
    # The margin returns the payoff to the last bit where the value is the payoff in other units.
    return points.finish(jnp.where(value <= points.floor * (1 + 1e-13), points.floor, value))


@jax.jit
def greeks(solved: Solved, spot: Array) -> Greeks:
    """Each of shape (*broadcast(terms, spot), regimes)."""
    points = _points(solved, spot)

    def extended(jet: Callable[[Array], list]) -> Callable[[Array], list]:
        def longer(y: Array) -> list:
            values, slopes = jax.jvp(jet, (y,), (jnp.ones_like(y),))
            return [*values, slopes[-1]]

        return longer

    y, strike, spot = points.moneyness, points.strike, points.spot
    (u, w), (u1, w1), (u2, w2), (u3, _) = extended(extended(extended(lambda y: [points.read(y)])))(y)
    if isinstance(solved.option, Call):
        # The call is S·U(y) with y = K/S. Where it is exercised, delta is 1 exactly.
        delta = jnp.where((u1 == -1) & (u == 1 - y), 1.0, u - y * u1)
        space = delta, y**2 * u2 / spot, -((y / spot) ** 2) * (3 * u2 + y * u3)
        time = -spot * w, y * w1 - w, -(y**2) * w2 / spot
    else:
        space, time = (u1, u2 / strike, u3 / strike**2), (-strike * w, -w1, -w2 / strike)
    result = Greeks(*space, *time)
    if isinstance(solved.option, Call) or not (
        isinstance(solved.option, Butterfly) or solved.model.dividends is not None
    ):
        # The value is convex, so a negative gamma is only the grid's error far out in a tail.
        result = result._replace(gamma=jnp.where(result.gamma < 0, 0.0, result.gamma))
    return Greeks(*(points.finish(greek) for greek in result))
