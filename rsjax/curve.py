"""What every method returns: today's value against ln S in each regime, and how to read it anywhere."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.black_scholes import european_put
from rsjax.numerics.interpolation import horner, newton_form, polynomial, take
from rsjax.problem import Problem

_POINTS = 6
# Stands for ln 0, since an infinity would make gradients NaN.
NOWHERE = -1e3


class Curve(NamedTuple):
    """A solved `Problem`. The first three fields have shape (regimes, nodes), and the rest (regimes,).

    The holder exercises where lower ≤ ln S ≤ upper. Gamma jumps at those edges, so no polynomial reaches
    across: nodes before `below` serve spots under the region, and nodes from `above` to `end` those over it.

    Attributes:
        nodes: ln S, increasing. Under the first node the value is linear in S, and over the last it is 0.
        value: The value, less a known part: e^(−κτ) times the regime's own Black–Scholes European put.
        growth: The derivative of `value` in the time to expiry.
        zero_value, zero_growth: The same at S = 0.
        fading: κ, per year; negative if there is no known part.
    """

    nodes: Array
    value: Array
    growth: Array
    zero_value: Array
    zero_growth: Array
    fading: Array
    lower: Array
    upper: Array
    below: Array
    above: Array
    end: Array


def front_fixed_curve(nodes: Array, value: Array, growth: Array, fading: Array | None = None) -> Curve:
    """The curve of a put whose first node lies on the exercise boundary."""
    regimes, size = nodes.shape
    fading = -jnp.ones(regimes) if fading is None else fading
    zero, nowhere = jnp.zeros(regimes, jnp.int32), jnp.full(regimes, NOWHERE, float)
    return Curve(
        nodes,
        value,
        growth,
        jnp.ones(regimes),
        jnp.zeros(regimes),
        fading,
        nowhere,
        nodes[:, 0],
        zero,
        zero,
        zero + size,
    )


def obstacle_curve(
    problem: Problem,
    nodes: Array,
    value: Array,
    growth: Array,
    exercised: Array,
    kinked: Array | bool = False,
) -> Curve:
    """The curve on a grid that runs through the exercise region, whose edges it finds by smooth pasting.

    Args:
        nodes: As in `Curve`, shape (regimes, nodes).
        value, growth: At S = 0 and then at the nodes, shape (regimes, 1 + nodes).
        exercised: Which of those lie in the exercise region; any between two of them count too.
        kinked: Whether an event today makes the value cross the payoff, rather than touch it.
    """
    regimes, size = nodes.shape
    at_zero, (value, growth, exercised) = (
        (value[:, 0], growth[:, 0]),
        (part[:, 1:] for part in (value, growth, exercised)),
    )
    index, row = np.arange(size, dtype=np.int32)[None], size * jnp.arange(regimes, dtype=np.int32)
    below = jnp.where(exercised, index, size).min(axis=1)
    above = jnp.minimum(jnp.where(exercised, index + 1, 0).max(axis=1), size - _POINTS)
    if problem.wing is not None:
        # A butterfly's value may have a kink at the peak, which then belongs to the smooth part as well.
        below += take(nodes, row + jnp.minimum(below, size - 1)) == 0
        above -= take(nodes, row + jnp.maximum(above - 1, 0)) == 0
    below = jnp.where((below >= _POINTS) & (above > 0), below, 0)

    # Each edge is where the held side's polynomial runs parallel to the payoff, or meets it.
    # The axes are point, edge and regime.
    outward, first = np.array([[-1], [1]], np.int32), jnp.stack([jnp.maximum(below, _POINTS) - 1, above])
    offsets = np.arange(-2, _POINTS, dtype=np.int32)[:, None, None] * outward[None]
    places = row[None, None] + jnp.clip(first[None] + offsets, 0, size - 1)
    around = take(nodes, places)
    points, ends = around[2:], around[::3][:2]
    slope = np.array([[[-1.0 if problem.wing is None else 1.0], [-1.0]]])
    peak = 0.0 if problem.wing is None else problem.wing
    excess = newton_form(points, take(value, places[2:]) - slope * jnp.expm1(points) - peak)

    def jet(x: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda x: horner(points, excess, x), (x,), (jnp.ones_like(x),))

    def newton(x: Array, _: None) -> tuple[Array, None]:
        (gap, first), (_first, second) = jax.jvp(jet, (x,), (jnp.ones_like(x),))
        step = jnp.where(kinked, outward * gap, first) / jnp.maximum(
            jnp.where(kinked, outward * first, second), 1e-30
        )
        return jnp.clip(x - step, ends.min(axis=0), ends.max(axis=0)), None

    lower, upper = lax.scan(newton, points[0], length=3)[0]
    if problem.wing is not None:
        lower, upper = jnp.minimum(lower, 0.0), jnp.maximum(upper, 0.0)
    lower, upper = jnp.where(below > 0, lower, NOWHERE), jnp.where(above > 0, upper, NOWHERE)
    return Curve(
        nodes,
        value,
        growth,
        *at_zero,
        -jnp.ones(regimes),
        lower,
        upper,
        below,
        above,
        jnp.full_like(above, size),
    )


def read_curve(curves: Curve, problem: Problem, which: Array, spot: Array) -> tuple[Array, Array]:
    """The value and its derivative in the time to expiry, smooth enough to differentiate thrice in the spot.

    Args:
        curves: Several, stacked along a first axis.
        problem: Its maturity and wing are those of each spot, shape (n, 1).
        which: The curve to read for each spot, shape (n,).
        spot: In units of the strike, shape (n, 1).

    Returns:
        Two arrays of shape (n, regimes).
    """
    _, regimes, size = curves.nodes.shape
    row = (which[:, None] * regimes + np.arange(regimes, dtype=np.int32)[None]) * size
    # Prices do not move with the edges, which only choose a formula.
    fading, lower, upper, below, above, end = (field[which] for field in lax.stop_gradient(curves[5:]))
    first, last = take(curves.nodes, row), take(curves.nodes, row + end - 1)
    lowest = jnp.exp(first)
    # The factor keeps a spot on the first node, which may be a boundary, on one side in all that follows.
    under = spot < lowest * (1 - 1e-15)
    x = jnp.log(jnp.where(under, lowest, spot))
    x = jnp.where(x > last, last, x)
    from_zero = (
        (lower == NOWHERE)
        & (upper > NOWHERE)
        & (curves.zero_value[which] <= problem.payoff(0 * spot) + 1e-12)
    )
    exercised = jnp.where(under, from_zero, (x >= lower) & (x < upper))

    def halve(cell: Array, stride: Array) -> tuple[Array, None]:
        probe = jnp.minimum(cell + stride, size - 1)
        return jnp.where(take(curves.nodes, row + probe) <= x, probe, cell), None

    cell, _ = lax.scan(
        halve, jnp.zeros_like(row), jnp.asarray(2 ** np.arange(size.bit_length(), dtype=np.int32)[::-1])
    )
    start, stop = jnp.where(x < lower, 0, above), jnp.where(x < lower, below, end)
    places = (row + jnp.clip(cell - 2, start, stop - _POINTS))[None] + np.arange(_POINTS, dtype=np.int32)[
        :, None, None
    ]
    points = take(curves.nodes, places)

    model, maturity = problem.model, problem.maturity
    volatility = jnp.where(fading >= 0, model.volatility[None], 1.0)
    european = jax.jvp(
        lambda time: (
            (fading >= 0)
            * jnp.exp(-jnp.abs(fading) * time)
            * european_put(x, time, model.rate[None], model.dividend_yield[None], volatility)
        ),
        (maturity,),
        (jnp.ones_like(maturity),),
    )

    def smooth(field: Array, at_zero: Array, known: Array) -> Array:
        inside = jnp.where(x >= last, 0.0, polynomial(points, take(field, places), x) + known)
        return jnp.where(
            under, at_zero[which] + (take(field, row) - at_zero[which]) * (spot / lowest), inside
        )

    value = smooth(curves.value, curves.zero_value, european[0])
    growth = smooth(curves.growth, curves.zero_growth, european[1])
    return jnp.where(exercised, problem.payoff(spot), value), jnp.where(exercised, 0.0, growth)
