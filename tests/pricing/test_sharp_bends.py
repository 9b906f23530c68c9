"""Values that bend too sharply for the usual grid are solved again, or fail. None is quietly wrong."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import rsjax
from rsjax import Call, FixedGrid, Model, Put, Status

pytestmark = pytest.mark.slow

CALM_AND_WILD = Model([[-1, 1], [2, -2]], 0.05, [0.02, 0.5])
SPOTS = np.linspace(0.5, 1.5, 2001)


def call_value(spot, time, volatility):
    """Black and Scholes, for a strike of 100 and a rate of 5 %."""
    d = (np.log(spot / 100) + 0.05 * time) / (volatility * time**0.5) + volatility * time**0.5 / 2
    return spot * norm.cdf(d) - 100 * np.exp(-0.05 * time) * norm.cdf(d - volatility * time**0.5)


def before_dividend(spot, time, amount, maturity, volatility):
    """An American call with one dividend, by quadrature over the spot on its date."""

    def gain(s):
        return call_value(s - amount, maturity - time, volatility) - (s - 100)

    drift, width = (0.05 - volatility**2 / 2) * time, volatility * time**0.5
    kink = (np.log(brentq(gain, 100, 300) / spot) - drift) / width
    points, weights = np.polynomial.legendre.leggauss(80)
    total = 0.0
    for low, high in ((-9, kink), (kink, 9)):
        z = low + (high - low) * (points + 1) / 2
        s = spot * np.exp(drift + width * z)
        total += (high - low) / 2 * weights @ ((s - 100 + np.maximum(gain(s), 0)) * norm.pdf(z))
    return np.exp(-0.05 * time) * total


@pytest.fixture(scope="module")
def fine():
    return rsjax.price(CALM_AND_WILD, Put(1, 3), SPOTS, method=FixedGrid(12000, 1000))


@pytest.mark.parametrize("accuracy", [None, 1e-4, 1e-6])
def test_a_calm_regime_beside_a_wild_one(fine, accuracy):
    prices = rsjax.price(CALM_AND_WILD, Put(1, 3), SPOTS, accuracy=accuracy)
    np.testing.assert_allclose(prices, fine, atol=accuracy or 1e-5, rtol=0)


def test_a_solve_that_cannot_be_refined_fails_rather_than_hide_its_error():
    with pytest.raises(rsjax.SolverError, match="raise the resolution"):
        rsjax.price(CALM_AND_WILD, Put(1, 3), 0.782, method=FixedGrid())
    solution = jax.jit(lambda model: rsjax.solve(model, Put(1, 3), method=FixedGrid()))(CALM_AND_WILD)
    assert solution.status == Status.UNRESOLVED
    assert np.isnan(solution.price(0.782)).all()


def test_a_plain_derivative_is_refined_like_the_price(fine):
    def price(rate):
        return rsjax.price(CALM_AND_WILD.replace(rate=rate), Put(1, 3), SPOTS)

    np.testing.assert_allclose(jax.jvp(price, (0.05,), (1.0,))[0], fine, atol=7e-7, rtol=0)


def test_so_are_quotes_and_a_plain_model_inside_jit(fine):
    quotes = rsjax.Quotes("put", 1 / SPOTS, 3, 1, 2, spot=1)
    np.testing.assert_allclose(
        rsjax.price_quotes(CALM_AND_WILD, quotes) * SPOTS[:, None], fine, atol=5e-7, rtol=0
    )
    inside = jax.jit(lambda spots: rsjax.price(CALM_AND_WILD, Put(1, 3), spots))(SPOTS)
    np.testing.assert_allclose(inside, fine, atol=5e-7, rtol=0)


def test_greeks_an_hour_before_a_dividend():
    hour, spot = 1 / 8760, 133.54
    model = Model.black_scholes(0.05, 0.3).replace(dividends=[(hour, 8)])
    greeks = rsjax.greeks(model, Call(100, 1), spot, regime=0)

    def exact(moved=0.0, elapsed=0.0):
        return before_dividend(spot + moved, hour - elapsed, 8, 1 - elapsed, 0.3)

    gamma = (exact(0.01) - 2 * exact() + exact(-0.01)) / 0.01**2
    theta = (exact(elapsed=1e-7) - exact(elapsed=-1e-7)) / 2e-7
    np.testing.assert_allclose([greeks.gamma, greeks.theta], [gamma, theta], rtol=2e-3)
    table = rsjax.risk(model, pd.DataFrame({"type": ["call"], "strike": [100], "maturity": [1]}), spot)
    np.testing.assert_allclose(table[["gamma", "theta"]].iloc[0], [gamma, theta], rtol=4e-4)


@pytest.mark.filterwarnings("ignore:.*time 0")
def test_the_derivative_in_the_time_of_a_dividend_that_is_due_today():
    def price(time):
        model = Model.black_scholes(0.05, 0.2).replace(dividends=jnp.array([[time, 1.0]]))
        return rsjax.price(model, Call(100, 0.21), 100, regime=0)

    step = 1e-3
    one_sided = (4 * price(step) - 3 * price(0.0) - price(2 * step)) / (2 * step)
    np.testing.assert_allclose(jax.jvp(price, (0.0,), (1.0,))[1], [one_sided, 0.2008], rtol=5e-4)
