"""Read each row of a book: the terms of its option, its exercise style and its signed quantity."""

import datetime as dt
import re
from dataclasses import dataclass

from rsjax.inputs import checks
from rsjax.inputs.messages import AmbiguousError
from rsjax.inputs.numbers import Exact, Numbers, readings
from rsjax.reading import contracts, expiries
from rsjax.reading.date_spellings import Dates
from rsjax.reading.table import Record
from rsjax.reading.vocabulary import DIRECTION_NAMES, read_direction, read_style

# Accountants write a negative number in brackets, and some programs put its sign last.
_NEGATIVE = re.compile(r"[^\d(+-]{0,4}\( ?([^+-]+?) ?\)|([^+-]+?) ?[-−]")


@dataclass
class Position(contracts.Contract):
    """A row of a book. If it has a `fault`, the rest may be unread."""

    quantity: float | None = None
    multiplier: float = 1.0
    is_european: bool | None = None
    fault: str = ""

    @property
    def expiry_day(self) -> int:
        """The ordinal of its expiry date, or 0."""
        return self.expiry.toordinal() if self.expiry else 0


def unsigned(text: str) -> str:
    """A number without the brackets, or the last sign, that make it negative."""
    match = None if isinstance(text, Exact) else _NEGATIVE.fullmatch(text)
    return match[1] or match[2] if match else text


def signed_number(text: str, numbers: Numbers, where: str) -> float | None:
    """The value of a cell that may be negative as accountants write it, or None if it is no number."""
    value = numbers.read(bare := unsigned(text), where)
    return value if value is None or bare == text else -value


def read_positions(
    records: list[Record],
    numbers: Numbers,
    dates: Dates,
    separator: str,
    style: str | None,
    expiry: dt.date | None,
    notes: list[str],
) -> list[Position]:
    """A position for each record. What is wrong with the book as a whole raises, and the rest are faults."""
    expiries.check_unit(records)
    directions, positions, errors = _direction_columns(records), [], []
    for record in records:
        position = Position(record, contracts.symbol_of(record), 0.0, 0.0, 0.0)
        position.expiry = expiry
        positions.append(position)
        try:
            _check_width(record, separator)
            _set_terms(position, numbers, dates)
            _set_style(position, style)
            _set_quantity(position, numbers, directions.get(record.header.row.line))
        except AmbiguousError:
            raise
        except ValueError as error:
            errors.append(error)
            problem = str(error).partition(". The header on line")[0]
            position.fault = re.sub(r"^line \d+: |; [^;]*$", "", problem)
    # If every row fails in the same way, the cause lies in a column.
    if len(errors) == len(records) > 1 and len({tuple(p.fault.split()[:2]) for p in positions}) == 1:
        raise errors[0]
    sound = [position for position in positions if not position.fault]
    if unstated := [position for position in sound if position.is_european is None]:
        _infer_styles(unstated, notes)
    if sound and any(position.ask for position in sound):
        contracts.rescale_strikes(sound, notes)
    if any(position.multiplier != 1 for position in sound):
        notes.append(f"the quantities are multiplied by the column {sound[0].record.name('size')!r}")
    if sound and sound[0].record.name("quantity") == "amount":
        notes.append("the column 'amount' is read as a number of options; rename it if it holds money")
    return positions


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
    position.is_call = contracts.stated_kind(position)
    strike = numbers.read(text, f"{where} strike") if text or not symbol else symbol.strike
    if strike is None or not checks.STRIKE.holds(strike):
        raise ValueError(f"{where} strike is {text!r:.40}; give a number above 0")
    position.strike, position.ask = strike, min(readings(record.cells.get("ask", "")).values(), default=0.0)
    expiries.set_stated(position, None, dates, numbers)
    if position.expiry is None and position.maturity is None:
        raise ValueError(f"{where} expiry is missing; give a date, or a maturity in years")


def _set_style(position: Position, given: str | None) -> None:
    if text := given or position.record.cells.get("exercise"):
        if (style := read_style(text)) is None:
            raise ValueError(
                f"line {position.record.line}: the exercise style is {text!r:.40}; write american or european"
            )
        position.is_european = style == "european"


def _infer_styles(positions: list[Position], notes: list[str]) -> None:
    styles = {}
    for position in positions:
        if position.ticker not in styles:
            styles[position.ticker] = contracts.find_exercise([position], notes)
        position.is_european = styles[position.ticker] == "european"


def _direction_columns(records: list[Record]) -> dict[int, int]:
    """By the line of each header, its column that says long or short, or buy or sell."""
    return {
        record.header.row.line: column
        for record in records
        for column, (name, cell) in enumerate(zip(record.header.keys, record.row.cells, strict=False))
        if name in DIRECTION_NAMES and read_direction(cell)
    }


def _set_quantity(position: Position, numbers: Numbers, direction: int | None) -> None:
    record = position.record
    where, text = f"line {record.line}: the", record.cells.get("quantity", "")
    if record.header.sides[0].columns.get("quantity") not in (None, direction):
        position.quantity = signed_number(text, numbers, f"{where} quantity")
        if position.quantity is None:
            raise ValueError(f"{where} quantity is {text!r:.40}; give a number, negative if it is short")
    if direction is not None:
        word, quantity = "".join(record.row.cells[direction : direction + 1]), position.quantity
        sign, quantity = read_direction(word), 1.0 if quantity is None else quantity
        if not sign or (sign > 0 > quantity):
            raise ValueError(
                f"{where} side is {word!r:.40}, with the quantity {quantity:g}; write long or short"
            )
        position.quantity = sign * abs(quantity)
    if position.quantity is not None and record.name("size"):
        text = record.cells.get("size", "")
        multiplier = 100.0 if text.upper() == "REGULAR" else numbers.read(text, f"{where} multiplier")
        if multiplier is None or multiplier <= 0:
            raise ValueError(f"{where} multiplier is {text!r:.40}; give the shares per contract")
        position.multiplier = multiplier
