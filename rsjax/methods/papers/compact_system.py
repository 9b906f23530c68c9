"""The semi-discrete system of Nwankwo and Dai's regime-switching paper, whose equation numbers these are.

The state is the price U, its derivative W in x, and the boundary s, on the grid of `uniform_grid`. A yield
d is added throughout.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.methods.grid_curve import GridCurve
from rsjax.methods.papers.osculation import quintic_hermite
from rsjax.methods.papers.uniform_grid import Equation, Profile, curve_of, inflow
from rsjax.numerics.compact import apply_stencil, as_stencil, difference_weights
from rsjax.numerics.interpolation import hermite
from rsjax.runtime import own_loop

# The lemma (18) and (19): Σ a_j·Q(j·x̄) = Σ b_j·x̄^j·Q^(j)(0), for j from 1 to 3.
_A = (81, -81 / 8, 1)
_B = (255 / 4, 99 / 4, 9 / 2)
# x̄ in cells. The paper takes 4, which is less accurate.
_STRIDE = 2


@cache
def _second_difference(nodes: int) -> np.ndarray:
    """B⁻¹A of (24) to (27) for unit spacing, with one-sided rows at the two ends."""
    left, right = np.eye(nodes), np.zeros((nodes, nodes))
    for row in range(1, nodes - 1):
        left[row, row - 1 : row + 2] = 1, 10, 1
        right[row, row - 1 : row + 2] = 12, -24, 12
    left[1, :5] = left[-2, :-6:-1] = 0, 14, -5, 4, -1
    right[0, :6] = right[-1, :-7:-1] = difference_weights(np.arange(6), 2)
    return as_stencil(np.linalg.solve(left, right))


def _curvature(pde: Equation, values: Array) -> Array:
    return apply_stencil(_second_difference(values.shape[-1]), values) / pde.h**2


def _root(value: Array, floor: float) -> Array:
    return jnp.sqrt(jnp.where(value > floor, value, floor))


@own_loop
def frame_drift(pde: Equation, state: Profile) -> Array:
    """ξ = r − d − a + s′/s, from the square root Q of the excess P = U − (1 − S) over the payoff, (5)."""
    a, q, s, reach = pde.diffusion, pde.outflow, state.boundary, _STRIDE * pde.h
    # The source f = r − d·S − Σ q_ml·P_l and two derivatives at the boundary, by (16) and (17).
    u0, u1, u2 = inflow(pde, s, state, quintic_hermite, order=2, nodes=1)
    income = (pde.dividend_yield + q) * s
    f0, f1, f2 = pde.decay - income - u0, -income - u1, -income - u2

    # Where f all but vanishes, as it does at expiry if d = r, the series of Q would not reach x̄.
    f0 = jnp.maximum(f0, jnp.abs(f1) * pde.h)

    # (9), (12) and (15b) give Q′, Q″ and Q‴ as polynomials in ξ, whose coefficients these are.
    first = _root(f0 / (2 * a), 1e-8)
    second, second_xi = f1 / (6 * a * first), -first / (3 * a)
    third = ((2 * pde.decay * first**2 + f2) / a - 6 * second**2) / (8 * first)
    third_xi, third_xi2 = -second / (4 * a), first / (6 * a**2)

    # Put into the lemma they make the quadratic (20), and (22) is its smaller root.
    sampled = sum(
        weight * _root(state.values[:, j * _STRIDE, None] - 1 + s * jnp.exp(j * reach), 1e-30)
        for j, weight in enumerate(_A, 1)
    )
    b1, b2, b3 = (weight * reach**j for j, weight in enumerate(_B, 1))
    d1, d2 = b3 * third_xi2, b2 * second_xi + b3 * third_xi
    d3 = b1 * first + b2 * second + b3 * third - sampled
    return (-d2 - _root(d2**2 - 4 * d1 * d3, 1e-30)) / (2 * d1)


def velocity(pde: Equation, state: Profile, step: Array | None = None) -> Profile:
    """The derivative of the state in the time to expiry, (30).

    A method without step control gives its `step`, in which the grid may then move by a third of a cell.
    """
    u, w, s = state
    xi = frame_drift(pde, state)
    if step is not None:
        xi = jnp.clip(xi, -pde.h / (3 * step), pde.h / (3 * step))
    u_xx, w_xx = _curvature(pde, u), _curvature(pde, w)
    # The paper freezes these for a whole step in (34), which costs the order in time.
    u_in, w_in = inflow(pde, s, state, hermite, order=1)
    s_tau = s * (xi - pde.drift)
    index = np.arange(u.shape[1])[None]

    def with_ends(inner: Array) -> Array:
        """(4d) and (4e): U = 1 − s and W = −s at the boundary, and both are 0 at x_max."""
        return jnp.where(index == 0, -s_tau, jnp.where(index == index.max(), 0.0, inner))

    return Profile(
        with_ends(pde.diffusion * u_xx + xi * w - pde.decay * u + u_in),  # (29a)
        with_ends(pde.diffusion * w_xx + xi * u_xx - pde.decay * w + w_in),  # (29b)
        s_tau,
    )


def fastest_rate(diffusion: Array, rate: Array, outflow: Array, h: Array) -> Array:
    """A bound on the decay rate of any mode, per year, which limits an explicit step."""
    return (6 * diffusion / h**2 + rate + 2 * outflow).max()


def today(pde: Equation, state: Profile) -> GridCurve:
    """The curve of a final state."""
    (switched,) = inflow(pde, state.boundary, state, hermite, order=0)
    return curve_of(pde, state, _curvature(pde, state.values), switched)
