"""`read_quotes`: the steps of reading a chain, in order."""

import datetime as dt
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from rsjax.inputs.files import PathLike
from rsjax.inputs.messages import option
from rsjax.inputs.numbers import Numbers
from rsjax.inputs.years import DAYS_PER_YEAR
from rsjax.market.quotes import Quotes, read_spot
from rsjax.reading.chain import prices
from rsjax.reading.chain.expiries import set_expiries
from rsjax.reading.chain.header import CHAIN
from rsjax.reading.chain.quote_date import choose_date, split_days
from rsjax.reading.chain.sense import check_sense, check_share
from rsjax.reading.chain.spot import check_one_underlying, find_spot
from rsjax.reading.chain.table import read_table
from rsjax.reading.contracts import Contract, rescale_strikes, set_adjusted
from rsjax.reading.date_spellings import Dates
from rsjax.reading.hints import FileHints
from rsjax.reading.naming import Naming
from rsjax.reading.sources import fetch, load, prefix_of, prefixed

if TYPE_CHECKING:
    import pandas as pd


class QuoteWarning(UserWarning):
    """In reading a chain or a book, something was inferred, left out, or found to contradict itself."""


def read_quotes(
    path: "PathLike | pd.DataFrame",
    *,
    spot: float | None = None,
    date: dt.date | str | None = None,
    expiry: dt.date | str | None = None,
    ticker: str | None = None,
    exercise: str | None = None,
    sheet: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str | None] | None = None,
) -> Quotes:
    """Read an option chain from a download, a workbook, a typed table or a DataFrame.

    The header is found, and columns are recognised by their names; calls and puts may be stacked or side
    by side. The keywords are needed only where the file is silent or ambiguous, and an error then names one.

    Args:
        path: A delimited text file or an .xlsx workbook, which may be compressed; a pandas DataFrame; or
            `"-"` for standard input.
        spot: The underlying's price, in the strikes' currency. It replaces the file's.
        date: The quote date, such as `"2024-01-19"`. It replaces the file's, or chooses among several;
            with a time of day, it chooses among one day's snapshots. A weekend rolls back to the Friday.
        expiry: The expiry date where the file has none. Otherwise it chooses one of the file's.
        ticker: The underlying to read, where the file holds several.
        exercise: `"american"` or `"european"`. By default what the file states or implies, else American.
        sheet: The name of the worksheet, where several hold quotes.
        day_first: Whether 01/02/2024 is the first of February, where the file does not show it.
        decimal: The decimal mark, `"."` or `","`, where the file does not show it.
        columns: The file's name for each field that is not recognised, or is taken from the wrong column,
            as in `{"price": "PX_LAST"}`. The fields are `type`, `strike`, `bid`, `ask`, `price`, `expiry`,
            `maturity`, `days`, `date`, `spot`, `symbol` and `ticker`, and `call_bid` and the like for one
            side. `None` says that the file has no such column.

    Returns:
        Every quote with a numeric bid and ask, in the file's order, with maturities in calendar days over
        365. A lone price column is both bid and ask. `select_quotes` filters them.

    Raises:
        ValueError: The file holds no chain, lacks something, is ambiguous, or has over 100 MB or a
            million rows.
        OSError: The file cannot be opened.

    Warns:
        QuoteWarning: For each thing that was inferred or left out, and when the prices contradict the
            spot, the strikes or each other.
    """
    hints = FileHints(date, expiry, ticker, exercise, sheet, day_first, decimal, columns)
    notes: list[str] = []
    file = _read(path, spot, hints, notes)
    quotes = file.chain(file.contracts, notes)
    for note in notes:
        warnings.warn(file.prefix + note, QuoteWarning, stacklevel=2)
    return quotes


class Unread(NamedTuple):
    """A chain that could not be read, its date if that is known, and why."""

    date: dt.date | None
    reason: str


