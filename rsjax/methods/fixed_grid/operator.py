"""The pricing equation on FixedGrid's nodes: second-order differences in S, and the regimes' coupling.

Arrays have shape (regimes, nodes). Node 0 is S = 0, where the equation needs no boundary condition, and the
differences are exact for anything linear in S, the payoff included.
"""

import math
from functools import reduce
from operator import add
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.methods.fixed_grid.barrier import Walls
from rsjax.model import Model, drift_of
from rsjax.model.generators import off_diagonal, rotations
from rsjax.numerics.interpolation import take, take_rows
from rsjax.runtime import stored


class Resampler(NamedTuple):
    """Reads values between nodes by cubics in S: the first of four nodes, and their weights."""

    first: Array
    weights: list[Array]

    def __call__(self, values: Array) -> Array:
        # With each node's next three beside it, one read finds all four, and a gradient needs one write.
        flat = stored(values.ravel())
        table = stored(jnp.stack([flat[k : len(flat) - 3 + k] for k in range(4)], axis=-1))
        rows = take_rows(table, self.first)
        return reduce(add, (weight * rows[..., k] for k, weight in enumerate(self.weights)))


def resampler(
    spots: Array, targets: Array, rows: np.ndarray, walls: Walls | None = None, blurred: Array | bool = True
) -> Resampler:
    """Prepare to read the given rows of a table over `spots` at `targets`.

    Past the last node it reads 0, and past any wall too; `Walls.surviving` explains `blurred`.
    """
    size = len(spots)
    inside = targets < spots[-1] if walls is None or walls.last is None else True
    inside *= 1.0 if walls is None else walls.surviving(spots, targets, blurred)
    targets = jnp.where(inside > 0, targets, spots[-1])
    cell = jnp.searchsorted(spots, targets, side="right").astype(jnp.int32) - 1
    last = size - 1
    if walls is not None:
        cell, last = jnp.maximum(cell, walls.first or 0), last if walls.last is None else walls.last
    first = jnp.clip(cell - 1, 1, last - 3) * (cell > 0)
    points = [take(spots, first + k) for k in range(4)]
    weights = []
    for k in range(4):
        weight = inside
        for other in {0, 1, 2, 3} - {k}:
            # The cell down to S = 0 is far wider than its neighbours, and the value is linear in it.
            factor = (targets - points[other]) / (points[k] - points[other])
            weight *= jnp.where(cell > 0, factor, factor if k + other == 1 else float(k < 2))
        weights.append(weight)
    return Resampler((first + size * rows).astype(np.uint32), weights)


class Operator(NamedTuple):
    """V_τ = lower·V[j−1] − (lower + upper + rate)·V[j] + upper·V[j+1] + coupling(V).

    `switching` is the matrix of rates. With jumps, its entry k is instead the rate from each regime m to
    regime (m + k + 1) mod I, shape (regimes, 1). `outflow` is the rate of leaving each regime. The next two
    are the parts of `lower` and `upper` that are added diffusion. With barriers, the equation holds only at
    the nodes that are `inside`.
    """

    lower: Array
    upper: Array
    rate: Array
    switching: Array
    outflow: Array
    jumps: Resampler | None
    added_lower: Array
    added_upper: Array
    inside: Array | None

    def local(self, values: Array) -> Array:
        """The part of V_τ within each regime. Beyond the last node V is 0."""
        below, _, above = _neighbours(values, 1)
        return self.lower * (below - values) + self.upper * (above - values) - self.rate * values

    def smearing(self, values: Array) -> Array:
        """The part of `local` that is only there to prevent oscillation."""
        below, _, above = _neighbours(values, 1)
        return self.added_lower * (below - values) + self.added_upper * (above - values)

    def sharpening(self, values: Array) -> Array:
        """Takes the added diffusion back wherever the values are smooth, which restores second order.

        Jumps need it, for their compensation can be a drift far above the volatility. It is applied to
        extrapolated values, and three passes of (1, 2, 1) / 4 are the fewest that keep that stable.
        """
        if self.jumps is None:
            return jnp.zeros_like(values)
        around = enumerate(_neighbours(self.smearing(values), 3))
        return -sum(math.comb(6, k) / 64 * each for k, each in around) * (self.added_lower > 0)

    def inflow(self, values: Array) -> Array:
        """Σ q_ml·V_l over the other regimes, each read where the jump lands."""
        if self.jumps is None:
            return self.switching @ values
        return stored(self.switching * self.jumps(values)).sum(axis=0)


def _neighbours(values: Array, reach: int) -> list[Array]:
    """The values from `reach` nodes under each node to as many over it, and 0 past the ends."""
    regimes, size = values.shape
    # Copying is several times quicker than `pad`, which tests the place of every entry.
    zeros = stored(jnp.zeros((regimes, reach)))
    padded = stored(jnp.concatenate([zeros, stored(values), zeros], axis=1))
    return [padded[:, k : k + size] for k in range(2 * reach + 1)]


def spots_of(x: Array) -> Array:
    """S at every node, 0 included."""
    return jnp.concatenate([jnp.zeros(1), jnp.exp(x)])


def make_operator(model: Model, x: Array, speed: Array, walls: Walls | None = None) -> Operator:
    """The equation of a constant model, on nodes at ln S = x that move at `speed`."""
    others, rows = rotations(model.regimes)[1:], np.arange(model.regimes)[None]
    switching, jumps = off_diagonal(model.switching), None
    outflow = switching.sum(axis=1, keepdims=True)
    if model.jumps is not None and model.regimes > 1:
        spots, switching = spots_of(x), switching[rows, others][..., None]
        landings = spots[None, None] * jnp.exp(model.jumps[rows, others])[..., None]
        jumps = resampler(spots, landings, others[..., None], walls)
    inside = walls and walls.inside(len(x) + 1)
    local = local_terms(model, x, speed, inside)
    return Operator(switching=switching, outflow=outflow, jumps=jumps, inside=inside, **local)


def local_terms(model: Model, x: Array, speed: Array, inside: Array | None) -> dict[str, Array]:
    """The fields of `Operator` that act within a regime. Only these change with the calendar."""
    gaps = jnp.diff(x)
    down = jnp.concatenate([jnp.ones(1), -jnp.expm1(-gaps)])[None]
    up = jnp.expm1(jnp.concatenate([gaps, gaps[-1:]]))[None]
    drift = (drift_of(model) - speed)[:, None]
    # Where the drift outruns diffusion within a cell, add just the diffusion that prevents oscillation.
    variance = model.volatility[:, None] ** 2
    least = jnp.where(drift > 0, drift * up, -drift * down)
    excess = jnp.where(variance < least, least - variance, 0.0)
    variance = variance + excess
    lower = (variance - drift * up) / (down * (down + up))
    upper = (variance + drift * down) / (up * (down + up))
    lower, upper = (jnp.pad(side, ((0, 0), (1, 0))) for side in (lower, upper))
    under, over = (jnp.pad((excess / (side * (down + up)))[:, 1:-1], ((0, 0), (2, 1))) for side in (down, up))
    terms = {
        "lower": lower,
        "upper": upper,
        "rate": model.rate[:, None],
        "added_lower": under,
        "added_upper": over,
    }
    return terms if inside is None else {name: term * inside for name, term in terms.items()}
