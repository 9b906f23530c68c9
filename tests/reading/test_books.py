"""A book saved in the ordinary ways gives the same positions."""

import datetime as dt
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from rsjax.reading.book import Hints, read_book
from tests.markets import CHAIN

JUNE, MARCH = dt.date(2025, 6, 20), dt.date(2025, 3, 7)
POSITIONS = [(False, 97.5, JUNE, 1200), (True, 1050, MARCH, -3)]


@pytest.fixture
def read(tmp_path):
    def read(source, **hints):
        if isinstance(source, str):
            (tmp_path / "book.csv").write_text(source, "utf-8")
            source = tmp_path / "book.csv"
        return read_book(source, Hints(**dict.fromkeys(Hints._fields) | hints))

    return read


def positions(book):
    assert not any(book.faults), book.faults
    return list(
        zip(book.is_call, book.strike, map(dt.date.fromordinal, book.expiry), book.quantity, strict=True)
    )


@pytest.mark.parametrize(
    "text",
    [
        "type,strike,expiry,quantity\nput,97.5,2025-06-20,1200\ncall,1050,2025-03-07,-3",
        "Typ;Strike;Verfall;Stück\nP;97,50 €;20.06.2025;1.200\nC;1.050,00 €;07.03.2025;-3\nSumme;;;1.197",
        'Qty,P/C,Exp Date,Strike\n"1,200",P,06/20/25,$97.50\n(3),C,03/07/25,"$1,050.00"\n"1,197",,,',
        "right\tstrike\texpiration\tposition\nP\t97.5\t20250620\t+1200\nC\t1050\t20250307\t3-",
        "type strike expiry lots\nput 97.5 20-Jun-2025 1200\ncall 1050 7-Mar-2025 −3",
        "type,strike,expiry,qty\nput,97.5,Jun 20, 2025,1200\ncall,1050,Mar 7, 2025,-3\nNet position,,,1197",
        "Desk 4\n\ntype|strike|expiry|qty\nP|97.5|45828|1200\n\ntype|exp|strike|net qty\nC|45723|1050|-3",
        "symbol,qty\nXYZ250620P00097500,1200\nXYZ Mar07'25 1050 C,-3\nTotal (2 lines),1197",
        "side,type,strike,expiry,qty,term\nBuy,put,97.5,2025-06-20,1200,Short\nSell,call,1050,2025-03-07,3,Long",
        "name,type,strike,expiry,qty,bid\nTotal,put,97.5,2025-06-20,1200,\nNet,call,1050,2025-03-07,-3,n/a",
        "Puts\nstrike,expiry,qty\n97.5,2025-06-20,1200\nCalls\n1050,2025-03-07,-3\nSource:,our own",
        "type,strike,expiry,qty,multiplier\nput,97.5,2025-06-20,12,100\ncall,1050,2025-03-07,-0.3,10",
    ],
)
def test_spellings(read, text):
    assert positions(read(text)) == POSITIONS


