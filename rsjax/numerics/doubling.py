"""The sweeps of `tridiagonal` in log₂(nodes) passes over whole arrays.

Each node maps its neighbour's result to its own, and two such maps compose into one of the same form. So in
each pass every node absorbs the maps of twice as many neighbours.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# The floor of a map that has none. An infinity would make 0·∞.
_NO_FLOOR = -1e300


class _Reduction(NamedTuple):
    """(α, β) to ((a·α + b) / p, (e·α + f·β + g) / p), where p = 1 + c·α."""

    a: Any
    b: Any
    c: Any
    e: Any
    f: Any
    g: Any

    def after(self, inner: "_Reduction") -> "_Reduction":
        (a, b, c, e, f, g), inverse = self, 1 / (1 + self.c * inner.b)
        of_alpha = a * inner.a + b * inner.c, a * inner.b + b, c * inner.a + inner.c
        of_beta = e * inner.a + f * inner.e + g * inner.c, f * inner.f, e * inner.b + f * inner.g + g
        return _Reduction(*(entry * inverse for entry in (*of_alpha, *of_beta)))


class _Line(NamedTuple):
    """v to max(slope·v + offset, floor), or without the maximum if the floor is None."""

    slope: Any
    offset: Any
    floor: Any

    def after(self, inner: "_Line") -> "_Line":
        slope, offset, floor = self
        floor = None if floor is None else jnp.maximum(slope * inner.floor + offset, floor)
        return _Line(slope * inner.slope, slope * inner.offset + offset, floor)


def eliminate(lower: Array, diagonal: Array, upper: Array, right: Array) -> tuple[Array, Array]:
    """As `tridiagonal.eliminate`."""
    lower, upper, right = (part / diagonal for part in (lower, upper, right))
    maps = _Reduction(0 * lower, lower, -upper, 0 * right, upper, right)
    whole = _compose(_Reduction.after, maps, _Reduction(1, 0, 0, 0, 1, 0), towards=1)
    return whole.b, whole.g


def substitute(alpha: Array, beta: Array, floor: Array | None) -> Array:
    """As `tridiagonal.substitute`."""
    identity = _Line(1, 0, None if floor is None else _NO_FLOOR)
    whole = _compose(_Line.after, _Line(alpha, beta, floor), identity, towards=-1)
    return whole.offset if floor is None else jnp.maximum(whole.offset, whole.floor)


def _compose(after: Callable[[Any, Any], Any], maps: Any, identity: Any, towards: int) -> Any:
    """Each node's map after those of all the nodes on one side of it: the later for 1, the earlier for −1."""
    size, dtype = maps[0].shape[-1], maps[0].dtype
    widths = [(0, 0, 0)] * (maps[0].ndim - 1) + [(size, size, 0)]

    def absorb(maps: Any, start: Array) -> tuple[Any, None]:
        def neighbours(entry: Array, past_the_end: float) -> Array:
            return lax.dynamic_slice_in_dim(
                lax.pad(entry, np.array(past_the_end, dtype), widths), start, size, -1
            )

        return after(maps, jax.tree.map(neighbours, maps, identity)), None

    starts = size + towards * 2 ** np.arange((size - 1).bit_length())
    return lax.scan(absorb, maps, starts.astype(np.uint32), unroll=True)[0]
