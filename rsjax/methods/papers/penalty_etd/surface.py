"""What a method returns for two assets: today's value over both spots, and how to read it anywhere."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.numerics.interpolation import polynomial
from rsjax.options import Claim


class Surface(NamedTuple):
    """The `Curve` of two assets. Both have the same `nodes` in S, and `value` is (regimes, nodes, nodes)."""

    nodes: Array
    value: Array

    def edges(self) -> tuple[Array, Array]:
        """NaN, since a region of the plane has no such edges."""
        nowhere = jnp.full(self.value.shape[:-2], jnp.nan)
        return nowhere, nowhere

    def is_finite(self) -> Array:
        return jnp.isfinite(self.value).all()

    def blank(self) -> Self:
        return self._replace(nodes=self.nodes + np.arange(len(self.nodes)))

    def read(self, claim: Claim, which: Array, spot: Array) -> tuple[Array, Array]:
        """For spots of shape (n, 1, 2), by a cubic along each axis. The growth is NaN."""

        def one(which: Array, pair: Array) -> Array:
            nodes = self.nodes[which]
            pair = jnp.where(pair > nodes[-1], nodes[-1], pair)
            cell = (nodes[None] <= pair[:, None]).sum(axis=1) - 1
            first = jnp.clip(cell - 1, 0, len(nodes) - 4)
            if claim.payoff.peak is not None:
                # The value has a ridge along the peak, so no cubic reaches across.
                peak = jnp.clip(jnp.argmin(jnp.abs(nodes - 1)), 3, len(nodes) - 4)
                first = jnp.where(cell < peak, jnp.minimum(first, peak - 3), jnp.maximum(first, peak))
            rows, columns = first[:, None] + np.arange(4)[None]
            values = self.value[which, :, rows[:, None], columns[None]]
            for places, at in zip((rows, columns), pair, strict=True):
                values = polynomial(nodes[places].reshape(-1, *[1] * (values.ndim - 1)), values, at)
            return values

        value = jax.vmap(one)(which, spot[:, 0])
        return value, jnp.full_like(value, jnp.nan)
