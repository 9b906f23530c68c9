"""A book saved in the ordinary ways gives the same positions."""

import datetime as dt
import re
import warnings
import zipfile
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest

from rsjax.inputs.years import date_after
from tests.markets import CHAIN

TODAY, JUNE, MARCH = dt.date(2025, 1, 17), dt.date(2025, 6, 20), dt.date(2025, 3, 7)
POSITIONS = [(False, 97.5, JUNE, 1200), (True, 1050, MARCH, -3)]


@pytest.fixture
def read(read_book):
    return partial(read_book, models=TODAY)


def positions(book):
    assert not any(book.faults), book.faults
    expiries = [date_after(book.date, years) for years in book.maturity]
    return list(zip(book.is_call, book.strike, expiries, book.quantity, strict=True))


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
    assert (positions(found), found.spots, found.date) == (POSITIONS, {"": 101.5}, TODAY)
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
        "the type is 'put",
        "",
    ]
    assert book.frame["Unnamed: 4"][2] == 3 and book.is_share[4]
    assert book.notes[0] == "book.csv: left out line 7, which holds no position"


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
    assert read(f"type,strike,expiry,trade date{rows}6").date == TODAY
    assert read(f"type,strike,expiry,date{rows}7").date == TODAY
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
    assert book.faults[:2] == ["it is on AMD, not on spx", ""]
    assert book.is_european[1] and "European" in book.notes[0]


@pytest.mark.parametrize("side_by_side", [False, True])
def test_a_chain_is_a_book(read, side_by_side):
    source = CHAIN
    if side_by_side:
        source = "Spot: 100, Date: 2025-01-17\nC bid,C ask,strike,exp,P bid,P ask\n3,4,100,2025-02-21,3,4"
    with warnings.catch_warnings(action="ignore"):
        book = read(source)
    assert (len(book.frame), book.spots, book.date) == (2 if side_by_side else 110, {"": 100}, TODAY)
    assert book.is_call.sum() * 2 == len(book.frame) and book.quantity is None


TERMS = "Type,Strike,Days,Qty"


@pytest.mark.parametrize(
    ("name", "long", "short"),
    [
        *(
            (name, "Buy", "Sell")
            for name in ("Trade Side", "Position Type", "Transaction Type", "Order Side")
        ),
        ("Side", "1", "-1"),
        ("Side", "Bought", "Written"),
        ("Trans Code", "BTO", "STO"),
        ("Action", "BUY_TO_CLOSE", "Sell short"),
        ("B/S", "B", "S"),
        ("Sign", "+1", "-1"),
        ("Position", "Long", "Short"),
    ],
)
def test_a_direction_is_used(read, name, long, short):
    book = read(f"{TERMS},{name}\nput,80,30,10,{long}\ncall,90,30,7,{short}")
    assert (book.quantity.tolist(), book.is_call.tolist(), book.notes) == ([10, -7], [False, True], [])


def test_a_direction_beside_the_kind_or_under_any_name(read):
    book = read(f"{TERMS}\nShort Put,80,30,10\nCall,90,30,7\nshort stock,,,200")
    assert (book.quantity.tolist(), book.is_call.tolist()) == ([-10, 7, -200], [False, True, False])
    text = f"{TERMS},Sens\nput,80,30,10,Sell\nput,70,30,3,Buy"
    assert read(text).quantity.tolist() == [10, 3] and "--column direction=Sens" in read(text).notes[0]
    book = read(text, columns={"direction": "Sens"})
    assert (book.quantity.tolist(), book.notes) == ([-10, 3], [])
    assert read(text.replace("Sens", "Side"), columns={"direction": None}).quantity.tolist() == [10, 3]


