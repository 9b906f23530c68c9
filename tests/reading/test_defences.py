"""Naming columns, the last check of sense, pipes, and the limits."""

import io
import os
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from rsjax.cli import main
from tests.reading.chain import DATE, ROWS, TYPED, rows, side_by_side, stacked

BOTH = {"spot": 100, "date": DATE}
NAMES = {"type": "Art", "strike": "Nivå", "expiry": "Slut", "bid": "Köp", "ask": "Sälj", "spot": "1st"}
FOREIGN = TYPED.replace("type,strike,expiry,bid,ask,spot", ",".join(NAMES.values()))


@pytest.mark.parametrize("separator", [",", ";", "  "])
def test_named_columns_read_any_header(read, separator):
    quotes, notes = read(FOREIGN.replace(",", separator), columns=NAMES | {"bid": "KÖP"})
    assert (rows(quotes), float(quotes.spot), notes) == (ROWS, 100, "")


def test_a_name_beats_what_is_recognised(read):
    text = stacked("type,strike,Date,dte,bid,ask,Last,ticker", "{kind},{k},2024-03-15,9,1,2,{bid},{C}")
    quotes, notes = read(text, columns={"price": "Last", "expiry": "Date", "ticker": None}, **BOTH)
    assert (rows(quotes), notes) == ([(*row[:4], row[3]) for row in ROWS], "")
    sides = {"put_bid": "a", "put_ask": "b", "call_bid": "c", "call_ask": "d"}
    quotes, notes = read(side_by_side("a,b,strike,c,d,dte", "{p},{k},{c},43"), columns=sides, spot=100)
    assert (rows(quotes), notes) == (ROWS, "")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("price", "give a dictionary"),
        ({"Köp": "bid"}, "has the key 'Köp'; a key is a field"),
        ({"bid": "Köp", "ask": "Köp"}, "repeats itself"),
        (NAMES | {"spot": "Kurs"}, "names 'Kurs' for spot, but the header on line 1 has only 'Art', 'Nivå'"),
        ({"strike": "Nivo"}, "names 'Nivo' for strike"),
    ],
)
def test_wrong_names_are_refused(read, columns, message):
    with pytest.raises(ValueError, match=message):
        read(FOREIGN, columns=columns)


@pytest.mark.parametrize("field", ["type", "strike", "expiry", "ask", "date"])
def test_a_refusal_shows_the_header_and_a_remedy_that_works(read, field):
    text = "Xyz, Inc.\n" + TYPED.replace(field, "Qqq").replace(",", ";").replace(".", ",")
    with pytest.raises(ValueError, match=f"--column {field}=NAME") as caught:
        read(text)
    assert all(part in str(caught.value) for part in ("header on line 2", "'Qqq'", "'bid' as bid"))
    assert rows(read(text, columns={field: "Qqq"})[0]) == ROWS


def test_nothing_is_called_unstated_if_a_column_may_state_it(read):
    notes = read(TYPED.replace("spot", "Ref").replace("date", "Taken\nDownloaded 2024-02-01"))[1]
    assert "'Ref' may hold it" in notes and "'Taken' may hold it" in notes
    assert "is stated" not in notes


def test_the_flag_names_columns_of_standard_input(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(FOREIGN.encode())))
    flags = [word for pair in NAMES.items() for word in ("--column", "=".join(pair))]
    assert main(["quotes", "-", *flags]) == 0
    assert "4 American quotes" in capsys.readouterr().out
    assert main(["quotes", "-", "--column", "price"]) == 2
    assert "like price=PX_LAST" in capsys.readouterr().err


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="a pipe has no path here")
def test_a_piped_chain_serves_as_a_book_though_it_is_parsed_twice(read_book):
    source, sink = os.pipe()
    os.write(sink, side_by_side("Spot: 100\nc_bid,c_ask,k,p_bid,p_ask,dte", "{c},{k},{p},43").encode())
    os.close(sink)
    with open(source):
        book = read_book(Path(f"/dev/fd/{source}"))
    assert (book.strike.tolist(), book.spots) == ([95, 95, 105, 105], {"": 100})


def chain(price):
    """Calls and puts at eleven strikes, priced by a function of the intrinsic value and the strike."""
    terms = [
        (kind, k, max((100 - k) * sign, 0))
        for kind, sign in (("call", 1), ("put", -1))
        for k in range(75, 126, 5)
    ]
    lines = [f"{kind},{k},43,{price(worth + 2 - abs(k - 100) / 20, k)}" for kind, k, worth in terms]
    return "\n".join(["type,strike,dte,bid,ask", *lines])


@pytest.mark.parametrize(
    ("price", "spot", "phrase"),
    [
        (lambda p, k: f"{p},{p + 0.1}", 100, ""),
        (lambda p, k: f"{p},{p + 0.1}", 120, "under intrinsic value at the spot 120; the spot may be wrong"),
        (lambda p, k: f"{p * 100},{p * 101}", 100, "may be per contract, in cents"),
        (lambda p, k: f"{p / 10},{p / 9}", 100, "other units than the strikes"),
        (lambda p, k: f"{p + 0.1},{p}", 100, "22 of 22 bids are above their asks"),
        (lambda p, k: f"{30 + k % 2},{32 + k % 2}", 100, "rise with the strike in 5 of 10 steps"),
        (lambda p, k: f"{p},{p + 0.1}" if k == 100 else "-,-", 100, "only 2 of the file's 22 quotes"),
    ],
)
def test_a_chain_that_makes_no_sense_gets_its_likely_cause(read, price, spot, phrase):
    notes = read(chain(price), spot=spot)[1]
    assert phrase in notes if phrase else not notes


def test_too_large_a_chain_is_refused(read, tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(ValueError, match="more than the limit of 100 MB"):
        read(tmp_path / "large.csv")
    for source in (b"1\n" * 1_000_001, pd.DataFrame({"strike": range(1_000_001)})):
        with pytest.raises(ValueError, match="1,000,001 rows, more than the limit of 1,000,000"):
            read(source)


def test_too_large_a_workbook_is_refused(read, tmp_path):
    path, book = tmp_path / "book.xlsx", openpyxl.Workbook()
    book.worksheets[0]["ZZ100000"] = 1
    book.save(path)
    with pytest.raises(ValueError, match="span 70,200,000 cells"):
        read(path)
    book = openpyxl.Workbook()
    book.worksheets[0].merged_cells.add("A1:J600000")
    book.save(path)
    with pytest.raises(ValueError, match="span 6,000,000 cells"):
        read(path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/padding.xml", bytes(101_000_000))
    with pytest.raises(ValueError, match=r"unpacks to 101\.0 MB"):
        read(path)
