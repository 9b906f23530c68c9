"""The discounted moments of the spot, for a market that is constant in pieces.

They are the row sums of exp(Δ₁·A₁(w))·exp(Δ₂·A₂(w))·…, with a factor for each piece from today on, where

    A_ml = q_ml·exp(w·J_ml)        A_mm = −r + w·(r − d) + (w² − w)·σ²/2 − Σ_l q_ml·(1 + w·(exp(J_ml) − 1))
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.model import Model
from rsjax.model.generators import off_diagonal
from rsjax.numerics.exponential import Split, exponential, split_exp, split_product
from rsjax.runtime import stored


def exponent(model: Model, w: Array) -> Array:
    """A(w) of a constant model, shape (regimes, regimes, nodes). It is real if w is."""
    parts = _exponent(model, Split(w.real, w.imag))
    return lax.complex(*parts) if jnp.iscomplexobj(w) else parts.real


def _exponent(model: Model, w: Split) -> Split:
    rates = off_diagonal(model.switching)
    jumps = jnp.zeros_like(rates) if model.jumps is None else model.jumps
    r, a = model.rate[:, None], model.volatility[:, None] ** 2 / 2
    drift = r - model.dividend_yield[:, None] - a - (rates * jnp.expm1(jumps)).sum(axis=1, keepdims=True)
    a, drift, loss = stored((a, drift, r + rates.sum(axis=1, keepdims=True)))
    x, u = w.real[None], w.imag[None]
    own = x * drift + (x**2 - u**2) * a - loss, u * drift + 2 * x * u * a
    landing = split_exp(Split(x[None] * jumps[..., None], u[None] * jumps[..., None]))
    diagonal, parts = np.eye(model.regimes, dtype=bool)[..., None], zip(own, landing, strict=True)
    return Split(*(jnp.where(diagonal, on[:, None], rates[..., None] * off) for on, off in parts))


def piece_exponent(model: Model, length: Array, w: Split, squarings: int) -> Split:
    """Δ·A(w), within the range of an `exponential` with so many squarings."""
    matrix, most = _exponent(model, w), 2.0**squarings

    # An entry that is too large for the squarings belongs to a regime whose share has long died away.
    def within(part: Array, low: float, high: float) -> Array:
        return jnp.where(part < low, low, jnp.where(part > high, high, part))

    return Split(
        within(length * matrix.real, -most / 2, np.inf), within(length * matrix.imag, -most / 16, most / 16)
    )


def carried(rows: Array, model: Model, length: Array, w: Array, squarings: int) -> Array:
    """Rows of shape (n, regimes, nodes), times one piece's factor."""
    factor = exponential(piece_exponent(model, length, Split(w.real, w.imag), squarings), squarings)
    return lax.complex(*split_product(Split(rows.real, rows.imag), factor))