def read_days(
    path: "PathLike | pd.DataFrame", spot: float | None = None, **keywords: Any
) -> list[Quotes | Unread]:
    """`read_quotes` for each quote date of a file, unless a `date` chooses one. A bad day spoils no other."""
    hints, notes = FileHints(**keywords), []
    file = _read(path, spot, hints, notes)
    with prefixed(file.prefix):
        days = {} if hints.date else split_days(file.contracts, file.dates, notes)
    found: list[Quotes | Unread] = []
    for day, contracts in days.items() if len(days) > 1 else [(next(iter(days), None), file.contracts)]:
        own: list[str] = []
        try:
            found.append(file.chain(contracts, own))
        except ValueError as error:
            found.append(Unread(day, str(error)))
        notes += [f"on {day}, {note}" if len(days) > 1 else note for note in own]
    for note in notes:
        warnings.warn(file.prefix + note, QuoteWarning, stacklevel=3)
    return found


class _File(NamedTuple):
    """A file's contracts, of any number of days, and the function that makes one chain of some of them."""

    prefix: str
    contracts: list[Contract]
    dates: Dates
    chain: Callable[[list[Contract], list[str]], Quotes]


def _read(path: "PathLike | pd.DataFrame", spot: float | None, hints: FileHints, notes: list[str]) -> _File:
    hints, given_spot = hints.checked(), None if spot is None else float(read_spot(spot))
    naming, source = Naming(hints.columns), fetch(path)
    prefix = prefix_of(source)
    with prefixed(prefix):
        grid = load(source, hints.sheet, naming, CHAIN)
        table, unread = read_table(grid, naming, notes)
        texts = table.texts("strike", "bid", "ask", "price", "spot")
        numbers = Numbers(texts, hints.decimal, grid.separator == ",")
        dates = Dates(table.date_texts, hints.day_first, notes)
        contracts = prices.read_contracts(table.records, numbers, notes)
        check_share(len(contracts), len(table.records) + unread, notes)
        contracts = prices.choose_ticker(contracts, hints.ticker, notes)
        rescale_strikes(contracts, notes)
        contracts = set_expiries(contracts, hints.expiry, prefix, dates, numbers, notes)
        prices.set_kinds(contracts, notes)

    def chain(contracts: list[Contract], notes: list[str]) -> Quotes:
        with prefixed(prefix):
            contracts, day = choose_date(contracts, hints.date, dates, notes)
            _set_maturities(contracts, day, notes)
            set_adjusted(contracts)
            prices.note_oddities(contracts, notes)
            spot = find_spot(contracts, given_spot, numbers, notes)
            check_sense(contracts, spot, notes)
            quotes = _to_quotes(
                contracts, spot, day, hints.exercise or prices.find_exercise(contracts, notes)
            )
            if quotes.exercise == "american":
                check_one_underlying(contracts, numbers, given_spot is not None, notes)
            return quotes

    return _File(prefix, contracts, dates, chain)


def _set_maturities(contracts: list[Contract], day: dt.date | None, notes: list[str]) -> None:
    dated = [(c, (c.expiry - day).days / DAYS_PER_YEAR) for c in contracts if c.expiry and day]
    if contracts[0].record.header.vendor.maturity_rules and all(c.maturity is not None for c, _ in dated):
        if any(abs((contract.maturity or 0) - years) > 0.5 / DAYS_PER_YEAR for contract, years in dated):
            notes.append("the maturities disagree with the expiry dates; the maturities are used")
        return
    for contract, years in dated:
        contract.maturity = years
    past = {contract.expiry for contract in contracts if contract.expiry and day and contract.expiry < day}
    if past:
        notes.append(
            f"the expiry {min(past)} is before the quote date, {day}; if that is wrong, give {option('date')}"
        )


def _to_quotes(contracts: list[Contract], spot: float, day: dt.date | None, exercise: str) -> Quotes:
    fields = ("strike", "maturity", "bid", "ask", "adjusted")
    columns: dict[str, Any] = {
        field: [getattr(contract, field) for contract in contracts] for field in fields
    }
    return Quotes(
        [contract.is_call for contract in contracts], spot=spot, date=day, exercise=exercise, **columns
    )
