"""Numbers, lists, matrices and dates as they are typed after a flag."""

import datetime as dt
import math
import re
import warnings
from argparse import ArgumentTypeError
from collections.abc import Sequence
from contextlib import suppress

from rsjax.inputs.numbers import parse_number
from rsjax.inputs.years import DAYS_PER_YEAR
from rsjax.reading.date_spellings import readings
from rsjax.reading.listings import trading_day


class BadValueError(ArgumentTypeError, ValueError):
    """Argparse shows its message after the flag's name, and so does `main` if it is raised later."""


def number(text: str) -> float:
    """A decimal or a percentage. For `type=`."""
    try:
        return parse_number(text)
    except ValueError:
        raise BadValueError(f"{text!r} is no number; write it like 0.3 or 30%") from None


def amount(text: str) -> float:
    """A price or a time, of which a percentage makes no sense. For `type=`."""
    if "%" not in text:
        with suppress(ValueError):
            return parse_number(text)
    raise BadValueError(f"{text!r} is no plain number; write it like 1250.5")


def numbers(text: str) -> list[float]:
    """One number, or several with commas between them. For `type=`."""
    if re.fullmatch(r"[+-]?\d+,\d+%?", text.strip()):
        raise BadValueError(
            f"{text!r} could be one number or two; write {text.replace(',', '.')} or '[{text}]'"
        )
    return _row(text)


def _row(text: str) -> list[float]:
    return [number(word) for word in re.findall(r"[^\s,\[\]]+", text)]


def matrix(flag: str, words: Sequence[str]) -> list[list[float]]:
    """A square matrix: a word a row, rows between semicolons or brackets, or all entries in a line."""
    text = " ".join(words)
    try:
        parts = re.split(r"[;\]]", text) if re.search(r"[;\]]", text) else words
        rows = [row for row in map(_row, parts) if row]
    except ValueError as error:
        raise ValueError(f"argument {flag}: {error}") from None
    entries = [entry for row in rows for entry in row]
    size = math.isqrt(len(entries))
    if not entries or size**2 != len(entries) or {len(row) for row in rows} not in ({1}, {size}, {size**2}):
        raise ValueError(f"{flag} is {text!r}, which is not square; give it row by row, as in -6,6 9,-9")
    return [entries[start : start + size] for start in range(0, size**2, size)]


def date(text: str) -> dt.date:
    """A date as year-month-day. For `type=`."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        with suppress(ValueError):
            return dt.date.fromisoformat(text)
    raise BadValueError(f"{text!r} is no date; write it like 2025-01-17")


def quote_date(text: str) -> dt.date:
    """A date, rolled back from a weekend to the Friday. For `type=`."""
    day, reason = trading_day(dt.datetime.combine(date(text), dt.time(0)), "")
    if reason:
        warnings.warn(f"--date {text} is {reason}; it is taken as {day:%A} {day}", stacklevel=1)
    return day


def valuation_time(text: str) -> dt.date:
    """A `quote_date`, or a date with a time of day. For `type=`."""
    if re.match(r"\d{4}-\d\d-\d\d[ T]\d\d?:\d\d", text) and (found := readings(text)):
        return found[False]
    return quote_date(text)


def moment(text: str) -> float | dt.date:
    """Years from today, or a date. For `type=`; `years` resolves it."""
    try:
        return date(text) if re.match(r"\d{4}-", text) else amount(text)
    except ValueError:
        raise BadValueError(f"{text!r} is no time; give years like 0.25, or a date like 2025-01-17") from None


def require_today(flag: str, when: float | dt.date, today: dt.date | None) -> None:
    """Raise if a `moment` is a date, and there is none to count from."""
    if isinstance(when, dt.date) and today is None:
        raise ValueError(f"{flag} has the date {when}, and there is no quote date; add --date, or give years")


def years(flag: str, when: float | dt.date, today: dt.date | None) -> float:
    """A `moment` in years from the quote date."""
    require_today(flag, when, today)
    if not isinstance(when, dt.date):
        return when
    assert today is not None
    if when < today:
        raise ValueError(f"{flag} has the date {when}, before the quote date {today}; give a later one")
    return (when - today).days / DAYS_PER_YEAR


def dividend(text: str) -> tuple[float | dt.date, float]:
    """TIME:AMOUNT. For `type=`."""
    when, colon, paid = text.partition(":")
    if not colon:
        raise BadValueError(f"{text!r} is not TIME:AMOUNT; write it like 0.25:1.58, or use --dividend-yield")
    return moment(when), amount(paid)


def zero_rate(text: str) -> tuple[float | dt.date, float]:
    """TIME:RATE. For `type=`."""
    when, colon, rate = text.partition(":")
    if not colon:
        raise BadValueError(f"{text!r} is not TIME:RATE; write it like 0.25:5.4%, or use --rate")
    return moment(when), number(rate)
