"""The penalty scheme's equation on the plane of two assets, and the grid that suits each payoff."""

from dataclasses import replace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.methods.papers.penalty_etd.scheme import Axis, System, make_axis
from rsjax.methods.problem import Problem
from rsjax.model import TwoAssetModel

# Standard deviations from the last kink to the end of the grid. More forgets the end better, at wider cells.
_REACH = 4
# Past the strike, a basket's cells widen e-fold this many times per strike's worth of cells.
_WIDENING = 6


def each_asset(problem: Problem) -> list[Problem]:
    """The problem with each asset's own model."""
    return [replace(problem, model=cast(TwoAssetModel, problem.model).asset(index)) for index in (0, 1)]


def make_system(problem: Problem, spots: Array, epsilon: Array) -> System:
    """The equation on the nodes 0 and `spots`, along both assets."""
    model, nodes = cast(TwoAssetModel, problem.model), jnp.append(0.0, spots)
    pairs = jnp.stack(jnp.meshgrid(nodes, nodes, indexing="ij"), axis=-1)[None]
    ridge, level = None, problem.payoff.level(pairs)
    if problem.payoff.peak is not None:
        # The payoff also has a kink that points up where the larger spot changes hands, as it falls there.
        ridge = (level == 1) | (np.eye(len(nodes), dtype=bool)[None] & (level > 1))
    axes = tuple(make_axis(own, jnp.log(spots), share=0.5) for own in each_asset(problem))
    covariance = (model.correlation * model.volatility.prod(axis=1))[:, None, None]
    return System(axes, model.generator, problem.payoff(pairs), epsilon, ridge, (covariance, _slope(nodes)))


def stretched_spots(problem: Problem, cells: int) -> Array:
    """The nodes over 0, the same for both assets. They follow the inputs, but carry no derivative."""
    model, time, peak = lax.stop_gradient((problem.model, problem.maturity, problem.payoff.peak))
    deviation, index = model.volatility * jnp.sqrt(time), np.arange(1, cells + 1)
    sinking = jnp.maximum(model.dividend_yield - model.rate[:, None], 0).max() * time
    far = jnp.exp(_REACH * deviation.max() + deviation.max() ** 2 / 2 + sinking) * (
        1 if peak is None else 1 + peak
    )
    if peak is None:
        # Equal cells up to the strike put a basket's kink on the nodes of a diagonal.
        even = jnp.round(cells / (1 + jnp.log1p(4 * (far - 1)) / _WIDENING))
        beyond = jnp.maximum(index - even, 0) / even
        return jnp.minimum(index / even, 1) + jnp.expm1(_WIDENING * beyond) / 4 - (_WIDENING / 4 - 1) * beyond
    # The nodes crowd round the peak, and one lies on it.
    scale = jnp.minimum(deviation.min(), peak) / 2
    down, up = jnp.arcsinh(1 / scale), jnp.arcsinh((far - 1) / scale)
    under = jnp.floor(cells * down / (down + up))
    return 1 + scale * jnp.sinh((index - under) * (down / under))


@jax.jit(static_argnums=1)
def resolves_kink(problem: Problem, cells: int) -> Array:
    """Whether the payoff's kink spreads over 2 cells of `stretched_spots` by maturity, in every regime."""
    model, spots = cast(TwoAssetModel, problem.model), stretched_spots(problem, cells)
    at, (own, other) = jnp.argmin(jnp.abs(spots - 1)), model.volatility.T
    variance = jnp.minimum(own, other) ** 2
    if problem.payoff.on == "sum":
        # Across the kink of an even basket, the two assets' moves partly cancel.
        variance = jnp.minimum(variance, (own**2 + other**2 + 2 * model.correlation * own * other) / 4)
    return (2 * (spots[at] - spots[at - 1])) ** 2 <= variance.min() * problem.maturity


def _slope(nodes: Array) -> Axis:
    """S·∂/∂S by central differences. It is 0 at both ends."""
    down, up = jnp.diff(nodes)[:-1], jnp.diff(nodes)[1:]
    scale = nodes[1:-1] / (down + up)
    lower, upper = (jnp.pad(side, 1)[None] for side in (-scale * up / down, scale * down / up))
    return Axis(lower, upper, jnp.zeros((1, 1)))
