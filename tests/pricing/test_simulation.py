"""Simulated paths against closed forms and the pricers. A limit of four standard errors fails 1 in 16,000."""

import datetime as dt

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import rsjax
from rsjax import Model, TermStructure, simulate

PIECES = TermStructure([0.2, 0.21, 1], [0.01, 0, -0.01], [0, 0.02, 0.01], [0.9, 3, 1.1])
GENERATOR = np.array([[-3, 2, 1], [8, -8, 0], [0.5, 30, -30.5]])
JUMPS = [[0, -0.1, -0.25], [0.05, 0, 0.3], [0.1, -0.03, 0]]
MODEL = Model(GENERATOR, 0.04, [0.15, 0.4, 0.7], 0.01, JUMPS, term_structure=PIECES, date="2025-01-17")
TIMES, PATHS, KEY = np.array([0.1, 0.5, 1.5]), 400_000, jax.random.key(0)
# The integrals of the rate and of the yield up to those times.
EARNED = 0.04 * TIMES + np.array([0.001, 0.002 - 0.0029, 0.002 - 0.0129])
PAID = 0.01 * TIMES + np.array([0, 0.0002 + 0.0029, 0.0002 + 0.0129])


def assert_mean(samples, expected):
    samples = np.asarray(samples, float)
    errors = (samples.mean(axis=0) - expected) / (samples.std(axis=0) / np.sqrt(len(samples)))
    assert np.abs(errors).max() < 4, errors


@pytest.mark.slow
@pytest.mark.parametrize("regime", [0, 2, [0.2, 0.5, 0.3]])
def test_martingale_regimes_and_european_prices(regime):
    spots, regimes = map(np.asarray, simulate(MODEL, 100, TIMES, PATHS, KEY, regime=regime))
    assert_mean(spots * np.exp(PAID - EARNED), 100)
    start = np.eye(3)[regime] if np.isscalar(regime) else regime
    assert_mean(regimes[..., None] == np.arange(3), [start @ expm(GENERATOR * time) for time in TIMES])
    for kind in (rsjax.Put, rsjax.Call):
        option = kind([[80], [100], [120]], TIMES, "european")
        expected = rsjax.price(MODEL, option, 100, regime=regime, method=rsjax.Fourier())
        assert_mean(np.asarray(option.payoff(spots[:, None])) * np.exp(-EARNED), np.asarray(expected))


@pytest.mark.slow
def test_cash_dividends_agree_with_the_grid():
    paying = MODEL.replace(dividends=[(0.5, 4), (0.3, 3), (2, 50)])
    spots, _ = simulate(paying, 100, TIMES, PATHS, KEY)
    put = rsjax.Put(100, TIMES, "european")
    expected = np.asarray(rsjax.price(paying, put, 100, regime=0, accuracy=1e-5))
    assert_mean(np.asarray(put.payoff(spots)) * np.exp(-EARNED), expected)


@pytest.mark.slow
def test_each_regime_drifts_at_its_own_rate():
    model = Model(
        GENERATOR, [0.1, -0.05, 0.3], [0.15, 0.4, 0.7], [0, 0.1, 0.02], JUMPS, term_structure=PIECES
    )
    growth = GENERATOR * np.exp(JUMPS) - np.diag((GENERATOR * np.expm1(JUMPS)).sum(axis=1))
    growth += np.diag(model.rate - model.dividend_yield)
    expected = [100 * expm(growth * time)[0].sum() for time in TIMES] * np.exp(EARNED - PAID - 0.03 * TIMES)
    assert_mean(simulate(model, 100, TIMES, PATHS, KEY)[0], expected)


def test_without_volatility_a_path_is_known():
    with pytest.warns(UserWarning, match="at time 0"):
        model = Model([[0]], 0.0, 0.0, dividends=[("2025-02-16", 2), (0, 1), (1, 500)], date="2025-01-17")
    times = [dt.date(2025, 2, 16), 0, dt.timedelta(29), 2]
    spots, regimes = simulate(model, 100, times, 2, 7)
    assert spots.tolist() == [[97, 99, 99, 0]] * 2
    assert not regimes.any()


@pytest.mark.slow
def test_jit_and_vmap():
    def paths(volatility, key):
        return simulate(MODEL.replace(volatility=volatility), 100.0, TIMES, 50, key)

    keys = jax.random.split(jax.random.PRNGKey(1), 3)
    spots, regimes = jax.jit(jax.vmap(paths))(np.array([0.2, 0.5, -1]), keys)
    for row, volatility in enumerate([0.2, 0.5]):
        alone = paths(volatility, keys[row])
        assert_allclose(spots[row], alone[0], rtol=1e-12)
        assert (regimes[row] == alone[1]).all()
    assert np.isnan(spots[2]).all() and (regimes[2] == -1).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": [-1]}, "times is -1"),
        ({"times": 1.0}, "a list of times"),
        ({"spot": [1, 2]}, "give one spot"),
        ({"paths": 1e4}, "whole number"),
        ({"paths": 10**9}, "paths is 1000000000"),
        ({"key": 0.5}, "give one key"),
        ({"key": None}, "give one key"),
        ({"regime": 3}, "between 0 and 2"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        simulate(MODEL, **{"spot": 100, "times": TIMES, "paths": 10, "key": KEY} | changes)
