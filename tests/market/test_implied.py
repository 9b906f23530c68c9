import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql

import rsjax
from rsjax import Call, ImpliedStatus, Put, implied_volatility
from tests import quantlib
from tests.comparing import slope

COARSE = rsjax.FixedGrid(128, 32)


@pytest.mark.slow
@pytest.mark.parametrize("count", [60, pytest.param(1000, marks=pytest.mark.benchmark)])
@pytest.mark.parametrize("kind", [Put, Call])
def test_quantlib_prices_give_back_their_volatility(kind, count):
    rng = np.random.default_rng(4)
    spot, days = rng.uniform(60, 150, count), rng.integers(7, 1096, count)
    rate, income, volatility = rng.uniform([0, 0, 0.05], [0.1, 0.08, 1.0], (count, 3)).T

    def prices(volatility):
        models = map(rsjax.Model.black_scholes, rate, volatility, income)
        return np.array(list(map(quantlib.american, models, (kind(100, d / 365) for d in days), spot)))

    market = prices(volatility)
    sensitive = (market - prices(volatility - 1e-4)) / 1e-4 > 1
    found = implied_volatility(market, kind(100, days / 365), spot, rate=rate, dividend_yield=income)
    errors = np.abs(np.asarray(found) - volatility)[sensitive]
    print(f"{kind.__name__}: {len(errors)} prices, largest error {errors.max():.1e}")
    assert len(errors) > count / 2
    assert errors.max() < 1e-5


@pytest.mark.slow
def test_each_reason_has_its_status():
    cases = {
        ImpliedStatus.OK: (21.0, 1.0),
        ImpliedStatus.INVALID_INPUT: (np.nan, 1.0),
        ImpliedStatus.EXPIRED: (21.0, 0.0),
        ImpliedStatus.BELOW_INTRINSIC: (19.0, 1.0),
        ImpliedStatus.AT_INTRINSIC: (20.0, 1.0),
        ImpliedStatus.ABOVE_UPPER_BOUND: (101.0, 1.0),
        ImpliedStatus.VOLATILITY_TOO_HIGH: (90.0, 0.01),
    }
    price, maturity = np.array(list(cases.values())).T
    volatility, status = implied_volatility(price, Put(100, maturity), 80, rate=0.05, return_status=True)
    assert status.tolist() == list(cases)
    assert np.isnan(volatility[1:]).all()
    assert volatility[0] == implied_volatility(21.0, Put(100, 1), 80, rate=0.05)


@pytest.mark.slow
def test_fixed_grid_takes_the_quotes_that_andersen_lake_refuses():
    # The second market has two exercise boundaries.
    rate, income = np.array([[0.05, -0.01], [0.02, -0.04]])
    models, market = (
        map(rsjax.Model.black_scholes, rate, [0.2, 0.2], income),
        {"rate": rate, "dividend_yield": income},
    )
    prices = [quantlib.finite_differences(model, Put(100, 1), 95) for model in models]
    np.testing.assert_allclose(
        implied_volatility(prices, Put([100, 100], 1), 95, **market), 0.2, atol=4e-6, rtol=0
    )
    named = {"method": rsjax.AndersenLake(), "return_status": True}
    _, status = implied_volatility(prices, Put([100, 100], 1), 95, **market, **named)
    assert status.tolist() == [ImpliedStatus.OK, ImpliedStatus.SOLVE_FAILED]


def test_european_volatilities_far_from_the_money_and_near_the_bounds():
    random = np.random.default_rng(0)
    volatility, maturity = np.exp(random.uniform(np.log([0.005, 1e-4]), np.log([4.9, 4]), (400, 2))).T
    widths = volatility * maturity**0.5
    strikes = np.exp(-widths * random.uniform(0, 5, 400))
    prices = [ql.blackFormula(ql.Option.Put, k, 1.0, width) for k, width in zip(strikes, widths, strict=True)]
    found = np.asarray(implied_volatility(prices, Put(strikes, maturity, "european"), 1.0, rate=0.0))
    resolved = np.array(prices) > 1e-9
    np.testing.assert_allclose(found[resolved], volatility[resolved], rtol=6e-9)


