"""Zones, labels and stated spots that change what a chain means."""

import datetime as dt

import pytest

from rsjax.reading.date_spellings import readings


@pytest.mark.parametrize(
    ("zone", "hours"),
    [
        ("+00", 0),
        ("-05", -5),
        (".250+01", 1),
        (" UTC+3", 3),
        (" GMT-4", -4),
        (" (UTC+5:30)", 5.5),
        ("+0100", 1),
    ],
)
def test_a_time_has_its_offset(zone, hours):
    assert readings(f"2025-01-17 12:00:00{zone}")[False].utcoffset() == dt.timedelta(hours=hours)


@pytest.mark.parametrize("change", [" +12.5", " -3", "+1.25", "-2%"])
def test_a_change_of_price_is_no_offset(change):
    assert readings(f"2025-01-17 12:00:00{change}")[False].tzinfo is None


@pytest.mark.parametrize(
    ("stamps", "day"),
    [
        (("12:00:00+00", "12:00:00+00:00"), 15),
        (("16:00 UTC+3",) * 2, 15),
        (("18:00 UTC+3",) * 2, 16),
        (("00:00:00+00:00",) * 2, 15),
        (("00:00:00",) * 2, 16),
    ],
)
def test_the_quote_date_follows_the_offset(read, stamps, day):
    rows = (f"QXA250321P00{k}000,2025-01-16 {stamp},4,5" for k, stamp in zip((100, 101), stamps, strict=True))
    assert read("symbol,quote_time,bid,ask\n" + "\n".join(rows), spot=100)[0].date == dt.date(2025, 1, day)


@pytest.mark.parametrize(
    "head",
    [
        "Calls,,,,Calls,,,\nstrike,expiry,bid,ask,strike,expiry,bid,ask",
        "strike,expiry,call bid,call ask,strike,expiry,call bid,call ask",
    ],
)
def test_two_blocks_of_one_kind(read, head):
    rows = "\n95,2025-03-21,7,7.2,95,2025-06-20,9,9.2\n100,2025-03-21,4,4.2,100,2025-06-20,6,6.2"
    quotes, notes = read(head + rows, spot=100, date="2025-01-17")
    assert quotes.kind.tolist() == ["call"] * 4 and not notes


def test_an_effective_date_is_the_quote_date(read):
    quotes, notes = read(
        "Effective Date,type,strike,expiry,bid,ask\n2025-01-16,put,95,2025-03-21,1,2", spot=100
    )
    assert (quotes.date, notes) == (dt.date(2025, 1, 16), "")


def test_a_root_that_ends_in_a_digit_is_adjusted_only_beside_its_plain_one(read):
    text = "root,type,strike,maturity,bid,ask\nVOW3,put,95,0.5,1,2\n"
    assert read(text, spot=100)[0].adjusted.tolist() == [False]
    assert read(text + "VOW,put,95,0.5,1,2", spot=100)[0].adjusted.tolist() == [True, False]


def test_americans_on_a_future_for_each_expiry_are_refused(read):
    text = "type,strike,expiry,bid,ask,underlying\nput,70,2025-03-21,2,2.1,71\nput,70,2025-06-20,3,3.1,73"
    with pytest.raises(ValueError, match="own future"):
        read(text, date="2025-01-17")
    assert "own future" in read(text, date="2025-01-17", spot=71)[1]
    assert read(text, date="2025-01-17", expiry="2025-06-20")[0].spot == 73
    assert read(text, date="2025-01-17", exercise="european")[0].spot == 71
