"""The parts of FixedGrid that know no finance: its solve over a floor, and its nodes."""

import jax
import numpy as np
import pytest

from rsjax.methods.fixed_grid.obstacle import Complementarity, solve_complementarity
from rsjax.methods.fixed_grid.stretching import Focus, stretched_grid
from tests.numerics.test_operators import system


@pytest.mark.parametrize(("peak", "two_sided"), [(0, False), (12, True)])
def test_the_sweep_solves_the_complementarity_problem(peak, two_sided):
    *bands, matrix = system()
    floor, right = 1 - ((np.arange(30) - peak) / 8) ** 2, np.full(30, 0.05)
    values = np.asarray(
        solve_complementarity(Complementarity(*bands, right, floor, np.zeros(30)), np.asarray(two_sided))
    )
    assert 0 < (values == floor).sum() < 30
    np.testing.assert_allclose(np.minimum(values - floor, matrix @ values - right), 0, atol=1e-13)


def test_a_known_solution_may_be_off_by_a_rounding():
    *bands, _ = system()
    floor, one_sided = 1 - (np.arange(30) / 8) ** 2, np.asarray(False)

    @jax.jit
    def solve(right, known=None):
        return solve_complementarity(Complementarity(*bands, right, floor, np.zeros(30)), one_sided, known)

    right = np.full(30, 0.05)
    expected = np.array([solve(right + 1e-6 * unit) - solve(right) for unit in np.eye(30)]).T / 1e-6
    np.testing.assert_allclose(
        jax.jacrev(solve)(right, np.nextafter(solve(right), 2)), expected, atol=1e-10, rtol=0
    )


@pytest.mark.slow
@pytest.mark.parametrize("outside", [-80.0, 80.0])
def test_a_stretched_grid_covers_its_range_and_is_finest_at_its_foci(outside):
    foci = [Focus(np.array([0.0, -2.0, outside]), np.array([0.01, 0.02, 0.01]), np.ones(3))]
    x = np.asarray(stretched_grid(np.float64(-5), np.float64(3), foci, 200))
    gaps = np.diff(x)
    assert x[0] <= -5 and x[-1] >= 3 and gaps.min() > 0 and 0 in x[::2]
    assert max(gaps[np.searchsorted(x, [0, -2])]) < gaps[np.searchsorted(x, -1)] / 10
