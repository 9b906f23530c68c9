"""The discounted moments of the spot, for a market that is constant in pieces.

They are the row sums of exp(Δ₁·A₁(w))·exp(Δ₂·A₂(w))·…, with a factor for each piece from today on, where

    A_ml = q_ml·exp(w·J_ml)
    A_mm = −r + w·(g − σ²/2) + w²·σ²/2 − Σ_l q_ml + λ·(exp(w·μ + w²·δ²/2) − 1)

Here g is the growth of S between switches and shocks, and λ, μ and δ are the fields of the shocks.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.model import Model, drift_of
from rsjax.model.generators import off_diagonal
from rsjax.numerics.exponential import Split, split_exp, times_exponential
from rsjax.runtime import run_if, stored

# The powers come in blocks of this many, which stay in the cache.
BLOCK = 32


def exponent(model: Model, w: Split) -> Split:
    """A(w) of a constant model, shape (regimes, regimes, powers)."""
    return _exponent(model, w, _leaps(model, w))


def log_bound(lengths: Array, pieces: Model, powers: Array) -> Array:
    """A bound on ln φ at some real powers: in each piece, φ grows no faster than A's largest row sum."""
    w = Split(powers, jnp.zeros_like(powers))
    leaps = stored(_leaps(_first(pieces), w).real.sum(axis=1))
    return lengths @ jax.vmap(lambda piece: (leaps + _diffusion(piece, w).real).max(axis=0))(pieces)


def _first(pieces: Model) -> Model:
    return jax.tree.map(lambda leaf: leaf[0], pieces)


def _leaps(model: Model, w: Split) -> Split:
    """The part of A that switches and shocks make, which no term structure changes."""
    rates, (x, u) = off_diagonal(model.switching), (part[None, None] for part in w)
    move = jnp.zeros_like(rates) if model.jumps is None else off_diagonal(model.jumps)
    power = Split(x * move[..., None], u * move[..., None])
    if (shocks := model.shocks) is not None:
        # A shock is a switch from a regime to itself.
        mean, variance = (jnp.diag(each)[..., None] for each in (shocks.mean, shocks.deviation**2))
        rates += jnp.diag(shocks.intensity)
        power = Split(
            power.real + x * mean + (x**2 - u**2) * variance / 2, power.imag + u * (mean + x * variance)
        )
    real, imag = (rates[..., None] * part for part in split_exp(power))
    return Split(real - jnp.diag(rates.sum(axis=1))[..., None], imag)


def _diffusion(model: Model, w: Split) -> Split:
    """The rest of A's diagonal, shape (regimes, powers)."""
    a = model.volatility[:, None] ** 2 / 2
    a, drift = stored((a, drift_of(model)[:, None] - a))
    x, u = w.real[None], w.imag[None]
    return Split(x * drift + (x**2 - u**2) * a - model.rate[:, None], u * drift + 2 * x * u * a)


def _exponent(model: Model, w: Split, leaps: Split) -> Split:
    own, diagonal = _diffusion(model, w), np.eye(model.regimes, dtype=bool)[..., None]
    return Split(*(off + jnp.where(diagonal, on[:, None], 0.0) for on, off in zip(own, leaps, strict=True)))


def moments(starts: Array, lengths: Array, pieces: Model, w: Split, served: Array) -> tuple[Split, Split]:
    """φ(w) at the end of the last piece, shape (starts, powers), and at the end of each, on a first axis.

    It runs within one kernel.

    Args:
        starts: Rows of the probability of each regime today, shape (starts, regimes).
        lengths, pieces: As `Model.pieces` gives them.
        w: The powers, shape (blocks, `BLOCK`).
        served: For each block, the number of pieces after which its moments are negligible. What is
            returned for a later piece means nothing, and a block that serves none gives 0.
    """

    def total(rows: Split) -> Split:
        return Split(*(part.sum(axis=1) for part in rows))

    @jax.checkpoint
    def through_pieces(w: Split, served: Array) -> tuple[Split, Split]:
        leaps = stored(_leaps(_first(pieces), w))

        def extended(rows: Split, piece: Model, length: Array) -> Split:
            return times_exponential(rows, Split(*(length * part for part in _exponent(piece, w, leaps))))

        @jax.checkpoint
        def through(rows: Split, own: tuple[Model, Array, Array]) -> tuple[Split, Split]:
            piece, length, place = own
            rows = run_if((length > 0) & (place < served), partial(extended, rows, piece, length), rows)
            return rows, total(rows)

        zeros = jnp.zeros((*starts.shape, BLOCK))
        today = Split(zeros + starts[..., None], zeros)
        last, each = lax.scan(through, today, (pieces, lengths, np.arange(len(lengths))))
        return total(last), each

    def block(own: tuple[Split, Array]) -> tuple[Split, Split]:
        last, each = jnp.zeros((len(starts), BLOCK)), jnp.zeros((len(lengths), len(starts), BLOCK))
        return run_if(own[1] > 0, partial(through_pieces, *own), (Split(last, last), Split(each, each)))

    def joined(blocks: Array) -> Array:
        return jnp.moveaxis(blocks, 0, -2).reshape(*blocks.shape[1:-1], -1)

    return jax.tree.map(joined, lax.map(block, (w, served)))
