"""The discounted moments of the spot, for a market that is constant in pieces.

They are the row sums of exp(Δ₁·A₁(w))·exp(Δ₂·A₂(w))·…, with a factor for each piece from today on, where

    A_ml = q_ml·exp(w·J_ml)        A_mm = −r + w·(r − d) + (w² − w)·σ²/2 − Σ_l q_ml·(1 + w·(exp(J_ml) − 1))
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.model import Model
from rsjax.model.generators import off_diagonal
from rsjax.numerics.exponential import exponential, product


def exponent(model: Model, w: Array) -> Array:
    """A(w) of a constant model, shape (regimes, regimes, nodes)."""
    rates = off_diagonal(model.switching)
    jumps = jnp.zeros_like(rates) if model.jumps is None else model.jumps
    r, variance, w = model.rate[:, None], model.volatility[:, None] ** 2, w[None]
    drift = r - model.dividend_yield[:, None] - (rates * jnp.expm1(jumps)).sum(axis=1, keepdims=True)
    own = w * drift + (w**2 - w) * variance / 2 - r - rates.sum(axis=1, keepdims=True)
    landing = rates[..., None] * jnp.exp(w[None] * jumps[..., None])
    return jnp.where(np.eye(model.regimes, dtype=bool)[..., None], own[:, None], landing)


def carried(
    rows: Array,
    model: Model,
    length: Array,
    w: Array,
    squarings: int,
    exp: Callable[..., Array] = exponential,
) -> Array:
    """Rows of shape (n, regimes, nodes), times one piece's factor."""
    matrix, most = length * exponent(model, w), 2.0**squarings
    # An entry that is too large for the squarings belongs to a regime whose share has long died away.
    real, turn = jnp.maximum(matrix.real, -most / 2), jnp.clip(matrix.imag, -most / 16, most / 16)
    return product(rows, exp(lax.complex(real, turn), squarings))