def test_a_strategy_is_no_direction_and_an_unknown_one_is_a_fault(read):
    book = read(f"{TERMS},Trade Type\nput,80,30,-1,Short Iron Condor\nput,70,30,1,Short Iron Condor")
    assert book.quantity.tolist() == [-1, 1]
    book = read(f"{TERMS},Trade\nput,80,30,1,a\nput,70,30,1,s\nput,60,30,1,Long put")
    assert (book.quantity.tolist(), book.notes) == ([1, 1, 1], [])
    book = read(f"{TERMS},Side,Action\nput,80,30,1,Long,Buy\nput,80,30,1,?,?\nput,80,30,1,Long,Sell")
    assert [fault[:11] for fault in book.faults] == ["", "the side is", "the side is"]


def test_a_book_without_quantities_names_the_columns_that_it_did_not_use(read):
    text = "Type,Strike,Days,Antal,Desk\nput,80,30,-4,A"
    assert "among 'Antal', 'Desk', give columns={'quantity'" in read(text).notes[0]
    assert read(text, columns={"quantity": "Antal"}).quantity.tolist() == [-4]
    assert read(text, columns={"quantity": None}).notes == read("Type,Strike,Days\nput,80,30").notes == []


def test_a_row_is_priced_only_if_nothing_in_it_names_another_underlying(read):
    names = ["KTR", "NYSE:KTR", "ktr US Equity", "NASDAQ:ZED", "S&P 500", "Nestlé", ""]
    rows = "".join(f"\n{name},put,80,30,1" for name in names)
    for column in ("Ticker", "Symbol", "Valeur"):
        faults = read(f"{column},{TERMS}{rows}", ticker="KTR").faults
        assert list(map(bool, faults)) == [False] * 3 + [True] * 4, column
    with pytest.raises(ValueError, match="4 tickers"):
        read(f"Symbol,{TERMS}{rows}")
    assert "'Valeur' may name several" in read(f"Valeur,{TERMS}\nKTR,put,8,30,1\nZED,put,9,30,1").notes[0]
    headed = read(f"{TERMS}\nKTR\nput,80,30,1\nput,70,30,1\nZED\nput,9,30,1", ticker="KTR")
    assert list(map(bool, headed.faults)) == [False, False, True]


def test_names_that_contradict_each_other_and_names_that_agree(read):
    rows = [
        "KTR,KTR250620P80,",
        "KTR,ZED250620P80,",
        "KTR,KTR250620P80,ZED250620P80",
        "Kitra AG,KTR250620P80,",
    ]
    book = read("Underlying,Symbol,Description,Qty" + "".join(f"\n{row},1" for row in rows), ticker="KTR")
    assert book.faults == ["", "it names both ZED and KTR", "it names both KTR and ZED", ""]
    book = read("Underlying,Symbol,Qty\nKTR.B,KTRB250620P80,1\nKTR.B,KTR B,100", ticker="KTR/B")
    assert (book.faults, book.is_share.tolist()) == (["", ""], [False, True])


def test_labels_are_no_tickers_and_tickers_are_no_totals(read):
    assert not any(
        read(f"Instrument,Description,{TERMS}\nleg 1,hedge,put,8,30,1\nleg 2,cover,put,9,30,1").faults
    )
    text = "Name,Symbol,Qty\nTotal Market Fund,TMF,5\nNET,NET,6\nTotal TMF,TMF,5\nTotal,,11"
    assert read(text, tickers=["TMF", "NET"]).quantity.tolist() == [5, 6]


@pytest.mark.parametrize(
    ("symbol", "strike"),
    [
        ("G250620C11370", "could be 11370 or 11.37"),
        ("-G250620C11370", 11370),
        ("SPXW250620C6100", 6100),
        ("SPXW250620C6100000", "could be 6.1e+06 or 6100"),
        ("G_062025C11.5", 11.5),
        ("G20Jun25C11.50", 11.5),
        ("G 250620 11.50C", 11.5),
        ("G 6/20/2025 Call $1,150.00", 1150),
        ("C 20JUN25 70 C", 70),
        ("MAR 06/20/2025 250 C", 250),
        ("CALL S&P 500 TRUST CL P $610 EXP 06/20/25", 610),
        ("G Jun25 11 Call", "the expiry is missing"),
        ("G call 11 soon", "neither shares nor an option"),
        ("G1    250620C00011000", "adjusted contract"),
        ("10/100 (US$ 4) 20 JUN 25 11 CALL", "adjusted contract"),
    ],
)
def test_a_contract_from_its_name(read, symbol, strike):
    book = read(f"Symbol;Qty;Expiry\n{symbol};2;")
    if isinstance(strike, str):
        assert strike in book.faults[0]
    else:
        assert positions(book) == [(True, strike, JUNE, 2)]


