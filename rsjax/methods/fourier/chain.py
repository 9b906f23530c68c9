"""One chain of Europeans under many models, as a fit needs: each price is a fixed sum of its moments.

The expiries share their frequencies, so each extends the moments of the one before.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.methods.fourier import inversion
from rsjax.methods.fourier.moments import BLOCK, moments
from rsjax.model import Model
from rsjax.numerics.exponential import Split
from rsjax.runtime import fused

# The frequencies run to this many inverse standard deviations of an expiry, which is far enough for a
# regime a third as volatile as the quotes.
_REACH = 12
# A period holds this many standard deviations, and also the strikes and this much more in ln S, for a jump.
_PERIOD, _JUMP = 12, 0.8
# The blocks of frequencies, whose number is fixed so that chains share a compiled program.
_BLOCKS = 8
# For the same reason the expiries, the directions and the pieces of a model are padded to multiples of this.
_PADDING = 16


class FourierChain:
    """Prices from a model's `probabilities`, or its regime 0, to about 1e-5 of the strike and unchecked.

    Cash dividends are ignored, so take their present value out of the spots.

    Args:
        is_call, strike, maturity, spot: Shape (quotes,).
        volatility: About that of the models to come.
    """

    def __init__(self, is_call: Any, strike: Any, maturity: Any, spot: Any, volatility: float) -> None:
        self.expiries, which = np.unique(maturity, return_inverse=True)
        x, width = np.log(spot / strike), volatility * np.sqrt(self.expiries)
        # Each period is the shortest times a power of 2, so its frequencies are among a longer one's.
        shortest = 2 * np.abs(x).max() + _JUMP
        periods = shortest * 2 ** np.ceil(np.log2(np.maximum(_PERIOD * width / shortest, 1)))
        most = _BLOCKS * BLOCK - 2
        own = [2 * np.pi / period * np.arange(most) for period in periods]
        own = [each[each < reach] for each, reach in zip(own, _REACH / width, strict=True)]
        u = np.unique(np.concatenate(own))[:most]
        self._powers = inversion.powers(np.pad(u, (0, most - len(u))))
        self._order, self._weights = np.argsort(np.argsort(which, kind="stable")), []
        for at, (period, used) in enumerate(zip(periods, own, strict=True)):
            rows, line = which == at, u[u <= used[-1]][None]
            here, call = x[rows, None], is_call[rows, None]
            series = np.isin(line, used) * np.where(line > 0, 2, 1) * inversion.wave(line, here)
            # By parity a call is the put, less a bond, plus the shares.
            parts = (
                inversion.put(1, 0, 0, here, period) - call,
                inversion.put(0, 1, 0, here, period) + call * np.exp(here),
                inversion.put(0, 0, series, here, period),
            )
            # Seen as floats, a complex array alternates its two parts, and so do these.
            self._weights.append((strike[rows, None] * np.hstack(parts)).conj().view(float))
        sizes = np.array([weights.shape[1] // 2 for weights in self._weights])
        needs = BLOCK * np.arange(_BLOCKS)[:, None] < sizes[None]
        self._served = (needs * np.arange(1, len(sizes) + 1)[None]).max(axis=1)

    def prices(self, model: Model) -> np.ndarray:
        """Shape (quotes,)."""
        return self._invert(self._moments(model, None))[:, 0]

    def jacobian(self, model: Model, directions: Model) -> np.ndarray:
        """Shape (quotes, directions), for changes of the model that are stacked along a first axis."""
        return self._invert(self._moments(model, directions)[:, : len(directions.rate)])

    def forwards(self, model: Model) -> np.ndarray:
        """For each expiry, per unit of spot."""
        bond, share = np.real(self._moments(model, None)[:, 0, :2]).T
        return share / bond

    def _moments(self, model: Model, directions: Model | None) -> np.ndarray:
        count = len(self.expiries)
        ends = np.append(self.expiries, self.expiries[-1] + np.arange(1, -count % _PADDING + 1))
        directions = directions and jax.tree.map(partial(_padded, axis=0), _bare(directions))
        return np.asarray(_moments(_bare(model), directions, ends, self._powers, self._served))[:count]

    def _invert(self, moments: np.ndarray) -> np.ndarray:
        """From shape (expiries, columns, powers) to (quotes, columns)."""
        pairs = zip(self._weights, (each.view(float) for each in moments), strict=True)
        # For products this small, BLAS's threads cost ten times the work once the cores are busy.
        parts = [np.einsum("qn,cn->qc", weights, own[:, : weights.shape[1]]) for weights, own in pairs]
        return np.concatenate(parts)[self._order]


def _bare(model: Model) -> Model:
    """What the moments need of a model, or of its directions, in a shape that few chains change."""
    pieces = jax.tree.map(partial(_padded, axis=-1, size=2 * _PADDING), model.term_structure)
    return model.with_fields(dividends=None, ordinal=None, term_structure=pieces)


def _padded(leaf: Any, axis: int, size: int = _PADDING) -> np.ndarray:
    count = leaf.shape[axis]
    return np.take(np.asarray(leaf), np.arange(count + -count % size), axis, mode="clip")


@jax.jit
@fused
def _moments(model: Model, directions: Model | None, ends: Array, w: Split, served: Array) -> Array:
    """The moments as one column, or else their derivative in each direction: (expiries, columns, powers)."""
    starts = jnp.append(0.0, ends[:-1])

    def at_expiries(model: Model) -> Array:
        today = jnp.eye(model.regimes)[0] if model.probabilities is None else model.probabilities
        pieces = jax.vmap(model.between)(starts, ends)
        return lax.complex(*moments(today[None], ends - starts, pieces, w, served)[1])[:, 0]

    if directions is None:
        return at_expiries(model)[:, None]
    return jax.vmap(lambda direction: jax.jvp(at_expiries, (model,), (direction,))[1], out_axes=1)(directions)
