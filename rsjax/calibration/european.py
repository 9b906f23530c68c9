"""European prices of a chain from regime 0, with their derivatives. They only guide the search.

The moments and the integral are those of `methods/fourier`. One set of frequencies serves every expiry, so
each expiry extends the moments of the one before.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.calibration.target import Target
from rsjax.methods.fourier.moments import carried
from rsjax.model import Model
from rsjax.numerics.exponential import tabulated_exponential

# The frequencies run to this many inverse standard deviations of the first expiry, which is far enough for a
# regime a third as volatile as the quotes.
_REACH = 12
# They start out growing by this share, which resolves the pole at w = 0 to about 1e-7. Their gaps then level
# off, at what resolves the farthest strike and this much more in ln S, for a jump.
_GROWTH, _JUMP = 0.3, 0.8
# Their number is a multiple of the first, so that chains share programs, and at most the second, for speed.
_BLOCK, _MOST_NODES = 32, 256
# Enough for errors of 1e-5 in the moments.
_SQUARINGS = 12


class European:
    """Prices some of a target's quotes. Each price is a fixed linear function of its expiry's moments."""

    def __init__(self, target: Target, rows: np.ndarray) -> None:
        quotes = target.quotes
        strike, spot = np.asarray(quotes.strike)[rows, None], target.spot[rows, None]
        is_call = np.asarray(quotes.is_call)[rows, None]
        self.rows = rows
        self.expiries, which = np.unique(np.asarray(quotes.maturity)[rows], return_inverse=True)
        k = np.log(spot / strike)
        u, widths = _frequencies(_REACH / (target.volatility * self.expiries[0] ** 0.5), np.abs(k).max())
        line = 0.5 + 1j * u
        self._nodes = np.concatenate([[0, 1], line])
        weights = -strike * widths / np.pi * np.exp(line * k) / np.abs(line) ** 2
        weights = np.hstack([strike * ~is_call, spot * is_call, weights])
        self._order = np.argsort(np.argsort(which, kind="stable"))
        weights = np.hstack([np.real(weights), -np.imag(weights)])
        self._weights = [weights[which == index] for index in range(len(self.expiries))]

    def prices(self, model: Model) -> np.ndarray:
        """Shape (rows,)."""
        return self._invert(self.moments(model)[None])[:, 0]

    def moments(self, model: Model) -> np.ndarray:
        """Shape (expiries, nodes). The first two nodes give a bond, and a share per unit of spot."""
        return np.asarray(_moments(_bare(model), self.expiries, self._nodes))

    def jacobian(self, model: Model, directions: Model) -> np.ndarray:
        """Shape (rows, directions), for changes of the model that are stacked along a first axis."""
        return self._invert(np.asarray(_slopes(_bare(model), _bare(directions), self.expiries, self._nodes)))

    def _invert(self, moments: np.ndarray) -> np.ndarray:
        """From shape (columns, expiries, nodes) to (rows, columns)."""
        columns = np.concatenate([np.real(moments), np.imag(moments)], axis=2).swapaxes(0, 1)
        # For products this small, BLAS's threads cost ten times the work once the cores are busy.
        parts = [np.einsum("qn,cn->qc", *pair) for pair in zip(self._weights, columns, strict=True)]
        return np.concatenate(parts)[self._order]


def _bare(model: Model) -> Model:
    # The target's spots allow for the dividends.
    return model._with(dividends=None, _day=None)


def _frequencies(highest: float, farthest: float) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule in t, for u = c·asinh(sinh(t) / 2c): its nodes and their weights."""
    c = 2 * np.pi / (2 * farthest + _JUMP) / _GROWTH
    count = min(_BLOCK * np.ceil((np.log(2 * c) + highest / c) / _GROWTH / _BLOCK), _MOST_NODES)
    t = _GROWTH * np.arange(count)
    widths = _GROWTH * np.cosh(t) / 2 / np.hypot(1, np.sinh(t) / (2 * c))
    return c * np.arcsinh(np.sinh(t) / (2 * c)), np.where(t == 0, widths / 2, widths)


@jax.jit
def _moments(model: Model, expiries: Array, w: Array) -> Array:
    def extend(row: Array, span: tuple[Array, Array]) -> tuple[Array, Array]:
        start, end = span
        row = carried(row, model._between(start, end), end - start, w, _SQUARINGS, tabulated_exponential)
        return row, row[0].sum(axis=0)

    today = jnp.zeros((1, model.regimes, len(w)), w.dtype).at[0, 0].set(1)
    return lax.scan(extend, today, (jnp.append(0.0, expiries[:-1]), expiries))[1]


@jax.jit
def _slopes(model: Model, directions: Model, expiries: Array, w: Array) -> Array:
    def along(direction: Model) -> Array:
        return jax.jvp(lambda model: _moments(model, expiries, w), (model,), (direction,))[1]

    return jax.vmap(along)(directions)
