"""The Black–Scholes European put with strike 1."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc


def normal_cdf(z: Array) -> Array:
    """The standard normal distribution function, accurate in the lower tail."""
    return 0.5 * erfc(-z * 0.5**0.5)


def european_put(
    log_spot: Array, time: Array, rate: Array, dividend_yield: Array, volatility: Array
) -> Array:
    """The price at ln S, for a time to expiry and a volatility above 0. Ranks must agree, or be 0."""
    width = volatility * jnp.sqrt(time)
    d2 = (log_spot + (rate - dividend_yield) * time) / width - width / 2
    shares = jnp.exp(log_spot - dividend_yield * time) * normal_cdf(-d2 - width)
    return jnp.exp(-rate * time) * normal_cdf(-d2) - shares
