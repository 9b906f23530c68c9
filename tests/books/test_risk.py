import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rsjax
from rsjax import Call, Model, Put, risk
from rsjax.books import risks
from rsjax.books.risks import IMPLIED, RISKS
from tests import quantlib
from tests.comparing import slope
from tests.market.synthetic import SKEWED

FLAT = Model.black_scholes(0.05, 0.3, 0.02)
DATED = FLAT.replace(date="2025-01-17")
BOOK = pd.DataFrame(
    {
        "type": ["put", "call", "call", "put", "put", "call"],
        "strike": [95, 105, 90, 100, 160, 90],
        "maturity": [0.5, 0.5, 1.0, 0.1, 0.5, 0],
        "quantity": [10, -3, 2.5, 0, 1, 4],
    },
    index=pd.Index(list("abcdea"), name="trade"),
)
TWO = BOOK.assign(ticker=["AMD", "IBM"] * 3)


def option_of(row):
    return (Call if row.type == "call" else Put)(
        row.strike, row.maturity, getattr(row, "exercise", "american")
    )


def one_by_one(model, book, regime):
    def risks_of(option):
        arguments, how = (model, option, 100.0), {"regime": regime, "accuracy": 1e-6}
        greeks, slopes = rsjax.greeks(*arguments, **how), rsjax.sensitivities(*arguments, **how)
        value = rsjax.price(*arguments, **how)
        return value, greeks.delta, greeks.gamma, greeks.theta, slopes.volatility.sum(), slopes.rate.sum()

    return np.array([risks_of(option_of(row)) for row in book.itertuples()])


PIECES = rsjax.TermStructure([0.3, 1], [0.01, 0], [0.06, 0.02], [1.3, 0.9])


@pytest.mark.slow
def test_rows_agree_with_prices_and_their_differences():
    model, book, weights = SKEWED.replace(term_structure=PIECES), BOOK.iloc[[0, 1, 4, 5]], [0.3, 0.7]

    def table(spot=0.0, volatility=0.0, rate=0.0):
        moved = model.replace(volatility=model.volatility + volatility, rate=model.rate + rate)
        return risk(moved, book, 100 + spot, regime=weights)

    found = table()
    alone = [
        rsjax.price(model, option_of(row), 100.0, regime=weights, accuracy=1e-6) for row in book.itertuples()
    ]
    assert_allclose(found["value"], alone, rtol=2e-12)
    for name, of, moved in [
        ("delta", "value", "spot"),
        ("gamma", "delta", "spot"),
        ("vega", "value", "volatility"),
        ("rho", "value", "rate"),
    ]:
        expected = slope(lambda h, of=of, moved=moved: table(**{moved: h})[of].to_numpy(), 1e-4)
        assert_allclose(found[name], expected, rtol=1e-4, atol=1e-8, err_msg=name)
    positions = [f"position_{name}" for name in RISKS]
    implied = ["bs_volatility", *IMPLIED, *(f"position_{name}" for name in IMPLIED), "exercise_now"]
    assert list(found) == [*book, *RISKS, "status", *positions, *implied, "bs_status", "priced_on"]
    pd.testing.assert_frame_equal(found[list(book)], book)
    assert_allclose(found[positions], found[list(RISKS)].mul(book["quantity"], axis=0), rtol=1e-12)
    assert set(found["status"]) == {"OK"}


@pytest.mark.benchmark
@pytest.mark.parametrize(
    ("model", "book", "regime"),
    [
        (FLAT, BOOK, 0),
        (SKEWED.replace(term_structure=PIECES), BOOK.iloc[[0, 1, 4, 5]], [0.3, 0.7]),
        (SKEWED.replace(dividends=[(0.25, 2), (0.75, 2)]), BOOK, 1),
        (SKEWED, BOOK.assign(exercise=["european", "american"] * 3), 0),
    ],
)
def test_rows_equal_price_greeks_and_sensitivities(model, book, regime):
    table = risk(model, book, 100, regime=regime)
    assert_allclose(table[list(RISKS)], one_by_one(model, book, regime), rtol=2e-12, atol=1e-12)


