"""`read_book`: the steps of reading a book, in order."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from rsjax.inputs.messages import option
from rsjax.inputs.numbers import Numbers, marks_shown
from rsjax.inputs.tables import File
from rsjax.market.quotes import Quotes
from rsjax.reading import contracts
from rsjax.reading.book import chains, clock, quantities, underlyings
from rsjax.reading.book.book import Book, Hints, Known
from rsjax.reading.book.frame import frame_of
from rsjax.reading.book.header import BOOK
from rsjax.reading.book.position import Position
from rsjax.reading.book.positions import classify, infer_styles, read_positions
from rsjax.reading.book.sections import Holdings, read_holdings
from rsjax.reading.book.spots import figure_of, find_spots
from rsjax.reading.book.words import read_book_name
from rsjax.reading.date_spellings import Dates
from rsjax.reading.naming import Naming
from rsjax.reading.records import Table
from rsjax.reading.sources import fetch, load, prefix_of, prefixed

_TIMES = ("expiry", "maturity", "years", "days")


def read_book(source: Any, hints: Hints, known: Known) -> Book:
    """Read `Quotes`, a DataFrame or a file."""
    hints = hints.checked()
    if isinstance(source, Quotes):
        hints.refuse_expiry()
        return chains.from_quotes(source, hints, known)
    naming, source, notes = Naming(hints.columns, read_book_name), fetch(source), []
    with prefixed(prefix := prefix_of(source)):
        grid = load(source, hints.sheet, naming, BOOK)
        if (sides := chains.sides_of_chain(grid, hints.columns)) < 2:
            holdings = read_holdings(grid, naming, notes)
            positions = list(map(classify, holdings.table.records))
            if _have_expiries(positions, hints, bool(sides)):
                book = _read(source, holdings, positions, hints, known, bool(sides), notes)
                return book._replace(notes=[prefix + note for note in notes])
    return chains.from_quotes(chains.as_chain(source, hints, known), hints, known)


def _have_expiries(positions: list[Position], hints: Hints, is_chain: bool) -> bool:
    """Whether the book or the caller states them. Only a chain may go without, since its steps infer them."""
    options = [p for p in positions if p.is_option and (p.symbol or p.record.name("strike"))]
    if any(
        "expiry" in p.record.titles or any(map(p.record.name, _TIMES)) or (p.symbol and p.symbol.expiry)
        for p in options
    ):
        hints.refuse_expiry()
    elif is_chain:
        return False
    elif options and not hints.expiry:
        remedy = f"name one, or give {option('expiry')}"
        raise options[0].header.lacks(
            "expiry", f"no expiry is stated in a column that is recognised; {remedy}"
        )
    return True


def _read(
    source: Any,
    holdings: Holdings,
    positions: list[Position],
    hints: Hints,
    known: Known,
    is_chain: bool,
    notes: list[str],
) -> Book:
    table = holdings.table
    numbers, dates = _numbers(table, hints.decimal), Dates(table.date_texts, hints.day_first, notes)
    read_positions(positions, table, numbers, dates, hints)
    underlyings.assign(positions, known.tickers, notes)
    underlyings.check_ticker(positions, hints.ticker)
    sound, options = [p for p in positions if not p.fault], [p for p in positions if p.is_option]
    infer_styles(options, notes)
    if is_chain and options:
        contracts.rescale_strikes(options, notes)
    quantities.note_quantities(sound, hints.multiplier, notes)

    spots, day = find_spots(sound, known.spots, numbers, notes), known.date
    if is_chain and (
        None in spots.values() or not (hints.date or table.texts("date") or "date" in table.stated)
    ):
        # A chain's prices and trades may imply what it does not state.
        with suppress(ValueError):
            quotes = chains.as_chain(source, hints, known)
            spots, day = (
                {name: spot or float(quotes.spot) for name, spot in spots.items()},
                quotes.date or day,
            )
    now = clock.read_clock(positions, hints.date, day, dates, notes)
    clock.set_maturities(options, now, notes)
    return Book(**_columns(source, holdings, positions, numbers), spots=spots, date=now.day, notes=notes)


def _numbers(table: Table, decimal: str | None) -> Numbers:
    """The terms say most about the decimal mark, and other columns decide only if those do not."""
    texts = list(map(quantities.unsigned, table.texts("strike", "quantity", "maturity", "years", "spot")))
    if not marks_shown(texts):
        texts = [quantities.unsigned(cell) for record in table.records for cell in record.row.cells]
    return Numbers(texts, decimal, table.separator == ",")


def _columns(source: Any, holdings: Holdings, positions: list[Position], numbers: Numbers) -> dict[str, Any]:
    """The fields of `Book` that have an entry for each row."""
    if isinstance(source, File):
        frame, places = frame_of(positions, holdings.header, numbers), list(range(len(positions)))
    else:
        # The names are line 1. Rows that hold no position, such as totals, stay in a DataFrame.
        frame, places = source, [position.record.line - 2 for position in positions]
    faults = [holdings.fault_of(row + 2) for row in range(len(frame))]
    for place, position in zip(places, positions, strict=True):
        faults[place] = position.fault

    def column(values: Iterable[Any], blank: Any) -> np.ndarray:
        found = np.full(len(frame), blank, object if blank == "" else None)
        found[places] = [blank if p.fault or v is None else v for p, v in zip(positions, values, strict=True)]
        return found

    blanks = {"is_share": False, "is_call": False, "is_european": False, "underlying": ""}
    blanks |= {"strike": np.nan, "maturity": np.nan}
    has_quantity = "quantity" in holdings.header.columns or holdings.header.directions
    amounts = (position.quantity and position.quantity * position.multiplier for position in positions)
    return {name: column((getattr(p, name) for p in positions), blank) for name, blank in blanks.items()} | {
        "frame": frame,
        "faults": faults,
        "quantity": column(amounts, np.nan) if has_quantity else None,
        "mark": column((figure_of(position, "mark", numbers) for position in positions), np.nan),
        "worth": column((figure_of(position, "value", numbers) for position in positions), np.nan),
    }
