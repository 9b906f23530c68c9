"""The probability of each starting regime, as `regime=` and as a field of the model."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rsjax
from tests.sweeps.example import METHOD, MODEL, PUT

SHARES = [0.25, 0.75]


@pytest.mark.slow
@pytest.mark.parametrize("function", [rsjax.price, rsjax.greeks, rsjax.sensitivities])
def test_results_are_the_mean_over_the_regimes(function):
    each, mean = (function(MODEL, PUT, 9.0, method=METHOD, regime=regime) for regime in (None, SHARES))
    for values, found in zip(jax.tree.leaves(each), jax.tree.leaves(mean), strict=True):
        assert_allclose(found, 0.25 * values[0] + 0.75 * values[1], rtol=1e-12, atol=1e-14)


def test_quotes_take_a_regime():
    quotes = rsjax.Quotes(["put", "call"], 9, 1, 0, 0, spot=9)
    each = rsjax.price_quotes(MODEL, quotes, method=METHOD)
    assert_allclose(rsjax.price_quotes(MODEL, quotes, method=METHOD, regime=1), each[:, 1], rtol=1e-12)
    assert_allclose(
        rsjax.price_quotes(MODEL, quotes, method=METHOD, regime=SHARES), each @ np.array(SHARES), rtol=1e-12
    )


def test_what_gives_one_result_starts_from_the_models_own():
    today = MODEL.replace(probabilities=SHARES)
    each = rsjax.price(today, PUT, 9.0, method=METHOD)
    assert_allclose(each, rsjax.price(MODEL, PUT, 9.0, method=METHOD), rtol=0)
    mean = float(each @ today.probabilities)
    quotes = rsjax.Quotes(["put"], 9, 1, mean, mean, spot=9)
    loss = rsjax.calibration_loss(quotes, rate=0.1, method=METHOD)
    assert loss(today) < 1e-20 < 1 < loss(MODEL)
    _, regimes = rsjax.simulate(today, 9, [0.0], 10_000, 0)
    assert abs(regimes.mean() - 0.75) < 0.02
    assert not rsjax.simulate(MODEL, 9, [0.0], 10_000, 0)[1].any()


def test_traced_probabilities_and_indices():
    solution = rsjax.solve(MODEL, PUT, method=METHOD)
    each, price = solution.price(9.0), jax.jit(lambda regime: solution.price(9.0, regime=regime))
    assert_allclose(jax.grad(price)(MODEL.stationary), each, rtol=1e-12)
    assert_allclose(price(SHARES), each @ np.array(SHARES), rtol=1e-12)
    assert_allclose(price(np.array([1, 0])), each[::-1], rtol=1e-12)
    assert np.isnan([price([0.5, 0.6]), price([1.5, -0.5])]).all()
    with pytest.raises(ValueError, match="regime is one float"):
        price(1.0)


@pytest.mark.parametrize(
    ("regime", "message"),
    [
        ([0.5, 0.6], "sum to 1.1"),
        ([60.0, 40.0], "for 60%, write 0.6"),
        ([np.nan, 1.0], "is nan"),
        ([1, 0], "as floats"),
        ([0.2, 0.3, 0.5], "probabilities of the 2 regimes"),
        (1.0, "whole number"),
        ("0", "whole number"),
    ],
)
def test_refusals(regime, message):
    with pytest.raises(ValueError, match=message):
        rsjax.price(MODEL, PUT, 9.0, regime=regime)
