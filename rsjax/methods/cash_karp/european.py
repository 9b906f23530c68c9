"""The known part B of `scaled`: each regime's own European put, faded by e^(−κτ), and G = B − (1 − S)."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from rsjax.numerics.normal import mills_ratio
from rsjax.runtime import own_loop, stored


class Horizon(NamedTuple):
    """A time to expiry τ, and each regime's r, d, σ and κ, of shape (regimes, 1)."""

    tau: Array
    rate: Array
    dividend_yield: Array
    volatility: Array
    fading: Array

    @property
    def width(self) -> Array:
        """σ·√τ."""
        return self.volatility * jnp.sqrt(self.tau)

    @property
    def losses(self) -> Array:
        """e^(−cτ) − 1 for c = r, d and κ, stacked."""
        return jnp.expm1(-self.tau * jnp.stack([self.rate, self.dividend_yield, self.fading]))


class European(NamedTuple):
    """The Black–Scholes formula at some spots, in parts from which both the put and the call are exact.

    Each leg is a whole, S·e^(−dτ) or e^(−rτ), split by a normal distribution into a tail and the rest.
    """

    spot: Array
    d1: Array
    d2: Array
    shares: Array
    cash: Array
    share_tail: Array
    cash_tail: Array
    density: Array
    faded: Array

    def legs(self, side: int) -> tuple[Array, Array]:
        """The share leg and the cash leg of the call (side 1) or the put (side −1)."""
        shares = jnp.where((self.d1 > 0) == (side > 0), self.shares - self.share_tail, self.share_tail)
        return shares, jnp.where((self.d2 > 0) == (side > 0), self.cash - self.cash_tail, self.cash_tail)

    def faded_put(self) -> tuple[Array, Array]:
        """B and B_X."""
        shares, cash = self.legs(-1)
        return self.faded * (cash - shares), -(self.faded * shares)


class Excess(NamedTuple):
    """G, G_X and τ·G_τ."""

    value: Array
    slope: Array
    growth: Array


def european_at(log_spot: Array, horizon: Horizon) -> European:
    """The formula at X = ln S, shape (regimes, nodes)."""
    carry = (horizon.rate - horizon.dividend_yield) * horizon.tau
    carry, width, cash, income, faded = stored(jnp.stack([carry, horizon.width, *(1 + horizon.losses)]))
    spot, d2 = stored(jnp.exp(log_spot)), (log_spot + carry) * (1 / width) - width / 2
    d1, density = d2 + width, stored(cash / math.sqrt(2 * math.pi) * jnp.exp(-d2 * d2 / 2))
    first, second = stored([density * mills_ratio(jnp.where(z > 0, z, -z)) for z in (d1, d2)])
    shares, cash = spot * income, jnp.broadcast_to(cash, d2.shape)
    return European(spot, d1, d2, shares, cash, first, second, density, faded)


@own_loop
def edge_excess(european: European, horizon: Horizon, nodes: int) -> Excess:
    """G at the first nodes. It comes from the call, because the put would cancel against 1 − S."""
    edge, (tau, r, d, _, fading) = European(*(part[:, :nodes] for part in european)), horizon
    (shares, cash), (lost_cash, lost_shares, lost) = edge.legs(1), horizon.losses
    slope = shares - edge.spot * lost_shares
    whole = slope - cash + lost_cash
    value = whole + lost * (whole + 1 - edge.spot)
    growth = edge.density * horizon.width / 2 + tau * (d * (edge.shares - shares) - r * (edge.cash - cash))
    growth = (1 + lost) * growth - tau * fading * (value + 1 - edge.spot)
    return Excess(value, slope + lost * (slope - edge.spot), growth)
