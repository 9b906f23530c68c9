"""The solved put: its boundary, from which the value at any spot is the European put plus an integral.

The integral is the premium for early exercise. It adds up the interest on the strike, less the yield on the
share, over the times s from today and the paths that are then under the boundary:

    ∫ r·e^(−rs)·N(−d) − q·S·e^(−qs)·N(−d − v√s) ds,    d = (ln(S/b) + (r − q − v²/2)·s) / (v√s).

A short first stretch of it is a series, and a short last one takes the boundary at its mean. The rest goes by
parts, which leaves a term at its end and an integral of φ(d) times a line in d: one exponential for a node.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.methods.andersen_lake.boundary import between
from rsjax.methods.andersen_lake.rules import NEAR, differentiation, interpolation, last_stretch, price_rule
from rsjax.methods.andersen_lake.scales import Scales
from rsjax.methods.black_scholes import normal_cdf
from rsjax.methods.curve import NOWHERE
from rsjax.numerics.normal import density, tail
from rsjax.options import Claim

# Smaller spots have this one's logarithm, at which a European put is linear in the spot.
_LEAST_SPOT = 1e-70
# More spots than this take the nodes one at a time, which is quicker for them and bounds their memory.
_FEW_SPOTS = 64


class _Nodes(NamedTuple):
    """Each adds φ(d)·(constant + linear·d) to the premium, where d is 0 at ln S = level. Shape (nodes,)."""

    level: Array
    constant: Array
    linear: Array


class Premium(NamedTuple):
    """The `Curve` of a put in one regime.

    Attributes:
        scales, maturity: Scalars; the maturity is in years.
        upper: Today's boundary in ln S, shape (1,).
        rise, bend: Over the first stretch the boundary's logarithm is upper + rise·s + bend·s·(s − NEAR²).
        end, last: That logarithm at the start of the last stretch, and its mean over it.
        nodes: The terms of the quadrature.
    """

    scales: Scales
    maturity: Array
    upper: Array
    rise: Array
    bend: Array
    end: Array
    last: Array
    nodes: Any

    def edges(self) -> tuple[Array, Array]:
        return jnp.full_like(self.upper, NOWHERE), self.upper

    def is_finite(self) -> Array:
        return jnp.isfinite(self.upper).all()

    def blank(self) -> Self:
        scales, nowhere = self.scales._replace(width=self.scales.width + 1), self.upper + NOWHERE
        return self._replace(scales=scales, maturity=self.maturity + 1, upper=nowhere)

    def read(self, claim: Claim, which: Array, spot: Array) -> tuple[Array, Array]:
        scalars = self._replace(nodes=None)
        own = jax.tree.map(lambda leaf: leaf.reshape(len(leaf), 1)[which], scalars)
        x = jnp.log(jnp.where(spot < _LEAST_SPOT, _LEAST_SPOT, spot))
        exercised = x < own.upper
        # A spot in the exercise region would overflow the series, and so spoil its gradient.
        x = jnp.where(exercised, own.upper, x)
        closed = jax.jvp(lambda wait: own._closed(spot, x, wait), (jnp.zeros(()),), (jnp.ones(()),))
        value, growth = (
            part + summed
            for part, summed in zip(closed, _summed(own.scales, self.nodes, which, x), strict=True)
        )
        return jnp.where(exercised, 1 - spot, value), jnp.where(exercised, 0.0, growth / own.maturity)

    def _closed(self, spot: Array, x: Array, wait: Array) -> Array:
        """The terms in closed form, `wait` maturities before today."""
        r, q, v = self.scales

        def legs(
            above: Callable[[Array], Array], edge: Any, time: float, cash: Array, shares: Array
        ) -> Array:
            """Cash less shares, paid if ln S is under the edge at the time. Both are valued today."""
            width = v * jnp.sqrt(time + wait)
            d = (x - edge + (r - q) * (time + wait)) / width - width / 2
            # The spot multiplies as it is, so that the Greeks stay exact down to S = 0.
            return cash * (1 - r * wait) * above(d) - spot * shares * (1 - q * wait) * above(d + width)

        early, late = NEAR**2, 1 - NEAR**2
        european = legs(lambda d: normal_cdf(-d), 0.0, 1.0, jnp.exp(-r), jnp.exp(-q))
        end = legs(tail, self.end, late, _accrued(r, early, late), _accrued(q, early, late))
        last = legs(tail, self.last, (late + 1) / 2, _accrued(r, late, 1.0), _accrued(q, late, 1.0))
        return european + jnp.where(self.upper > NOWHERE, self._near(spot, x, wait) + end + last, 0.0)

    def _near(self, spot: Array, x: Array, wait: Array) -> Array:
        """The integral up to `NEAR`, by its series in √s to the second order.

        Beside the boundary the integrand turns within a time too short for any fixed rule, and gamma comes
        from that turn.
        """
        (r, q, v), span = self.scales, NEAR**2 + wait
        y = (x - self.upper + self.rise * wait) / (v * jnp.sqrt(span))
        # The integrals of φ(y/t), t²·φ(y/t) and t⁴·φ(y/t) over 0 < t < 1.
        zeroth = density(y) - y * tail(y)
        second = (density(y) - y * y * zeroth) / 3
        fourth = (density(y) - y * y * second) / 5
        # The bend hardly moves the price, but it is about 1 % of color on the boundary.
        bent = span * fourth - (span + wait) * second + wait * zeroth
        bent *= 2 * self.bend * jnp.sqrt(span) / v

        def leg(rate: Array, drift: Array) -> Array:
            tilt = (drift - self.rise) * jnp.sqrt(span) / v
            discounting = rate * span * (tail(y) - y * second) / 2
            return rate * span * (tail(y) - y * zeroth + tilt * (tilt * y - 2) * second - discounting + bent)

        return leg(r, r - q - v * v / 2) - spot * leg(q, r - q + v * v / 2)


def _summed(scales: Scales, nodes: _Nodes, which: Array, x: Array) -> tuple[Array, Array]:
    """The sum over stacked nodes, and its growth by Black and Scholes' equation. x has shape (n, 1)."""
    (r, q, v), per_root = scales, 1 / price_rule(nodes.level.shape[1])[0][None]

    def terms(nodes: _Nodes, per_root: Any) -> tuple[Array, Array]:
        level, constant, linear = (field[which] for field in nodes)
        d = (x - level) * (1 / v) * per_root
        line = constant + linear * d
        slope = linear - d * line
        bend = -line - d * (linear + slope)
        growth = bend * per_root**2 / 2 + (r - q - v * v / 2) / v * per_root * slope - r * line
        return (density(d) * line).sum(axis=1, keepdims=True), (density(d) * growth).sum(
            axis=1, keepdims=True
        )

    def add(totals: Any, node: Any) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, totals, terms(*node)), None

    if len(x) <= _FEW_SPOTS:
        return terms(nodes, per_root)
    in_turn = jax.tree.map(lambda field: field.T[..., None], (nodes, per_root))
    return lax.scan(add, (jnp.zeros_like(x),) * 2, in_turn)[0]


