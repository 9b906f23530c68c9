"""The curve of a grid: today's value at nodes in ln S, and how to read between them."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.methods.black_scholes import european_put
from rsjax.methods.curve import NOWHERE
from rsjax.methods.problem import Problem
from rsjax.numerics.interpolation import cell_of, derivatives, horner, newton_form, polynomial, take
from rsjax.options import Claim

# A quintic through six nodes still gives speed, the third derivative, to third order.
_POINTS = 6


class Known(NamedTuple):
    """e^(−κτ) times each regime's own Black–Scholes European put. `fading` is κ; negative means none."""

    rate: Array
    dividend_yield: Array
    volatility: Array
    fading: Array

    def at(self, time: Array, x: Array) -> list[Array]:
        """Its value and its derivative in the time to expiry."""
        fading = lax.stop_gradient(self.fading)
        market = self.rate, self.dividend_yield, jnp.where(fading >= 0, self.volatility, 1.0)

        def faded(time: Array) -> Array:
            return (fading >= 0) * jnp.exp(-jnp.abs(fading) * time) * european_put(x, time, *market)

        return derivatives(faded, time, 1)


class GridCurve(NamedTuple):
    """A `Curve`. The first three fields have shape (regimes, nodes), and the rest (regimes,).

    The holder exercises where lower ≤ ln S ≤ upper. Gamma jumps at those edges, so no polynomial reaches
    across: nodes before `below` serve spots under the region, and nodes from `above` to `end` those over it.

    Attributes:
        nodes: ln S, increasing. Under the first node the value is linear in S, and over the last it is 0.
        value: The value, less any `known` part.
        growth: The derivative of `value` in the time to expiry.
        zero_value, zero_growth: The same at S = 0.
    """

    nodes: Array
    value: Array
    growth: Array
    zero_value: Array
    zero_growth: Array
    known: Known | None
    lower: Array
    upper: Array
    below: Array
    above: Array
    end: Array

    def edges(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    def is_finite(self) -> Array:
        return jnp.isfinite(self.value).all() & ~jnp.isnan(self.upper).any()

    def blank(self) -> Self:
        size, nowhere = self.nodes.shape[1], self.lower + NOWHERE
        nodes = self.nodes + np.linspace(-1, 1, size)[None]
        known = self.known and self.known._replace(fading=self.known.fading - 1)
        return self._replace(nodes=nodes, known=known, lower=nowhere, upper=nowhere, end=self.end + size)

    def read(self, claim: Claim, which: Array, spot: Array) -> tuple[Array, Array]:
        _, regimes, size = self.nodes.shape
        row = (which[:, None] * regimes + np.arange(regimes, dtype=np.int32)[None]) * size
        # Prices do not move with the edges, which only choose a formula.
        edges = lax.stop_gradient((self.lower, self.upper, self.below, self.above, self.end))
        lower, upper, below, above, end = (field[which] for field in edges)
        lowest, last = jnp.exp(take(self.nodes, row)), take(self.nodes, row + end - 1)
        # The factor keeps a spot on the first node, which may be a boundary, on one side in all that follows.
        under = spot < lowest * (1 - 1e-15)
        x = jnp.log(jnp.where(under, lowest, spot))
        x = jnp.where(x > last, last, x)
        paid_at_zero = self.zero_value[which] <= claim.payoff(0 * spot) + 1e-12
        from_zero = (lower == NOWHERE) & (upper > NOWHERE) & paid_at_zero
        exercised = jnp.where(under, from_zero, (x >= lower) & (x < upper))

        start, stop = jnp.where(x < lower, 0, above), jnp.where(x < lower, below, end)
        first = row + jnp.clip(cell_of(self.nodes, row, x) - 2, start, stop - _POINTS)
        places = first[None] + np.arange(_POINTS, dtype=np.int32)[:, None, None]
        points = take(self.nodes, places)

        def smooth(field: Array, at_zero: Array, known: Array | float) -> Array:
            inside = jnp.where(x >= last, 0.0, polynomial(points, take(field, places), x) + known)
            linear = at_zero[which] + (take(field, row) - at_zero[which]) * (spot / lowest)
            return jnp.where(under, linear, inside)

        known = self.known and Known(*(field[which] for field in self.known))
        known_value, known_growth = (0.0, 0.0) if known is None else known.at(claim.maturity, x)
        value = smooth(self.value, self.zero_value, known_value)
        growth = smooth(self.growth, self.zero_growth, known_growth)
        return jnp.where(exercised, claim.payoff(spot), value), jnp.where(exercised, 0.0, growth)


def front_fixed_curve(nodes: Array, value: Array, growth: Array, known: Known | None = None) -> GridCurve:
    """The curve of a put whose first node lies on the exercise boundary."""
    regimes, size = nodes.shape
    one, zero = jnp.ones(regimes), jnp.zeros(regimes, jnp.int32)
    edges = NOWHERE * one, nodes[:, 0]
    return GridCurve(
        nodes, value, growth, one, 0 * one, known, *edges, below=zero, above=zero, end=zero + size
    )


def obstacle_curve(
    problem: Problem,
    nodes: Array,
    value: Array,
    growth: Array,
    exercised: Array,
    kinked: Array | bool = False,
) -> GridCurve:
    """The curve on a grid that runs through the exercise region, whose edges it finds by smooth pasting.

    Args:
        nodes: As in `GridCurve`, shape (regimes, nodes).
        value, growth: At S = 0 and then at the nodes, shape (regimes, 1 + nodes).
        exercised: Which of those lie in the exercise region; any between two of them count too.
        kinked: Whether an event today makes the value cross the payoff, rather than touch it.
    """
    (regimes, size), peak, at_zero = nodes.shape, problem.payoff.peak, (value[:, 0], growth[:, 0])
    value, growth, exercised = value[:, 1:], growth[:, 1:], exercised[:, 1:]
    index, row = np.arange(size, dtype=np.int32)[None], size * jnp.arange(regimes, dtype=np.int32)
    below = jnp.where(exercised, index, size).min(axis=1)
    above = jnp.minimum(jnp.where(exercised, index + 1, 0).max(axis=1), size - _POINTS)
    if peak is not None:
        # The value may have a kink at the payoff's peak, which then belongs to the smooth part as well.
        below += take(nodes, row + jnp.minimum(below, size - 1)) == 0
        above -= take(nodes, row + jnp.maximum(above - 1, 0)) == 0
    below = jnp.where((below >= _POINTS) & (above > 0), below, 0)

    # Each edge is where the held side's polynomial runs parallel to the payoff, or meets it.
    # The axes are point, edge and regime. The points run outward, from two nodes inside the region.
    outward, first = np.array([[-1], [1]], np.int32), jnp.stack([jnp.maximum(below, _POINTS) - 1, above])
    offsets = np.arange(-2, _POINTS, dtype=np.int32)[:, None, None] * outward[None]
    places = row[None, None] + jnp.clip(first[None] + offsets, 0, size - 1)
    around = take(nodes, places)
    points, ends = around[2:], around[::3][:2]
    slope = np.array([[[-1.0 if peak is None else problem.payoff.slope], [-1.0]]])
    over_line = take(value, places[2:]) - slope * jnp.expm1(points) - (0 if peak is None else peak)
    excess = newton_form(points, over_line)

    def newton(x: Array, _: None) -> tuple[Array, None]:
        gap, tilt, bend = derivatives(lambda x: horner(points, excess, x), x, 2)
        miss, rise = jnp.where(kinked, outward * gap, tilt), jnp.where(kinked, outward * tilt, bend)
        step = miss / jnp.maximum(rise, 1e-30)
        return jnp.clip(x - step, ends.min(axis=0), ends.max(axis=0)), None

    lower, upper = lax.scan(newton, points[0], length=3)[0]
    if peak is not None:
        lower, upper = jnp.minimum(lower, 0.0), jnp.maximum(upper, 0.0)
    lower, upper = jnp.where(below > 0, lower, NOWHERE), jnp.where(above > 0, upper, NOWHERE)
    end = jnp.full_like(above, size)
    return GridCurve(nodes, value, growth, *at_zero, None, lower, upper, below, above, end)
