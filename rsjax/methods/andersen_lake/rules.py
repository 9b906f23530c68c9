"""The times at which the boundary is found, its interpolation, and the quadrature rules."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

# The price's integral is in closed form while the root of the time from today, or to expiry, is under this.
# Those forms lose accuracy as it grows, and the quadrature between them needs more nodes as it shrinks.
NEAR = 0.02
# The nodes for the boundary's mean over the last stretch.
_LAST_NODES = 3
# The price's nodes are spaced like this power, towards today. More helps the Greeks beside the boundary, and
# less helps the price where the drift outweighs the volatility.
_GRADING = 1.5


class Collocation(NamedTuple):
    """The boundary's equations: one for each of `points` times, each with an integral over `nodes` times.

    Attributes:
        times: The time to expiry τ of each equation, shape (points,). The last is 1, today.
        roots: √s for the times s after the equation's own, shape (nodes, points).
        weights: Of an integral in s, likewise.
        basis: From values at `times` to those at τ − s, shape (points, nodes, points).
    """

    times: np.ndarray
    roots: np.ndarray
    weights: np.ndarray
    basis: np.ndarray


def _places(points: int) -> np.ndarray:
    """Chebyshev's extreme points, from expiry at −1 to today at 1."""
    return -np.cos(np.pi * np.arange(points + 1) / points)


def collocation_times(points: int) -> np.ndarray:
    """The times to expiry at which the boundary is found, shape (points,)."""
    share = (_places(points)[1:] + 1) / 2
    return (share / (2 - share)) ** 2


def interpolation(points: int, times: np.ndarray) -> np.ndarray:
    """From values at the collocation times, and 0 at expiry, to any times. Shape (points, *times.shape).

    The polynomial is in 2√τ / (1 + √τ). Against the paper's √τ, that moves points towards expiry, where a
    strong drift settles the boundary early.
    """
    root = np.sqrt(times)
    wanted, known = (chebyshev.chebvander(x, points) for x in (4 * root / (1 + root) - 1, _places(points)))
    return np.moveaxis(wanted @ np.linalg.inv(known), -1, 0)[1:]


def _in_angle(nodes: int, margin: float = 0.0, grading: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """√s and the weights of an integral over margin² < s < 1 − margin².

    The integrands go like a root at both ends, so Gauss's rule runs in the angle of s = sin²θ.
    """
    x, weights = legendre.leggauss(nodes)
    low, high = np.array([np.arcsin(margin), np.arccos(margin)]) ** (1 / grading)
    y = low + (high - low) * (x + 1) / 2
    angle = y**grading
    return np.sin(angle), weights * (high - low) / 2 * grading * angle / y * np.sin(2 * angle)


@cache
def collocation(points: int, nodes: int) -> Collocation:
    """The rule for the boundary."""
    times, (roots, weights) = collocation_times(points), _in_angle(nodes)
    basis = interpolation(points, np.outer(1 - roots**2, times))
    return Collocation(times, np.outer(roots, np.sqrt(times)), np.outer(weights, times), basis)


@cache
def price_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """√s and the weights of the price's integral between its two short stretches, each of shape (nodes,)."""
    return _in_angle(nodes, NEAR, _GRADING)


@cache
def differentiation(nodes: int) -> np.ndarray:
    """From values at the price's nodes to each one's weight times the slope in s, and then to the last value.

    The shape is (nodes, nodes + 1). Both are those of the polynomial through the values, so the slopes add up
    to the whole rise even where the boundary has a corner.
    """
    x, weights = legendre.leggauss(nodes)
    series = np.linalg.inv(legendre.legvander(x, nodes - 1))
    return np.column_stack([legendre.legval(x, legendre.legder(series)) * weights, series.sum(axis=0)])


def last_stretch() -> tuple[np.ndarray, np.ndarray]:
    """Some times to expiry under `NEAR`², and their weights in a mean over that stretch."""
    x, weights = legendre.leggauss(_LAST_NODES)
    return (NEAR * (x + 1) / 2) ** 2, weights * (x + 1) / 2
