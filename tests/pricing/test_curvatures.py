"""Second derivatives on a fixed grid. `python -m benchmarks second_derivatives` has 48 markets."""

from functools import partial

import jax
import numpy as np
import pytest

import rsjax
from rsjax.pricing.tries import Use, choose
from tests import curvatures

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", ["Constant", pytest.param("A term structure", marks=pytest.mark.benchmark)])
def test_by_default(kind):
    # In the constant market, a calm regime beside a wild one puts CashKarp 3 % off.
    case = curvatures.market(kind, 4)
    assert curvatures.errors(curvatures.found(*case), curvatures.expected(*case)).max() < 0.01


@pytest.mark.benchmark
@pytest.mark.parametrize("kind", ["Constant", "Jumps"])
def test_over_reverse_mode_with_an_accuracy(kind):
    case = curvatures.market(kind, 0)
    found = curvatures.found(*case, second=jax.hessian, accuracy=1e-6)
    assert curvatures.errors(found, curvatures.expected(*case)).max() < 0.01


def shifted(shift, **how):
    model = rsjax.Model([[-2, 2], [6, -6]], 0.05, np.array([0.25, 0.35]) + shift)
    return rsjax.price(model, rsjax.Put(100, 1), 95, regime=0, **how)


@pytest.mark.parametrize(
    "how",
    [
        {"method": rsjax.FixedGrid(), "accuracy": 1e-3},
        {"accuracy": 1e-6},
    ],
)
def test_twice_in_a_shift_of_both_volatilities(how):
    assert jax.jacfwd(jax.jacfwd(partial(shifted, **how)))(0.0) == pytest.approx(7.31, rel=0.01)


@pytest.mark.parametrize("second", [jax.hessian, lambda f: jax.grad(jax.grad(f))])
def test_only_a_second_derivative_takes_the_finer_grid(second):
    nodes = []

    def chosen(x, derivatives=0):
        model = rsjax.Model.black_scholes(0.05, x)
        nodes.append(choose(model, Use.NUMBERS, None, 1e-4, derivatives=derivatives).first[-1].nodes)
        return model.volatility.sum() ** 2

    chosen(0.3)
    jax.grad(jax.jit(chosen))(0.3)
    jax.vmap(jax.grad(chosen))(np.full(2, 0.3))
    jax.jit(second(chosen))(0.3)
    jax.grad(chosen)(0.3, derivatives=1)
    assert nodes == [128, 128, 128, 2112, 2112]


@pytest.mark.parametrize("how", [{"method": rsjax.FixedGrid(), "accuracy": 1e-3}, {}])
def test_a_jit_inside_a_second_derivative_warns_of_an_unfit_method(how):
    with pytest.warns(UserWarning, match="no jit inside it"):
        jax.eval_shape(jax.hessian(jax.jit(partial(shifted, **how))), 0.0)
