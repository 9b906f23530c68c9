import jax
import numpy as np
import pytest

import rsjax
from rsjax import Fourier
from tests import quantlib
from tests.comparing import relative, slope
from tests.markets import random_black_scholes
from tests.reference import case, cases


@pytest.mark.slow
@pytest.mark.parametrize("each", [c for c in cases("dated", "jumps") if c.model.dividends is None], ids=repr)
def test_reference_prices(each):
    found = rsjax.price(each.model, each.option.replace(exercise="european"), each.spot, method=Fourier())
    assert np.abs(found - each.european_price).max() < 1e-9 * each.strike + each.price_error


def test_one_regime_against_quantlib():
    for seed in range(40):
        model, option, spots = random_black_scholes(seed, rates=(-0.03, 0.15))
        european = option.replace(exercise="european")
        assert quantlib.error(model, european, spots, quantlib.european, method=Fourier()) < 1e-12, seed


@pytest.mark.slow
def test_the_gradient_matches_differences():
    dated = case("dated", "dated-01")
    put = dated.option.replace(exercise="european")

    def price(model):
        return rsjax.price(model, put, 25.0, regime=0, method=Fourier())

    random = np.random.default_rng(0)
    direction = jax.tree.map(lambda leaf: random.normal(size=leaf.shape) * np.asarray(leaf), dated.model)
    expected = slope(lambda h: price(jax.tree.map(lambda x, d: x + h * d, dated.model, direction)), 1e-4)
    found = sum(jax.tree.leaves(jax.tree.map(np.vdot, jax.grad(price)(dated.model), direction)))
    assert relative(found, expected) < 4e-9


def test_what_it_cannot_price_is_refused():
    model, put = rsjax.Model([[-1, 1], [1, -1]], 0.05, [0.2, 0.4]), rsjax.Put(100, 1, "european")
    with pytest.raises(ValueError, match="cannot price American exercise"):
        rsjax.price(model, rsjax.Put(100, 1), 100, method=Fourier())
    with pytest.raises(ValueError, match="cash dividends"):
        rsjax.price(model.replace(dividends=[(0.5, 1)]), put, 100, method=Fourier())
    with pytest.raises(rsjax.SolverError):
        rsjax.price(model.replace(volatility=[0, 0.4]), put, 100, method=Fourier())
