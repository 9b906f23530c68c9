"""European pairs, whose parity is exact, stand in for a model."""

import numpy as np
import pytest

import rsjax
from rsjax.calibration.forwards import Carry, Pairs

EXPIRIES, RATE, YIELDS = np.array([0.1, 0.3, 0.6, 1]), 0.047, np.array([0.08, -0.01, 0.02, 0.015])


def prices(quotes, carry):
    """Only call − put counts, so every put costs 30."""
    maturity, strike = np.asarray(quotes.maturity), np.asarray(quotes.strike)
    paid = np.interp(maturity, EXPIRIES, np.cumsum(carry.yields * np.diff(EXPIRIES, prepend=0)))
    return 30 + np.asarray(quotes.is_call) * (100 * np.exp(-paid) - strike * np.exp(-carry.rate * maturity))


def carry_of(errors=0.0, kept=slice(None)):
    strike, maturity = (np.repeat(each.ravel(), 2) for each in np.meshgrid(np.arange(85, 116, 2.5), EXPIRIES))
    quotes = rsjax.Quotes(["put", "call"] * 52, strike, maturity, 0, 0, 100, exercise="european")
    mid = prices(quotes, Carry(RATE, YIELDS)) + errors
    pairs = Pairs(quotes.replace(bid=mid - 0.005, ask=mid + 0.005)[kept], EXPIRIES)
    return pairs.carry(lambda carry: prices(pairs.quotes, carry), Carry(0.0, 0 * YIELDS), with_rate=True)[0]


def test_exact_pairs_give_the_rate_and_each_yield():
    carry = carry_of()
    assert carry.rate == pytest.approx(RATE, abs=1e-8)
    np.testing.assert_allclose(carry.yields, YIELDS, atol=2e-8, rtol=0)


def test_a_few_stale_quotes_move_nothing():
    carry = carry_of(np.isin(np.arange(104), [5, 40, 79, 103]) * 0.8)
    assert carry.rate == pytest.approx(RATE, abs=5e-8)
    np.testing.assert_allclose(carry.yields, YIELDS, atol=2e-7, rtol=0)


def test_the_rate_has_an_honest_standard_error():
    found = [carry_of(np.random.default_rng(seed).normal(0, 0.01, 104)) for seed in range(40)]
    assert 0.6 < np.std([(carry.rate - RATE) / carry.rate_error for carry in found]) < 1.6


def test_an_expiry_without_pairs_lies_between_its_neighbours():
    carry = carry_of(kept=np.arange(104) // 26 != 1)
    np.testing.assert_allclose(carry.yields, [0.08, 0.008, 0.008, 0.015], atol=3e-8, rtol=0)
