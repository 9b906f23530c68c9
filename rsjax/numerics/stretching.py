"""Grids that are fine around 0 and around further centres."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


class Focus(NamedTuple):
    """Places that need nodes: each adds weight / √((x − centre)² + scale²) to their density. Shape (n,)."""

    centre: Array
    scale: Array
    weight: Array


def stretched_grid(low: Array, high: Array, foci: list[Focus], cells: int) -> Array:
    """`cells` + 1 nodes that reach at least from `low` to `high`, with 0 on an even one."""
    centre, scale, weight = (jnp.concatenate(parts)[:, None] for parts in zip(*foci, strict=True))

    def position(x: Array) -> Array:
        return (weight * (_asinh((x[None] - centre) / scale) + _asinh(centre / scale))).sum(axis=0)

    # Each focus's own coarse grid gives the inverse a start from which Newton's steps are safe.
    reach = _asinh(3 * (high - low) / scale)
    samples = jnp.sort((centre + scale * jnp.sinh(reach * np.linspace(-1, 1, 64)[None])).ravel())
    (first, last), known = jnp.split(position(jnp.concatenate([jnp.stack([low, high]), samples])), [2])
    spacing = (last - first) / (cells - 2)
    targets = (np.arange(cells + 1) - 2 * jnp.ceil(-first / spacing / 2)) * spacing

    def newton(x: Array, _: None) -> tuple[Array, None]:
        density = (weight * lax.rsqrt((x[None] - centre) ** 2 + scale**2)).sum(axis=0)
        return x + (targets - position(x)) / density, None

    x, _ = lax.scan(newton, jnp.interp(targets, known, samples), length=3)
    return jnp.where(targets == 0, 0.0, x)


def _asinh(x: Array) -> Array:
    """One logarithm, where `jnp.arcsinh` takes three for an accuracy near 0 that a grid does not need."""
    return jnp.sign(x) * jnp.log(jnp.abs(x) + jnp.sqrt(x * x + 1))
