"""The Fourier method: one fast transform gives the put at every spot."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.inputs.checks import INSTANT, check_count
from rsjax.methods.base import ACCURACIES, MAX_NODES, Method, Outcome, fixed_step_outcome
from rsjax.methods.curve import NOWHERE
from rsjax.methods.fourier import inversion
from rsjax.methods.fourier.moments import exponent, log_bound, moments
from rsjax.methods.grid_curve import GridCurve
from rsjax.methods.problem import Problem
from rsjax.methods.status import Status
from rsjax.model import Model
from rsjax.numerics.exponential import Split, product
from rsjax.runtime import as_kernel

# Frequencies whose moments are under e to the minus this are skipped.
_DECAY = 36
# The curve has this many spots for each frequency, so that reading between them adds under 1e-9.
_SPOTS = 8
# The curve ends where the time value is under e to the minus this, by the best of these powers of the spot.
_TAIL, _POWERS = 30, 2 ** np.arange(-5, 36, 0.5)
# The most that the frequencies left out may be worth, relative to the strike.
_TRUNCATION = 1e-10
# Under this σ·√T rounding costs more than 1e-9, and the frequencies can overflow.
_NARROWEST = 1e-5


@dataclass(frozen=True)
class Fourier(Method):
    """European puts and calls by Fourier inversion, in any number of regimes.

    It takes jumps, shocks and a term structure, but no cash dividends. It is accurate to about 1e-9 of the
    strike, and fails with `Status.UNRESOLVED` rather than give less.

    Args:
        nodes: The most frequencies. The default serves volatilities that differ by a factor of about 70.
    """

    nodes: int = 1024

    features: ClassVar[frozenset[str]] = frozenset(
        {"European exercise", "jumps", "shocks", "a term structure"}
    )
    runs_together: ClassVar[int] = 8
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
        u = 2 * np.pi / (high - low) * np.arange(self.nodes)
        blocks = inversion.powers(u)
        found = lax.complex(*as_kernel(_moments, (lengths, pieces, blocks)))[:, : self.nodes + 2]
        w = Split(*(part.ravel()[: self.nodes + 2] for part in blocks))
        today = lax.complex(*exponent(model.during(jnp.asarray(INSTANT)), w))
        growth = product(today, found[:, None])[:, 0]
        x = jnp.linspace(low, high, _SPOTS * self.nodes, endpoint=False)
        values, growths = (_invert(each, u, x, high - low) for each in (found, growth))

        bond, nowhere = found[:, 0].real, jnp.full(model.regimes, NOWHERE)
        # Rounding grows with the root of the spot, and this bounds it at spots beyond any use.
        values = jnp.where(x[None] > _TAIL, jnp.clip(values, 0, bond[:, None]), values)
        zero = jnp.zeros(model.regimes, jnp.int32)
        nodes, at_zero = jnp.broadcast_to(x, values.shape), (bond, growth[:, 0].real)
        curve = GridCurve(nodes, values, growths, *at_zero, None, nowhere, nowhere, zero, zero, zero + len(x))
        left_out = jnp.abs(lax.stop_gradient(found[:, -self.nodes // 8 :])).max() / (np.pi * u[-1])
        status = jnp.where(left_out > _TRUNCATION, Status.UNRESOLVED, Status.OK).astype(jnp.int32)
        return fixed_step_outcome(curve, 0, 0)._replace(status=status)

    def refined(self, factor: float) -> Self:
        return replace(self, nodes=round(self.nodes * factor))


def _moments(given: tuple[Array, Model, Split]) -> Split:
    """φ(w) from each starting regime, shape (regimes, powers)."""
    lengths, pieces, w = given
    # The moments die away at least as fast as those of the calmest regime.
    variance = lax.stop_gradient(lengths @ pieces.volatility.min(axis=1) ** 2)
    served = len(lengths) * (w.imag[:, 0] ** 2 * variance / 2 < _DECAY)
    return moments(jnp.eye(pieces.regimes), lengths, pieces, w, served)[0]


def _ends(lengths: Array, pieces: Model) -> tuple[Array, Array]:
    """The ln S under which the call is worthless, and over which the put is.

    Each is worth at most S^w·φ(w), for w ≥ 1 and for w < 0.
    """
    # Where a jump's moment would overflow, the bound is useless, so take it at a lower power.
    largest = 0.0 if pieces.jumps is None else jnp.abs(pieces.jumps).max()
    if (shocks := pieces.shocks) is not None:
        largest += jnp.abs(shocks.mean).max() + inversion.LARGEST**0.5 * shocks.deviation.max()
    w = np.append(-_POWERS, _POWERS[_POWERS >= 1])
    sizes = jnp.minimum(np.abs(w), inversion.LARGEST / (largest + 1e-100))
    reach = (log_bound(lengths, pieces, sizes * np.sign(w)) + _TAIL) / sizes
    return -reach[len(_POWERS) :].min(), reach[: len(_POWERS)].min()


def _invert(moments: Array, u: Array, x: Array, period: Array) -> Array:
    """The put at evenly spaced x that span one period, shape (regimes, spots)."""
    series = jnp.fft.irfft(moments[:, 2:] * inversion.wave(u, x[0])[None], len(x), norm="forward")
    return inversion.put(moments[:, :1].real, moments[:, 1:2].real, series, x[None], period)
