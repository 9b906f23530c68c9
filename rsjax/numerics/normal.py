"""The normal distribution's tail by arithmetic alone, which unlike `erfc` vectorises inside a loop."""

import math
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# The z that maps to the middle of the fitted interval.
_SCALE = 5.0


@cache
def _coefficients() -> np.ndarray:
    def exact(z: float) -> float:
        if z > 30:
            return sum(c / z ** (2 * k + 1) for k, c in enumerate((1, -1, 3, -15, 105, -945)))
        return math.sqrt(math.pi / 2) * math.exp(z * z / 2) * math.erfc(z / math.sqrt(2))

    # In t = (z − 5)/(z + 5), the ratio times z + 5 is smooth on all of [−1, 1].
    t = np.polynomial.chebyshev.chebpts1(64)
    values = [exact(z) * (z + _SCALE) for z in _SCALE * (1 + t) / (1 - t)]
    return np.polynomial.polynomial.polyfit(t, values, 12)


@jax.custom_jvp
def mills_ratio(z: Array) -> Array:
    """N(−z) / φ(z) for z ≥ 0, to a relative error of 1e-9."""
    inverse = 1 / (z + _SCALE)
    t = 1 - 2 * _SCALE * inverse
    *lower, total = _coefficients()
    for coefficient in reversed(lower):
        total = total * t + coefficient
    return total * inverse


mills_ratio.defjvps(lambda dz, ratio, z: (z * ratio - 1) * dz)


def density(z: Array) -> Array:
    """φ(z)."""
    return jnp.exp(-z * z / 2) * (2 * math.pi) ** -0.5


@jax.custom_jvp
def tail(z: Array) -> Array:
    """N(−z), to a relative error of 1e-9."""
    lesser = density(z) * mills_ratio(jnp.where(z < 0, -z, z))
    return jnp.where(z < 0, 1 - lesser, lesser)


tail.defjvps(lambda dz, _, z: -density(z) * dz)


def black_put(strike: Array, forward: Array, d2: Array, width: Array) -> Array:
    """strike·N(−d₂) − forward·N(−d₁), with d₁ = d₂ + width. The two terms share one exponential."""
    cash, shares = (jnp.where(d < 0, -1, 1) * mills_ratio(jnp.where(d < 0, -d, d)) for d in (d2, d2 + width))
    return strike * (density(d2) * (cash - shares) + (d2 < 0)) - forward * (d2 + width < 0)
