import jax
import numpy as np
import pytest
from scipy.special import erfcx

from rsjax.numerics.compact import SOFTENED_RADIUS, apply_stencil, compact_stencil, softened_stencil
from rsjax.numerics.interpolation import hermite
from rsjax.numerics.normal import mills_ratio
from rsjax.numerics.tridiagonal import solve_tridiagonal


def orders(error):
    errors = np.array([error(np.linspace(0, 1, cells + 1)) for cells in (40, 80, 160)])
    return np.log2(errors[:-1] / errors[1:])


@pytest.mark.parametrize("derivative", [1, 2])
def test_compact_differences_are_of_fourth_order(derivative):
    def errors(x):
        found = apply_stencil(compact_stencil(len(x), derivative), np.exp(3 * x)) / x[1] ** derivative
        return np.abs(found / np.exp(3 * x) - 3**derivative)

    np.testing.assert_allclose(orders(lambda x: errors(x)[len(x) // 2]), 4, atol=4e-2, rtol=0)
    assert (orders(lambda x: errors(x).max()) > 3.9).all()


def test_the_softened_stencil_keeps_its_order_and_its_stated_radius():
    def error(x):
        return np.abs(
            apply_stencil(softened_stencil(len(x)), np.exp(3 * x)) / x[1] ** 2 - 9 * np.exp(3 * x)
        ).max()

    np.testing.assert_allclose(orders(error), 4, atol=0.15)
    eigenvalues = np.linalg.eigvals(apply_stencil(softened_stencil(120), np.eye(120))[1:-1, 1:-1])
    assert eigenvalues.real.max() < 0 and 0.98 < np.abs(eigenvalues).max() / SOFTENED_RADIUS < 1


def test_hermite_interpolation_is_of_fourth_order():
    def error(x):
        at = np.linspace(0, 1, 1001)[None]
        found = hermite(np.sin(4 * x)[None], 4 * x[1] * np.cos(4 * x)[None], np.array([[0]]), at / x[1])
        return np.abs(found - np.sin(4 * at)).max()

    np.testing.assert_allclose(orders(error), 4, atol=3e-3, rtol=0)


def test_mills_ratio():
    z = np.append(np.linspace(0, 40, 401), 1e6)
    np.testing.assert_allclose(mills_ratio(z), np.sqrt(np.pi / 2) * erfcx(z / np.sqrt(2)), rtol=2e-9)


def system(size=30):
    lower, upper = np.random.default_rng(0).uniform(1, 3, (2, size))
    diagonal = 1 + lower + upper
    return lower, diagonal, upper, np.diag(diagonal) - np.diag(lower[1:], -1) - np.diag(upper[:-1], 1)


def test_tridiagonal_solves_and_their_transposes():
    *bands, matrix = system()
    jacobian = jax.jacrev(lambda right: solve_tridiagonal(*bands, right))(np.ones(30))
    np.testing.assert_allclose(
        solve_tridiagonal(*bands, np.ones(30)), np.linalg.solve(matrix, np.ones(30)), rtol=1e-12
    )
    np.testing.assert_allclose(jacobian, np.linalg.inv(matrix), atol=1e-14)