def test_a_strike_must_be_that_of_its_symbol(read):
    book = read("Symbol,Strike,Qty\nG250620C00075000,70,1\nG250620C00075000,75,1\nG250620C11370,11.37,1")
    assert book.faults == ["the strike is 70, but that of 'G250620C00075000' is 75", "", ""]


def test_an_adjusted_contract_is_priced_only_under_its_own_root(read):
    text = "Symbol,Qty\nG1    250620C00002000,5\nG     250620C00020000,1"
    assert list(map(bool, read(text).faults)) == [True, False]
    assert read(text, tickers=["G1", "G"]).underlying.tolist() == ["G1", "G"]
    assert not any(read(f"Root,{TERMS}\nVOW3,put,90,30,1").faults)


@pytest.mark.parametrize("root", ["MRUT", "XND", "NQX", "MXEA", "RUI", "RUTW", "OEX", "SPY"])
def test_the_styles_of_indices(read, root):
    assert read(f"Symbol,Qty\n{root}250620P00200000,1").is_european[0] == (root not in ("OEX", "SPY"))


@pytest.mark.parametrize(
    ("title", "date", "hours"),
    [
        ("2025-06-19 11:00", None, [22.5, 29, 29]),
        ("2025-06-19 16:00", None, [17.5, 24, 24]),
        ("2025-06-19 17:00 UTC", None, [20.5, 27, 27]),
        ("2025-06-20 13:30", None, [-4, 2.5, 2.5]),
        ("2025-06-19 16:01", None, [24, 24, 24]),
        ("2025-06-19 11:00", "2025-06-19", [24, 24, 24]),
        ("2025-06-18", "2025-06-19 15:00", [18.5, 25, 25]),
    ],
)
def test_hours_count_within_trading_hours(read, title, date, hours):
    rows = "".join(f"\n{root}250620C02100000,1" for root in ("RUT", "RUTW", "IWM"))
    book = read(f"As of {title}\nSymbol,Qty{rows}", date=date, tickers=["RUT", "IWM"])
    assert book.maturity * 365 * 24 == pytest.approx(hours)


def test_the_settlement_of_a_contract_that_is_named_by_its_ticker(read):
    names = ["SPX 20JUN25 6000 C", "SPXW 20JUN25 6000 C", "SPX 27JUN25 6000 C", "SPX 20JUN25 6000 C PM"]
    book = read("Symbol,Qty" + "".join(f"\n{name},1" for name in names), date="2025-06-19 16:00")
    assert book.maturity * 365 * 24 == pytest.approx([17.5, 24, 192, 24])


def test_stated_times_run_from_the_books_own_day(read):
    text = "Date: 2025-01-17\nType,Strike,{},Qty\nput,80,{},1"
    assert read(text.format("Days", 45), date="2025-02-20").maturity * 365 == pytest.approx([11])
    assert read(text.format("Years", 1), date="2025-02-20").maturity * 365 == pytest.approx([331])
    assert read(text.format("Days", 0), date="2025-01-17 10:00").maturity * 365 == pytest.approx([0.25])


