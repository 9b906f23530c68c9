"""The two Chebyshev elements of a regime, and the constant matrices that act on them.

Both run from the strike at y = 0 to a far end at y = 1: the inner one down to the exercise boundary, and the
outer one up to where the put is worthless. Arrays have the axes (..., element, node), and a matrix acts from
the right.
"""

from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.polynomial import chebyshev

# The inner element's operator is tabled for Péclet numbers of 0, 1, 4, 9 and so on, up to this many.
_CLASSES = 21
# A class whose modes are worse conditioned than this would lose the price in rounding, and is left out.
_WORST_CONDITION = 1e7
# The outer nodes crowd at the strike by this factor, since the early steps and the calm regimes bend there.
_CROWDING = 0.35
# Today's value is handed on at this many samples for each node. The inner ones crowd at both ends, and the
# outer ones at the strike, by these factors. Any closer, and their differences would show the nodes' error.
_SAMPLES, _INNER_SAMPLES, _OUTER_SAMPLES = 2, 0.7, 0.3


class Modes(NamedTuple):
    """An operator ∂² + Péclet·y·∂ in its real eigenvectors, with one entry for each class along a first axis.

    The partner of a complex mode lies at the mirrored place. The first and the last mode are no eigenvectors:
    they stand for the values at the two ends.

    Attributes:
        into, back: From values at the nodes to the modes, and back. Shape (classes, nodes, nodes).
        vectors: Shape (classes, 6, nodes). The real and the imaginary parts of the eigenvalues; what a unit
            value at each end adds to the operator's result; and each mode's slope at each end.
    """

    into: Any
    back: Any
    vectors: Any


class Elements(NamedTuple):
    """The constants for some number of nodes.

    Attributes:
        y: The nodes, shape (2, nodes).
        slope: From values to their derivatives in y, shape (2, nodes, nodes).
        series: From values to Chebyshev coefficients, shape (nodes, nodes). The inner ones are in 2y − 1.
        modes: The inner element's classes, and then the outer element's only one.
        samples: Their y, shape (2, samples).
        sampling: From values at the nodes to those at the samples, shape (2, nodes, samples).
    """

    y: np.ndarray
    slope: np.ndarray
    series: np.ndarray
    modes: Modes
    samples: np.ndarray
    sampling: np.ndarray


def _crowded(u: np.ndarray, factor: float) -> np.ndarray:
    """A map of [0, 1] onto itself with a slope of `factor` at 0. The reciprocal factor undoes it."""
    return factor * u / (1 - (1 - factor) * u)


@cache
def elements(nodes: int) -> Elements:
    """The constants for an even number of nodes in each element."""
    u = (1 - np.cos(np.linspace(0, np.pi, nodes))) / 2
    y = np.stack([u, _crowded(u, _CROWDING)])
    series = np.linalg.inv(chebyshev.chebvander(2 * u - 1, nodes - 1))
    inner = 2 * chebyshev.chebvander(2 * u - 1, nodes - 2) @ chebyshev.chebder(series)
    outer = ((1 - (1 - _CROWDING) * u) ** 2 / _CROWDING)[:, None] * inner

    classes = []
    for root in range(_CLASSES):
        modes = _modes(inner @ inner + root**2 * u[:, None] * inner, inner)
        if classes and np.linalg.cond(modes.back) > _WORST_CONDITION:
            break
        classes.append(modes)
    modes = Modes(*map(np.stack, zip(*classes, _modes(outer @ outer, outer), strict=True)))

    even = np.linspace(0, 1, round(_SAMPLES * nodes))
    ripple = (1 - _INNER_SAMPLES) * np.sin(2 * np.pi * even) / (2 * np.pi)
    samples = np.stack([even - ripple, _crowded(even, _OUTER_SAMPLES)])
    at = np.stack([samples[0], _crowded(samples[1], 1 / _CROWDING)])
    sampling = (chebyshev.chebvander(2 * at - 1, nodes - 1) @ series).swapaxes(1, 2)
    return Elements(y, np.stack([inner.T, outer.T]), series.T, modes, samples, sampling)


def _modes(operator: np.ndarray, slope: np.ndarray) -> Modes:
    """One class. Both matrices act from the left."""
    values, vectors = cast(Any, np.linalg.eig(operator[1:-1, 1:-1]))
    # Sorted by their imaginary parts, conjugates mirror each other.
    order = np.argsort(values.imag)
    values, vectors = np.pad(values[order], 1), vectors[:, order]
    back = np.eye(len(operator))
    back[1:-1, 1:-1] = vectors.real + vectors.imag
    into = np.zeros_like(back)
    into[1:-1, 1:-1] = np.linalg.inv(back[1:-1, 1:-1])
    ends = [0, -1]
    rows = [np.real(values), np.imag(values), *(into @ operator[:, ends]).T, *(slope[ends] @ back)]
    return Modes(into.T, back.T, np.stack(rows))
