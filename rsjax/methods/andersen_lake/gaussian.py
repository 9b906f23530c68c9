"""The normal distribution by arithmetic and one exponential, so that long arrays of it vectorise."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from rsjax.numerics.normal import mills_ratio


def density(z: Array) -> Array:
    """φ(z)."""
    return jnp.exp(-z * z / 2) * (2 * math.pi) ** -0.5


@jax.custom_jvp
def tail(z: Array) -> Array:
    """N(−z), to a relative error of 1e-9."""
    lesser = density(z) * mills_ratio(jnp.where(z < 0, -z, z))
    return jnp.where(z < 0, 1 - lesser, lesser)


tail.defjvps(lambda dz, _, z: -density(z) * dz)