def bumped(engine, model, option, step):
    def value(spot=0.0, days=0, volatility=0.0, rate=0.0):
        moved = model.replace(volatility=model.volatility + volatility, rate=model.rate + rate)
        if model.dividends is not None:
            moved = moved.replace(dividends=np.asarray(model.dividends) - [days / 365, 0])
        return engine(moved, option.replace(maturity=option.maturity - days / 365), 100 + spot)

    return [
        value(),
        slope(lambda h: value(spot=h), step),
        (value(spot=step) - 2 * value() + value(spot=-step)) / step**2,
        365 * slope(lambda h: value(days=h), 1),
        slope(lambda h: value(volatility=h), 2e-3),
        slope(lambda h: value(rate=h), 1e-3),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("style", ["american", "european"])
def test_one_regime_agrees_with_quantlib(style):
    kinds, strikes, days = np.meshgrid(["put", "call"], [85, 100, 112], [30, 200, 730])
    book = pd.DataFrame({"type": kinds.flat, "strike": strikes.flat, "maturity": days.ravel() / 365})
    book["exercise"] = style
    expected = [bumped(getattr(quantlib, style), FLAT, option_of(row), 0.1) for row in book.itertuples()]
    assert_allclose(risk(FLAT, book, 100)[list(RISKS)], expected, rtol=1e-3)


@pytest.mark.slow
def test_a_book_of_both_styles_is_each_style_alone():
    styles = np.array(["european", "american"] * 3)
    table = risk(FLAT, BOOK.assign(exercise=styles), 100)[list(RISKS)]
    for style in ("european", "american"):
        alone = risk(FLAT, BOOK[styles == style].assign(exercise=style), 100)[list(RISKS)]
        pd.testing.assert_frame_equal(table[styles == style], alone, check_exact=True)


@pytest.mark.slow
def test_cash_dividends_agree_with_quantlib():
    model = Model.black_scholes(0.05, 0.3).replace(dividends=[(73 / 365, 3), (400 / 365, 3)])
    book = pd.DataFrame({"type": ["put", "call"], "strike": [100, 95], "maturity": 146 / 365})
    expected = [bumped(quantlib.finite_differences, model, option_of(row), 0.5) for row in book.itertuples()]
    assert_allclose(risk(model, book, 100)[list(RISKS)], expected, rtol=6e-4)


@pytest.mark.slow
def test_another_length_compiles_nothing():
    short = risk(FLAT, BOOK[:1], 100)
    compiled = risks._read_risks.__wrapped__._cache_size()
    long = pd.DataFrame(
        {"type": ["put", "call"] * 600, "strike": np.linspace(95, 140, 1200), "maturity": 0.5}
    )
    table = risk(FLAT, long, 100)
    assert risks._read_risks.__wrapped__._cache_size() == compiled
    assert table["value"][0] == short["value"].iloc[0]
    assert_allclose(
        table["value"][1::2],
        rsjax.price(FLAT, Call(long.strike[1::2], 0.5), 100)[:, 0],
        atol=1e-12,
        rtol=1e-12,
    )


@pytest.mark.slow
def test_bad_rows_get_a_status_and_the_rest_finish():
    rows = [
        ("put", 95, "2025-06-20", 1, "A", "OK"),
        ("put", 95, "2025-01-16", 1, None, "EXPIRED"),
        ("swap", 95, None, 100, None, "the type is 'swap'"),
        ("put", -95, "2025-06-20", 1, None, "the strike is '-95'"),
        ("put", np.inf, "2025-06-20", 1, None, "the strike is ''"),
        ("put", 95, "soon", 1, None, "the expiry 'soon' is no full date"),
        ("put", 95, None, 1, None, "the expiry is missing"),
        ("put", 95, "2025-06-20", "ten", None, "the quantity is 'ten'"),
        ("put", 95, "2025-06-20", 1, "asian", "the exercise style is 'asian'"),
        (None, None, None, None, None, "the row holds no option"),
        ("Total", None, None, 105, None, "the row holds no option"),
    ]
    book = pd.DataFrame([row[:5] for row in rows], columns=["type", "strike", "expiry", "qty", "style"])
    with pytest.warns(rsjax.QuoteWarning, match="totals"):
        table = risk(DATED, book, 100)
    for (*_, cause), status in zip(rows, table["status"], strict=True):
        assert cause in status
    assert table["value"][0] == pytest.approx(quantlib.american(FLAT, Put(95, 154 / 365), 100), abs=2e-9)
    assert table.filter(regex="value|delta|rho")[1:].isna().all(axis=None)


@pytest.mark.slow
def test_a_failed_solve_gets_a_status():
    table = risk(FLAT, BOOK, 100, method=rsjax.FixedGrid(max_steps=4), accuracy=None)
    assert table["status"].tolist() == ["OUT_OF_STEPS"] * 5 + ["OK"]
    assert table["value"][:5].isna().all()


@pytest.mark.slow
def test_dates_move_the_model_and_the_quotes():
    model = DATED.replace(dividends=[("2025-01-21", 5)])
    quotes = rsjax.Quotes(["put", "call"], 100, ["2025-06-20"] * 2, 1, 2, spot=101, date="2025-01-22")
    expected = rsjax.price_quotes(model, quotes, regime=0)
    table = risk(model, quotes)
    assert_allclose(table["value"], expected, atol=3e-9, rtol=0)
    assert (table["expiry"] == pd.Timestamp("2025-06-20")).all()
    with pytest.warns(rsjax.QuoteWarning, match="the model is moved there from 2025-01-17"):
        assert risk(model, quotes.to_frame())["value"].equals(table["value"])
    later = quantlib.american(FLAT, Put(100, dt.timedelta(100)), 101)
    for book in (quotes, quotes.to_frame()):
        assert risk(model, book, date="2025-03-12")["value"][0] == pytest.approx(later, abs=9e-9)
    with pytest.raises(ValueError, match="before the model's"):
        risk(model, quotes, date="2025-01-16")


@pytest.mark.slow
def test_the_books_own_columns_are_kept():
    table = risk(FLAT, risk(FLAT, BOOK.assign(delta="mine"), 100), 101)
    assert table.columns.is_unique
    assert (table["book_delta"] == "mine").all()
    assert table["book_book_delta"].iloc[0] < table["delta"].iloc[0] < 0


def test_an_empty_book():
    table = risk(FLAT, BOOK[:0], 100)
    assert table.empty and "position_rho" in table


@pytest.mark.parametrize(
    ("book", "keywords", "message"),
    [
        (BOOK, {"spot": None}, "states no spot"),
        (BOOK, {"spot": [99, 100]}, "give one number"),
        (BOOK.drop(columns="strike"), {}, "no strike column is recognised"),
        (BOOK.drop(columns="type"), {}, "add a column named type"),
        (BOOK.drop(columns="maturity"), {}, "no expiry is stated"),
        (BOOK.assign(maturity=[7, 30, 30, 60, 90, 5]), {}, "name the column days"),
        (BOOK.assign(maturity="2025-06-20"), {}, "give it as date="),
        (TWO, {}, "choose one with ticker="),
        ([("put", 95, 1)], {}, "book is"),
        (BOOK, {"multiplier": 0}, "multiplier is 0"),
        (BOOK, {"spot": {}}, "give each ticker once"),
        (BOOK, {"spot": {"SPX": 1, "^spx": 2}}, "give each ticker once"),
        (TWO, {"model": {"AMD": FLAT, "IBM": FLAT}}, "one spot for AMD, IBM"),
        (TWO, {"model": {"AMD": FLAT, "IBM": FLAT}, "spot": {"AMD": 9}}, "no spot for IBM"),
        (TWO, {"model": {"AMD": FLAT}, "ticker": "IBM"}, "no model for 'IBM'"),
        (TWO, {"model": {"AMD": "amd.toml"}}, "give an rsjax.Model"),
        (TWO, {"ticker": "SPY"}, "give one of 'AMD', 'IBM'"),
    ],
)
def test_refusals(book, keywords, message):
    with pytest.raises(ValueError, match=message):
        risk(book=book, **{"model": FLAT, "spot": 100} | keywords)
