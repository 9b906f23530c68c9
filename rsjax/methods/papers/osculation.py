"""Interpolants through values and slopes on a uniform grid."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.numerics.interpolation import take
from rsjax.runtime import stored

# (values, slopes, rows, position) -> value, with the arguments of `interpolation.hermite`.
Interpolant = Callable[[Array, Array, Any, Array], Array]


def linear(values: Array, _slopes: Array, rows: Any, position: Array) -> Array:
    """The straight line through the two nearest nodes."""
    nodes = values.shape[-1]
    cell = jnp.clip(position.astype(jnp.int32), 0, nodes - 2)
    left = cell + (rows * nodes).astype(np.int32)
    t, left, values = stored((position - cell, left, values))
    start = take(values, left)
    return stored(start + t * (take(values, left + 1) - start))


def quintic_hermite(values: Array, slopes: Array, rows: Any, position: Array) -> Array:
    """The quintic with the values and slopes of a cell's two nodes and of the next one."""
    nodes = values.shape[-1]
    middle = jnp.clip(position.astype(jnp.int32) + 1, 1, nodes - 2)
    t, place = position - middle, middle + (rows * nodes).astype(np.int32)
    t, place, values, slopes = stored((t, place, values, slopes))
    left, value, right = (take(values, place + k) for k in (-1, 0, 1))
    left_slope, slope, right_slope = (take(slopes, place + k) for k in (-1, 0, 1))
    even, even_slope = (right + left) / 2 - value, (right_slope - left_slope) / 2
    odd, odd_slope = (right - left) / 2 - slope, (right_slope + left_slope) / 2 - slope
    fourth, fifth = even_slope / 2 - even, (odd_slope - 3 * odd) / 2
    return value + t * (slope + t * (even - fourth + t * (odd - fifth + t * (fourth + t * fifth))))
