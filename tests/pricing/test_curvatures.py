"""Second derivatives on a fixed grid. `python -m benchmarks second_derivatives` has 48 markets."""

import jax
import numpy as np
import pytest

import rsjax
from tests import curvatures

pytestmark = pytest.mark.slow


def test_a_term_structure_by_default():
    for seed in (0, 1, 3):
        case = curvatures.market("A term structure", seed)
        assert curvatures.errors(curvatures.found(*case), curvatures.expected(*case)).max() < 0.01


@pytest.mark.benchmark
@pytest.mark.parametrize("kind", ["Constant", "Jumps"])
def test_over_reverse_mode_with_an_accuracy(kind):
    case = curvatures.market(kind, 0)
    found = curvatures.found(*case, second=jax.hessian, accuracy=1e-6)
    assert curvatures.errors(found, curvatures.expected(*case)).max() < 0.01


@pytest.mark.parametrize("method", [rsjax.FixedGrid(), pytest.param(None, marks=pytest.mark.benchmark)])
def test_twice_in_a_shift_of_both_volatilities(method):
    def price(shift, **how):
        model = rsjax.Model([[-2, 2], [6, -6]], 0.05, np.array([0.25, 0.35]) + shift)
        return rsjax.price(model, rsjax.Put(100, 1), 95, regime=0, **how)

    found = jax.jacfwd(jax.jacfwd(lambda shift: price(shift, method=method, accuracy=1e-6)))(0.0)
    assert found == pytest.approx(7.31, rel=0.01)