@pytest.mark.slow
def test_intrinsic_value_counts_waiting_for_the_best_date():
    # With d > r this put is best exercised after 7.8 years, for more than today or at expiry.
    times = np.linspace(0, 20, 200001)
    floor = (100 * np.exp(-0.05 * times) - 80 * np.exp(-0.2 * times)).max()
    prices, option = floor + np.array([-1e-3, 0.5]), Put([100, 100], 20)
    _, status = implied_volatility(prices, option, 80, rate=0.05, dividend_yield=0.2, return_status=True)
    assert status.tolist() == [ImpliedStatus.BELOW_INTRINSIC, ImpliedStatus.OK]


def test_european_volatility_is_exact_under_jit_and_vmap():
    strikes = np.array([70.0, 100.0, 140.0])
    forward, discount = 100 * np.exp(0.03 * 2), np.exp(-0.05 * 2)
    prices = np.array([ql.blackFormula(ql.Option.Call, k, forward, 0.3 * 2**0.5, discount) for k in strikes])

    def invert(price, strike):
        option = Call(strike, 2, "european")
        return implied_volatility(price, option, 100, rate=0.05, dividend_yield=0.02, return_status=True)

    np.testing.assert_allclose(invert(prices, strikes)[0], 0.3, atol=1e-13, rtol=1e-12)
    np.testing.assert_allclose(jax.jit(lambda: invert(prices, strikes))()[0], 0.3, atol=1e-13, rtol=1e-12)
    volatility, status = jax.jit(jax.vmap(invert))(prices, strikes * np.array([1, -1, 1]))
    np.testing.assert_allclose(volatility, [0.3, np.nan, 0.3], atol=1e-13, rtol=1e-12)
    assert status.tolist() == [0, ImpliedStatus.INVALID_INPUT, 0]


@pytest.mark.parametrize("exercise", ["european", pytest.param("american", marks=pytest.mark.benchmark)])
def test_gradients_match_differences_beside_bad_quotes(exercise):
    def total(inputs):
        prices, spot, rate, maturity = inputs

        option = Put([105, 130, 100, 110], maturity, exercise)
        volatility = implied_volatility(prices, option, spot, rate=rate)
        return (volatility**2)[np.array([0, 3])].sum()

    prices = np.array([9.0, 0.1, np.nan, 13.0])
    # A European's volatility comes from a formula, and an American's from a method's prices and gradients.
    in_market, in_prices = (4e-8, 1e-11) if exercise == "european" else (1e-6, 1e-7)
    point = np.array([100.0, 0.05, 0.75])
    by_price, *others = jax.grad(total)((prices, *point))
    slopes = [slope(lambda move, way=way: total((prices, *(point + move * way))), 2e-3) for way in np.eye(3)]
    np.testing.assert_allclose(others, slopes, rtol=in_market)
    slopes = [slope(lambda move, way=way: total((prices + move * way, *point)), 1e-2) for way in np.eye(4)]
    np.testing.assert_allclose(by_price, slopes, rtol=in_prices)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "exercise", "dividends"),
    [
        (Call, "american", [(0.3, 3.0), (0.8, 3.0)]),
        pytest.param(Put, "american", [(0.3, 3.0), (0.8, 3.0)], marks=pytest.mark.benchmark),
        pytest.param(Put, "european", [(0.3, 3.0)], marks=pytest.mark.benchmark),
        pytest.param(Call, [0.25, 0.5, 0.75], None, marks=pytest.mark.benchmark),
    ],
)
def test_dividends_and_bermudan_exercise_round_trip(kind, exercise, dividends):
    option, market = kind([85, 100, 115], 1, exercise), {"rate": 0.05, "dividend_yield": 0.02}
    model = rsjax.Model([[0]], volatility=0.27, dividends=dividends, **market)
    prices = rsjax.price(model, option, 100, regime=0, method=COARSE)
    found = implied_volatility(prices, option, 100, dividends=dividends, method=COARSE, **market)
    np.testing.assert_allclose(found, 0.27, atol=1e-11, rtol=0)


