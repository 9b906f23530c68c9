"""One step back from expiry, for all regimes at once.

With τ the time to expiry, the unknown is e = (V − B)/τ, where B is the regime's own European put. On an
element ln S = L·y, and with μ = r − d − σ²/2,

    e + τ·e_τ = τσ²/(2L²)·e_yy + (τ·L_τ·y + τμ)/L·e_y − τr·e + Σ q·(V in another regime − V).

The steps are BDF4. Diffusion and nearly all of the frame's motion are implicit, in tabled eigenvectors, and
the rest is extrapolated. Arrays have the axes (regime, element, node).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.methods.spectral.elements import Modes, elements
from rsjax.methods.spectral.frame import Frame, at_frame, first_frame, following
from rsjax.methods.spectral.market import INNER, Market, european_excess, others
from rsjax.numerics.chebyshev import series_at, times
from rsjax.numerics.dense import combine
from rsjax.runtime import own_loop, read, stored

# The first step has no history to guess from, so it is repeated this many times.
REPEATS = 3
# This share of the rate of leaving a regime is implicit, which lets fast switching take longer steps.
_IMPLICIT = 0.6
# A march that diverges stays under this size. An overflow would put NaN in the gradient of the next try.
_LARGEST = 1e20
# What a frame's miss does to today's values grows with this power of √τ.
_FORGETTING = 3

# By order, from 0 for the first step: the weights of the last four values in a guess at the next one, and
# those of that one and the last four in its derivative.
_AHEAD = np.array([[1, 0, 0, 0], [1, 0, 0, 0], [2, -1, 0, 0], [3, -3, 1, 0], [4, -6, 4, -1.0]])
BDF = (
    np.array([[0] * 5, [12, -12, 0, 0, 0], [18, -24, 6, 0, 0], [22, -36, 18, -4, 0], [25, -48, 36, -16, 3]])
    / 12
)


class Signs(NamedTuple):
    """What the steps so far show of their error, each weighted by how much of it lasts until today.

    Attributes:
        surprise: How far the values were from their extrapolation.
        astray: Γδ² at each frame.
    """

    surprise: Array
    astray: Array


class State(NamedTuple):
    """The last four of e, of e at S = 0 if nobody exercises, and of the inner lengths; the last δ and Γ."""

    values: tuple[Array, ...]
    at_zero: tuple[Array, ...]
    depths: tuple[Array, ...]
    miss: Array
    gamma: Array
    frame: Frame
    signs: Signs


def first_state(market: Market, nodes: int) -> State:
    """The state at expiry."""
    zeros, frame = jnp.zeros((len(market.rate), 2, nodes)), first_frame(market)
    each = zeros[:, 0, 0]
    signs = Signs(zeros, each)
    return State((zeros,) * 4, (each,) * 4, (market.start + frame.fall,) * 4, each, each, frame, signs)


class _Terms(NamedTuple):
    """A step's coefficients. Those of the equation have shape (regimes, 2, 1).

    Attributes:
        ahead, bdf: The weights of the extrapolation, and of τ·∂/∂τ.
        speed: The frame's, in ln S a year.
        kind: Each element's class in the table of `Modes`.
        stretch, drift: What that class leaves of the factor of y·e_y, and the factor of e_y.
        shift: How far each element is longer than its own extrapolation, as a share.
    """

    tau: Array
    ahead: Array
    bdf: Array
    length: Array
    speed: Array
    kind: Array
    diffusion: Array
    stretch: Array
    drift: Array
    shift: Array


@own_loop
def _terms(market: Market, k: Array, state: State) -> _Terms:
    # The order rises by one in two steps, as the history of the rough first step passes out of use.
    (root, span), order, fall = market.clock(k), jnp.minimum(k // 2, 4), state.frame.fall
    tau, depth = market.maturity * root**2, market.start + fall
    ahead, bdf = read((jnp.asarray(_AHEAD), jnp.asarray(BDF)), order)
    # In the first step e is stationary, and the frame falls like √τ.
    moved = span * combine(bdf, (depth, *state.depths)) + (k == 1) * fall / 2
    shift = (depth / combine(ahead, state.depths) - 1) * (k > 1)
    tau, moved, shift = stored((tau, moved, shift))
    r, d, sigma, stretch, shift = (each[:, None, None] for each in (*market[:3], moved / depth, shift))
    length, outer = market.lengths(depth), len(elements(state.values[0].shape[-1]).modes.into) - 1
    diffusion = tau * sigma**2 / (2 * length**2)
    peclet = lax.stop_gradient(jnp.maximum(stretch / diffusion, 0))
    nearest = jnp.minimum(jnp.round(jnp.sqrt(peclet)), outer - 1)
    kind = jnp.where(INNER > 0, nearest, outer)[..., 0].astype(jnp.int32)
    stretch, drift = INNER * (stretch - diffusion * nearest**2), tau * (r - d - sigma**2 / 2) / length
    return _Terms(tau, ahead, span * bdf, length, moved / tau, kind, diffusion, stretch, drift, INNER * shift)


def _rounding(state: State, depth: Array, y: np.ndarray) -> Array:
    """What another regime's excess needs at the node nearest its boundary, to be fair to that node's cell.

    Its gamma jumps there. Without this, second derivatives in the market are of first order in the nodes.
    """
    moved, gamma = state.miss - lax.stop_gradient(state.miss), lax.stop_gradient(state.gamma)
    cells, per_cell = np.gradient(y)[None, None], 1 / np.gradient(y)[None, None]
    edge, bend = stored((others(depth + moved) / depth[None], others(gamma) * depth[None] ** 2))
    t = (edge[..., None] - y[None, None]) * per_cell
    rounded = (t + 0.5) ** 3 / 6 - (t + 0.5) / 24 - jnp.where(t < 0, 0.0, t * t / 2)
    return jnp.where(abs(t) < 0.5, bend[..., None] * cells**2 * rounded, 0.0)


@own_loop
def _gain(market: Market, state: State, depth: Array, excess: Array) -> Array:
    """What switching gains a year. The outer nodes are shared, and past its frame a regime has no excess."""
    grid = elements(excess.shape[-1])
    series = times(excess[:, 0], grid.series[None])
    y = stored(depth[None] / others(depth))[..., None] * grid.y[None, :1]
    inner = series_at(stored(others(series)), 2 * jnp.minimum(y, 1) - 1)
    inner = jnp.where(y < 1 + 1e-12, stored(inner), 0.0) + _rounding(state, depth, grid.y[0])
    theirs = jnp.where(INNER[None] > 0, inner[:, :, None], stored(others(excess)))
    return combine(market.switching[..., None, None], tuple(each - excess for each in theirs))


def _responses(modes: Modes, diagonal: Array, diffusion: Array, right: Array) -> tuple[Array, Array]:
    """The modes that solve the step with 0 at both ends, and what 1 at the strike or the far end adds.

    Both results have those three along a first axis. The second has their slopes in y at the two ends.
    """
    real, imaginary, *ends = (modes.vectors[:, :, row] for row in range(4))
    p, q = diagonal - diffusion * real, diffusion * imaginary
    p, q = stored((p / (p * p + q * q), q / (p * p + q * q)))
    sources = stored(jnp.stack([times(right, modes.into), *(diffusion * each for each in ends)]))
    at_ends = np.eye(right.shape[-1])[[0, 0, -1], None, None] * np.arange(3).clip(max=1)[:, None, None, None]
    parts = stored(p[None] * sources - q[None] * sources[..., ::-1] + at_ends)
    return parts, stored((parts[..., None, :] * modes.vectors[None, :, :, 4:]).sum(axis=-1))


@own_loop
def _at_zero(market: Market, terms: _Terms, history: tuple[Array, ...]) -> Array:
    """The step at S = 0, where a European put is a bond."""
    bond = jnp.exp(-market.rate * terms.tau) + terms.tau * combine(terms.ahead, history)
    gain = (market.switching * (others(bond) - bond[None])).sum(axis=0)
    return (gain - combine(terms.bdf[1:], history)) / (1 + terms.bdf[0] + terms.tau * market.rate)


def step(market: Market, turn: Array, state: State) -> State:
    """One turn of the loop, which has `REPEATS` more turns than steps."""
    grid, k = elements(state.values[0].shape[-1]), jnp.maximum(turn - REPEATS, 0) + 1
    terms, fall, y = _terms(market, k, state), state.frame.fall, grid.y[None]
    tau, depth = terms.tau, market.start + fall
    modes = Modes(*(jnp.asarray(table).at[terms.kind].get(mode="promise_in_bounds") for table in grid.modes))

    guess = stored(combine(terms.ahead, state.values))
    slope = times(guess, grid.slope[None])
    guess, own = guess + terms.shift * y * slope, european_excess(market, tau, terms.length * y)
    excess = stored(tau * guess + own)
    gain = _gain(market, state, depth, excess)

    leaving = _IMPLICIT * tau * market.switching.sum(axis=0)[:, None, None]
    right = gain + leaving * guess + (terms.stretch * y + terms.drift) * slope
    diagonal = 1 + terms.bdf[0] + tau * market.rate[:, None, None] + leaving
    right = stored(right - combine(terms.bdf[1:], state.values))
    parts, slopes = _responses(modes, stored(diagonal), terms.diffusion, right)

    # The value at the strike gives both elements one slope there. It is linear in the value at the frame.
    (inner, at_end), (outer, _) = jnp.moveaxis(slopes / terms.length[None], (2, 3), (0, 1))
    middle = jnp.stack([inner[0] - outer[0], inner[2]]) / (outer[1] - inner[1])[None]
    middle, tilt = stored((middle, at_end[::2] + at_end[1:2] * middle))
    end = stored(at_frame(market, tau, fall, tilt, own[:, 0, -1], gain[:, 0, -1], terms.speed))
    # Without exercise e is linear in S down there, and so its slope plus its value at 0.
    at_zero = _at_zero(market, terms, state.at_zero)
    far = jnp.where(market.european, (at_zero + tilt[0]) / (1 - tilt[1]), end.value)
    near, far = (each[:, None, None] for each in stored((middle[0] + middle[1] * far, far)))
    values = times(stored(parts[0] + near * parts[1] + INNER * far * parts[2]), modes.back)
    values = jnp.clip(values, -_LARGEST, _LARGEST)

    root, repeats = market.clock(k)[0], turn < REPEATS
    frame = following(state.frame, end.miss, market.clock(k + 1)[0] / root - 1, k == 1, repeats)
    surprise = (k > 1) * tau * root * jnp.abs(values - guess)
    astray = root**_FORGETTING / market.steps * end.gamma * end.miss**2
    signs = Signs(*map(jnp.add, state.signs, lax.stop_gradient((surprise, astray))))
    history = ((new, *old[:3]) for new, old in zip((values, at_zero, depth), state[:3], strict=True))
    return State(*history, miss=end.miss, gamma=end.gamma * ~market.european, frame=frame, signs=signs)
