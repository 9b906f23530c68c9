"""How the price moves within each regime of a constant model."""

import jax.numpy as jnp
from jax import Array

from rsjax.model.one_asset import Model


def drift_of(model: Model) -> Array:
    """The growth rate of S between switches and shocks, in each regime."""
    drift = model.rate - model.dividend_yield
    if model.shocks is not None:
        drift = drift - model.shocks.intensity * jnp.expm1(model.shocks.log_factor)
    return drift if model.jumps is None else drift - (model.switching * jnp.expm1(model.jumps)).sum(axis=1)


def event_rate(model: Model) -> Array:
    """The switches and shocks that each regime has in a year."""
    rate = model.switching.sum(axis=1)
    return rate if model.shocks is None else rate + model.shocks.intensity
