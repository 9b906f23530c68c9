"""Grids that are fine around 0 and around further centres."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.numerics.interpolation import cell_of, take

# The points of each focus's own coarse grid.
_SAMPLES = 64


class Focus(NamedTuple):
    """Places that need nodes: each adds weight / √((x − centre)² + scale²) to their density. Shape (n,)."""

    centre: Array
    scale: Array
    weight: Array


def stretched_grid(low: Array, high: Array, foci: list[Focus], cells: int, exact: bool = False) -> Array:
    """`cells` + 1 nodes that reach at least from `low` to `high`, with 0 on an even one. `cells` is even.

    If the ends are to be `exact`, they lie on `low` and `high`, and 0 falls where it may.
    """
    centre, scale, weight = (jnp.concatenate(parts)[:, None] for parts in zip(*foci, strict=True))

    def position(x: Array) -> Array:
        return (weight * (_asinh((x[None] - centre) / scale) + _asinh(centre / scale))).sum(axis=0)

    def density(x: Array) -> Array:
        return (weight * lax.rsqrt((x[None] - centre) ** 2 + scale**2)).sum(axis=0)

    samples = centre + scale * jnp.sinh(_asinh(3 * (high - low) / scale) * np.linspace(-1, 1, _SAMPLES)[None])
    (first, last), known = jnp.split(position(jnp.append(jnp.stack([low, high]), samples)), [2])
    spacing = 2 * (last - first) / (cells if exact else cells - 2)
    below = -first / spacing
    targets = (np.arange(cells // 2 + 1) - (below if exact else jnp.ceil(below))) * spacing

    # The nearest samples on each side, of any focus, give a start from which Newton's steps are safe.
    rows = _SAMPLES * np.arange(len(samples), dtype=np.int32)[:, None]
    below = rows + jnp.minimum(cell_of(known.reshape(samples.shape), rows, targets[None]), _SAMPLES - 2)
    under, over = (take(known, below) <= targets[None]), (take(known, below + 1) > targets[None])
    left, start = (take(table, below).max(axis=0, where=under, initial=-np.inf) for table in (samples, known))
    right, end = (
        take(table, below + 1).min(axis=0, where=over, initial=np.inf) for table in (samples, known)
    )
    guess = left + (right - left) * (targets - start) / jnp.maximum(end - start, 1e-300)
    even = lax.fori_loop(0, 3, lambda _, x: x + (targets - position(x)) / density(x), guess)
    if exact:
        even = jnp.concatenate([low[None], even[1:-1], high[None]])
    else:
        even = jnp.where(targets == 0, 0.0, even)
    # A cubic places the odd nodes. Its bend is bounded, so that they stay in order on the coarsest grid.
    gaps = jnp.diff(even)
    bend = jnp.clip(jnp.diff(spacing / density(even)) / 8, -gaps / 4, gaps / 4)
    return jnp.append(jnp.stack([even[:-1], even[:-1] + gaps / 2 - bend], axis=1), even[-1])


def _asinh(x: Array) -> Array:
    """One logarithm, where `jnp.arcsinh` takes three for an accuracy near 0 that a grid does not need."""
    return jnp.sign(x) * jnp.log(jnp.abs(x) + jnp.sqrt(x * x + 1))
