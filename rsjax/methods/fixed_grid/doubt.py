"""Signs in a solved curve that its grid was too coarse for a sharp bend. Each is relative to the strike."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.methods.curve import NOWHERE
from rsjax.methods.fixed_grid.difficulty import has_edges
from rsjax.methods.grid_curve import GridCurve
from rsjax.methods.problem import Problem
from rsjax.numerics.interpolation import polynomial, take

# Further from the strike than this in ln S, cells are wide on purpose, and nobody asks for a price.
_NEAR = 2.0
# In the middle of a cell, a quintic errs by this share of the sixth difference.
_QUINTIC_ERROR = 5 / 1024
# Beside a boundary, the error is up to about this share of the third difference.
_LAYER_ERROR = 0.04
# A put seldom errs by that much, so only this share counts, and none where the value may have a kink.
_OWN_LAYER = 0.5


def hidden(problem: Problem, curve: GridCurve) -> Array:
    """The most by which the curve falls under the floor that prices are given, which would hide that error.

    It can do so at a node, and where the polynomial of the held side reaches the exercise region.
    """
    near = jnp.abs(curve.nodes) < _NEAR
    if problem.style != "american":
        return jnp.where(near, -curve.value, 0.0).max()
    at_nodes = jnp.where(near, problem.payoff(jnp.exp(curve.nodes)) - curve.value, 0.0).max()
    regimes, size = curve.nodes.shape
    first = size * np.arange(regimes, dtype=np.int32) + curve.above
    places = first[None] + np.arange(6, dtype=np.int32)[:, None]
    edge = jnp.where(curve.upper > NOWHERE, curve.upper, take(curve.nodes, first))
    dip = problem.payoff(jnp.exp(edge)) - polynomial(
        take(curve.nodes, places), take(curve.value, places), edge
    )
    return jnp.maximum(at_nodes, jnp.where(jnp.abs(curve.upper) < _NEAR, dip, 0.0).max())


def layer(problem: Problem, curve: GridCurve) -> Array:
    """The error beside a boundary, where a calm regime that is soon left bends within a cell.

    That of a call is S/K times that of its put.
    """
    model = problem.model
    is_smooth = model.is_continuous and model.dividends is None and not has_edges(problem)
    own = _OWN_LAYER if problem.accuracy and is_smooth else 0.0
    regimes, size = curve.nodes.shape
    places = (size * np.arange(regimes, dtype=np.int32) + curve.above)[:, None] + np.arange(5)[None]
    bend = jnp.abs(jnp.diff(take(curve.value, places) + jnp.exp(take(curve.nodes, places)), 3)).max(axis=1)
    near = jnp.abs(curve.upper) < _NEAR
    depth = jnp.where(problem.mirrored & near, -curve.upper, 0.0)
    return _LAYER_ERROR * ((own * near + jnp.expm1(depth)) * bend).max()


def roughness(curve: GridCurve) -> Array:
    """The largest error of reading between the nodes, away from the exercise region.

    An event soon after today leaves a kink that has had no time to spread over a cell.
    """
    first = np.arange(curve.nodes.shape[1] - 6)[None]
    held = (first >= curve.above[:, None]) | (first + 6 < curve.below[:, None])
    near = jnp.abs(curve.nodes[:, 3:-3]) < _NEAR
    return _QUINTIC_ERROR * jnp.where(held & near, jnp.abs(jnp.diff(curve.value, 6)), 0.0).max()
