"""Encodings, separators, numbers, dates, workbooks and frames."""

import datetime
import io
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

from rsjax.market.quotes import Quotes
from tests.reading.chain import DATE, ROWS, TYPED, rows

EUROS = "Börse\n" + TYPED.replace(",", ";").replace(".", ",").replace(";100;", ";100 €;")
SAVED = {
    "utf-8 with a mark": EUROS.encode("utf-8-sig"),
    "utf-16 and tabs": TYPED.replace(",", "\t").encode("utf-16"),
    "cp1252": EUROS.encode("cp1252"),
    "cp1251": ("Котировки опционов на акции\n" + TYPED).encode("cp1251"),
    "a stray byte": "Börse ".encode("utf-8-sig") + b"\xe9\n" + TYPED.encode(),
    "old line ends and capitals": TYPED.upper().replace("\n", "\r"),
    "pipes and padding": "sep=|\n" + TYPED.replace(",", " | "),
    "whole lines quoted": "".join(f'"{line}"\n' for line in TYPED.splitlines()),
    "full-width digits": TYPED.replace("6.5", "６．５"),
    "guarded cells": TYPED.replace("6.5", '="6.5"').replace("1.4", "'1.4"),
    "dates with their own comma": TYPED.replace("2024-03-15", "Mar 15, 2024"),
    "export details": "Exported on 2024-05-06 10:00\n" + TYPED + "\n4 rows\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_ways_of_saving(read, form):
    quotes, notes = read(SAVED[form])
    assert (rows(quotes), float(quotes.spot), quotes.date, notes) == (ROWS, 100, DATE, "")


@pytest.mark.parametrize(
    "expiry",
    [
        "3/15/24",
        "15/03/2024",
        "15.03.24",
        "2024/3/15",
        "15-Mar-24",
        "March 15th, 2024",
        "15 mars 2024",
        "2024-03-15 (m)",
        "2024-03-15T16:00:00-04:00",
        "1710532800",
        "2024年3月15日",
    ],
)
def test_date_spellings(read, expiry):
    assert rows(read(TYPED.replace("2024-03-15", f'"{expiry}"'))[0]) == ROWS


@pytest.mark.parametrize(
    ("strike", "price", "options", "expected"),
    [
        ("1,250", "3.5", {}, 1250),
        ("1.250", "3,5", {}, 1250),
        ("1.250", "3.5", {}, 1.25),
        ("1 250,5", "3", {}, 1250.5),
        ("1'250.5", "3", {}, 1250.5),
        ("1,25,000.00", "3", {}, 125_000),
        ("1.250", "3", {"decimal": ","}, 1250),
    ],
)
def test_number_spellings(read, strike, price, options, expected):
    quotes, _ = read(f"type;strike;maturity;price\nput;{strike};1;{price}", spot=expected, **options)
    assert quotes.strike.tolist() == [expected]


def test_an_ambiguous_number_asks_for_the_mark(read):
    with pytest.raises(
        ValueError, match=r"line 2: strike is '1.250', which could be 1.25 or 1250.*--decimal"
    ):
        read("type;strike;maturity;price\nput;1.250;1;3", spot=1000)
    with pytest.raises(ValueError, match="whose decimal mark is not ','"):
        read(TYPED, decimal=",")


def test_a_day_and_month_that_could_be_swapped(read):
    text = TYPED.replace("2024-03-15", "04/03/2024")
    with pytest.raises(ValueError, match=r"could be 2024-04-03 or 2024-03-04.*--day-first"):
        read(text)
    assert [rows(read(text, day_first=first)[0])[0][2] for first in (True, False)] == [32, 62]
    quotes, notes = read(text.replace("2024-02-01", "31/01/2024"))
    assert rows(quotes)[0][2] == 33
    assert "like '31/01/2024' elsewhere" in notes
    with pytest.raises(ValueError, match="cannot have its day first"):
        read(TYPED.replace("2024-03-15", "03/15/2024"), day_first=True)


def test_a_symbol_settles_day_and_month(read):
    quotes, notes = read("symbol,expiry,price\nXYZ240304P00095000,04/03/2024,1", spot=100, date=DATE)
    assert (rows(quotes)[0][2], notes) == (32, "")


def frame():
    return pd.read_csv(io.StringIO(TYPED), parse_dates=["expiry", "date"])


def test_frames(read):
    assert rows(read(frame().set_index(["type", "strike"]).astype({"bid": "float32"}))[0]) == ROWS
    wide = frame().pivot(index=["expiry", "strike"], columns="type", values=["bid", "ask"])
    assert rows(read(wide, spot=100, date=DATE)[0]) == ROWS
    missing = frame().convert_dtypes()
    missing.loc[0, "bid"] = pd.NA
    assert rows(read(missing)[0]) == ROWS[1:]


def test_to_frame_reads_back(read):
    quotes = Quotes("put", [1.125, 1.25], [1e-5, 0.2], 0.125, 1.375, 1.5, DATE, [True, False], "european")
    assert read(quotes.to_frame()) == (quotes, "")


def test_workbooks(read, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="About")
        # The index is written as merged cells.
        frame().set_index(["expiry", "type", "strike"]).to_excel(
            book, sheet_name="March", startrow=2, startcol=1
        )
    assert rows(read(path)[0]) == ROWS
    with pd.ExcelWriter(path, mode="a") as book:
        frame()[:1].to_excel(book, sheet_name="Other")
    with pytest.raises(ValueError, match=r"'March', 'Other'.*--sheet"):
        read(path)
    assert rows(read(path, sheet="other")[0]) == ROWS[:1]
    with pytest.raises(ValueError, match="sheet is 'April'"):
        read(path, sheet="April")


def test_a_sheet_of_calls_and_one_of_puts(read, tmp_path):
    book = openpyxl.Workbook()
    for name in ("call", "put"):
        sheet = book.create_sheet(f"{name}s")
        sheet.append(["Strike", "Expiry", "Bid", "Ask"])
        for _, strike, _, bid, ask in (row for row in ROWS if row[0] == name):
            sheet.append([strike, datetime.date(2024, 3, 15), bid, ask])
    book.save(tmp_path / "book.xlsx")
    assert rows(read(tmp_path / "book.xlsx", spot=100, date=DATE)[0]) == ROWS


def test_importing_the_reader_loads_no_table_library():
    code = "import sys, rsjax.reading; print({'pandas', 'openpyxl', 'dateutil'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("title", ["Last: 1,020.50", "Spot: 1020,5", '"Stock price","$1,020.50"'])
def test_a_spot_with_a_comma_in_a_title(read, title):
    assert float(read(f"{title}\ntype,strike,dte,price\nput,1000,30,15.5")[0].spot) == 1020.5


def test_the_given_expiry_settles_a_title(read):
    text = "Expiry: 03/04/2024\ntype,strike,price\nput,95,1"
    assert rows(read(text, spot=100, date=DATE, expiry="2024-04-03")[0])[0][2] == 62
