"""A float32 input gives the result of the number that it stands for."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rsjax
from rsjax import ImpliedStatus, Model, Put

FLAT = Model.black_scholes(0.05, 0.2)
TIMES = np.concatenate([np.arange(1, 3650) / 365, np.arange(1, 2520) / 252, np.arange(1, 1000) / 100])


def test_decimals_and_days_come_back_exactly():
    assert Put(100, np.float32(TIMES)) == Put(100, TIMES)
    assert Put(np.float32(100.37), np.float16(0.3)) == Put(100.37, 0.3)
    assert Put(np.float16(1999), jnp.bfloat16(0.25)) == Put(1999, 0.25)
    assert Model.black_scholes(np.float32(0.0525), jnp.float32(0.2)) == Model.black_scholes(0.0525, 0.2)


def test_traced_ones_do_too_and_keep_their_derivative():
    def maturity(time):
        return Put(100, time).maturity

    assert_allclose(jax.jit(maturity)(np.float32(TIMES)), TIMES, rtol=1e-15)
    assert jax.grad(maturity)(np.float32(0.3)) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "given",
    [
        np.float32([[0.3, 2]]),
        [(np.float32(0.3), 2.0)],
        np.array([[np.float32(0.3), 2.0]], object),
        pd.DataFrame({"time": np.float32([0.3]), "amount": [2.0]}),
        pd.DataFrame({"time": [0.3], "amount": [2.0]}, dtype="Float32"),
    ],
)
def test_a_dividend_at_expiry_is_paid(given):
    assert rsjax.price(FLAT.replace(dividends=given), Put(100, 0.3), 100)[0] == pytest.approx(
        4.6234, abs=1e-4
    )


@pytest.mark.slow
def test_so_is_one_at_a_time_that_is_no_simple_number():
    def price(time, maturity):
        return rsjax.price(FLAT.replace(dividends=[(time, 2)]), Put(100, maturity), 100)

    for time in np.random.default_rng(0).uniform(0.1, 1, 6):
        narrow = np.float32(time)
        assert_allclose(
            [price(narrow, time), price(time, narrow)], [price(time, time)] * 2, rtol=0, atol=2e-6
        )
        assert Put(100, time, [narrow]).exercise[0] <= time


@pytest.mark.slow
@pytest.mark.parametrize("time", [0.3, 0.7])  # float32 rounds one up, and the other down
def test_a_model_or_a_contract_that_was_cast_whole_still_pays_it(time):
    def cast(value):
        return jax.tree.map(lambda leaf: leaf.astype(np.float32), value)

    model, put = FLAT.replace(dividends=[(time, 2)]), Put(100, time)
    prices = [rsjax.price(*pair, 100) for pair in [(cast(model), put), (model, cast(put))]]
    quotes = jax.tree.map(
        lambda x: cast(x) if x.dtype == float else x, rsjax.Quotes("put", 100, time, 1, 2, 100)
    )
    prices.append(rsjax.price_quotes(model, quotes)[0])
    assert_allclose(prices, [rsjax.price(model, put, 100)] * 3, rtol=1e-12)


def test_a_model_that_was_cast_whole_is_solved_in_float64():
    narrow = jax.tree.map(lambda leaf: leaf.astype(np.float32), FLAT)
    assert rsjax.price(narrow, Put(100, 1), 100) == rsjax.price(FLAT, Put(100, 1), 100)


@pytest.mark.slow
def test_a_price_at_intrinsic_value_has_no_volatility():
    def implied(price, strike, spot):
        return rsjax.implied_volatility(price, Put(strike, 0.1), spot, rate=0.05, return_status=True)

    strikes, spot = np.float32([120, 130]), np.float32(100.37)
    odd = np.float32(100.3712345)
    for given in [(np.float32([19.63, 29.63]), strikes, spot), (strikes - odd, strikes, odd)]:
        volatility, status = implied(*given)
        assert np.isnan(volatility).all() and (status == ImpliedStatus.AT_INTRINSIC).all()


def test_a_tiny_price_out_of_the_money_keeps_its_volatility():
    put = Put(70, 0.1, "european")
    price = np.float32(4.69003434e-9)  # by Black and Scholes' formula, which rounds less than `Fourier`
    assert rsjax.implied_volatility(price, put, 100, rate=0.05) == pytest.approx(0.2, abs=1e-8)
