"""The one problem that every method solves: a contract with strike 1 and one maturity."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.model import Model
from rsjax.numerics.normal import tail
from rsjax.options import Contract, Levels, Payoff
from rsjax.runtime import select

# In the tail of a shock, each of Newton's steps divides the cost of waiting by about e.
_STEPS_WITH_SHOCKS = 32


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """A contract with strike 1.

    Attributes:
        model: Its cash dividends are relative to the strike. Only a method that lists the feature
            "two assets" can get a `TwoAssetModel`.
        maturity: A scalar, in years.
        payoff: What exercise pays, as a function of the spot.
        exercise_times: A Bermudan's times, in years from today.
        style: `"american"`, `"european"` or `"bermudan"`.
        mirrored: Whether the put stands for a call, whose spot is 1/S. See `Model.mirror`. It may be traced.
        wanted: False if it only fills a place in a batch. A method may then take no steps.
        levels: Its barriers. Only a method that lists the feature "barriers" can get any.
        accuracy: The error that the caller accepts, relative to the strike; None if none was stated.
    """

    model: Model
    maturity: Array
    payoff: Payoff
    exercise_times: Array | None = None
    style: str = field(default="american", metadata={"static": True})
    mirrored: Array | bool = False
    wanted: Array | bool = True
    levels: Levels | None = None
    accuracy: float | None = field(default=None, metadata={"static": True})


def unit_problem(model: Any, contract: Contract) -> Problem:
    """The problem that a contract with scalar terms gives."""
    model, mirrored = model.per_strike(contract.strike), contract.mirrored != 0
    if mirrored is not False:
        model = select(mirrored, model.mirror(), model)
    maturity, payoff, levels = contract.claim
    return Problem(model, maturity, payoff, contract.exercise_times, contract.style, mirrored, levels=levels)


def expiry_region(model: Model) -> tuple[Array, Array]:
    """The lowest and highest spot at which an American put is exercised just before expiry; 0 if none.

    It is exercised where waiting costs money: r − d·S, less what a jump or a shock past the strike gains.
    """
    r, d = model.rate[:, None], model.dividend_yield[:, None]
    factors = jnp.ones_like(model.switching) if model.jumps is None else jnp.exp(model.jumps)

    def cost(spot: Array) -> tuple[Array, Array]:
        rates = jnp.where(spot[..., None] * factors[:, None] > 1, model.switching[:, None], 0.0)
        slope = -d - (rates * factors[:, None]).sum(axis=-1)
        level = r + rates.sum(axis=-1)
        if (shocks := model.shocks) is not None:
            intensity, mean, deviation = (field[:, None] for field in shocks.terms.values())
            d2 = (jnp.log(jnp.maximum(spot, 1e-100)) + mean) / jnp.maximum(deviation, 1e-12)
            level += intensity * tail(-d2)
            slope -= intensity * jnp.exp(shocks.log_factor)[:, None] * tail(-d2 - deviation)
        return level + slope * spot, slope

    # The cost is concave and has one linear piece per jump, so Newton's steps from each end are soon exact.
    def newton(spot: Array, _: None) -> tuple[Array, None]:
        value, slope = cost(spot)
        moves = (value < 0) & (slope * np.array([[1, -1]]) > 0)
        return jnp.where(moves, jnp.clip(spot - value / jnp.where(moves, slope, 1.0), 0, 1), spot), None

    edges = jnp.tile(np.array([[0.0, 1.0]]), (model.regimes, 1))
    steps = (1 if model.jumps is None else model.regimes) + (
        0 if model.shocks is None else _STEPS_WITH_SHOCKS
    )
    edges = jax.lax.scan(newton, edges, length=steps)[0]
    exists = (cost(edges.mean(axis=1, keepdims=True))[0] > 0) & (edges[:, :1] < edges[:, 1:])
    lower, upper = jnp.where(exists, edges, 0.0).T
    return lower, upper
