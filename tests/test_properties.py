"""What must hold in any market, on seeded ones."""

import numpy as np
import pytest

import rsjax
from rsjax import Call, Model, Put
from tests.markets import random_market

seeds = pytest.mark.parametrize("seed", range(12))
# Twice the accuracy that is promised, at strike 100.
SLACK = 2 * 2e-6 * 100


@seeds
def test_american_is_at_least_the_payoff_and_the_european(seed):
    model, option, spots = random_market(seed, kind=(Put, Call)[seed % 2])
    american = rsjax.price(model, option, spots)
    assert (american >= option.payoff(spots)[:, None]).all()
    assert (american >= rsjax.price(model, option.replace(exercise="european"), spots) - SLACK).all()


@seeds
def test_monotone_and_convex_in_the_strike(seed):
    model, option, spots = random_market(seed, kind=(Put, Call)[seed % 2])
    strikes = np.linspace(0.8 * spots[0], 1.2 * spots[-1], 200)
    rises = np.diff(rsjax.price(model, option.replace(strike=strikes), 100), axis=0)
    assert ((-1) ** seed * rises > -1e-7).all() and (np.diff(rises, axis=0) > -1e-7).all()


@seeds
def test_relabelling_regimes_permutes_the_prices(seed):
    model, option, spots = random_market(seed, regimes=3)
    order = np.array([2, 0, 1])
    fields = (np.asarray(field)[order] for field in (model.rate, model.volatility, model.dividend_yield))
    relabelled = Model(np.asarray(model.generator)[order][:, order], *fields)
    expected = rsjax.price(model, option, spots)[:, order]
    np.testing.assert_allclose(rsjax.price(relabelled, option, spots), expected, atol=1e-7)


@seeds
def test_equal_regimes_are_one_regime(seed):
    one, option, spots = random_market(seed, regimes=1)
    generator = random_market(seed, regimes=3)[0].generator
    three = Model(generator, one.rate[0], one.volatility[0], one.dividend_yield[0])
    assert np.abs(rsjax.price(three, option, spots) - rsjax.price(one, option, spots)).max() < SLACK


@seeds
def test_put_call_symmetry(seed):
    model, put, spots = random_market(seed)
    swapped = model.replace(rate=model.dividend_yield, dividend_yield=model.rate)
    calls = rsjax.price(swapped, Call(spots, put.maturity), 100, method=rsjax.FixedGrid())
    np.testing.assert_allclose(calls, rsjax.price(model, put, spots), atol=SLACK)


@seeds
def test_european_parity(seed):
    model, put, spots = random_market(seed)
    model, time = model.replace(rate=0.04, dividend_yield=0.01), float(put.maturity)
    call, put = (rsjax.price(model, kind(100, time, "european"), spots) for kind in (Call, Put))
    forward = spots * np.exp(-0.01 * time) - 100 * np.exp(-0.04 * time)
    assert np.abs(call - put - forward[:, None]).max() < SLACK


@pytest.mark.parametrize("seed", range(4))
def test_a_bermudan_lies_between_and_tends_to_the_american(seed):
    model, option, spots = random_market(seed)
    model = model.replace(dividend_yield=0)

    def priced(exercise):
        return np.asarray(rsjax.price(model, option.replace(exercise=exercise), spots))

    # Repeated dates keep one shape, and so one compilation.
    dates = (np.repeat(np.arange(count) / count, 128 // count) * option.maturity for count in (2, 8, 32, 128))
    ladder = np.array([priced(style) for style in ("european", *dates, "american")])
    assert (np.diff(ladder, axis=0) > -SLACK).all()
    gaps = (ladder[-1] - ladder[1:-1]).max(axis=(1, 2))
    assert gaps[-1] < gaps[-2] / 3 and gaps[-1] < gaps[0] / 20
