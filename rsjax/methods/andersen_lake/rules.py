"""The times at which the boundary is found, its interpolation, and the quadrature rules. All are constants."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

# The price's integral is in closed form while the root of the time from today is under this. The series
# there loses accuracy like its cube, and the quadrature beyond needs more nodes as it shrinks.
NEAR = 0.02
# The nodes beyond are spaced like this power, towards today. More helps the Greeks beside the boundary, and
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


def interpolation(points: int, times: np.ndarray) -> np.ndarray:
    """From values at the collocation times, and 0 at expiry, to any times. Shape (points, *times.shape).

    The polynomial is in 2√τ / (1 + √τ). Against the paper's √τ, that moves points towards expiry, where a
    strong drift settles the boundary early.
    """
    root = np.sqrt(times)
    wanted, known = (chebyshev.chebvander(x, points) for x in (4 * root / (1 + root) - 1, _places(points)))
    return np.moveaxis(wanted @ np.linalg.inv(known), -1, 0)[1:]


def _in_angle(nodes: int, first: float = 0.0, grading: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """√s and the weights of an integral over first² < s < 1, by Gauss's rule in the angle of s = sin²θ.

    The integrands go like a root at both ends, and the angle smooths both.
    """
    x, weights = legendre.leggauss(nodes)
    low, high = np.array([np.arcsin(first), np.pi / 2]) ** (1 / grading)
    y = low + (high - low) * (x + 1) / 2
    angle = y**grading
    return np.sin(angle), weights * (high - low) / 2 * grading * angle / y * np.sin(2 * angle)


@cache
def collocation(points: int, nodes: int) -> Collocation:
    """The rule for the boundary."""
    share = (_places(points)[1:] + 1) / 2
    times = (share / (2 - share)) ** 2
    roots, weights = _in_angle(nodes)
    basis = interpolation(points, np.outer(1 - roots**2, times))
    return Collocation(times, np.outer(roots, np.sqrt(times)), np.outer(weights, times), basis)


class PriceRule(NamedTuple):
    """The price's integral over the times s from today beyond `NEAR`.

    Attributes:
        roots, weights: √s, and the weights of an integral in s, shape (nodes,).
        slopes: From values at the nodes to each node's weight times the derivative in s, shape (nodes, nodes).
        last: From values at the nodes to that at expiry, shape (nodes,).
    """

    roots: np.ndarray
    weights: np.ndarray
    slopes: np.ndarray
    last: np.ndarray


@cache
def price_rule(nodes: int) -> PriceRule:
    """The rule for the price.

    The boundary's own slope is infinite at expiry. So the price takes the polynomial through its values at
    the nodes for the boundary, with that polynomial's slopes and its end.
    """
    x, weights = legendre.leggauss(nodes)
    series = np.linalg.inv(legendre.legvander(x, nodes - 1))
    slopes = legendre.legval(x, legendre.legder(series)) * weights
    return PriceRule(*_in_angle(nodes, NEAR, _GRADING), slopes, series.sum(axis=0))
