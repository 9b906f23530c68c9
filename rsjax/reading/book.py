"""Read a book of positions by the steps that read a chain. It needs no prices, and keeps a broken row."""

import datetime as dt
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rsjax.inputs.messages import AmbiguousError, counted, listing, option
from rsjax.inputs.numbers import Numbers, marks_shown
from rsjax.inputs.years import years_less
from rsjax.market.quotes import Quotes, read_exercise
from rsjax.reading import contracts, date_spellings
from rsjax.reading.book_frame import frame_of
from rsjax.reading.naming import Naming
from rsjax.reading.positions import Position, read_positions, unsigned
from rsjax.reading.quote_date import trading_day
from rsjax.reading.reader import check_spelling, read_quotes
from rsjax.reading.sources import File, fetch, load
from rsjax.reading.spot import stated_spot
from rsjax.reading.table import Table, read_table

if TYPE_CHECKING:
    import pandas as pd

# Under these names a column holds the day of the valuation. Under others, several days are those of trades.
_VALUATION = re.compile("quote|asof|valuation|pricing|snapshot|data|business")
_TICKER = re.compile(r"[A-Z0-9^$][A-Z0-9./_ -]{0,19}")


class Hints(NamedTuple):
    """What the caller says about a book, under the names of `risk`'s arguments."""

    spot: float | None
    date: dt.date | None
    expiry: dt.date | None
    ticker: str | None
    exercise: str | None
    sheet: str | None
    day_first: bool | None
    decimal: str | None
    columns: Mapping[str, str | None] | None = None


class Book(NamedTuple):
    """The caller's table, and what each of its rows means. The arrays have an entry for each row.

    Attributes:
        expiry: The ordinal of the date, or 0.
        maturity: Years, or NaN.
        quantity: Signed, and times any multiplier; None if the book has none.
        faults: Why a row cannot be valued, or "".
        spot, date: The caller's, or else the book's own, or None.
    """

    frame: "pd.DataFrame"
    is_call: np.ndarray
    is_european: np.ndarray
    strike: np.ndarray
    expiry: np.ndarray
    maturity: np.ndarray
    quantity: np.ndarray | None
    faults: list[str]
    spot: float | None
    date: dt.date | None
    notes: list[str]


def read_book(source: Any, hints: Hints) -> Book:
    """Read `Quotes`, a DataFrame or a file."""
    check_spelling(hints.day_first, hints.decimal)
    hints = hints._replace(exercise=None if hints.exercise is None else read_exercise(hints.exercise))
    if isinstance(source, Quotes):
        _check_expiry(hints.expiry, True)
        return _from_quotes(source, hints)
    naming, source, notes = Naming(hints.columns, is_book=True), fetch(source), []
    prefix = f"{source.name}: " if isinstance(source, File) else ""
    try:
        grid = load(source, hints.sheet, naming)
        table = read_table(grid, notes)
        _check_expiry(hints.expiry, _states_expiries(table))
        has_prices = any(record.name("bid") for record in table.records)
        is_chain = has_prices and not (_has_one_side(table) and _states_expiries(table))
        book = None if is_chain else _from_table(source, table, grid.separator, hints, notes)
    except ValueError as error:
        raise ValueError(f"{prefix}{error}") from None
    if book is None:
        return _from_quotes(_as_chain(source, hints), hints)
    if has_prices and None in (book.spot, book.date):
        # A chain's prices and trades may imply what it does not state.
        with suppress(ValueError):
            chain = _as_chain(source, hints)
            book = book._replace(spot=book.spot or float(chain.spot), date=book.date or chain.date)
    return book._replace(notes=[prefix + note for note in notes])


def _check_expiry(given: dt.date | None, is_stated: bool) -> None:
    if given and is_stated:
        raise ValueError(f"the book states its expiries; leave out {option('expiry')}")


def _as_chain(source: Any, hints: Hints) -> Quotes:
    return read_quotes(source, **hints._asdict() | {"date": None})


def _from_quotes(quotes: Quotes, hints: Hints) -> Book:
    maturity, today, size = np.asarray(quotes.maturity), hints.date or quotes.date, len(quotes)
    if today and quotes.date and today != quotes.date:
        maturity = years_less(maturity, (today - quotes.date).days)
    is_european = np.full(size, (hints.exercise or quotes.exercise) == "european")
    terms = np.asarray(quotes.is_call), is_european, np.asarray(quotes.strike), np.zeros(size, int), maturity
    spot, notes = hints.spot or float(quotes.spot), _on_adjusted(int(np.count_nonzero(quotes.adjusted)))
    return Book(quotes.to_frame(), *terms, None, [""] * size, spot, today, notes)


