import jax
import numpy as np
import pytest

import rsjax
from rsjax import Quotes, price_quotes
from tests.market.synthetic import SKEWED

COARSE = rsjax.FixedGrid(64, 16)
MIXED = Quotes(
    ["call", "put", "put", "call", "put", "call"],
    strike=[105, 95, 120, 80, 110, 90],
    maturity=[1, 0.25, 1, 0.25, 0, 1],
    bid=1,
    ask=2,
    spot=100,
)


def one_by_one(model, quotes, method):
    contracts = zip(quotes.is_call.tolist(), quotes.strike.tolist(), quotes.maturity.tolist(), strict=True)
    options = [(rsjax.Call if call else rsjax.Put)(*terms, quotes.exercise) for call, *terms in contracts]
    return np.array([rsjax.price(model, option, quotes.spot, method=method) for option in options])


@pytest.mark.slow
def test_a_mixed_chain_matches_its_contracts():
    model = SKEWED.replace(dividend_yield=0.07)
    found = price_quotes(model, MIXED, method=rsjax.FixedGrid())
    np.testing.assert_allclose(found, one_by_one(model, MIXED, rsjax.FixedGrid()), atol=1e-12, rtol=1e-12)
    assert found[4].tolist() == [10, 10]


def test_a_long_group_keeps_its_order_and_concrete_input_works_inside_jit():
    strikes = np.random.default_rng(0).uniform(80, 120, 130)
    quotes = Quotes("put", strikes, 0.5, 1, 2, spot=100)
    found = jax.jit(lambda: price_quotes(SKEWED, quotes))()
    np.testing.assert_allclose(found[-5:], price_quotes(SKEWED, quotes[-5:]), atol=1e-12, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("date", ["2025-01-17", "2025-02-03"])
def test_a_dated_model_and_dated_quotes_may_be_closed_over(date):
    model, quotes = SKEWED.replace(date="2025-01-17"), MIXED.replace(date=date)
    found = jax.jit(lambda: price_quotes(model, quotes, method=COARSE))()
    np.testing.assert_allclose(found, price_quotes(SKEWED, MIXED, method=COARSE), rtol=1e-12)


def test_empty_and_bad_input():
    assert price_quotes(SKEWED, MIXED[:0]).shape == (0, 2)
    with pytest.raises(ValueError, match=r"maturity\[0\] is -0.1; the quote has expired"):
        price_quotes(SKEWED, MIXED.replace(maturity=-0.1))
    with pytest.raises(ValueError, match=r"give an rsjax\.Quotes"):
        price_quotes(SKEWED, rsjax.Put(100, 1))
    with pytest.raises(ValueError, match="CashKarp needs dividend_yield > 0"):
        price_quotes(SKEWED.replace(jumps=None), MIXED[0], method=rsjax.CashKarp())


@pytest.mark.slow
def test_cash_dividends_before_and_after_expiry():
    model = SKEWED.replace(jumps=None, dividends=[(0.5, 3)])
    found = price_quotes(model, MIXED, method=COARSE)
    np.testing.assert_allclose(found, one_by_one(model, MIXED, COARSE), atol=1e-12, rtol=1e-12)
    traced = jax.jit(lambda model: price_quotes(model, MIXED, method=COARSE))(model)
    np.testing.assert_allclose(traced, found, atol=1e-12, rtol=1e-12)


@pytest.mark.slow
def test_traced_quotes_and_a_bad_one_among_them():
    model = SKEWED.replace(jumps=None)
    expected = np.array(price_quotes(model, MIXED, method=COARSE))
    traced = jax.jit(lambda quotes: price_quotes(model, quotes, method=COARSE))
    np.testing.assert_allclose(traced(MIXED), expected, atol=1e-12, rtol=1e-12)
    expected[1] = np.nan
    np.testing.assert_allclose(
        traced(MIXED.with_fields(strike=MIXED.strike.at[1].set(-1))), expected, atol=1e-12, rtol=1e-12
    )


@pytest.mark.benchmark
def test_a_bad_strike_leaves_the_gradient_intact():
    model, good = SKEWED.replace(jumps=None), np.array([0, 2, 3, 5])

    @jax.jit
    def total(spot, strike):
        return price_quotes(model, MIXED.replace(spot=spot, strike=strike), method=COARSE)[good].sum()

    strike = MIXED.strike.at[1].set(np.nan)
    slope = (total(100.001, strike) - total(99.999, strike)) / 0.002
    np.testing.assert_allclose(jax.grad(total)(100.0, strike), slope, rtol=9e-10)
