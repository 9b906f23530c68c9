"""The Fourier method: one fast transform gives the put at every spot."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.inputs.checks import INSTANT, check_count
from rsjax.methods.base import ACCURACIES, MAX_NODES, Method, Outcome, fixed_step_outcome
from rsjax.methods.curve import NOWHERE
from rsjax.methods.fourier.moments import carried, exponent
from rsjax.methods.grid_curve import GridCurve
from rsjax.methods.problem import Problem
from rsjax.methods.status import Status
from rsjax.model import Model
from rsjax.numerics.exponential import product
from rsjax.runtime import run_if

# Enough for the fastest switching over the longest life.
_SQUARINGS = 32
# The curve has this many spots for each frequency, so that reading between them adds under 1e-9.
_SPOTS = 8
# The curve ends where the time value is under e to the minus this, by the best of these powers of the spot.
_TAIL, _POWERS = 30, 2 ** np.arange(-5, 36, 0.5)
# The most that the frequencies left out may be worth, relative to the strike.
_TRUNCATION = 1e-10
# Exponents are cut here, short of overflow.
_LARGEST = 300.0
# Under this σ·√T rounding costs more than 1e-9, and the frequencies can overflow.
_NARROWEST = 1e-5


@dataclass(frozen=True)
class Fourier(Method):
    """European puts and calls by Fourier inversion, in any number of regimes.

    It takes jumps and a term structure, but no cash dividends. It is accurate to about 1e-9 of the strike,
    and fails with `Status.UNRESOLVED` rather than give less.

    Args:
        nodes: The frequencies. The default serves volatilities that differ by a factor of about 70.
    """

    nodes: int = 1024

    features: ClassVar[frozenset[str]] = frozenset({"European exercise", "jumps", "a term structure"})
    table: ClassVar[dict[str, tuple[int, ...]]] = {"nodes": (nodes,) * len(ACCURACIES)}

    def __post_init__(self) -> None:
        check_count("nodes", self.nodes, 16, MAX_NODES)

    def prefers(self, problem: Problem) -> Array:
        model = problem.model.between(0.0, problem.maturity)
        return model.volatility.max() * jnp.sqrt(problem.maturity) >= _NARROWEST

    def solve(self, problem: Problem) -> Outcome:
        model = problem.model
        lengths, pieces = model.pieces(problem.maturity)
        low, high = _ends(*lax.stop_gradient((lengths, pieces)))
        spacing = 2 * np.pi / (high - low)
        w = jnp.append(np.array([0, 1]), 0.5 + 1j * spacing * np.arange(self.nodes))
        moments = _moments(lengths, pieces, w)
        growth = product(exponent(model.during(jnp.asarray(INSTANT)), w), moments[:, None])[:, 0]
        x = jnp.linspace(low, high, _SPOTS * self.nodes, endpoint=False)
        values, growths = (_invert(each, w, x, high - low) for each in (moments, growth))

        bond, nowhere = moments[:, 0].real, jnp.full(model.regimes, NOWHERE)
        # Rounding grows with the root of the spot, and this bounds it at spots beyond any use.
        values = jnp.where(x[None] > _TAIL, jnp.clip(values, 0, bond[:, None]), values)
        zero = jnp.zeros(model.regimes, jnp.int32)
        nodes, at_zero = jnp.broadcast_to(x, values.shape), (bond, growth[:, 0].real)
        curve = GridCurve(nodes, values, growths, *at_zero, None, nowhere, nowhere, zero, zero, zero + len(x))
        left_out = jnp.abs(lax.stop_gradient(moments[:, -self.nodes // 8 :])).max() / (np.pi * w[-1].imag)
        status = jnp.where(left_out > _TRUNCATION, Status.UNRESOLVED, Status.OK).astype(jnp.int32)
        return fixed_step_outcome(curve, 0, 0)._replace(status=status)

    def refined(self, factor: float) -> Self:
        return replace(self, nodes=round(self.nodes * factor))


def _moments(lengths: Array, pieces: Model, w: Array) -> Array:
    """φ(w) from each starting regime, shape (regimes, nodes)."""

    @jax.checkpoint
    def through(rows: Array, piece: tuple[Model, Array]) -> tuple[Array, None]:
        return run_if(piece[1] > 0, lambda: carried(rows, *piece, w, _SQUARINGS), rows), None

    identity = jnp.tile(jnp.eye(pieces.regimes, dtype=w.dtype)[..., None], len(w))
    return lax.scan(through, identity, (pieces, lengths))[0].sum(axis=1)


def _ends(lengths: Array, pieces: Model) -> tuple[Array, Array]:
    """The ln S under which the call is worthless, and over which the put is.

    Each is worth at most S^w·φ(w), for w ≥ 1 and for w < 0, and the largest row sum of A bounds φ's growth.
    """

    def reach(w: np.ndarray) -> Array:
        def growth(piece: Model) -> Array:
            return exponent(piece, powers).sum(axis=1).max(axis=0)

        # Where a jump's moment would overflow, the bound is useless, so take it at a lower power.
        largest = 0.0 if pieces.jumps is None else jnp.abs(pieces.jumps).max()
        powers = jnp.minimum(np.abs(w), _LARGEST / (largest + 1e-100)) * np.sign(w)
        return ((lengths @ jax.vmap(growth)(pieces) + _TAIL) / jnp.abs(powers)).min()

    return -reach(_POWERS[_POWERS >= 1]), reach(-_POWERS)


def _invert(moments: Array, w: Array, x: Array, period: Array) -> Array:
    """The put at evenly spaced x that span one period, by the trapezoid rule. Shape (regimes, spots)."""
    bond, share, line = moments[:, :1].real, moments[:, 1:2].real, w[None, 2:]
    terms = moments[:, 2:] * jnp.exp(1j * line.imag * x[0]) / (0.25 + line.imag**2)
    root = jnp.exp(jnp.minimum(x, _LARGEST) / 2)[None]
    lesser = root * jnp.fft.irfft(terms, len(x), norm="forward") / period
    # The rule adds images of M, a period apart. They lie past the ends, where M is a bond or a share.
    return bond - lesser + (bond + share * root**2) / jnp.expm1(jnp.minimum(period / 2, 2 * _LARGEST))
