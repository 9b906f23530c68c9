"""Dates as they are spelled in different countries and programs."""

import datetime as dt
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

from rsjax.inputs.messages import AmbiguousError, option
from rsjax.inputs.numbers import Exact1904

# English, German, French, Spanish, Italian and Dutch, without accents.
_MONTHS = [
    "jan january januar janv janvier ene enero gen gennaio januari",
    "feb february februar fev fevr fevrier febrero febbraio februari",
    "mar march marz mrz mars marzo mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio mei",
    "jun june juni juin junio giu giugno",
    "jul july juli juil juillet julio lug luglio",
    "aug august aout ago agosto augustus",
    "sep sept september septembre septiembre set settembre",
    "oct october okt oktober octobre octubre ott ottobre",
    "nov november novembre noviembre",
    "dec december dez dezember decembre dic diciembre dicembre",
]
_MONTH_NUMBER = {name: number for number, names in enumerate(_MONTHS, 1) for name in names.split()}
_PLAIN = str.maketrans("äÄéÉûÛ’–", "aAeEuU'-")
_ZONES = {
    "America/New_York": "ET EST EDT",
    "America/Chicago": "CT CST CDT",
    "America/Denver": "MT MST MDT",
    "America/Los_Angeles": "PT PST PDT",
    "Europe/Berlin": "CET CEST",
    "Asia/Kolkata": "IST",
    "UTC": "UTC GMT Z",
}
_ZONE_NAME = {short: name for name, shorts in _ZONES.items() for short in shorts.split()}

_MONTH = rf"(?P<month>{'|'.join(sorted(_MONTH_NUMBER, key=len, reverse=True))})(?![a-z])\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"'?(?P<year>(?:19|20)\d\d|\d\d)(?!\d|:\d\d:|[.]\d)"
_GAP = r"(?:[ ,./-]| de )*"
_START = r"(?<![\d.])"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        _START + r"(?P<year>(?:19|20)\d\d)[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)(?!\d)日?",
        _START + r"(?P<year>(?:19|20)\d\d)[-/ ]" + _MONTH + r"[-/ ]" + _DAY + r"(?!\d)",
        _START + r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?" + _YEAR,
        r"(?<![a-z])" + _MONTH + _GAP + _DAY + r"(?:[ ,./-]+|(?='))" + _YEAR + r"(?!:\d\d)",
        _START + _DAY + _GAP + _MONTH + _GAP + _YEAR,
        r"(?<![\d.,])(?P<year>(?:19|20)\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)(?!\d|\.\d*[1-9])",
    )
]
# Mere hours must follow UTC, GMT or the seconds, since a title may have a price's change after its time.
_OFFSET = (
    r"[+-][01]\d:?[0-5]\d|(?:(?<=UTC|GMT)|(?<=UTC |GMT )|(?<=:\d\d:\d\d)|(?<=\d{3}))"
    r"[+-][01]?\d(?::[0-5]\d)?(?![\d%]|\.\d)"
)
_TIME = re.compile(
    r"(?:[ ,@T-]|at)+(?P<clock>\d\d?:\d\d(?::\d\d)?)(?:\.\d+)? ?(?P<half>[ap]\.?m\b\.?)? ?"
    rf"(?:\(?(?:(?:UTC|GMT) ?)?(?P<offset>{_OFFSET})|\(?(?P<zone>{'|'.join(_ZONE_NAME)})\b)?",
    re.IGNORECASE,
)
_TIME_FIRST = re.compile(
    rf"\b(\d\d?:\d\d(?::\d\d)? ?(?:[ap]\.?m\.?)? ?(?:{'|'.join(_ZONE_NAME)})?)[ ,]+(?:on )?$", re.IGNORECASE
)
_DAYLESS = re.compile(rf"(?<![a-z]){_MONTH}[ -]?{_YEAR}", re.IGNORECASE)
_YEARLESS = re.compile(rf"{_MONTH} ?{_DAY}", re.IGNORECASE)


def find_dates(text: str) -> Iterator[tuple[int, int]]:
    """Where each date, with any time of day, starts and ends in a line."""
    text, start = text.translate(_PLAIN), 0
    while match := _search(text, start):
        start = (_TIME.match(text, match.end()) or match).end()
        yield match.start(), start


def find_months(text: str) -> list[tuple[int, int]]:
    """Where each month with its year, such as Jun26, starts and ends in a line."""
    return [match.span() for match in _DAYLESS.finditer(text)]


def time_at_end(text: str) -> re.Match[str] | None:
    """A time of day that ends the text before a date, in the first group."""
    return _TIME_FIRST.search(text)


def _search(text: str, start: int = 0) -> re.Match[str] | None:
    matches = [match for form in _FORMS if (match := form.search(text, start))]
    return min(matches, key=lambda match: match.start(), default=None)


