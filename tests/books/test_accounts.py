"""Whole accounts, and the columns that a desk compares with its screen."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import rsjax
from rsjax import Call, Model, Put, risk
from rsjax.books.risks import IMPLIED
from tests import quantlib
from tests.books.test_risk import BOOK, FLAT, PIECES, bumped, option_of
from tests.comparing import slope
from tests.market.synthetic import SKEWED
from tests.reading import brokers
from tests.reading.brokers import LAYOUTS, SPOTS, TODAY, export

pytestmark = pytest.mark.slow

MODELS = {ticker: FLAT.replace(volatility=0.25 + at / 10) for at, ticker in enumerate(SPOTS)}


def quietly(*arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rsjax.QuoteWarning)
        return risk(*arguments, **keywords), "\n".join(str(each.message) for each in caught)


def by_quantlib(position):
    """Its value and its delta, in money."""
    spot = SPOTS[position.ticker]
    if not position.kind:
        return position.quantity * np.array([spot, 1])
    option = (Call if position.kind == "call" else Put)(position.strike, (position.expiry - TODAY).days / 365)

    def value(move):
        return quantlib.american(MODELS[position.ticker], option, spot + move)

    return 100 * position.quantity * np.array([value(0), slope(value, spot / 1e4)])


@pytest.mark.parametrize("seed", range(3))
def test_a_random_account_has_quantlibs_totals_in_every_layout(tmp_path, seed):
    account, path = brokers.random_account(100 + seed), tmp_path / "export.csv"
    expected = [sum(by_quantlib(p) for p in account if p.ticker == ticker) for ticker in SPOTS]
    for layout in LAYOUTS:
        path.write_text(export(layout, account))
        table, notes = quietly(MODELS, path, SPOTS, date=TODAY, multiplier=100)
        totals = table.groupby("priced_on")[["position_value", "position_delta"]].sum().loc[list(SPOTS)]
        assert_allclose(totals, expected, atol=5e-3, rtol=0, err_msg=layout.__name__)
        assert "market value" not in notes


def test_hours_to_expiry_agree_with_black_and_scholes():
    book = pd.DataFrame({"symbol": ["NDX250620P00100000", "NDXP250620P00100000"], "qty": 1})
    table, _ = quietly(FLAT, book, 100, date="2025-06-19 12:30", multiplier=100)
    # QuantLib counts days, so each stands for half an hour.
    halves = Model.black_scholes(0.05 / 48, 0.3 / 48**0.5, 0.02 / 48)
    expected = [quantlib.european(halves, Put(100, count / 365, "european"), 100) for count in (42, 55)]
    assert_allclose(table["value"], expected, atol=1e-5, rtol=0)


def flat_at(model, weights, maturity, volatility):
    """The one-regime model with the same bond price and forward, by their equations."""
    generator, jumps = np.asarray(model.generator), np.exp(np.asarray(model.jumps))
    moves = generator * jumps - np.diag((generator * jumps).sum(axis=1))
    bond = weights @ expm((generator - np.diag(model.rate)) * maturity).sum(axis=1)
    share = weights @ expm((moves - np.diag(model.dividend_yield)) * maturity).sum(axis=1)
    early = min(maturity, 0.3)
    rate = (0.01 * early - np.log(bond)) / maturity
    income = (0.06 * early + 0.02 * (maturity - early) - np.log(share)) / maturity
    return Model.black_scholes(rate, volatility, income)


def test_the_implied_columns_agree_with_quantlib():
    model, weights = SKEWED.replace(term_structure=PIECES, rate=[0.05, 0.02]), np.array([0.3, 0.7])
    kinds, strikes, days = np.meshgrid(["put", "call"], [88, 100, 109], [30, 200])
    book = pd.DataFrame({"type": kinds.flat, "strike": strikes.flat, "maturity": days.ravel() / 365})
    table = risk(model, book, 100, regime=weights)
    for row in table.itertuples():
        flat = flat_at(model, weights, row.maturity, row.bs_volatility)
        value, delta, gamma, _, vega, _ = bumped(quantlib.american, flat, option_of(row), 0.1)
        assert_allclose(row.value, value, rtol=1e-6)
        assert_allclose([row.bs_delta, row.bs_gamma, row.bs_vega], [delta, gamma, vega], rtol=1e-4)
    assert np.ptp(table["bs_volatility"]) > 0.05 and np.abs(table["bs_delta"] - table["delta"]).max() > 0.02


@pytest.mark.parametrize(
    ("style", "dividends"),
    [
        ("american", None),
        ("european", None),
        pytest.param("american", [(0.2, 3)], marks=pytest.mark.benchmark),
    ],
)
def test_in_one_regime_the_implied_columns_are_the_models(style, dividends):
    table = risk(FLAT.replace(dividends=dividends), BOOK[:4].assign(exercise=style), 100)
    assert_allclose(table["bs_volatility"], 0.3, rtol=1e-5)
    assert_allclose(table[list(IMPLIED)], table[["delta", "gamma", "vega"]], rtol=1e-4)
    assert_allclose(table["position_bs_vega"], table["position_vega"], rtol=1e-4)


def test_a_value_that_implies_no_volatility_has_a_reason():
    table = risk(
        FLAT, pd.concat([BOOK, pd.DataFrame({"type": ["shares"], "quantity": [-50]})]), 100, multiplier=1
    )
    assert table["bs_status"].tolist() == ["OK"] * 4 + ["AT_INTRINSIC", "EXPIRED", "OK"]
    assert table["exercise_now"].tolist() == [False] * 4 + [True, True, False]
    assert table[["bs_volatility", *IMPLIED]][4:6].isna().all(axis=None)
    shares = table.filter(like="position_").iloc[-1]
    assert shares[shares != 0].to_dict() == {
        "position_value": -5000,
        "position_delta": -50,
        "position_bs_delta": -50,
    }


@pytest.mark.parametrize(
    ("columns", "multiplier", "phrase"),
    [
        ({"mark": [5.0, 7.0], "market value": [5000, -2100]}, 100, ""),
        ({"market value": [5000, -2100]}, 100, ""),
        (
            {"mark": [5.0, 7.0], "market value": [5000, -2100]},
            1,
            "2 rows (1, 2) the book's own market value is about 100 times",
        ),
        (
            {"mark": [5.0, 7.0], "market value": [500, -2100]},
            100,
            "1 row (1) the book's own market value is about 0.1 times",
        ),
        ({"market value": [50, -21]}, 100, "2 rows (1, 2) the book's own market value is about 0.00"),
        (
            {"market value": [-5000, -2100]},
            100,
            "1 row (1) the book's own market value or mark has the other sign",
        ),
        ({"mark": [-5.0, -7.0]}, 100, "1 row (1) the book's own market value or mark has the other sign"),
    ],
)
def test_the_books_own_values_check_the_signs_and_the_multiplier(columns, multiplier, phrase):
    notes = quietly(FLAT, BOOK[:2].assign(**columns), 100, multiplier=multiplier)[1]
    assert phrase in notes if phrase else not notes


def test_a_book_with_nothing_to_value_gets_a_warning():
    book = pd.DataFrame({"symbol": ["G1 250620C00002000", "G1 250620C00003000"], "qty": 1})
    table, notes = quietly(FLAT, book, 100, date=TODAY)
    assert table["position_value"].isna().all() and "no row of the book could be valued" in notes
    assert "valued on IBM" in quietly({"AMD": FLAT, "IBM": FLAT}, BOOK.assign(ticker="AMD"), 100)[1]


def test_positions_that_outlive_the_term_structure_are_counted():
    def notes(times, scales, **keywords):
        model = SKEWED.replace(
            term_structure=rsjax.TermStructure(times, volatility_scale=scales), date="2025-01-16"
        )
        return quietly(model, BOOK[:4], 100, **keywords)[1]

    assert notes([0.3, 1], [1.2, 1]) == ""
    assert notes([0.2, 0.3], [1.2, 1]).startswith("3 positions will expire after the last piece")
    assert notes([0.3, 1], [1.2, 1], date="2025-01-27").startswith("1 position will")
    # A fit ends with a piece that no quote has reached.
    assert notes([0.5, 1], [1.2345678912, 1]).startswith("1 position will")


def test_hours_that_reach_into_an_event_are_noted():
    pieces = rsjax.TermStructure(["2025-01-24", "2025-01-25", "2026-01-01"], volatility_scale=[1, 4, 1])
    model, book = (
        SKEWED.replace(date="2025-01-17", term_structure=pieces),
        BOOK[:1].assign(maturity="2025-01-24"),
    )
    assert "too dear" in quietly(model, book, 100, date="2025-01-17 10:00")[1]
    assert quietly(model, book, 100, date="2025-01-17")[1] == ""
