"""The solved put: its boundary, from which the value at any spot is the European put plus an integral.

The integral is the premium for early exercise. It adds up the interest on the strike, less the yield on the
share, over the times s from today and the paths that are then under the boundary:

    ∫ r·e^(−rs)·N(−d) − q·S·e^(−qs)·N(−d − v√s) ds,    d = (ln(S/b) + (r − q − v²/2)·s) / (v√s).

By parts, it is a term at expiry plus an integral of φ(d) times a line in d. A node then costs one exponential.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.methods.andersen_lake.boundary import between
from rsjax.methods.andersen_lake.gaussian import density, tail
from rsjax.methods.andersen_lake.market import Market
from rsjax.methods.andersen_lake.rules import NEAR, interpolation, price_rule
from rsjax.methods.black_scholes import normal_cdf
from rsjax.methods.curve import NOWHERE
from rsjax.methods.problem import Problem

# Smaller spots have this one's logarithm, at which a European put is linear in the spot.
_LEAST_SPOT = 1e-70


class Premium(NamedTuple):
    """A solved `Problem` in one regime, which is read like a `Curve`.

    Attributes:
        market, maturity: Scalars; the maturity is in years.
        lower, upper: As in `Curve`, shape (1,). `upper` is today's boundary.
        start: The logarithm of the boundary at expiry.
        rise: How fast that logarithm rises from today, per maturity.
        level: At each node of `price_rule`, the ln S at which d is 0. Shape (nodes,).
        constant, linear: Each node adds φ(d)·(constant + linear·d) to the premium.
    """

    market: Market
    maturity: Array
    lower: Array
    upper: Array
    start: Array
    rise: Array
    level: Array
    constant: Array
    linear: Array

    @property
    def finite(self) -> Array:
        """Whether the boundary was found."""
        return jnp.isfinite(self.upper).all()

    def blank(self) -> "Premium":
        """From a curve of zeros, one that can be read without making a NaN."""
        market, nowhere = self.market._replace(width=self.market.width + 1), self.lower + NOWHERE
        return self._replace(market=market, maturity=self.maturity + 1, lower=nowhere, upper=nowhere)

    def read(self, problem: Problem, which: Array, spot: Array) -> tuple[Array, Array]:
        """Like `Curve.read`. The curve holds all that it needs of the problem."""
        own = jax.tree.map(lambda leaf: leaf.reshape(len(leaf), -1)[which], self)
        x = jnp.log(jnp.where(spot < _LEAST_SPOT, _LEAST_SPOT, spot))
        exercised = x < own.upper
        # A spot in the exercise region would overflow the series, and so spoil its gradient.
        x = jnp.where(exercised, own.upper, x)
        closed = jax.jvp(lambda wait: own._closed(spot, x, wait), (jnp.zeros(()),), (jnp.ones(()),))
        value, growth = (part + summed for part, summed in zip(closed, own._summed(x), strict=True))
        return jnp.where(exercised, 1 - spot, value), jnp.where(exercised, 0.0, growth / own.maturity)

    def _summed(self, x: Array) -> tuple[Array, Array]:
        """The sum over the nodes, and its growth by Black and Scholes' equation. Fields have a row per spot."""
        (r, q, v), roots = self.market, price_rule(self.level.shape[-1]).roots[None]
        per_width = (1 / v) * (1 / roots)
        d = (x - self.level) * per_width
        line = self.constant + self.linear * d
        slope = self.linear - d * line
        bend = -line - d * (self.linear + slope)
        growth = bend * (0.5 / roots**2) + (r - q - v * v / 2) * per_width * slope - r * line
        return (density(d) * line).sum(axis=1, keepdims=True), (density(d) * growth).sum(axis=1, keepdims=True)

    def _closed(self, spot: Array, x: Array, wait: Array) -> Array:
        """The terms in closed form, `wait` maturities before today."""
        (r, q, v), time = self.market, 1 + wait

        def legs(cdf: Callable[[Array], Array], edge: Array | float, cash: Array, shares: Array) -> Array:
            # The spot multiplies as it is, so that the Greeks stay exact down to S = 0.
            width = v * jnp.sqrt(time)
            d = (x - edge + (r - q) * time) / width - width / 2
            return cash * (1 - r * wait) * cdf(-d) - spot * shares * (1 - q * wait) * cdf(-d - width)

        european = legs(normal_cdf, 0.0, jnp.exp(-r), jnp.exp(-q))
        at_expiry = legs(lambda z: tail(-z), self.start, _accrued(r, 1.0), _accrued(q, 1.0))
        return european + jnp.where(self.upper > NOWHERE, at_expiry + self._near(spot, x, wait), 0.0)

    def _near(self, spot: Array, x: Array, wait: Array) -> Array:
        """The integral up to `NEAR`, with a straight boundary, by its series in √s to the second order.

        Beside the boundary the integrand turns within a time too short for any fixed rule, and gamma comes
        from that turn.
        """
        (r, q, v), span = self.market, NEAR**2 + wait
        y = (x - self.upper + self.rise * wait) / (v * jnp.sqrt(span))
        # The integrals of φ(y/t) and t²·φ(y/t) over 0 < t < 1.
        zeroth = density(y) - y * tail(y)
        second = (density(y) - y * y * zeroth) / 3

        def leg(rate: Array, drift: Array) -> Array:
            tilt = (drift - self.rise) * jnp.sqrt(span) / v
            discounting = rate * span * (tail(y) - y * second) / 2
            return rate * span * (tail(y) - y * zeroth + tilt * (tilt * y - 2) * second - discounting)

        return leg(r, r - q - v * v / 2) - spot * leg(q, r - q + v * v / 2)


def _accrued(rate: Array, time: Array | float) -> Array:
    """Today's value of what a unit earns at a rate from the time `NEAR`² on."""
    return jnp.exp(-rate * NEAR**2) - jnp.exp(-rate * time)


def premium(market: Market, maturity: Array, depth: Array, nodes: int) -> Premium:
    """The put whose boundary has a depth at the collocation times. A European one ignores the depth."""
    (r, q, v), rule = market.early, price_rule(nodes)
    start, s = market.early.start, rule.roots**2
    depths = between(depth, interpolation(len(depth), 1 - np.append(NEAR**2, s)))
    boundary, rises = start - depths[1:], -depths[1:] @ rule.slopes
    drift = r - q - v * v / 2
    paid = _accrued(q, s) * jnp.exp(boundary + (q - r) * s)
    net = _accrued(r, s) - paid
    constant = (net * (drift * rule.weights - rises) / v - paid * v * rule.weights / 2) / rule.roots
    linear = -net * rule.weights / (2 * s)
    line = (jnp.where(market.european, 0.0, part) for part in (constant, linear))
    nowhere = jnp.full(1, NOWHERE)
    upper = jnp.where(market.european, nowhere, start - depth[-1])
    rise = (depth[-1] - depths[0]) / NEAR**2
    return Premium(market, maturity, nowhere, upper, boundary @ rule.last, rise, boundary - drift * s, *line)
