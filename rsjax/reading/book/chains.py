"""A chain as a book of one option each."""

from contextlib import suppress
from typing import Any

import numpy as np

from rsjax.inputs.messages import option
from rsjax.inputs.tables import Grid
from rsjax.inputs.years import years_less
from rsjax.market.quotes import Quotes
from rsjax.reading.book.book import Book, Hints, Known
from rsjax.reading.book.underlyings import ADJUSTED
from rsjax.reading.book.words import read_book_name
from rsjax.reading.chain.header import is_header, lower_strikes, read_header
from rsjax.reading.chain.reader import read_quotes
from rsjax.reading.naming import Naming

# A chain's header is among this many rows.
_TOP = 500


def sides_of_chain(grid: Grid, columns: Any) -> int:
    """0 for a book. Bids and asks without quantities make a chain, whose calls and puts may share a row."""
    with suppress(ValueError):
        naming, books = Naming(columns), Naming(columns, read_book_name)
        rows = lower_strikes(grid.rows[:_TOP], naming)
        for at, row in enumerate(rows):
            fields = set(books.fields(row).values())
            if {"bid", "ask"} <= fields and "quantity" not in fields and is_header(rows, at, naming):
                return len(read_header(rows, at, naming).sides)
    return 0


def as_chain(source: Any, hints: Hints, known: Known) -> Quotes:
    """Read by the steps of a chain, which infer more. The caller's date is that of the valuation."""
    keywords = {name: value for name, value in vars(hints).items() if name not in ("date", "multiplier")}
    return read_quotes(source, spot=next(iter(known.spots.values()), None), **keywords)


def from_quotes(quotes: Quotes, hints: Hints, known: Known) -> Book:
    """A row for each quote, with whole days to expiry."""
    if len(known.tickers) > 1:
        raise ValueError(f"a chain is on one underlying; give one model, or choose with {option('ticker')}")
    maturity, size, ticker = np.asarray(quotes.maturity), len(quotes), "".join(known.tickers)
    today = hints.date.date() if hints.date else quotes.date
    if today and quotes.date and today != quotes.date:
        maturity = years_less(maturity, (today - quotes.date).days)
    return Book(
        quotes.to_frame(),
        np.zeros(size, bool),
        np.asarray(quotes.is_call),
        np.full(size, (hints.exercise or quotes.exercise) == "european"),
        np.asarray(quotes.strike),
        maturity,
        None,
        np.full(size, ticker, object),
        [ADJUSTED * bool(is_adjusted) for is_adjusted in np.asarray(quotes.adjusted)],
        np.full(size, np.nan),
        np.full(size, np.nan),
        {ticker: known.spots.get(ticker) or known.spots.get("") or float(quotes.spot)},
        today or known.date,
        [],
    )
