"""The pricing equation on FixedGrid's nodes: second-order differences in S, and the regimes' coupling.

Arrays have shape (regimes, nodes). Node 0 is S = 0, where the equation needs no boundary condition, and the
differences are exact for anything linear in S, the payoff included.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.methods.fixed_grid.barrier import Walls
from rsjax.methods.fixed_grid.grid import Grid
from rsjax.methods.fixed_grid.resampling import Resampler, resampler, spots_of
from rsjax.methods.fixed_grid.shocks import AfterShock, after_shock
from rsjax.model import Model, drift_of
from rsjax.model.generators import off_diagonal, rotations
from rsjax.runtime import stored


class Operator(NamedTuple):
    """V_τ = lower·V[j−1] − (lower + upper + rate)·V[j] + upper·V[j+1] + coupling(V).

    `switching` is the matrix of rates. With jumps, each of its entries is instead the rate from every regime
    to one other, shape (regimes, 1), and the rates of any pairs that this leaves out are `idle`. `outflow`
    is the rate of a switch or a shock in each regime. `added_lower` and `added_upper` are the parts of
    `lower` and `upper` that are added diffusion. With barriers, the equation holds only at the nodes that
    are `inside`.
    """

    lower: Array
    upper: Array
    rate: Array
    switching: Array
    idle: Array | None
    outflow: Array
    jumps: Resampler | None
    shocks: AfterShock | None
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

        Jumps and shocks need it, for their compensation can be a drift far above the volatility. It is
        applied to extrapolated values, and three passes of (1, 2, 1) / 4 are the fewest that are stable.
        """
        if self.jumps is None and self.shocks is None:
            return jnp.zeros_like(values)
        around = enumerate(_neighbours(self.smearing(values), 3))
        return -sum(math.comb(6, k) / 64 * each for k, each in around) * (self.added_lower > 0)

    def inflow(self, values: Array) -> Array:
        """Σ q_ml·V_l over the other regimes, each read where the jump lands, and the like for shocks."""
        if self.jumps is None:
            total = self.switching @ values
        else:
            total = stored(self.switching * self.jumps(values)).sum(axis=0)
        if self.idle is not None:
            total += _idle_inflow(self.idle, values)
        return total if self.shocks is None else total + self.shocks(values)


def _neighbours(values: Array, reach: int) -> list[Array]:
    """The values from `reach` nodes under each node to as many over it, and 0 past the ends."""
    regimes, size = values.shape
    # Copying is several times quicker than `pad`, which tests the place of every entry.
    zeros = stored(jnp.zeros((regimes, reach)))
    padded = stored(jnp.concatenate([zeros, stored(values), zeros], axis=1))
    return [padded[:, k : k + size] for k in range(2 * reach + 1)]


def only_neighbours_switch(model: Model) -> Array:
    """Whether no other pair of regimes has a rate or a jump, as in `Model.from_heston`."""
    return ~jnp.any(_distant(model.regimes) & ((model.switching != 0) | (model.jumps != 0)))


def _distant(regimes: int) -> np.ndarray:
    return np.abs(np.subtract.outer(*[np.arange(regimes)] * 2)) > 1


@jax.custom_jvp
def _idle_inflow(rates: Array, values: Array) -> Array:
    """rates @ values, for rates that are known to be 0. Only a derivative in them has to multiply."""
    return jnp.zeros_like(values)


@_idle_inflow.defjvp
def _idle_inflow_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return _idle_inflow(*primals), jax.jvp(jnp.matmul, primals, tangents)[1]


def make_operator(model: Model, grid: Grid, walls: Walls | None = None, banded: bool = False) -> Operator:
    """The equation of a constant model. It is `banded` if `only_neighbours_switch`."""
    others = rotations(model.regimes)[[1, -1] if banded else slice(1, None)]
    rows = np.arange(model.regimes)[None]
    switching, jumps, shocks = off_diagonal(model.switching), None, None
    outflow = switching.sum(axis=1, keepdims=True)
    idle = switching * _distant(model.regimes) if banded else None
    if model.jumps is not None and model.regimes > 1:
        switching = (switching if idle is None else switching - idle)[rows, others][..., None]
        spots = spots_of(grid.x)
        landings = spots[None, None] * jnp.exp(model.jumps[rows, others])[..., None]
        alive = 1.0 if walls is None else walls.surviving(spots, landings, True)
        jumps = resampler(spots, landings, others[..., None], walls, alive)
    if model.shocks is not None and grid.samples is not None:
        shocks = after_shock(model.shocks, grid.x, grid.samples, walls)
        outflow += model.shocks.intensity[:, None]
    inside = walls and walls.inside(len(grid.x) + 1)
    local = local_terms(model, grid.x, grid.speed, inside)
    return Operator(
        switching=switching, idle=idle, outflow=outflow, jumps=jumps, shocks=shocks, inside=inside, **local
    )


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
