"""European prices of a chain from regime 0, with their derivatives. They only guide the search.

The moments and the integral are those of `methods/fourier`. One set of frequencies serves every expiry, so
each expiry extends the moments of the one before, at as many of the frequencies as it needs.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.calibration.target import Target
from rsjax.methods.fourier.moments import piece_exponent
from rsjax.model import Model
from rsjax.numerics.exponential import Split, times_exponential
from rsjax.runtime import fused, read, write

# The frequencies run to this many inverse standard deviations of an expiry, which is far enough for a
# regime a third as volatile as the quotes.
_REACH = 12
# They start out growing by this share, which resolves the pole at w = 0 to about 1e-7. Their gaps then level
# off, at what resolves the farthest strike and this much more in ln S, for a jump.
_GROWTH, _JUMP = 0.3, 0.8
# They come in blocks of this many, which stay in the cache, and there are at most this many blocks.
_BLOCK, _BLOCKS = 32, 8
# Enough for errors of 1e-5 in the moments.
_SQUARINGS = 12


class _Layout(NamedTuple):
    """The expiries, the two parts of w in each block, and how many expiries each block serves."""

    expiries: np.ndarray
    nodes: np.ndarray
    served: np.ndarray


class European:
    """Prices some of a target's quotes. Each price is a fixed linear function of its expiry's moments."""

    def __init__(self, target: Target, rows: np.ndarray) -> None:
        quotes = target.quotes
        strike, spot = np.asarray(quotes.strike)[rows, None], target.spot[rows, None]
        is_call = np.asarray(quotes.is_call)[rows, None]
        self.rows = rows
        self.expiries, which = np.unique(np.asarray(quotes.maturity)[rows], return_inverse=True)
        k = np.log(spot / strike)
        u, widths = _frequencies(np.abs(k).max())
        line = 0.5 + 1j * u
        nodes = np.concatenate([[0, 1], line]).reshape(_BLOCKS, _BLOCK)
        needed = np.imag(nodes[:, :1]) < _REACH / (target.volatility * self.expiries[None] ** 0.5)
        self._layout = _Layout(
            self.expiries, np.stack([np.real(nodes), np.imag(nodes)], axis=1), needed.sum(axis=1)
        )
        weights = -strike * widths / np.pi * np.exp(line * k) / np.abs(line) ** 2
        # Seen as floats, a complex array alternates its two parts, and so do these.
        weights = np.hstack([strike * ~is_call, spot * is_call, weights]).conj().view(float)
        self._order = np.argsort(np.argsort(which, kind="stable"))
        self._weights = [weights[which == at, : 2 * _BLOCK * n] for at, n in enumerate(needed.sum(axis=0))]

    def prices(self, model: Model) -> np.ndarray:
        """Shape (rows,)."""
        return self._invert(_moments(_bare(model), None, self._layout))[:, 0]

    def moments(self, model: Model) -> np.ndarray:
        """Shape (expiries, nodes). The first two nodes give a bond, and a share per unit of spot."""
        return np.asarray(_moments(_bare(model), None, self._layout))[:, 0]

    def jacobian(self, model: Model, directions: Model) -> np.ndarray:
        """Shape (rows, directions), for changes of the model that are stacked along a first axis."""
        return self._invert(_moments(_bare(model), _bare(directions), self._layout))

    def _invert(self, moments: Array) -> np.ndarray:
        """From shape (expiries, columns, nodes) to (rows, columns)."""
        pairs = zip(self._weights, np.asarray(moments).view(float), strict=True)
        # For products this small, BLAS's threads cost ten times the work once the cores are busy.
        parts = [np.einsum("qn,cn->qc", weights, own[:, : weights.shape[1]]) for weights, own in pairs]
        return np.concatenate(parts)[self._order]


def _bare(model: Model) -> Model:
    # The target's spots allow for the dividends.
    return model.with_fields(dividends=None, ordinal=None)


def _frequencies(farthest: float) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule in t, for u = c·asinh(sinh(t) / 2c): its nodes and their weights."""
    c = 2 * np.pi / (2 * farthest + _JUMP) / _GROWTH
    t = _GROWTH * np.arange(_BLOCKS * _BLOCK - 2)
    widths = _GROWTH * np.cosh(t) / 2 / np.hypot(1, np.sinh(t) / (2 * c))
    return c * np.arcsinh(np.sinh(t) / (2 * c)), np.where(t == 0, widths / 2, widths)


@jax.jit
@fused
def _moments(model: Model, directions: Model | None, layout: _Layout) -> Array:
    """The moments as one column, or else their derivative in each direction: (expiries, columns, nodes).

    They are 0 where a block does not serve an expiry.
    """
    ends = jnp.asarray(layout.expiries)
    starts = jnp.append(0.0, ends[:-1])

    def moments(model: Model) -> Array:
        pieces = jax.vmap(model.between)(starts, ends), ends - starts

        def extend(w: Split, expiry: Array, carry: tuple[Split, Array]) -> tuple[Split, Array]:
            (row, table), (piece, length) = carry, read(pieces, expiry)
            row = times_exponential(row, piece_exponent(piece, length, w, _SQUARINGS), _SQUARINGS)
            return row, write(table, expiry, lax.complex(*(part[0].sum(axis=0) for part in row)))

        def block(own: tuple[Array, Array]) -> Array:
            (w, count), zeros = own, jnp.zeros((1, model.regimes, _BLOCK))
            today = (
                Split(zeros + (np.arange(model.regimes) == 0)[None, :, None], zeros),
                jnp.zeros((len(ends), _BLOCK), complex),
            )
            return lax.fori_loop(0, count, partial(extend, Split(*w)), today)[1]

        return lax.map(block, (layout.nodes, layout.served)).swapaxes(0, 1).reshape(len(ends), -1)

    if directions is None:
        return moments(model)[:, None]
    return jax.vmap(lambda direction: jax.jvp(moments, (model,), (direction,))[1], out_axes=1)(directions)
