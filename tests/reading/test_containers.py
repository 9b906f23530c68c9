"""A chain in a compressed file, an odd workbook, or a DataFrame of decimals."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import zipfile
from decimal import Decimal

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from rsjax.reading import sources

NAMES = ["type", "strike", "expiry", "bid", "ask"]
TEXT = b"type,strike,expiry,bid,ask\nput,95,2025-03-21,1.5,1.6\nput,100,2025-03-21,3.1,3.2\n"
GIVEN = {"spot": 100, "date": "2025-01-17"}


def zipped(data, *others):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("quotes/chain.csv", "__MACOSX/._chain.csv", *others):
            archive.writestr(name, data)
    return packed.getvalue()


def workbook(expiry, change):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (NAMES, ["put", 95, expiry, 1.5, 1.6], ["put", 100, expiry, 3.1, 3.2]):
        book.active.append(row)
    change(book)
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_a_compressed_file_is_read_within_the_limit(read, pack, monkeypatch):
    assert read(pack(TEXT), **GIVEN)[0] == read(TEXT, **GIVEN)[0]
    with pytest.raises(ValueError, match="cannot be unpacked"):
        read(pack(TEXT)[:-20], **GIVEN)
    monkeypatch.setattr(sources, "_MAX_BYTES", 10_000)
    with pytest.raises(ValueError, match="unpacked, holds more than the limit"):
        read(pack(TEXT * 1000), **GIVEN)


def test_an_archive_of_several_files_is_refused(read):
    with pytest.raises(ValueError, match="unpack it"):
        read(zipped(TEXT, "other.csv"), **GIVEN)


def test_decimals_are_numbers_whatever_their_digits(read):
    rows = [["put", Decimal(k), "2025-03-21", Decimal("1.500"), Decimal("1.600")] for k in ("95.000", "1E+2")]
    quotes, _ = read(pd.DataFrame(rows, columns=NAMES), **GIVEN)
    assert (quotes.strike.tolist(), quotes.bid.tolist()) == ([95, 100], [1.5, 1.5])


def test_plain_numbers_count_days_from_the_workbooks_own_epoch(read):
    days = (dt.date(2025, 3, 21) - dt.date(1904, 1, 1)).days
    old_mac = workbook(days, lambda book: setattr(book, "epoch", CALENDAR_MAC_1904))
    assert read(old_mac, **GIVEN)[0] == read(TEXT, **GIVEN)[0]
    assert read(workbook(days + 1462, lambda _: None), **GIVEN)[0] == read(TEXT, **GIVEN)[0]


def test_a_cell_that_is_only_formatted_does_not_count(read):
    far = workbook("2025-03-21", lambda book: setattr(book.active.cell(2**20, 9), "number_format", "0.00"))
    assert read(far, **GIVEN)[0] == read(TEXT, **GIVEN)[0]
