"""The operators that the papers' methods share, against dense algebra and exact polynomials."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rsjax.methods.papers.clock import make_clock
from rsjax.methods.papers.crank_nicolson.block_tridiagonal import solve_pair
from rsjax.methods.papers.iteration import iterate
from rsjax.methods.papers.osculation import quintic_hermite
from rsjax.methods.papers.penalty_etd.scheme import Axis, System, advance
from rsjax.numerics.interpolation import derivatives


def test_quintic_hermite_is_exact_for_a_quintic():
    quintic, nodes = np.polynomial.Polynomial([1, -2, 0.5, 0.3, -0.1, 0.02]), np.arange(6.0)[None]
    table, at = (quintic(nodes), quintic.deriv()(nodes)), np.array([0.0, 0.3, 2.5, 4.9])
    found = jax.jit(lambda x: derivatives(lambda x: quintic_hermite(*table, np.zeros(1), x), x, 2))(at)
    np.testing.assert_allclose(
        found, [quintic.deriv(order)(at) for order in range(3)], atol=1e-12, rtol=1e-12
    )


def test_block_elimination_matches_a_dense_solve():
    random = np.random.default_rng(0)
    side, middle = random.normal(size=(2, 2)), random.normal(size=(2, 2)) + 6 * np.eye(2)
    right, first = random.normal(size=(2, 1, 7)), random.normal(size=(2, 1, 1))
    matrix = np.kron(np.eye(7), middle) + np.kron(np.eye(7, k=1) + np.eye(7, k=-1), side)
    known = right[:, 0].T - np.outer(np.arange(7) == 0, side @ first.ravel())
    found = jax.jit(solve_pair)(side[..., None, None], middle[..., None, None], right, first)
    np.testing.assert_allclose(
        np.vstack(found).T.ravel(), np.linalg.solve(matrix, known.ravel()), atol=1e-13, rtol=1e-12
    )


def test_partial_fractions_give_the_pade_approximant():
    z = np.array([[0.1], [1.0], [1e4]])
    axis = Axis(np.zeros((3, 2)), np.zeros((3, 2)), z)
    system = System((axis,), np.zeros((3, 3)), np.ones((1, 2)), None, None)
    values, _ = jax.jit(lambda system: advance(system, make_clock(jnp.ones(()), 1), 1))(system)
    np.testing.assert_allclose(values[:, :1], 1 / (1 + z + z**2 / 2), atol=1e-15)


@pytest.mark.parametrize(("limit", "converges"), [(3, False), (8, True)])
def test_iteration_reports_whether_it_converged(limit, converges):
    root, converged = iterate(lambda x: (x / 2 + 1 / x, jnp.abs(1 / x - x / 2)), jnp.float64(1), 1e-12, limit)
    assert converged == converges
    assert (abs(root - 2**0.5) < 1e-12) == converges