def test_a_date_that_may_be_another_is_noted(read):
    book = read("Date,Type,Strike,Expiry,Qty\n2025-02-03,put,80,2025-06-20,1")
    assert book.date == dt.date(2025, 2, 3) and "if that is the day of its trades" in book.notes[0]
    book = read("Type,Strike,Expiry,Qty\nput,80,2025-06-20,1\nDownloaded 2025-02-03")
    assert book.date == TODAY and "the file was saved would give 2025-02-03" in book.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Position\nKTR,300 Long\nKTR 250620C80,4 Short",
        "Equity Symbol,Shares,Share Price,Total Value\nKTR,300,75,22500\nKTR20Jun25C80.00,-4,2.5,-1000",
        "Ticker,Instrument,Strike,Expiry,Qty\nKTR,stock,,,300\nKTR,call,80,2025-06-20,-4",
        "Symbol,Name,Qty\nKTR:xnas,Kitra,300\nKTR250620C80000,KTR 250620 80.00C,-4",
        "symbol,tradingClass,strike,right,expiry,position\nKTR,NMS,0,,,300\nKTR,KTR,80,C,20250620,-4",
        "Symbol,Side,Qty,Status\nKTR,Buy,300,Filled\nKTR250620C80,Sell,4,Filled\nKTR,Buy,9,Cancelled",
        "Symbol,Qty\nKTR,300\nKTR250620C80,-4\nTrade History\nSymbol,Qty,Exec Time\nKTR,300,2025-01-03",
    ],
)
def test_further_layouts(read, text):
    book = read(text, ticker="KTR", multiplier=100)
    assert book.quantity[book.underlying == "KTR"].tolist() == [300, -400]
    assert (book.is_share[0], book.strike[1]) == (True, 80) and book.spots["KTR"] in (None, 75)


def test_shares_without_a_name_are_not_those_of_the_named_options(read):
    assert (
        "names no underlying" in read("Titel,Type,Symbol,Qty\nZed Inc,Stock,,5\n,,KTR250620C80,1").faults[0]
    )


def test_codes_keep_their_digits(read):
    frame = read(f"Account,Sub,Cost,{TERMS}\n2.10,3.50,1.50,put,80,30,1\n2.20,3.5,1.5,put,80,30,1").frame
    assert frame.iloc[:, :3].values.T.tolist() == [["2.10", "2.20"], ["3.50", "3.5"], [1.5, 1.5]]


def test_a_position_in_two_tables_is_noted(read):
    text = f"{TERMS}\nput,80,30,1\nQty,Type,Strike,Days,Desk\n1,put,80,30,B"
    assert "line 4 repeats 2" in read(text).notes[0]


def test_shares_with_a_contracts_multiplier_are_in_doubt(read):
    book = read(
        f"{TERMS},Multiplier\nstock,,,2,100\nstock,,,2,\nput,80,30,1,10\nput,80,30,1,", multiplier=100
    )
    assert "in doubt" in book.faults[0] and book.quantity[1:].tolist() == [2, 10, 100]


def workbook(path, *rows):
    book = openpyxl.Workbook()
    for row in (TERMS.split(","), *rows):
        book.active.append(row)
    return book, path / "book.xlsx"


def test_a_quantity_that_is_merged_over_two_rows(read, tmp_path):
    book, path = workbook(tmp_path, ["put", 80, 30, 5], ["call", 90])
    book.active.merge_cells("C2:C3")
    book.active.merge_cells("D2:D3")
    book.save(path)
    found = read(path)
    assert found.faults[0] == "" and "merged" in found.faults[1] and found.frame["Days"].tolist() == [30, 30]


@pytest.mark.parametrize("is_calculated", [False, True])
def test_a_formula_whose_stored_result_is_0(read, tmp_path, is_calculated):
    book, path = workbook(tmp_path, ["put", 80, 30, "=4-4"], ["put", 70, 30, 0])
    book.calculation.fullCalcOnLoad = not is_calculated
    book.save(tmp_path / "blank.xlsx")
    with zipfile.ZipFile(tmp_path / "blank.xlsx") as blank, zipfile.ZipFile(path, "w") as stored:
        for name in blank.namelist():
            stored.writestr(name, re.sub(rb"</f><v ?(?:/>|></v>)", b"</f><v>0</v>", blank.read(name)))
    cause = "the quantity is '=4-4', a formula that was never calculated"
    assert read(path).faults == ["" if is_calculated else cause, ""]