def test_a_workbook_and_frames(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Positions as of 2025-01-17", None, "Spot", 101.5])
    book.active.append(["Type", "Strike", "Expiry", "Quantity", "Code"])
    for is_call, *terms in POSITIONS:
        book.active.append(["call" if is_call else "put", *terms, "007"])
    book.save(tmp_path / "book.xlsx")
    found = read(tmp_path / "book.xlsx")
    assert (positions(found), found.spot, found.date) == (POSITIONS, 101.5, dt.date(2025, 1, 17))
    assert found.frame["Code"].tolist() == ["007"] * 2
    assert positions(read(found.frame.set_index(["Type", "Expiry"]))) == POSITIONS
    spans = found.frame.assign(Expiry=found.frame["Expiry"] - pd.Timestamp("2025-03-08 12:00"))
    assert read(spans).maturity.tolist() == [103.5 / 365, -1.5 / 365]


def test_a_files_cells_come_back_as_numbers_dates_and_the_text_that_was_typed(read):
    frame = read(
        "id;type;strike;expiry;qty;cost;note;note\n"
        "007;put;97,5;20.06.2025;1.200;(1,25);'=1+1;two  spaces\n"
        "8;call;1.050;07.03.2025;(3);;=A1;½\n"
    ).frame
    assert frame.drop(columns="cost").to_dict("list") == {
        "id": ["007", "8"],
        "type": ["put", "call"],
        "strike": [97.5, 1050],
        "expiry": [pd.Timestamp(JUNE), pd.Timestamp(MARCH)],
        "qty": [1200, -3],
        "note": ["=1+1", "=A1"],
        "note.1": ["two  spaces", "½"],
    }
    np.testing.assert_equal(frame["cost"].to_numpy(), [-1.25, np.nan])


def test_no_line_of_a_file_vanishes_quietly(read):
    book = read(
        "type,strike,expiry,qty\nput,97.5,2025-06-20,1\nput,,2025-06-20,2\nput,97,5,2025-06-20,3\n"
        "put;97.5;2025-06-20;4\nshares,,,100\nask Jo about these\n"
    )
    assert [fault[:16] for fault in book.faults] == [
        "",
        "the strike is ''",
        "the row has 5 ce",
        "the type is ''",
        "the type is 'sha",
    ]
    assert book.frame["Unnamed: 4"][2] == 3
    assert book.notes == ["book.csv: left out line 7, which holds no position"]


@pytest.mark.parametrize(
    ("text", "message", "hints"),
    [
        ("put;100;2025-06-20;1.200", "could be 1.2 or 1200", {"decimal": ","}),
        ("put;100;03/07/2025;1200", "could be 2025-03-07 or 2025-07-03", {"day_first": True}),
    ],
)
def test_what_is_ambiguous_names_its_keyword(read, text, message, hints):
    text = f"type;strike;expiry;qty\n{text}"
    with pytest.raises(ValueError, match=f"line 2: .*{message}.*{next(iter(hints))}="):
        read(text)
    assert read(text, **hints).quantity.tolist() == [1200]


def test_the_days_of_trades_are_no_valuation_date(read):
    rows = "\nput,100,2025-06-20,2025-01-06\nput,100,2025-06-20,2025-01-0"
    assert read(f"type,strike,expiry,trade date{rows}6").date is None
    assert read(f"type,strike,expiry,date{rows}7").date is None
    assert read(f"type,strike,expiry,as of{rows}6").date == dt.date(2025, 1, 6)
    with pytest.raises(ValueError, match="2 valuation dates"):
        read(f"type,strike,expiry,as of{rows}7")


def test_an_expiry_is_given_only_to_a_book_without_any(read):
    assert positions(read("type,strike,qty\nput,97.5,1200", expiry=JUNE)) == POSITIONS[:1]
    with pytest.raises(ValueError, match=r"no expiry is stated.*expiry="):
        read("type,strike,qty\nput,97.5,1200")
    with pytest.raises(ValueError, match="states its expiries"):
        read("type,strike,expiry\nput,97.5,2025-03-07", expiry=JUNE)


def test_an_amount_may_be_money(read):
    assert "holds money" in read("type,strike,expiry,amount\nput,97.5,2025-06-20,3").notes[0]


def test_other_underlyings_and_styles(read):
    book = read("symbol,qty\nAMD250620P00100000,1\nSPXW250620P05000000,1\nSPX,2", ticker="spx")
    assert book.faults[:2] == ["it is on AMD, not on SPX", ""]
    assert book.is_european[1] and "European" in book.notes[0]


@pytest.mark.parametrize("side_by_side", [False, True])
def test_a_chain_is_a_book(read, side_by_side):
    source = CHAIN
    if side_by_side:
        source = "Spot: 100, Date: 2025-01-17\nC bid,C ask,strike,exp,P bid,P ask\n3,4,100,2025-02-21,3,4"
    with warnings.catch_warnings(action="ignore"):
        book = read(source)
    assert (len(book.frame), book.spot, book.date) == (2 if side_by_side else 110, 100, dt.date(2025, 1, 17))
    assert book.is_call.sum() * 2 == len(book.frame) and book.quantity is None
