"""`stress` against pricing each scenario on its own."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rsjax
from rsjax import Model, stress
from tests import quantlib
from tests.books.test_accounts import flat_at
from tests.books.test_risk import BOOK, FLAT, PIECES, TWO, option_of
from tests.market.synthetic import SKEWED

SHARES = pd.DataFrame({"type": ["stock"], "quantity": [-40]}, index=["s"])
ONCE = {"multiplier": 1}


@pytest.mark.slow
@pytest.mark.parametrize("style", ["american", "european"])
def test_one_regime_agrees_with_quantlib(style):
    book = BOOK[:4].assign(
        exercise=style, maturity=np.array([180, 180, 365, 36]) / 365, quantity=[10, -3, 2, 1]
    )
    moves = {"spot_moves": [-0.1, 0, 0.05], "volatility_moves": [-0.05, 0, 0.1], "days": [0, 20]}
    profit = stress(FLAT, book, 100, **moves)["profit"]
    assert profit.dims == ("position", "spot_move", "volatility_move", "days")
    assert profit["position"].values.tolist() == list("abcd")
    engine = getattr(quantlib, style)
    for row, (move, added, days) in itertools.product(book.itertuples(), itertools.product(*moves.values())):
        option = option_of(row)
        later = option.replace(maturity=row.maturity - days / 365)
        gain = engine(FLAT.replace(volatility=0.3 + added), later, 100 * (1 + move)) - engine(
            FLAT, option, 100
        )
        found = profit.sel(position=row.Index, spot_move=move, volatility_move=added, days=days)
        assert found / row.quantity == pytest.approx(gain, abs=1e-6 * row.strike)


@pytest.mark.slow
def test_regimes_agree_with_each_scenario_on_its_own():
    model, weights = SKEWED.replace(term_structure=PIECES, probabilities=[0.3, 0.7]), np.array([0.3, 0.7])
    book = BOOK.iloc[[0, 1, 4]]
    result = stress(model, pd.concat([book, SHARES]), 100, spot_moves=[-0.2, 0, 0.1], days=[0, 30], **ONCE)

    def price(option, spot, model=model):
        found = rsjax.price_quotes(
            model,
            rsjax.Quotes([option.mirrored], float(option.strike), float(option.maturity), 1, 1, spot),
            accuracy=1e-6,
        )
        return np.asarray(found)[0]

    later = model.replace(date="2025-01-01").at("2025-01-31")
    for row in book.itertuples():
        option, found = option_of(row), result.sel(position=row.Index) / row.quantity
        today = price(option, 100.0) @ weights
        for move in (-0.2, 0, 0.1):
            spot, own = 100 * (1 + move), found["profit"].sel(spot_move=move)
            aged = price(option.replace(maturity=row.maturity - 30 / 365), spot, later) @ weights
            assert own.sel(days=30, volatility_move=0) == pytest.approx(aged - today, abs=1e-9)
            value, flat = price(option, spot) @ weights, flat_at(model, weights, row.maturity, 0.3)
            carry = {"rate": flat.rate[0], "dividend_yield": flat.dividend_yield[0]}
            implied = rsjax.implied_volatility(value, option, spot, **carry)
            moved = (
                value
                if np.isnan(implied)
                else rsjax.price(flat.replace(volatility=implied + 0.1), option, spot)[0]
            )
            assert own.sel(days=0, volatility_move=0.1) == pytest.approx(float(moved) - today, abs=1e-7)
        jumped = [[price(option, 100 * np.exp(model.jumps[m, to]))[to] for to in (0, 1)] for m in (0, 1)]
        assert_allclose(found["switch_profit"], weights @ np.array(jumped) - today, atol=1e-9)
    shares = result.sel(position="s")
    assert_allclose(shares["switch_profit"], -4000 * weights @ np.expm1(model.jumps), rtol=1e-12)
    assert_allclose(shares["profit"].sel(days=30, volatility_move=0.1), [800, 0, -400])
    assert (result["profit"].sel(spot_move=0, volatility_move=0, days=0) == 0).all()


@pytest.mark.slow
def test_a_dividend_that_is_passed_and_an_option_that_expires():
    model = Model.black_scholes(0.05, 0.3).replace(dividends=[(10 / 365, 4)])
    book = pd.DataFrame(
        {"type": ["put"] * 3 + ["stock"], "strike": [105] * 3 + [None], "days": [5, 15, 93, None], "qty": 1}
    )
    moves = {"spot_moves": [-0.1], "volatility_moves": [0], "days": [20]}
    profit = stress(model, book, 100, **moves, **ONCE)["profit"].values.ravel()
    today = [rsjax.price(model, rsjax.Put(105, days / 365), 100)[0] for days in (5, 15, 93)]
    left = quantlib.american(model.replace(dividends=None), rsjax.Put(105, 73 / 365), 86)
    assert_allclose(profit, [*np.subtract([15, 19, left], today), -10], atol=105e-6)


@pytest.mark.slow
def test_a_volatility_stops_at_0_and_a_spot_at_0():
    profit = stress(FLAT, BOOK[2:3].assign(quantity=1), 100, spot_moves=[-1, 0], volatility_moves=[-0.5])[
        "profit"
    ]
    value = quantlib.american(FLAT, rsjax.Call(90, 1), 100)
    assert_allclose(profit.values.ravel() + value, [0, 100 * np.exp(-0.02) - 90 * np.exp(-0.05)], atol=1e-7)


@pytest.mark.slow
def test_several_underlyings_and_a_row_that_is_not_valued():
    models = {"AMD": SKEWED.replace(term_structure=PIECES), "IBM": FLAT}
    book = TWO[:4].assign(ticker=["AMD", "IBM", "SPY", "IBM"])
    with pytest.warns(rsjax.QuoteWarning, match=r"leave out 1 row of 4 \(3\)"):
        result = stress(models, book, {"AMD": 100, "ibm": 110})
    assert dict(result.sizes) == {"position": 4, "spot_move": 7, "volatility_move": 4, "days": 1, "regime": 2}
    assert result["switch_profit"].isnull().values.tolist() == [[0, 0], [0, 1], [1, 1], [0, 1]]
    assert result["profit"][2].isnull().all() and result["priced_on"].values.tolist() == [
        "AMD",
        "IBM",
        "",
        "IBM",
    ]
    assert_allclose(result["profit"][1], stress(FLAT, BOOK[1:2], 110)["profit"][0], atol=1e-12)
    ax = rsjax.plots.stress(result)
    assert_allclose(ax.images[0].get_array(), result["profit"].sum("position")[..., 0].T)
    assert ax.get_title() == "Profit now, without 1 row not valued" and len(ax.texts) == 28
    with pytest.raises(ValueError, match="one of the result's: 0"):
        rsjax.plots.stress(result, days=7)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"spot_moves": [-10, 10]}, "for -10%, write -0.1"),
        ({"volatility_moves": 5}, "for 5%, write 0.05"),
        ({"days": -1}, "days is -1"),
        ({"days": [1, 1]}, "different ones"),
        ({"spot_moves": []}, "give one number"),
        ({"multipler": 100}, "did you mean multiplier"),
        ({"days": np.arange(1000), "spot_moves": np.linspace(0, 1, 5000)}, "the limit is"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ValueError, match=message):
        stress(FLAT, BOOK, 100, **keywords)
