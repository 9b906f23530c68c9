"""What must hold in any market, on seeded ones."""

import numpy as np
import pytest

import rsjax
from rsjax import Call, Model, Put
from rsjax.pricing import read
from tests.comparing import tolerance
from tests.markets import random_market

seeds = pytest.mark.parametrize("seed", range(12))
# Twice the accuracy that is promised, at strike 100.
SLACK = 2 * 2e-6 * 100


@pytest.mark.slow
@seeds
def test_before_the_floors_an_american_is_convex_and_at_least_its_payoff(seed):
    model, option, spots = random_market(seed, kind=(Put, Call)[seed % 2])
    solved, spots = rsjax.solve(model, option).solved, np.linspace(spots[0] / 2, 1.5 * spots[-1], 2001)
    # Only rounding may take a price under the payoff.
    assert (read.prices(solved, spots, floored=False) - option.payoff(spots)[:, None]).min() > -1e-12
    gamma = read.greeks(solved, spots, floored=False).gamma
    assert gamma.min() > -tolerance("gamma", rsjax.FixedGrid(), times=1) * gamma.max()


@pytest.mark.slow
def test_the_floors_mend_a_curve_that_breaks_them():
    solved, spots = rsjax.solve(*random_market(0)[:2]).solved, np.linspace(50, 150, 2001)
    dent = 0.05 * np.sin(30 * solved.curves.nodes) ** 2
    solved = solved._replace(curves=solved.curves._replace(value=solved.curves.value - dent))
    for floored in (False, True):
        excess = read.prices(solved, spots, floored=floored) - solved.option.payoff(spots)[:, None]
        assert (
            (excess.min() >= 0) == (read.greeks(solved, spots, floored=floored).gamma.min() >= 0) == floored
        )


@pytest.mark.slow
@seeds
def test_american_is_at_least_the_european(seed):
    model, option, spots = random_market(seed, kind=(Put, Call)[seed % 2])
    european = rsjax.price(model, option.replace(exercise="european"), spots)
    assert (rsjax.price(model, option, spots) >= european - SLACK).all()


@pytest.mark.slow
@seeds
def test_monotone_and_convex_in_the_strike(seed):
    model, option, spots = random_market(seed, kind=(Put, Call)[seed % 2])
    strikes = np.linspace(0.8 * spots[0], 1.2 * spots[-1], 200)
    rises = np.diff(rsjax.price(model, option.replace(strike=strikes), 100), axis=0)
    assert ((-1) ** seed * rises > -1e-7).all() and (np.diff(rises, axis=0) > -1e-7).all()


@pytest.mark.slow
@seeds
def test_relabelling_regimes_permutes_the_prices(seed):
    model, option, spots = random_market(seed, regimes=3)
    order = np.array([2, 0, 1])
    fields = (np.asarray(field)[order] for field in (model.rate, model.volatility, model.dividend_yield))
    relabelled = Model(np.asarray(model.generator)[order][:, order], *fields)
    expected = rsjax.price(model, option, spots)[:, order]
    np.testing.assert_allclose(rsjax.price(relabelled, option, spots), expected, atol=4e-12, rtol=1e-12)


@pytest.mark.slow
@seeds
def test_equal_regimes_are_one_regime(seed):
    one, option, spots = random_market(seed, regimes=1)
    generator = random_market(seed, regimes=3)[0].generator
    three = Model(generator, one.rate[0], one.volatility[0], one.dividend_yield[0])
    assert np.abs(rsjax.price(three, option, spots) - rsjax.price(one, option, spots)).max() < 7e-5


@pytest.mark.slow
@seeds
def test_put_call_symmetry(seed):
    model, put, spots = random_market(seed)
    swapped = model.replace(rate=model.dividend_yield, dividend_yield=model.rate)
    calls = rsjax.price(swapped, Call(spots, put.maturity), 100, method=rsjax.FixedGrid())
    np.testing.assert_allclose(calls, rsjax.price(model, put, spots), rtol=0, atol=1e-4)


@seeds
def test_european_parity(seed):
    model, put, spots = random_market(seed)
    model, time = model.replace(rate=0.04, dividend_yield=0.01), float(put.maturity)
    call, put = (rsjax.price(model, kind(100, time, "european"), spots) for kind in (Call, Put))
    forward = spots * np.exp(-0.01 * time) - 100 * np.exp(-0.04 * time)
    assert np.abs(call - put - forward[:, None]).max() < 3e-12


@pytest.mark.slow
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