@pytest.mark.benchmark
def test_calls_that_are_worth_little_more_than_exercise_before_a_dividend():
    pieces = rsjax.TermStructure([0.2, 1], [0.01, 0.07], [0.02, -0.01])
    option, market = (
        Call([79, 82, 85], 0.5),
        {"dividends": [(1 / 365, 2), (0.3, 2)], "term_structure": pieces},
    )
    prices = rsjax.price(rsjax.Model([[0]], 0, 0.33, **market), option, 100, regime=0)
    found, status = implied_volatility(prices, option, 100, **market, return_status=True)
    is_right = np.isclose(found, 0.33, atol=1e-4) | (status == rsjax.ImpliedStatus.AT_INTRINSIC)
    assert is_right.all() and np.isfinite(found[-1])


@pytest.mark.slow
def test_american_under_jit_and_vmap_and_a_failed_solve():
    def invert(price, method=COARSE):
        return implied_volatility(price, Put(100, 1), 90, rate=0.05, method=method, return_status=True)

    prices = jnp.array([12.0, 5.0, 20.0])
    np.testing.assert_allclose(
        jax.jit(jax.vmap(invert))(prices), np.transpose([invert(p) for p in prices]), rtol=1e-12
    )
    assert invert(12.0, rsjax.FixedGrid(64, 16, max_steps=4))[1] == ImpliedStatus.SOLVE_FAILED


@pytest.mark.parametrize(
    ("price", "option", "keywords", "message"),
    [
        ([5.0, 6.0], Put(100, 1), {}, r"price has shape \(2,\).*pick a regime"),
        (5.0, rsjax.Butterfly(100, 1, 10), {}, "give a Put or a Call"),
        (5.0, Put(100, 1), {"rate": 5}, "rate is 5"),
        (5.0, Put(100, 1), {"rate": [0.1, 0.2]}, r"rate has shape \(2,\)"),
        (5.0, Put(100, 1), {"dividends": [1, 2, 3]}, "dividends has shape"),
        (5.0, Put(100, 1), {"accuracy": 0.1}, "accuracy is 0.1"),
        (5.0, Put(100, 1), {"method": "grid"}, "method is 'grid'"),
        (5.0, Put(100, 1, [0.5]), {"method": rsjax.CashKarp()}, "CashKarp cannot price"),
    ],
)
def test_bad_input_is_refused(price, option, keywords, message):
    with pytest.raises(ValueError, match=message):
        implied_volatility(price, option, 100, **{"rate": 0.05} | keywords)


@pytest.mark.slow
def test_a_curve_gives_the_volatility_that_its_zero_rate_misses():
    # From QuantLib's finite differences on 3,000 nodes, extrapolated from 2,000 and 4,000 steps.
    prices, puts = [5.28839, 9.77353, 23.17419], Put([90, 100, 120], 2)
    curve = rsjax.TermStructure.from_zero_rates([1, 2], [0.005, 0.025])
    np.testing.assert_allclose(
        implied_volatility(prices, puts, 100, term_structure=curve), 0.2, atol=1e-6, rtol=0
    )
    assert implied_volatility(prices, puts, 100, rate=0.025).max() == pytest.approx(0.2226, abs=1e-6)


@pytest.mark.slow
def test_debug_nans_finds_no_fault():
    quotes = rsjax.Quotes(["put", "call"], 100, 0.5, 6.0, 6.0, 100, exercise="european")
    with jax.debug_nans(True):
        found = implied_volatility([4.5, 6.2, 20, 19], Put([95, 100, 120, 120], 0.5), 100, rate=0.05)
        mixed = implied_volatility(quotes, rate=0.05)
        slope = jax.grad(lambda rate: implied_volatility(quotes, rate=rate)[0])(0.05)
    np.testing.assert_allclose(found, [0.2755, 0.2565, np.nan, np.nan], atol=5e-5)
    assert mixed[0] == pytest.approx(0.2576, abs=5e-5) and slope > 0
