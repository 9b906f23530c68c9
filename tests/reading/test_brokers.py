"""An account reads the same from each broker's export, however that was saved."""

import numpy as np
import pandas as pd
import pytest

from tests.reading import brokers
from tests.reading.brokers import ACCOUNT, LAYOUTS, SPOTS, TODAY, export

layouts = pytest.mark.parametrize("layout", LAYOUTS)
SAVED = [
    {},
    {"separator": ";"},
    {"separator": "\t"},
    {"case": str.lower},
    {"case": str.upper},
    {"dates": "%Y-%m-%d"},
    {"dates": "%d %b %Y"},
    {"dates": "%d.%m.%Y", "separator": ";"},
    {"spaced": True},
]
ALL = {"tickers": list(SPOTS), "spots": SPOTS, "multiplier": 100}


def held(book):
    columns = book.underlying, book.is_share, book.is_call, book.strike, book.maturity * 365, book.quantity
    return sorted(
        (ticker, "" if is_share else "call" if is_call else "put", *np.nan_to_num(figures).round(6).tolist())
        for fault, ticker, is_share, is_call, *figures in zip(book.faults, *columns, strict=True)
        if not fault
    )


def expected(account):
    return sorted(
        (p.ticker, p.kind, p.strike, (p.expiry - TODAY).days if p.kind else 0, p.quantity * p.size)
        for p in account
    )


@layouts
def test_a_random_account_reads_the_same_however_it_is_saved(read_book, layout):
    for seed, how in enumerate(SAVED):
        account = brokers.random_account(seed)
        assert held(read_book(export(layout, account, **how), date=TODAY, **ALL)) == expected(account), how


@layouts
def test_one_ticker_leaves_each_other_position_a_status(read_book, layout):
    book = read_book(export(layout), date=TODAY, ticker="hlx", spots={"": 63}, multiplier=100)
    assert held(book) == [("hlx", *row[1:]) for row in expected(ACCOUNT[:3])]
    assert book.faults.count("it is on BRNO, not on hlx") == 2
    with pytest.raises(ValueError, match=r"tickers \(.*'BRNO', 'HLX'\); choose one with ticker="):
        read_book(export(layout), date=TODAY, spots={"": 63})


@pytest.mark.parametrize(
    "layout", [each for each in LAYOUTS if each not in (brokers.robinhood, brokers.trade_log)]
)
def test_an_export_gives_its_own_spots_and_date(read_book, layout):
    book = read_book(export(layout), tickers=["HLX", "BRNO"], multiplier=100)
    assert (book.spots, book.date) == ({"HLX": 63, "BRNO": 187.5}, TODAY)
    assert held(book) == expected(ACCOUNT)


def test_a_price_that_was_paid_is_no_spot(read_book):
    assert read_book(export(brokers.trade_log), ticker="HLX").spots == {"HLX": None}


@layouts
def test_the_multiplier_is_the_books_or_else_is_asked_for(read_book, layout):
    book = read_book(export(layout), date=TODAY, ticker="HLX")
    states_it = layout.__name__ in ("robinhood", "flex", "statement", "grouped", "workstation", "monthly")
    assert sorted(book.quantity[book.underlying == "HLX"]) == (
        [-400, 200, 300] if states_it else [-4, 2, 300]
    )
    assert ("multiplied by" if states_it else "multiplier=100") in " ".join(book.notes)


def test_futures_and_their_options_get_a_status(read_book):
    assert read_book(export(brokers.tasty), **ALL).faults[0].startswith("it is on /GCZ5, not on HLX")
    assert read_book(export(brokers.flex), **ALL).faults[-1].startswith("'HLXZ5' is neither")
    text = "AssetClass,Underlying,Type,Strike,Days,Qty\nFOP,CL,C,70,30,1\nOPT,CL,C,80,30,2"
    assert read_book(text, ticker="CL").faults == ["it is on /CL, not on CL", ""]
    assert read_book(text, ticker="/CL").faults == ["", "it is on CL, not on /CL"]


def test_what_is_left_out_is_named(read_book):
    for layout, holds in [
        (brokers.statement, "another table than the positions"),
        (brokers.with_lots, "the lots of a position"),
        (brokers.flex, "the lots of a position"),
        (brokers.schwab, "line 8, which holds cash"),
        (brokers.monthly, "lines 6, 11, which hold totals"),
    ]:
        assert holds in " ".join(read_book(export(layout), **ALL).notes)


def test_in_a_dataframe_the_lots_keep_their_rows(read_book, tmp_path):
    (tmp_path / "flex.csv").write_text(export(brokers.flex))
    book = read_book(pd.read_csv(tmp_path / "flex.csv"), **ALL)
    assert held(book) == expected(ACCOUNT)
    assert book.faults[1] == "the row holds no option, but the lots of a position"
