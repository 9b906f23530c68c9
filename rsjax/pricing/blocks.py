"""Read plain arrays in blocks of fixed shapes, so that a new length compiles nothing."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rsjax.inputs.checks import constant
from rsjax.pricing.plan import WIDTH
from rsjax.pricing.read import Solved
from rsjax.runtime import is_staging, is_traced, known_values

# A few points are read in a narrow block, and many in a wide one, or Python would outlast the reading.
_NARROW, _WIDE = 16, 4096
# Of several solves, a block holds this many.
_SOLVES = 16


def in_blocks(read: Callable[..., Any], solved: Solved, spot: Any, *rest: Any) -> Any:
    """`read(solved, spot, *rest)`, for a compiled function whose results start with the points' axes."""
    option = solved.option
    pair = () if option.assets == 1 else (2,)
    shape = np.broadcast_shapes(spot.shape[: spot.ndim - len(pair)], option.shape)
    count = math.prod(shape)
    is_plain = shape and count and not is_traced(option, spot, solved.which)
    if not is_plain or known_values((solved, rest)) is None or is_staging():
        return read(solved, spot, *rest)

    def column(array: Any, behind: tuple[int, ...] = ()) -> np.ndarray:
        array = np.asarray(array)
        if array.shape != shape + behind:
            array = np.broadcast_to(array, shape + behind)
        return array.reshape(count, *behind)

    terms = {name: column(term) for name, term in option.terms.items()}
    spot, which = column(spot, pair), column(solved.which)
    width = _NARROW if count <= _NARROW else WIDTH if count <= _WIDE else _WIDE
    found, places = [], np.empty(count, int)
    for some, first, points in _by_solves(solved, which):
        for start in range(0, len(points), width):
            own = points[start : start + width]
            places[own] = len(found) * width + np.arange(len(own))
            own = own.take(np.arange(width), mode="clip")
            options = option.with_fields(**{name: term[own] for name, term in terms.items()})
            found.append(read(some._replace(option=options, which=which[own] - first), spot[own], *rest))

    def joined(*parts: Any) -> Any:
        if is_traced(parts):
            return jnp.concatenate(parts)[places.reshape(shape)]
        return constant(np.concatenate(parts)[places.reshape(shape)])

    return jax.tree.map(joined, *found)


def _by_solves(solved: Solved, which: np.ndarray) -> Any:
    """A few solves at a time, the place of the first of them, and the points that they serve."""
    stacked = solved.curves, solved.status, solved.doubtful
    # A derivative has compiled a program for this number of solves already.
    if len(solved.status) in (1, _SOLVES) or is_traced(stacked):
        yield solved, 0, np.arange(len(which))
        return
    stacked, order = jax.tree.map(np.asarray, stacked), np.argsort(which, kind="stable")
    for points in np.split(order, np.flatnonzero(np.diff(which[order] // _SOLVES)) + 1):
        first = int(which[points[0]]) // _SOLVES * _SOLVES
        rows = np.minimum(first + np.arange(_SOLVES), len(solved.status) - 1)
        curves, status, doubtful = jax.tree.map(lambda leaf, rows=rows: leaf[rows], stacked)
        yield solved._replace(curves=curves, status=status, doubtful=doubtful), first, points
