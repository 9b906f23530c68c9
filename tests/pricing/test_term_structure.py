"""A market that changes with the calendar, through every entry point."""

import datetime as dt

import jax
import numpy as np
import pytest

import rsjax
from rsjax import TermStructure
from tests import quantlib
from tests.comparing import relative, slope
from tests.reference import cases

PIECES = TermStructure([0.2, 0.4, 1], [0.01, -0.01, 0.02], [0.04, 0, 0.01], [0.8, 1.6, 1.1])
MODEL = rsjax.Model([[-2, 2], [3, -3]], [0.05, 0.03], [0.2, 0.4], term_structure=PIECES, date="2025-01-17")
PUT, SPOTS = rsjax.Put(100, 0.8), np.array([70.0, 85, 95, 100, 110, 130])


# Each number of regimes, and each feature, compiles again.
@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [pytest.param(c, marks=[pytest.mark.benchmark] * (c.model.regimes != 2)) for c in cases("dated")],
    ids=repr,
)
def test_reference_prices(case):
    european = rsjax.price(case.model, case.option.replace(exercise="european"), case.spot)
    assert case.error() < 2e-6
    assert np.abs(european - case.european_price).max() < 2e-6 * case.strike


@pytest.mark.slow
def test_equal_pieces_are_a_constant_market():
    pieces = TermStructure([0.2, 0.4, 1], 0.01, 0.02, 1.5)
    found = rsjax.solve(MODEL.replace(term_structure=pieces), PUT)
    expected = rsjax.solve(rsjax.Model(MODEL.generator, [0.06, 0.04], [0.3, 0.6], 0.02), PUT)
    for own, other in zip(found.greeks(SPOTS), expected.greeks(SPOTS), strict=True):
        assert relative(own, other) < 1e-3
    np.testing.assert_allclose(found.boundary([0, 0.5]), expected.boundary([0, 0.5]), rtol=5e-5)


@pytest.mark.slow
def test_theta_and_the_boundary_are_those_of_the_passing_days():
    def later(days):
        return rsjax.solve(MODEL.at(MODEL.date + dt.timedelta(days)), rsjax.Put(100, 0.8 - days / 365))

    expected = slope(lambda days: later(2 + days).price(SPOTS[1:]), 1) * 365
    assert relative(later(2).greeks(SPOTS[1:]).theta, expected) < 2e-5
    np.testing.assert_allclose(
        later(0).boundary(0.8 - 100 / 365), later(100).boundary(0.8 - 100 / 365), rtol=1e-12
    )


@pytest.mark.slow
def test_gradients_in_the_shifts_and_scales_match_differences():
    def price(model):
        return rsjax.price(model, PUT, 95.0, regime=0)

    gradient = jax.jit(jax.grad(price))(MODEL)
    assert gradient.ordinal == 0
    for name in ("rate_shift", "yield_shift", "volatility_scale"):

        def moved(step, name=name):
            return price(MODEL.replace(term_structure=PIECES.replace(**{name: getattr(PIECES, name) + step})))

        expected = [slope(lambda h, unit=unit: moved(h * unit), 2e-3) for unit in np.eye(3)]
        np.testing.assert_allclose(getattr(gradient.term_structure, name), expected, rtol=3e-6)


@pytest.mark.slow
def test_vmap_and_a_sweep_match_single_prices():
    def price(scale):
        pieces = PIECES.replace(volatility_scale=PIECES.volatility_scale.at[1].set(scale))
        return rsjax.price(MODEL.replace(term_structure=pieces), PUT, SPOTS)

    scales = np.array([0.5, 3.0])
    expected = np.array([price(scale) for scale in scales])
    batch = jax.vmap(price)(np.append(scales, -1))
    np.testing.assert_allclose(batch[:2], expected, atol=1e-12, rtol=1e-12)
    assert np.isnan(batch[2]).all()
    np.testing.assert_allclose(
        rsjax.sweep(MODEL, PUT, SPOTS, volatility_scale_1=scales)["price"], expected, atol=1e-12, rtol=1e-12
    )


@pytest.mark.slow
def test_a_dated_model_moves_to_the_date_of_the_quotes():
    quotes = rsjax.Quotes("put", 100, 0.5, 0, 0, 95, date="2025-04-17")
    expected = rsjax.price(MODEL.at("2025-04-17"), rsjax.Put(100, 0.5), SPOTS)[2]
    np.testing.assert_allclose(rsjax.price_quotes(MODEL, quotes)[0], expected, atol=1e-12, rtol=1e-12)
    with pytest.raises(ValueError, match="before the model's"):
        rsjax.price_quotes(MODEL, quotes.replace(date="2025-01-16"))


def test_a_european_volatility_is_implied_at_the_mean_rate_and_yield():
    mean = rsjax.Model.black_scholes(0.06, 0.3, 0.015)
    prices = [quantlib.european(mean, kind(100, 0.8, "european"), 95) for kind in (rsjax.Put, rsjax.Call)]
    quotes = rsjax.Quotes(["put", "call"], 100, 0.8, prices, prices, 95, exercise="european")
    np.testing.assert_allclose(
        rsjax.implied_volatility(quotes, rate=0.05, term_structure=PIECES), 0.3, rtol=1e-12
    )


@pytest.mark.slow
def test_an_american_volatility_comes_back():
    model = rsjax.Model([[0]], 0.05, 0.3, term_structure=PIECES.replace(volatility_scale=1))
    quotes = rsjax.Quotes(["put", "call"], [105, 80], 0.8, 0, 0, 100)
    prices = rsjax.price_quotes(model, quotes)[:, 0]
    found = rsjax.implied_volatility(quotes.replace(bid=prices, ask=prices), rate=0.05, term_structure=PIECES)
    np.testing.assert_allclose(found, 0.3, atol=3e-12, rtol=1e-12)


@pytest.mark.parametrize(
    "name", ["CashKarp", "RungeKutta4", "CompactCrankNicolson", "FrontFixing", "PenaltyETD"]
)
def test_the_other_methods_say_that_they_cannot(name):
    with pytest.raises(ValueError, match=f"{name} cannot price a term structure.*FixedGrid"):
        rsjax.price(MODEL, PUT, 100, method=getattr(rsjax, name)())
