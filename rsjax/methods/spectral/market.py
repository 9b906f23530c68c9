"""What stays fixed during a solve: the market, the clock, and the European put that carries the kink."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.methods.problem import Problem
from rsjax.model import Model
from rsjax.model.generators import off_diagonal, rotations
from rsjax.numerics.normal import black_put
from rsjax.runtime import own_loop, stored

# 1 on the inner element and 0 on the outer, with the axes (regime, element, node).
INNER: Any = np.array([[[1.0], [0.0]]])
# √τ advances this much faster than on average at expiry, and as much slower today, for the Greeks.
_BEND = 0.3
# The longest step in τ, relative to the mean one, that follows from it.
LONGEST_STEP = 1.5
# Past this many of the wildest regime's standard deviations, the strike moves a price by under 1e-8.
_REACH = 5.5


def is_european(model: Model) -> Array:
    """Whether waiting never costs a put's holder anything, as for a call without a yield."""
    return (model.rate <= jnp.minimum(model.dividend_yield, 0)).all()


class Market(NamedTuple):
    """A put's market. The first fields have shape (regimes,), and distances are in ln S.

    Attributes:
        start: How far under the strike the frame is at expiry.
        switching: Row j has the rate from each regime to the one j + 1 places on, in a circle.
        reach: The length of the outer element.
        european: Whether nobody exercises early, so that the frames stand still.
        steps: Their number, as a float.
    """

    rate: Array
    dividend_yield: Array
    volatility: Array
    start: Array
    switching: Array
    maturity: Array
    reach: Array
    european: Array
    steps: Array

    @classmethod
    def of(cls, problem: Problem, steps: Array) -> Self:
        """The elements follow the inputs, but carry no derivative."""
        model = problem.model
        r, d, sigma = market = model.rate, model.dividend_yield, model.volatility
        european, drift = is_european(model), (r - d - sigma**2 / 2) * problem.maturity
        reach = _REACH * sigma.max() * jnp.sqrt(problem.maturity)
        # Just before expiry, the holder exercises where the interest outweighs the yield.
        start = jnp.where(european, reach, jnp.log(jnp.maximum(d / jnp.where(european, 1.0, r), 1)))
        start, reach = lax.stop_gradient((start, reach + jnp.maximum(-drift.min(), 0)))
        # A lone regime switches to itself, which changes nothing.
        targets = rotations(model.regimes)[min(model.regimes - 1, 1) :]
        switching = off_diagonal(model.switching)[np.arange(model.regimes)[None], targets]
        return cls(*market, start, switching, problem.maturity, reach, european, steps)

    def clock(self, step: Array) -> tuple[Array, Array]:
        """√(τ / maturity) after some steps, and how many steps would multiply τ by e at that pace."""
        done = step / self.steps
        root = done * (1 + _BEND * (1 - done))
        return root, root * self.steps / (2 + 2 * _BEND * (1 - 2 * done))

    def lengths(self, depth: Array) -> Array:
        """ln S at the far end of each element, shape (regimes, 2, 1)."""
        return jnp.where(INNER > 0, -depth[:, None, None], self.reach)


def others(values: Array) -> Array:
    """The values of the other regimes, along a new first axis in the order of `Market.switching`."""
    return jnp.stack([jnp.roll(values, -places, axis=0) for places in range(1, max(len(values), 2))])


@own_loop
def european_excess(market: Market, tau: Array, x: Array) -> Array:
    """Each regime's own European put less the payoff, at ln S on both elements."""
    r, d, sigma = (each[:, None, None] for each in market[:3])
    width = sigma * jnp.sqrt(tau)
    width, cash, shares = stored((width, jnp.exp(-r * tau), jnp.exp(-d * tau)))
    spot, d2 = jnp.exp(x), (x + (r - d) * tau) * (1 / width) - width / 2
    return black_put(cash, shares * spot, d2, width) - INNER * (1 - spot)
