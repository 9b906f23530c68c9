"""One regime against QuantLib and closed forms, over seeded inputs."""

import numpy as np
import pytest

import rsjax
from rsjax import Model, Put
from tests import quantlib
from tests.markets import MONEYNESS, random_black_scholes


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, rsjax.FixedGrid()], ids=["default", "FixedGrid"])
def test_american(method):
    errors = [
        quantlib.error(*random_black_scholes(seed), quantlib.american, method=method) for seed in range(60)
    ]
    assert max(errors) < 2e-6, np.argmax(errors)


@pytest.mark.slow
def test_american_at_negative_rates():
    for seed in range(12):
        drawn = random_black_scholes(seed, (-0.04, 0.02), (30, 1000), (0.1, 0.5))
        assert quantlib.error(*drawn, quantlib.finite_differences) < 1e-5, seed


def test_european():
    for seed in range(0, 120, 2):
        model, option, spots = random_black_scholes(seed, (-0.05, 0.15))
        assert quantlib.error(model, option.replace(exercise="european"), spots, quantlib.european) < 1e-12, (
            seed
        )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_cash_dividends(seed):
    model, option, spots = random_black_scholes(seed, (0, 0.08), (60, 730), (0.15, 0.6))
    random = np.random.default_rng(seed)
    days = random.choice(round(365 * float(option.maturity)) - 1, 2, replace=False) + 1
    model = model.replace(dividends=list(zip(np.sort(days) / 365, random.uniform(0.2, 4, 2), strict=True)))
    assert quantlib.error(model, option, spots, quantlib.finite_differences) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_bermudan(seed):
    model, option, spots = random_black_scholes(seed, (0, 0.1), (60, 1095), (0.1, 0.6))
    days = np.random.default_rng(seed).choice(round(365 * float(option.maturity)) - 1, 4, replace=False) + 1
    option = option.replace(exercise=np.sort(days) / 365)
    assert quantlib.error(model, option, spots, quantlib.finite_differences) < 1e-5


def test_a_century_is_nearly_the_perpetual_put():
    rate, volatility, spots = 0.2, 0.3, 100 * np.exp(MONEYNESS / 4)
    power = 2 * rate / volatility**2
    boundary = 100 * power / (1 + power)
    expected = np.where(spots > boundary, (100 - boundary) * (spots / boundary) ** -power, 100 - spots)
    found = rsjax.price(Model.black_scholes(rate, volatility), Put(100, 100), spots)
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-4, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_volatility_zero_gives_the_best_payoff_along_the_forward(seed):
    model, option, spots = random_black_scholes(seed, (-0.05, 0.15), (30, 3650))
    times = np.linspace(0, option.maturity, 20001)[:, None]
    forwards = spots * np.exp(float(model.rate[0] - model.dividend_yield[0]) * times)
    expected = (np.exp(-float(model.rate[0]) * times) * np.asarray(option.payoff(forwards))).max(axis=0)
    found = rsjax.price(model.replace(volatility=0), option, spots)[:, 0]
    assert (np.abs(found - expected) / np.maximum(spots, 100)).max() < 2e-10


@pytest.mark.parametrize("volatility", [0, 0.3])
def test_a_european_put_on_next_to_nothing_is_its_discounted_forward(volatility):
    model, spots = Model.black_scholes(0.08, volatility, 0.02), np.array([0, 1e-9, 0.1, 1, 5, 10])
    found = rsjax.price(model, Put(100, 0.5, "european"), spots)[:, 0]
    np.testing.assert_allclose(found, 100 * np.exp(-0.04) - spots * np.exp(-0.01), rtol=0, atol=4e-8)
