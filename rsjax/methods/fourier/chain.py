"""One chain of Europeans under many models, as a fit needs: each price is a fixed sum of its moments.

The expiries share their frequencies, so each extends the moments of the one before.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.methods.fourier import inversion
from rsjax.methods.fourier.moments import BLOCK, moments
from rsjax.model import Model
from rsjax.numerics.exponential import Split
from rsjax.runtime import fused

# A period holds the strikes and this much more in ln S, for a jump.
_JUMP = 0.8
# The most blocks of frequencies.
_BLOCKS = 8
# Expiries and a model's pieces are padded to a multiple of this, so that most chains share a program.
_PADDING = 24
# Derivatives pay more for spare room, so their expiries and directions take a multiple of this.
_TIGHT = 16


class FourierChain:
    """Prices from a model's `probabilities`, or its regime 0, to about 1e-5 of the strike and unchecked.

    Cash dividends are ignored, so take their present value out of the spots.

    Args:
        is_call, strike, maturity, spot: Shape (quotes,).
        volatility: About that of the models to come.
        reach: The standard deviations of an expiry that a period holds, and the inverse ones to which the
            frequencies run. The default is far enough for a regime a third as volatile as the quotes.
    """

    def __init__(
        self, is_call: Any, strike: Any, maturity: Any, spot: Any, volatility: float, reach: float = 12
    ) -> None:
        self.expiries, which = np.unique(maturity, return_inverse=True)
        x, width = np.log(spot / strike), volatility * np.sqrt(self.expiries)
        # Each period is the shortest times a power of 2, so its frequencies are among a longer one's.
        shortest = 2 * np.abs(x).max() + _JUMP
        periods = shortest * 2 ** np.ceil(np.log2(np.maximum(reach * width / shortest, 1)))
        most = _BLOCKS * BLOCK - 2
        own = [2 * np.pi / period * np.arange(most) for period in periods]
        own = [each[each < top] for each, top in zip(own, reach / width, strict=True)]
        u = np.unique(np.concatenate(own))[:most]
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
        served = (needs * np.arange(1, len(sizes) + 1)[None]).max(axis=1)
        powers = inversion.powers(np.pad(u, (0, most - len(u))))
        later = [self.expiries[-1] + np.arange(1, -len(sizes) % size + 1) for size in (_PADDING, _TIGHT)]
        self._ends = jax.device_put([np.append(self.expiries, each) for each in later])
        self._blocks = jax.device_put(
            [(Split(*(part[[k]] for part in powers)), served[[k]]) for k in np.flatnonzero(served)]
        )

    def prices(self, model: Model) -> np.ndarray:
        """Shape (quotes,)."""
        return self._invert(self._moments(model, None))[:, 0]

    def jacobian(self, model: Model, directions: Model) -> np.ndarray:
        """Shape (quotes, directions), for changes of the model that are stacked along a first axis."""
        return self._invert(self._moments(model, directions))

    def forwards(self, model: Model) -> np.ndarray:
        """For each expiry, per unit of spot."""
        bond, share = np.real(self._moments(model, None)[:, 0, :2]).T
        return share / bond

    def _moments(self, model: Model, directions: Model | None) -> np.ndarray:
        (layout, packed), moves = _packed(model, 0), None
        if directions is not None:
            moves = _padded(_packed(directions, 1)[1], 0, _TIGHT)
        # A call for each block makes no room for those that are not needed.
        blocks = [
            _moments(layout, packed, moves, self._ends[moves is not None], *block) for block in self._blocks
        ]
        wanted = np.s_[: len(self.expiries), : len(directions.rate) if directions else 1]
        return np.concatenate([np.asarray(block)[wanted] for block in blocks], axis=-1)

    def _invert(self, moments: np.ndarray) -> np.ndarray:
        """From shape (expiries, columns, powers) to (quotes, columns)."""
        pairs = zip(self._weights, moments.view(float), strict=True)
        # For products this small, BLAS's threads cost ten times the work once the cores are busy.
        parts = [np.einsum("qn,cn->qc", weights, own[:, : weights.shape[1]]) for weights, own in pairs]
        return np.concatenate(parts)[self._order]


class _Layout(NamedTuple):
    """How to unpack a model."""

    tree: Any
    shapes: tuple[tuple[int, ...], ...]


def _packed(model: Model, stacked: int) -> tuple[_Layout, np.ndarray]:
    """What the moments need of a model, or of a stack, as one row each.

    A fit calls thousands of times, and to hand over a dozen arrays takes as long as to find the moments.
    """
    pieces = jax.tree.map(lambda leaf: _padded(np.asarray(leaf), -1, _PADDING), model.term_structure)
    leaves, tree = jax.tree.flatten(model.with_fields(dividends=None, ordinal=None, term_structure=pieces))
    rows = [np.reshape(leaf, (*leaf.shape[:stacked], -1)) for leaf in leaves]
    return _Layout(tree, tuple(leaf.shape[stacked:] for leaf in leaves)), np.concatenate(rows, axis=-1)


def _padded(array: np.ndarray, axis: int, size: int) -> np.ndarray:
    count = array.shape[axis]
    return array.take(np.arange(count + -count % size), axis, mode="clip")


@jax.jit(static_argnums=0)
def _moments(
    layout: _Layout, packed: Array, moves: Array | None, ends: Array, w: Split, served: Array
) -> Array:
    def unpacked(rows: Array) -> Model:
        parts = jnp.split(rows, np.cumsum([math.prod(shape) for shape in layout.shapes])[:-1], axis=-1)
        pairs = zip(parts, layout.shapes, strict=True)
        return layout.tree.unflatten([part.reshape(*rows.shape[:-1], *shape) for part, shape in pairs])

    return _kernel(unpacked(packed), None if moves is None else unpacked(moves), ends, w, served)


@fused
def _kernel(model: Model, directions: Model | None, ends: Array, w: Split, served: Array) -> Array:
    """The moments as one column, or else their derivative in each direction: (expiries, columns, powers)."""
    starts = jnp.append(0.0, ends[:-1])

    def at_expiries(model: Model) -> Array:
        today = jnp.eye(model.regimes)[0] if model.probabilities is None else model.probabilities
        pieces = jax.vmap(model.between)(starts, ends)
        return lax.complex(*moments(today[None], ends - starts, pieces, w, served)[1])[:, 0]

    if directions is None:
        return at_expiries(model)[:, None]
    return jax.vmap(lambda direction: jax.jvp(at_expiries, (model,), (direction,))[1], out_axes=1)(directions)