@lru_cache(maxsize=4096, typed=True)
def readings(text: str) -> dict[bool, dt.datetime]:
    """The moment in a cell, with the day first (True) and with the month first, as far as each is valid.

    A text that cannot be swapped gives the same moment for both. Midnight with no zone stands for no time.
    """
    from dateutil import parser

    if (counted := _from_count(text)) is not None:
        return dict.fromkeys((False, True), counted)
    text = text.translate(_PLAIN)
    if not (match := _search(text)):
        return {}
    parts, found = match.groupdict(), {}
    year = int(parts["year"])
    year += 0 if year > 99 else 2000 if year < 70 else 1900
    for day_first in (False, True):
        if "first" in parts:
            month, day = (parts["second"], parts["first"]) if day_first else (parts["first"], parts["second"])
        else:
            month, day = _MONTH_NUMBER.get(parts["month"].lower(), parts["month"]), parts["day"]
        with suppress(ValueError, OverflowError):
            moment = dt.datetime(year, int(month), int(day))
            if time := _TIME.match(text, match.end()):
                clock = f"{time['clock']} {(time['half'] or '').replace('.', '')} {time['offset'] or ''}"
                moment = parser.parse(clock, default=moment)
                if time["zone"]:
                    moment = moment.replace(tzinfo=zone(_ZONE_NAME[time["zone"].upper()]))
            found[day_first] = moment
    return found


def has_time(moment: dt.datetime) -> bool:
    """Whether a reading is more than a date."""
    return moment.time() != dt.time(0) or moment.tzinfo is not None


def zone(name: str) -> Any:
    """A time zone by its IANA name."""
    from dateutil import tz

    return tz.gettz(name)


def _from_count(text: str) -> dt.datetime | None:
    """A spreadsheet's day number, or Unix time in seconds down to nanoseconds, from 1982 to 2096."""
    if not re.fullmatch(r"\d{5,19}(?:[.,]\d+)?(?:e\+\d\d)?", text):
        return None
    count = float(text.replace(",", "."))
    if 30_000 <= count < 72_000:
        epoch = dt.datetime(1904, 1, 1) if isinstance(text, Exact1904) else dt.datetime(1899, 12, 30)
        return epoch + dt.timedelta(seconds=round(count * 86_400))
    for per_second in (1, 1e3, 1e6, 1e9):
        if 4e8 <= count / per_second < 4e9:
            moment = dt.datetime.fromtimestamp(int(count / per_second), dt.UTC)
            # A whole number of days is how such a count spells a date.
            return moment if moment.time() != dt.time(0) else moment.replace(tzinfo=None)
    return None


def ends_yearless(text: str) -> bool:
    """Whether a text ends in a month's name and a day."""
    return any(match.end() == len(text) for match in _YEARLESS.finditer(text.translate(_PLAIN)))


def lacks_year(text: str, full: dt.date) -> bool:
    """Whether a text such as "Jan 19" is this date without its year."""
    match = _YEARLESS.fullmatch(text.translate(_PLAIN))
    return bool(
        match and (_MONTH_NUMBER[match["month"].lower()], int(match["day"])) == (full.month, full.day)
    )


def orders_shown(texts: Iterable[str]) -> dict[bool, str]:
    """For each order of day and month, a text that cannot be read in the other."""
    return {order: text for text in texts if len(found := readings(text)) == 1 for order in found}


class Dates:
    """Reads one file's dates, and settles 01/02/2024 by the file's other dates."""

    def __init__(self, texts: dict[str, set[str]], day_first: bool | None, notes: list[str]) -> None:
        self._given = day_first
        self._shown = {field: orders_shown(sorted(column)) for field, column in texts.items()}
        self._anywhere = {order: text for shown in self._shown.values() for order, text in shown.items()}
        self._notes = notes
        self._noted: set[str] = set()

    def read(self, text: str, field: str, line: int, near: dt.date | None = None) -> dt.datetime | None:
        """The moment in a cell of a field, or None if it holds none.

        `near` is a day that other cells put it close to, which decides between two readings.
        """
        found = readings(text)
        if not found or (len(found) == 2 and found[False] == found[True]):
            return found.get(False)
        where = f"line {line}: the {field} {text!r:.60}"
        if self._given is not None:
            if self._given not in found:
                first = "day" if self._given else "month"
                raise AmbiguousError(f"{where} cannot have its {first} first; change {option('day_first')}")
            return found[self._given]
        if len(found) == 1:
            return next(iter(found.values()))
        own = self._shown.get(field, {})
        if len(own) == 1:
            return found[next(iter(own))]
        close = [moment for moment in found.values() if near and abs((moment.date() - near).days) <= 4]
        if len(close) == 1:
            return close[0]
        if len(self._anywhere) == 1:
            ((order, example),) = self._anywhere.items()
            return self._inferred(found[order], field, where, f"like {example!r:.60} elsewhere in the file")
        if not self._anywhere and re.search(r"\d\. ?\d\d?\. ?\d\d", text):
            return self._inferred(found[True], field, where, "as dates with dots put the day first")
        raise AmbiguousError(
            f"{where} could be {found[False].date()} or {found[True].date()}; give day_first=True "
            "(--day-first) or day_first=False (--no-day-first)"
        )

    def _inferred(self, moment: dt.datetime, field: str, where: str, reason: str) -> dt.datetime:
        if field not in self._noted:
            self._noted.add(field)
            self._notes.append(
                f"{where} is read as {moment.date()}, {reason}; {option('day_first')} overrides this"
            )
        return moment


def read_argument(name: str, value: Any, day_first: bool | None) -> dt.datetime | None:
    """The caller's `date` or `expiry`."""
    if value is None:
        return None
    found = readings(str(value).strip())
    moments = {moment for order, moment in found.items() if len(found) == 1 or day_first in (None, order)}
    if len(moments) != 1:
        problem = ", whose day and month could be swapped" if moments else ""
        raise ValueError(
            f"{name} is {value!r:.80}{problem}; give a date as year-month-day, like '2024-01-19'"
        )
    return moments.pop()
