"""Fourth-order compact differences on a uniform grid of unit spacing, as short stencils."""

import math
from functools import cache, reduce
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.runtime import stored

# The inverses of (1, 4, 1) and (1, 10, 1) fall 4 and 10 times per diagonal, so few diagonals matter.
REACH = 5
# The largest eigenvalue of `softened_stencil` in magnitude. That of the compact second derivative is 6.
SOFTENED_RADIUS = 3.45
# What is taken off the shortest wave's eigenvalue by a difference of each reach. More adds error at kinks.
_SOFTENING = {3: 1.5, 4: 3.0}


def difference_weights(offsets: np.ndarray, derivative: int) -> np.ndarray:
    """The weights on values at `offsets` that give a derivative at 0, exactly for polynomials."""
    target = math.factorial(derivative) * np.eye(len(offsets))[derivative]
    return np.linalg.solve(np.vander(offsets.astype(float), increasing=True).T, target)


@cache
def compact_stencil(nodes: int, derivative: int) -> np.ndarray:
    """The first or second derivative, as `2·REACH + 1` diagonals of length `nodes`.

    Inner rows are the schemes (1, 4, 1) and (1, 10, 1), the second being Nwankwo and Dai (24). The first
    two and last two rows are explicit six-point formulas.
    """
    middle, right = {1: (4, (-3, 0, 3)), 2: (10, (12, -24, 12))}[derivative]
    left_side, right_side = np.eye(nodes), np.zeros((nodes, nodes))
    for row in range(2, nodes - 2):
        left_side[row, row - 1 : row + 2] = 1, middle, 1
        right_side[row, row - 1 : row + 2] = right
    for row in (0, 1):
        right_side[row, :6] = difference_weights(np.arange(6) - row, derivative)
        right_side[-1 - row, -6:] = difference_weights(np.arange(-5, 1) + row, derivative)
    return as_stencil(np.linalg.solve(left_side, right_side))


@cache
def softened_stencil(nodes: int) -> np.ndarray:
    """The compact second derivative, with its shortest waves slowed so that explicit steps can be longer.

    Each row gains a multiple of the central eighth difference, or next to the ends the sixth. Both vanish
    on quintics, so the order stays four, and the waves that they slow are too short to be resolved anyway.
    """
    stencil = compact_stencil(nodes, 2).copy()
    for row in range(nodes):
        reach = min(row, nodes - 1 - row, max(_SOFTENING))
        weights = [(-1) ** k * math.comb(2 * reach, reach + k) for k in range(-reach, reach + 1)]
        stencil[REACH - reach : REACH + reach + 1, row] += (
            _SOFTENING.get(reach, 0) / 4**reach * np.array(weights)
        )
    return stencil


def as_stencil(operator: np.ndarray) -> np.ndarray:
    """A square operator's leading diagonals, adjusted to act on quintics just as the whole does."""
    nodes = len(operator)
    stencil = np.zeros((2 * REACH + 1, nodes))
    for row in range(nodes):
        offsets = np.arange(nodes) - row
        near, kept = np.abs(offsets) <= 8 * REACH, np.abs(offsets) <= REACH
        powers = np.vander(offsets / REACH, 6, increasing=True).T
        lost = powers[:, near & ~kept] @ operator[row, near & ~kept]
        stencil[offsets[kept] + REACH, row] = operator[row, kept] + np.linalg.lstsq(powers[:, kept], lost)[0]
    return stencil


def apply_stencil(stencils: Any, values: Array) -> Any:
    """Apply a stencil, or each of a tuple of them, along the last axis.

    Shifted slices keep a loop in one kernel; a solve would not.
    """
    nodes, leading = values.shape[-1], values.ndim - 1
    padded = stored(jnp.pad(values, [(0, 0)] * leading + [(REACH, REACH)]))

    def apply(stencil: np.ndarray) -> Array:
        diagonals = stencil.reshape(len(stencil), *[1] * leading, nodes)
        return reduce(add, (padded[..., k : k + nodes] * diagonal for k, diagonal in enumerate(diagonals)))

    return stored(jax.tree.map(apply, stencils))
