"""The predictor and corrector of Yousuf, Khaliq and Liu, whose equation numbers these are.

It advances v_τ + A·v = F(v), (24), on one asset or two. Values have shape (regimes, nodes), with one more
axis for a second asset. A holds each asset's own derivatives and the discounting. F holds the coupling,
the cross derivative and the penalty max(payoff − v, 0)/ε.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.methods.fixed_grid.grid import Grid
from rsjax.methods.fixed_grid.operator import make_operator
from rsjax.methods.papers.clock import Clock
from rsjax.methods.problem import Problem
from rsjax.numerics.tridiagonal import solve_tridiagonal
from rsjax.runtime import march

# With z = k·A, each factor of (34) is 2·Re(weight / (z − pole)). Section 4.2 misprints the pole and weights.
_POLE = -1 + 1j
_PREDICTOR = (1 - 1j) / 2  # (2 + z) / (2 + 2z + z²), (33)
_CORRECTOR = 1 / 2  # (1 + z) / (2 + 2z + z²), (32)


class Axis(NamedTuple):
    """One asset's part of −A: lower·v[j−1] − (lower + upper + rate)·v[j] + upper·v[j+1].

    The first two have shape (regimes, nodes), and `rate` (regimes, 1).
    """

    lower: Array
    upper: Array
    rate: Array


class System(NamedTuple):
    """The semi-discrete equation.

    Attributes:
        axes: One per asset.
        generator: Shape (regimes, regimes).
        payoff: Shaped like one regime's values, behind an axis of length 1.
        epsilon: The penalty's ε in years; None for a European contract.
        ridge: Where an American payoff has a kink that points up, shaped like it; None for nowhere.
        cross: For two assets, ρ·σ₁·σ₂ with shape (regimes, 1, 1), and an `Axis` that gives S·∂/∂S.
    """

    axes: tuple[Axis, ...]
    generator: Array
    payoff: Array
    epsilon: Array | None
    ridge: Array | None
    cross: tuple[Array, Axis] | None = None


def make_axis(problem: Problem, x: Array, share: float = 1.0) -> Axis:
    """One asset's operator on the nodes S = 0 and S = exp(x), with its share of the discounting."""
    operator = make_operator(problem.model, Grid(x, jnp.zeros(())))
    # The value is flat past the last node. It is not 0 there if the other asset can still pay.
    inner = np.arange(len(x) + 1)[None] < len(x)
    return Axis(operator.lower, operator.upper * inner, share * operator.rate)


def advance(system: System, clock: Clock, max_steps: int) -> tuple[Array, Array]:
    """Today's values, and the penalty on them, which off a ridge is above 0 where the holder exercises."""
    values = jnp.broadcast_to(system.payoff, (len(system.generator), *system.payoff.shape[1:]))
    return march(_step, (system, clock), (values, 0 * values), clock.allowed(max_steps), max_steps)


def growth(system: System, values: Array) -> Array:
    """v_τ without the penalty."""
    return sum((_apply(axis, k, values) for k, axis in enumerate(system.axes, 1)), _forcing(system, values))


def _step(params: tuple[System, Clock], n: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
    """Algorithm 4.2."""
    (system, clock), (values, penalty) = params, state
    k = clock.size(n)
    rise, free = growth(system, values), jnp.ones((1,) * values.ndim, bool)
    if system.ridge is not None:
        # On a ridge the penalty is a spike, which would trail the solution by many steps. So a node that is
        # exercised there is pinned inside the solves.
        free = ~(system.ridge & (values <= system.payoff) & (rise < 0))

    # As R = 1 − z·P₂/k, the predictor of (34) is an increment, like the corrector. In that form one
    # tridiagonal solve per asset can stand for a solve of the whole grid, and the order is kept.
    def stage(carry: tuple[Array, Array], factor: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        (values, right), (weight, scale) = carry, factor
        for place, axis in enumerate(system.axes, 1):
            right = 2 * (weight * _solve(axis, place, free * k, free * right)).real
        return (values + k * scale * right, _forcing(system, k * scale * right)), None

    # Each asset's corrector is 1/2 for a short step, and so must their product be: hence the scale of 2.
    factors = np.array([_PREDICTOR, _CORRECTOR]), np.array([1.0, len(system.axes)])
    (values, _), _ = lax.scan(stage, (values, rise + penalty), jax.tree.map(jnp.asarray, factors))
    if system.epsilon is None:
        return values, penalty

    # The paper's explicit penalty is stable only for k ≤ 2ε. This one is implicit, node by node: by the
    # trapezoidal rule up to that step, and beyond it with the least weight that does not ring.
    weight = jnp.maximum(k / 2, k - system.epsilon)
    held = values - weight * penalty
    short = (system.payoff > held) & (system.payoff > 0)
    penalty = jnp.where(short, (system.payoff - held) / (system.epsilon + weight), 0.0)
    if system.ridge is None:
        return held + weight * penalty, penalty
    on_ridge = jnp.where(short | ~free, system.payoff, values)
    return jnp.where(system.ridge, on_ridge, held + weight * penalty), penalty * ~system.ridge


def _forcing(system: System, values: Array) -> Array:
    """The linear part of F. Unlike (11) it has the whole coupling, which stays small however fast it is."""
    total = jnp.tensordot(system.generator, values, 1)
    if system.cross is None:
        return total
    covariance, slope = system.cross
    return total + covariance * _apply(slope, 1, _apply(slope, 2, values))  # (20)


def _along(axis: Axis, place: int, values: Array) -> tuple[Axis, Array]:
    """The values with one asset's nodes last, and that asset's coefficients at their rank."""
    widened = (slice(None), *[None] * (values.ndim - 2))
    return Axis(*(part[widened] for part in axis)), jnp.moveaxis(values, place, -1)


def _apply(axis: Axis, place: int, values: Array) -> Array:
    (lower, upper, rate), values = _along(axis, place, values)
    rise = jnp.pad(jnp.diff(values), [(0, 0)] * (values.ndim - 1) + [(1, 1)])
    return jnp.moveaxis(upper * rise[..., 1:] - lower * rise[..., :-1] - rate * values, -1, place)


def _solve(axis: Axis, place: int, k: Array, right: Array) -> Array:
    """(k·A − pole)⁻¹·right, for one asset's A. Each node has its own k, which is 0 if it is pinned."""
    k = jnp.moveaxis(k, place, -1)
    (lower, upper, rate), right = _along(axis, place, right)
    rows = k * lower, k * (lower + upper + rate) - _POLE, k * upper, right.astype(complex)
    return jnp.moveaxis(solve_tridiagonal(*jnp.broadcast_arrays(*rows)), -1, place)
