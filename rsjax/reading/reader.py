"""`read_quotes`: the steps of reading a chain, in order."""

import datetime as dt
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from rsjax.inputs.files import PathLike
from rsjax.inputs.messages import option
from rsjax.inputs.numbers import Numbers
from rsjax.inputs.years import DAYS_PER_YEAR
from rsjax.market.quotes import Quotes, read_exercise, read_spot
from rsjax.reading import contracts as terms
from rsjax.reading.date_spellings import Dates, read_argument
from rsjax.reading.expiries import set_expiries
from rsjax.reading.naming import Naming
from rsjax.reading.quote_date import choose_date, split_days
from rsjax.reading.sense import check_sense, check_share
from rsjax.reading.sources import File, fetch, load
from rsjax.reading.spot import find_spot
from rsjax.reading.table import read_table

if TYPE_CHECKING:
    import pandas as pd

_OWN_COLUMNS = {"kind", "strike", "maturity", "mid", "adjusted", "spot", "exercise"}


class QuoteWarning(UserWarning):
    """`read_quotes` or `risk` inferred something, left rows out, or found that a file contradicts itself."""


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
        path: A delimited text file, an .xlsx workbook, a pandas DataFrame, or `"-"` for standard input.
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
    hints = _Hints(spot, date, expiry, ticker, exercise, sheet, day_first, decimal, columns)
    notes: list[str] = []
    file = _read(path, hints, notes)
    quotes = file.chain(file.contracts, notes)
    for note in notes:
        warnings.warn(file.prefix + note, QuoteWarning, stacklevel=2)
    return quotes


class Unread(NamedTuple):
    """A chain that could not be read, its date if that is known, and why."""

    date: dt.date | None
    reason: str


def read_days(path: "PathLike | pd.DataFrame", **keywords: Any) -> list[Quotes | Unread]:
    """`read_quotes` for each quote date of a file, unless a `date` chooses one. A bad day spoils no other."""
    hints, notes = _Hints(**keywords), []
    file = _read(path, hints, notes)
    with _prefixed(file.prefix):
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


class _Hints(NamedTuple):
    """The keywords of `read_quotes`."""

    spot: float | None = None
    date: dt.date | str | None = None
    expiry: dt.date | str | None = None
    ticker: str | None = None
    exercise: str | None = None
    sheet: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    columns: Mapping[str, str | None] | None = None


class _File(NamedTuple):
    """A file's contracts, of any number of days, and the function that makes one chain of some of them."""

    prefix: str
    contracts: list[terms.Contract]
    dates: Dates
    chain: Callable[[list[terms.Contract], list[str]], Quotes]


def _read(path: "PathLike | pd.DataFrame", hints: _Hints, notes: list[str]) -> _File:
    check_spelling(hints.day_first, hints.decimal)
    given_spot = None if hints.spot is None else float(read_spot(hints.spot))
    exercise = None if hints.exercise is None else read_exercise(hints.exercise)
    moment = read_argument("date", hints.date, hints.day_first)
    expires = read_argument("expiry", hints.expiry, hints.day_first)
    naming, source = Naming(hints.columns), fetch(path)
    name = source.name if isinstance(source, File) else ""
    prefix = f"{name}: " if name else ""
    with _prefixed(prefix):
        grid = load(source, hints.sheet, naming)
        table = read_table(grid, notes)
        texts = table.texts("strike", "bid", "ask", "price", "spot")
        numbers = Numbers(texts, hints.decimal, grid.separator == ",")
        dates = Dates(table.date_texts, hints.day_first, notes)
        contracts = terms.read_contracts(table.records, numbers, notes)
        check_share(len(contracts), len(table.records) + table.unread, notes)
        contracts = terms.choose_ticker(contracts, hints.ticker, notes)
        terms.rescale_strikes(contracts, notes)
        contracts = set_expiries(contracts, expires and expires.date(), name, dates, numbers, notes)
        terms.set_kinds(contracts, notes)

    def chain(contracts: list[terms.Contract], notes: list[str]) -> Quotes:
        with _prefixed(prefix):
            contracts, day = choose_date(contracts, moment, dates, notes)
            _set_maturities(contracts, day, notes)
            terms.set_adjusted(contracts)
            terms.note_oddities(contracts, notes)
            spot = find_spot(contracts, given_spot, numbers, notes)
            check_sense(contracts, spot, notes)
            return _to_quotes(contracts, spot, day, exercise or terms.find_exercise(contracts, notes))

    return _File(prefix, contracts, dates, chain)


@contextmanager
def _prefixed(prefix: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{prefix}{error}") from None


def check_spelling(day_first: Any, decimal: Any) -> None:
    """Raise unless what the caller says of a file's dates and numbers is valid, or is None."""
    if day_first is not None and not isinstance(day_first, bool):
        raise ValueError(f"day_first is {day_first!r:.80}; give True or False")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal is {decimal!r:.80}; give '.' or ','")


def _set_maturities(contracts: list[terms.Contract], day: dt.date | None, notes: list[str]) -> None:
    dated = [(c, (c.expiry - day).days / DAYS_PER_YEAR) for c in contracts if c.expiry and day]
    # In what `Quotes.to_frame` gives, the expiry is only a label, and programs change the maturity.
    if set(contracts[0].record.header.keys) >= _OWN_COLUMNS and all(c.maturity is not None for c, _ in dated):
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


def _to_quotes(contracts: list[terms.Contract], spot: float, day: dt.date | None, exercise: str) -> Quotes:
    fields = ("strike", "maturity", "bid", "ask", "adjusted")
    columns: dict[str, Any] = {
        field: [getattr(contract, field) for contract in contracts] for field in fields
    }
    return Quotes(
        [contract.is_call for contract in contracts], spot=spot, date=day, exercise=exercise, **columns
    )
