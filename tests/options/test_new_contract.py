"""The contract that docs/architecture.md adds in one file takes the whole road, and is priced right."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest
import QuantLib as ql

import rsjax
from tests import quantlib

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"
# With this rate and yield, a plain put at 110 is exercised only under 44. So the spread is exercised when
# the spot first falls to 100, and is a knock-out put that pays its width at that moment.
MODEL = rsjax.Model.black_scholes(rate=0.02, volatility=0.3, dividend_yield=0.05)
SPOTS = np.array([100.5, 103, 108, 115, 140])


@pytest.fixture(scope="module")
def spread():
    (code,) = re.findall(r"(?s)## Adding a contract.*?```python\n(.*?)```", PAGE.read_text("utf-8"))
    names = {}
    exec(code, names)
    return names["PutSpread"](100, 1, width=10)


def knock_out(spot, width=10):
    payoff, expiry = (
        ql.PlainVanillaPayoff(ql.Option.Put, 100 + width),
        ql.EuropeanExercise(quantlib.TODAY + 365),
    )
    option = ql.BarrierOption(ql.Barrier.DownOut, 100, width, payoff, expiry)
    option.setPricingEngine(ql.AnalyticBarrierEngine(quantlib.process(MODEL, spot)))
    return option.NPV()


@pytest.mark.slow
def test_an_american_is_a_knock_out_with_a_rebate(spread):
    solution = rsjax.solve(MODEL, spread)
    np.testing.assert_allclose(solution.price(SPOTS)[:, 0], [*map(knock_out, SPOTS)], rtol=0, atol=1e-5)
    assert solution.price(np.linspace(0, 100, 5))[:, 0].tolist() == [10] * 5
    assert [edge.item() for edge in solution.exercise_region(0.5)] == pytest.approx([0, 100])


@pytest.mark.slow
def test_a_european_is_the_difference_of_two_puts(spread):
    spots, puts = SPOTS - 10, [rsjax.Put(strike, 1, "european") for strike in (110, 100)]
    long, short = np.array([[quantlib.european(MODEL, put, spot) for spot in spots] for put in puts])
    found = rsjax.price(MODEL, spread.replace(exercise="european"), spots, regime=0)
    np.testing.assert_allclose(found, long - short, rtol=0, atol=5e-6)


@pytest.mark.slow
def test_its_term_is_checked_traced_and_swept(spread):
    with pytest.raises(ValueError, match="width is -1"):
        spread.replace(width=-1)
    with pytest.raises(ValueError, match="CashKarp cannot price"):
        rsjax.price(MODEL, spread, 105, method=rsjax.CashKarp())
    batch = jax.vmap(lambda width: rsjax.price(MODEL, spread.replace(width=width), 105))(np.array([5.0, -1]))
    swept = rsjax.sweep(MODEL, spread, 105, width=[5, -1])["price"].values
    for prices in (batch, swept):
        np.testing.assert_allclose(prices[:, 0], [knock_out(105, 5), np.nan], rtol=0, atol=2e-6)
