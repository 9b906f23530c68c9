"""The moment at which a book is valued, and the time from then to each expiry."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rsjax.inputs import checks
from rsjax.inputs.messages import AmbiguousError, counted, listing, option
from rsjax.inputs.years import DAYS_PER_YEAR, date_after, years_less
from rsjax.reading import listings
from rsjax.reading.book.position import Position
from rsjax.reading.date_spellings import Dates, readings
from rsjax.reading.expiries import counted_back
from rsjax.reading.listings import CLOSE, OPEN

# Under these names a column holds the day of the valuation. Under others, several days are those of trades.
_VALUATION = re.compile("quote|asof|valuation|pricing|snapshot|data|business|report")


class Clock(NamedTuple):
    """The day of the valuation, its time in New York if the hours count, and the day that the book states."""

    day: dt.date | None
    time: dt.time | None
    stated: dt.date | None


def read_clock(
    positions: Sequence[Position],
    given: dt.datetime | None,
    models: dt.date | None,
    dates: Dates,
    notes: list[str],
) -> Clock:
    """The day is the caller's, else the one that the book states, else the models', else one it suggests."""
    options = [position for position in positions if position.is_option]
    market = options[0].market if options else ""
    try:
        own = _stated(positions, dates, [] if given else notes)
    except AmbiguousError:
        if not given:
            raise
        own = None
    stated, moment = own and listings.trading_day(own, market)[0], given or own
    if moment and market in ("us", "", "futures"):
        now = listings.in_new_york(moment)
        if now.weekday() <= listings.FRIDAY and OPEN <= now.time() <= CLOSE:
            return Clock(now.date(), now.time(), stated)
    return Clock(given.date() if given else stated or _suggested(options, models, dates, notes), None, stated)


def set_maturities(options: Sequence[Position], clock: Clock, notes: list[str]) -> None:
    """An expiry date beats a stated time, which runs from the book's own day."""
    at_open = 0
    for position in options:
        expiry, years = position.expiry or _counted_expiry(position, clock.stated), position.maturity
        if expiry and clock.day:
            left = expiry - clock.day
            if clock.time:
                end = _last_moment(position, expiry)
                left = dt.datetime.combine(expiry, end) - dt.datetime.combine(clock.day, clock.time)
                at_open += end == OPEN
            position.maturity = left / dt.timedelta(days=1) / DAYS_PER_YEAR
        elif years is None:
            found = listing(sorted({each.expiry for each in options if each.expiry}), 3)
            raise ValueError(
                f"the book has expiry dates ({found}), and neither it nor the model has today's; give it as "
                f"{option('date')}"
            )
        elif clock.day and clock.stated and clock.day != clock.stated:
            position.maturity = float(years_less(np.array(years), (clock.day - clock.stated).days))
    if at_open:
        notes.append(f"the hours to expiry end at the open for {counted(at_open, 'option')}")


def _counted_expiry(position: Position, day: dt.date | None) -> dt.date | None:
    """The date that a whole number of days to expiry stands for."""
    years = position.maturity
    if day and years is not None and "days" in position.record.cells and checks.MATURITY.holds(years):
        expiry = date_after(day, years)
        return expiry if abs((expiry - day).days / DAYS_PER_YEAR - years) < checks.INSTANT else None
    return None


def _stated(positions: Sequence[Position], dates: Dates, notes: list[str]) -> dt.datetime | None:
    """The moment of a title, or of a column that cannot be the days of the trades."""
    if not positions:
        return None
    first = positions[0].record
    name, titled = first.name("date"), first.titles.get("date", "")
    lines = {position.record.cells.get("date", ""): position.record.line for position in positions}
    may_be_trades = titled or "trade" in name or len(lines) > 1
    if not any(lines) or (may_be_trades and not _VALUATION.match(name)):
        lines, name = {titled: 1}, ""
    near = counted_back(positions)
    moments = [moment for text, line in lines.items() if (moment := dates.read(text, "date", line, near))]
    days = sorted({listings.trading_day(moment, positions[0].market)[0] for moment in moments})
    if len(days) > 1:
        raise AmbiguousError(
            f"there are {len(days)} valuation dates ({listing(days)}); give {option('date')}"
        )
    if days and name and first.name("quantity") and not _VALUATION.match(name):
        notes.append(
            f"the book is valued on {days[0]}, the day in the column {first.label('date')!r:.40}; if that is "
            f"the day of its trades, give {option('date')}"
        )
    return max(moments, key=lambda moment: moment.replace(tzinfo=None), default=None)


def _suggested(
    options: list[Position], models: dt.date | None, dates: Dates, notes: list[str]
) -> dt.date | None:
    """The models' day, with a note if the book suggests another; or that other day."""
    if not any(position.expiry for position in options):
        return models
    titles, near = options[0].record.titles, counted_back(options)
    days = {"the days to expiry": near}
    for source, field in (("the date above the table", "heading"), ("the date the file was saved", "saved")):
        with suppress(AmbiguousError):
            moment = dates.read(titles.get(field, ""), "date", 1, near or models)
            days[source] = moment and listings.trading_day(moment, options[0].market)[0]
    first_expiry = min(position.expiry for position in options if position.expiry)
    # A date above the table may be an expiry.
    source = next((each for each, day in days.items() if day and (day == near or day != first_expiry)), None)
    if source is None or days[source] == models:
        return models
    if models:
        notes.append(
            f"the book is valued on the model's day, {models}, though {source} would give {days[source]}; "
            f"{option('date')} overrides this"
        )
    elif any(position.maturity is None for position in options):
        notes.append(
            f"no date is stated; taken as {days[source]} from {source}; {option('date')} overrides this"
        )
    return models or days[source]


def _last_moment(position: Position, expiry: dt.date) -> dt.time:
    """In New York: the time that its expiry states, or else the open or the close, as it settles."""
    record, symbol = position.record, position.symbol
    for moment in readings(record.cells.get("expiry", "")).values():
        if OPEN <= (time := listings.in_new_york(moment).time()) <= CLOSE:
            return time
    cells = zip(position.header.keys, record.row.cells, strict=False)
    # The symbol's first word is its ticker, which may be AM or PM.
    words = [cell for key, cell in cells if "settle" in key] + record.cells.get("symbol", "").split()[1:]
    said = re.search(r"(?i)\b(?:(?P<open>A\.?M)|P\.?M|WEEKLYS?|QUARTERLYS?)\b", " ".join(words))
    if said and position.listed_on != "VIX":
        return OPEN if said["open"] else CLOSE
    written = (position.root, record.cells.get("ticker", "").upper(), record.cells.get("symbol", "").upper())
    series = next((name for name in written if listings.index_of(name) != name), None)
    is_root = bool(position.root) and not (symbol and symbol.in_words)
    return OPEN if listings.settles_at_open(series or position.listed_on, expiry, is_root) else CLOSE
