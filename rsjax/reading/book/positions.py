"""Read each row of a book: whether it holds shares or an option, and that option's terms."""

import math
import re
from collections.abc import Sequence

from rsjax.inputs import checks
from rsjax.inputs.messages import AmbiguousError
from rsjax.inputs.numbers import Numbers, readings
from rsjax.reading import contracts, expiries
from rsjax.reading.book import quantities
from rsjax.reading.book.book import Hints
from rsjax.reading.book.position import Position, RowError
from rsjax.reading.book.words import kind_among, read_asset
from rsjax.reading.date_spellings import Dates, find_dates, find_months
from rsjax.reading.records import Record, Table
from rsjax.reading.symbols import read_symbol
from rsjax.reading.vocabulary import read_style

# What is left of an option's name that could not be read: a kind, or a long run of digits.
_OF_OPTION = re.compile(r"(?i)\b(?:call|put)\b.*\d|\d.*\b(?:call|put)\b|\d{5}[CP]\d")


def classify(record: Record) -> Position:
    """A position that knows only its class of asset."""
    position = Position(record, contracts.symbol_of(record), 0.0, 0.0, 0.0)
    header, cells, symbol = position.header, record.cells, position.symbol
    assets = {read_asset(record.row.cell(column)) for column in header.classes}
    names = [record.row.cell(column) for column in header.namers]
    position.is_on_futures = (
        "futures" in assets
        or position.market == "futures"
        or (cells.get("ticker") or cells.get("symbol") or cells.get("group", "")).startswith(("/", "./"))
    )
    position.size = next((found.size for name in names if (found := read_symbol(name)) and found.size), "")
    if symbol or kind_among(cells.get("kind", "")) or "letter" in cells:
        return position
    # Some exports give shares a strike of 0, and others an expiry that is no date.
    has_terms = any(readings(cells.get("strike", "")).values())
    is_dated = any(find_dates(cells.get("expiry", ""))) and "shares" not in assets
    if has_terms or (is_dated and "strike" in header.columns and not assets - {""}):
        return position
    name = next(filter(None, names), "")
    is_other = position.is_on_futures or assets & {"something else", "options"}
    if is_other or ("shares" not in assets and any(map(_is_like_option, names))):
        position.fault = f"{name or 'it'!r:.60} is neither shares nor an option that can be read"
    elif "shares" in assets or (name and not is_dated and readings(cells.get("strike", "0"))):
        position.is_share = True
    return position


def _is_like_option(name: str) -> bool:
    return bool(_OF_OPTION.search(name) or any(find_dates(name)) or find_months(name))


def read_positions(
    positions: Sequence[Position], table: Table, numbers: Numbers, dates: Dates, hints: Hints
) -> None:
    """Fill them in. What is wrong with the book as a whole raises, and the rest are faults."""
    expiries.check_unit(table.records)
    signed, errors = quantities.is_signed(table.records), []
    readable = [position for position in positions if not position.fault]
    for position in readable:
        try:
            _check_width(position.record, table.separator)
            if not position.is_share:
                position.expiry = hints.expiry
                _set_terms(position, numbers, dates)
                _set_style(position, hints.exercise)
            quantities.set_quantity(position, numbers, signed)
            if position.quantity is not None:
                quantities.set_multiplier(position, numbers, hints.multiplier)
        except AmbiguousError:
            raise
        except RowError as error:
            position.fault = str(error)
        except ValueError as error:
            errors += [] if position.is_share else [error]
            problem = str(error).partition(". The header on line")[0]
            position.fault = re.sub(r"^line \d+: |; [^;]*$", "", problem)
    # If every option fails in the same way, the cause lies in a column.
    faults = [tuple(position.fault.split()[:2]) for position in readable if not position.is_share]
    if (
        len(errors) == len(faults)
        and len(set(faults)) == 1
        and (len(errors) > 1 or faults[0] == ("no", "strike"))
    ):
        raise errors[0]
    options = [position for position in readable if position.is_option]
    for position, is_adjusted in zip(options, contracts.are_adjusted(options), strict=True):
        position.adjusted = (is_adjusted or "/" in position.size) and not position.is_on_futures


def _check_width(record: Record, separator: str) -> None:
    cells, width = record.row.cells, len(record.header.row.cells)
    if separator and (any(cells[width:]) or (separator == " " and len(cells) != width)):
        raise ValueError(
            f"line {record.line}: the row has {len(cells)} cells, but its header has {width}; put quotation "
            "marks round any cell that holds the separator"
        )


def _set_terms(position: Position, numbers: Numbers, dates: Dates) -> None:
    record, symbol = position.record, position.symbol
    where, text = f"line {record.line}: the", record.cells.get("strike", "")
    if not (symbol or record.name("strike")):
        if record.name("kind") and "kind" in record.cells:
            raise record.header.lacks("strike", "no strike column is recognised")
        raise RowError("the row names no option and no shares")
    position.is_call = contracts.stated_kind(position)
    strike = numbers.read(text, f"{where} strike") if text or not symbol else symbol.strike
    if strike is None or not checks.STRIKE.holds(strike):
        raise ValueError(f"{where} strike is {text!r:.40}; give a number above 0")
    if symbol:
        _check_strike(position, strike, bool(text))
    position.strike, position.ask = strike, min(readings(record.cells.get("ask", "")).values(), default=0.0)
    expiries.set_stated(position, None, dates, numbers)
    if position.expiry is None and position.maturity is None:
        raise ValueError(f"{where} expiry is missing; give a date, or a maturity in years")


def _check_strike(position: Position, strike: float, has_column: bool) -> None:
    symbol, text = position.symbol, position.record.cells["symbol"]
    assert symbol is not None
    meant = [symbol.strike, symbol.strike / 1000] if symbol.may_be_thousandths else [symbol.strike]
    if len(meant) > 1 and not has_column:
        raise RowError(f"the strike in {text!r:.40} could be {meant[0]:g} or {meant[1]:g}")
    units = (1, position.header.vendor.strike_unit)
    # The symbols of options on futures have units of their own.
    if not (position.is_on_futures or any(math.isclose(strike, k * unit) for k in meant for unit in units)):
        raise RowError(f"the strike is {strike:g}, but that of {text!r:.40} is {symbol.strike:g}")


def _set_style(position: Position, given: str | None) -> None:
    if text := given or position.record.cells.get("exercise"):
        if (style := read_style(text)) is None:
            raise ValueError(
                f"line {position.record.line}: the exercise style is {text!r:.40}; write american or european"
            )
        position.is_european = style == "european"


def infer_styles(options: Sequence[Position], notes: list[str]) -> None:
    """Give those that state no style the one of their underlying."""
    styles = {}
    for position in options:
        if position.is_european is None:
            if (ticker := position.listed_on) not in styles:
                styles[ticker] = contracts.implied_exercise(position, ticker, notes)
            position.is_european = styles[ticker] == "european"