def _on_adjusted(count: int) -> list[str]:
    return [f"{counted(count, 'adjusted contract')} valued as if standard"] if count else []


def _has_one_side(table: Table) -> bool:
    return all(len(record.header.sides) == 1 for record in table.records)


def _states_expiries(table: Table) -> bool:
    fields = ("expiry", "maturity", "years", "days")
    return any(
        "expiry" in record.titles
        or any(map(record.name, fields))
        or ((symbol := contracts.symbol_of(record)) and symbol.expiry)
        for record in table.records
    )


def _from_table(source: Any, table: Table, separator: str, hints: Hints, notes: list[str]) -> Book:
    if table.records and not (hints.expiry or _states_expiries(table)):
        raise table.records[0].header.lacks(
            "expiry",
            f"no expiry is stated in a column that is recognised; name one, or give {option('expiry')}",
        )
    # The terms say most about the decimal mark, and other columns decide only if those do not.
    texts = [unsigned(text) for text in table.texts("strike", "quantity", "maturity", "years", "spot")]
    texts = texts if marks_shown(texts) else [cell for record in table.records for cell in record.row.cells]
    numbers = Numbers(texts, hints.decimal, separator == ",")
    calendar = date_spellings.Dates(table.date_texts, hints.day_first, notes)
    positions = read_positions(
        table.records, numbers, calendar, separator, hints.exercise, hints.expiry, notes
    )
    _choose_ticker(positions, hints.ticker)
    sound = [position for position in positions if not position.fault]
    if sound:
        contracts.set_adjusted(sound)
        notes += _on_adjusted(sum(position.adjusted for position in sound))
    spot = hints.spot or stated_spot(sound or positions, numbers, notes)
    today = hints.date or _stated_date(positions, calendar)

    if isinstance(source, File):
        frame, rows = frame_of(positions, table.header, numbers), list(positions)
    else:
        # The names are line 1. Rows that hold no position, such as totals, stay in a DataFrame.
        by_line = {position.record.line: position for position in positions}
        frame, rows = source, [by_line.get(line) for line in range(2, len(source) + 2)]

    def column(name: str, blank: Any) -> np.ndarray:
        values = (None if row is None or row.fault else getattr(row, name) for row in rows)
        return np.array([blank if value is None else value for value in values], type(blank))

    has_quantity = any(position.quantity is not None for position in positions) or (
        table.header is not None and "quantity" in table.header.sides[0].columns
    )
    return Book(
        frame,
        column("is_call", False),
        column("is_european", False),
        column("strike", np.nan),
        column("expiry_day", 0),
        column("maturity", np.nan),
        column("quantity", np.nan) * column("multiplier", 1.0) if has_quantity else None,
        ["the row holds no option" if row is None else row.fault for row in rows],
        spot,
        today,
        notes,
    )


def _choose_ticker(positions: list[Position], ticker: str | None) -> None:
    """A model and a spot are those of one underlying, so the other rows get a fault."""
    named = [position for position in positions if not position.fault and _TICKER.fullmatch(position.ticker)]
    wanted = contracts.choose_ticker(named, ticker, [])
    for position in named:
        if position.ticker != wanted[0].ticker:
            position.fault = f"it is on {position.ticker}, not on {wanted[0].ticker}"


def _stated_date(positions: list[Position], calendar: date_spellings.Dates) -> dt.date | None:
    """The day of the valuation: that of a title, or of a column that cannot be the days of the trades."""
    if not positions:
        return None
    first = positions[0]
    name, titled = first.record.name("date"), first.record.titles.get("date", "")
    lines = {position.record.cells.get("date", ""): position.record.line for position in positions}
    may_be_trades = titled or "trade" in name or len(lines) > 1
    if not any(lines) or (may_be_trades and not _VALUATION.match(name)):
        lines = {titled: 1}
    moments = [calendar.read(text, "date", line) for text, line in lines.items()]
    days = sorted({trading_day(moment, first.market)[0] for moment in moments if moment})
    if len(days) > 1:
        raise AmbiguousError(
            f"there are {len(days)} valuation dates ({listing(days)}); give {option('date')}"
        )
    return days[0] if days else None
