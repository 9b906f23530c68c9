"""The one problem that every method solves: a put or a butterfly with strike 1 and one maturity."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.model import Model
from rsjax.options import Butterfly, Call, Option

# Times closer than this many years are one date.
INSTANT = 1e-12


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """A contract with strike 1.

    Attributes:
        model: Its cash dividends are in units of the strike.
        maturity: A scalar, in years.
        wing: A butterfly's wing over its strike; None for a put.
        exercise_times: A Bermudan's times, in years from today.
        style: `"american"`, `"european"` or `"bermudan"`.
        mirrored: Whether the put stands for a call, whose spot is 1/S.
    """

    model: Model
    maturity: Array
    wing: Array | None = None
    exercise_times: Array | None = None
    style: str = field(default="american", metadata={"static": True})
    mirrored: bool = field(default=False, metadata={"static": True})

    def payoff(self, spot: Array) -> Array:
        """What exercise pays at a spot in units of the strike."""
        return jnp.maximum(1 - spot if self.wing is None else self.wing - jnp.abs(spot - 1), 0.0)


def unit_problem(model: Model, option: Option) -> Problem:
    """The problem behind a contract. With cash dividends, its strike must be a scalar."""
    if model.dividends is not None:
        model = model._with(dividends=model.dividends / jnp.where(np.array([[0, 1]]), option.strike, 1.0))
    wing = option.wing / option.strike if isinstance(option, Butterfly) else None
    is_call = isinstance(option, Call)
    return Problem(
        mirror(model) if is_call else model,
        option.maturity,
        wing,
        option.exercise_times,
        option.style,
        is_call,
    )


def expiry_region(model: Model) -> tuple[Array, Array]:
    """The lowest and highest spot at which an American put is exercised just before expiry; 0 if none.

    It is exercised where waiting costs money: r − d·S, less what a jump past the strike would gain.
    """
    r, d = model.rate[:, None], model.dividend_yield[:, None]
    factors = jnp.ones_like(model.switching) if model.jumps is None else jnp.exp(model.jumps)

    def cost(spot: Array) -> tuple[Array, Array]:
        rates = jnp.where(spot[..., None] * factors[:, None] > 1, model.switching[:, None], 0.0)
        slope = -d - (rates * factors[:, None]).sum(axis=-1)
        return r + rates.sum(axis=-1) + slope * spot, slope

    # The cost is concave and has one linear piece per jump, so Newton's steps from each end are soon exact.
    def newton(spot: Array, _: None) -> tuple[Array, None]:
        value, slope = cost(spot)
        moves = (value < 0) & (slope * np.array([[1, -1]]) > 0)
        return jnp.where(moves, jnp.clip(spot - value / jnp.where(moves, slope, 1.0), 0, 1), spot), None

    edges = jnp.tile(np.array([[0.0, 1.0]]), (model.regimes, 1))
    edges = jax.lax.scan(newton, edges, length=1 if model.jumps is None else model.regimes)[0]
    exists = (cost(edges.mean(axis=1, keepdims=True))[0] > 0) & (edges[:, :1] < edges[:, 1:])
    lower, upper = jnp.where(exists, edges, 0.0).T
    return lower, upper


def mirror(model: Model) -> Model:
    """The model in which a put on K/S, times S, is the call on S.

    Counting in shares swaps the rate and the yield, reverses each jump, and weights its rate by its size.
    """
    swapped = model._with(rate=model.dividend_yield, dividend_yield=model.rate)
    if model.jumps is None:
        return swapped
    return swapped._with(switching=model.switching * jnp.exp(model.jumps), jumps=-model.jumps)