def _accrued(rate: Array, since: float, until: Any) -> Array:
    """Today's value of what a unit earns at a rate between two times."""
    return jnp.exp(-rate * since) - jnp.exp(-rate * until)


def premium(scales: Scales, maturity: Array, depth: Array, nodes: int) -> Premium:
    """The put whose boundary has a depth at the collocation times. A European one ignores the depth."""
    (r, q, v), start = scales.early, scales.early.start
    (roots, weights), (last_times, last_shares) = price_rule(nodes), last_stretch()
    s, drift = roots**2, r - q - v * v / 2
    times = np.concatenate([1 - s, [1 - NEAR**2 / 2, 1 - NEAR**2], last_times])
    depths = between(depth, interpolation(len(depth), times))
    later, (halfway, soon), last = jnp.split(depths, [nodes, nodes + 2])
    deepening, (end,) = jnp.split(later @ differentiation(nodes), [nodes])

    paid = _accrued(q, NEAR**2, s) * jnp.exp(start - later + (q - r) * s)
    net = _accrued(r, NEAR**2, s) - paid
    line = (
        (net * (drift * weights + deepening) / v - paid * v * weights / 2) / roots,
        -net * (weights / (2 * s)),
    )
    return Premium(
        scales,
        maturity,
        upper=jnp.where(scales.european, jnp.full(1, NOWHERE), start - depth[-1]),
        rise=(depth[-1] - soon) / NEAR**2,
        bend=2 * (2 * halfway - depth[-1] - soon) / NEAR**4,
        end=start - end,
        last=start - (last * last_shares).sum(),
        nodes=_Nodes(start - later - drift * s, *(jnp.where(scales.european, 0.0, part) for part in line)),
    )
