"""The rows of a book's file as a DataFrame, in which numbers are numbers and text is as it was typed."""

import re
from collections import defaultdict
from typing import TYPE_CHECKING, Any

from rsjax.inputs.cells import unguarded
from rsjax.inputs.messages import AmbiguousError
from rsjax.inputs.numbers import Numbers, is_blank
from rsjax.inputs.rows import Row
from rsjax.inputs.workbooks import Spanned
from rsjax.reading.book.position import Position
from rsjax.reading.book.quantities import signed_number, unsigned
from rsjax.reading.book.words import read_book_name
from rsjax.reading.header import Header

if TYPE_CHECKING:
    import pandas as pd

# Not 007, +49 or 1e5, and not more digits than a float holds: those may be somebody's codes.
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9]\d{0,14})(?:[.,]\d+)*")
# The names of columns whose numbers are labels, and of those whose numbers are amounts.
_CODE = re.compile(
    r"(?i)acc(?:oun)?t|konto|portfolio|desk|book|(?:\b|_)(?:id|no|nr|ref)\b|code|number|version"
)
_AMOUNT = re.compile(
    r"(?i)price|cost|value|gain|p.?l|fee|comm|premium|change|vol|iv|delta|gamma|theta|vega|rho"
)


def frame_of(positions: list[Position], header: Header, numbers: Numbers) -> "pd.DataFrame":
    """A row for each position, under the names of its header."""
    import pandas as pd

    columns: dict[str, list[Any]] = defaultdict(lambda: [None] * len(positions))
    for at, position in enumerate(positions):
        for name, cell in _cells(position, numbers).items():
            columns[name][at] = cell
    if not positions:
        return pd.DataFrame(columns=_names(header.row, 0))
    named = {
        name: _as_numbers(name, cells, numbers)
        for name, cells in columns.items()
        if not name.startswith("Unnamed: ") or any(cell is not None for cell in cells)
    }
    return pd.DataFrame(named)


def _typed(row: Row) -> list[Any]:
    cells = (cell.value if isinstance(cell, Spanned) else cell for cell in row.raw or row.cells)
    return [unguarded(cell) or None if isinstance(cell, str) else cell for cell in cells]


def _names(header: Row, width: int) -> list[str]:
    """Distinct names for at least so many columns, as pandas would make them."""
    names = []
    for column, cell in enumerate(_typed(header) + [None] * (width - len(header.cells))):
        name = first = str(cell or "").strip() or f"Unnamed: {column}"
        for count in range(1, len(names) + 1):
            name = f"{first}.{count}" if name in names else name
        names.append(name)
    return names


def _cells(position: Position, numbers: Numbers) -> dict[str, Any]:
    """A row's cells by name, with its terms as they were understood."""
    import pandas as pd

    record = position.record
    cells, columns = _typed(record.row), record.header.sides[0].columns
    names = _names(record.header.row, len(cells))
    row = dict(zip(names, cells + [None] * (len(names) - len(cells)), strict=True))
    if position.fault:
        return row
    for field in columns.keys() & record.cells.keys() & {"strike", "quantity", "maturity", "years", "days"}:
        if (value := signed_number(record.cells[field], numbers, field)) is not None:
            row[names[columns[field]]] = _simplest(value)
    # What only a title has said gets a column, since titles are no rows.
    dated = next((names[columns[field]] for field in ("expiry", "maturity") if field in record.cells), None)
    if position.expiry and (isinstance(row.get(dated or ""), str) or "expiry" in record.cells):
        row[dated or ""] = pd.Timestamp(position.expiry)
    elif position.expiry and not position.symbol:
        row.setdefault("expiry", pd.Timestamp(position.expiry))
    if "kind" not in columns and not (position.symbol or position.is_share):
        row.setdefault("type", "call" if position.is_call else "put")
    return row


def _simplest(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _as_numbers(name: str, cells: list[Any], numbers: Numbers) -> list[Any]:
    """A column with its text as numbers, if all of it plainly is. A code such as 1.10 keeps every digit."""
    texts = {cell for cell in cells if isinstance(cell, str) and not is_blank(cell.strip())}
    if not texts or not all(_PLAIN_NUMBER.fullmatch(unsigned(text.strip())) for text in texts):
        return cells
    try:
        values = {text: signed_number(text.strip(), numbers, "") for text in texts}
    except AmbiguousError:
        return cells
    read = {text: _simplest(value) for text, value in values.items() if value is not None}
    decimals = {len(re.sub(r"^[^.,]*|.*(?=[.,])", "", unsigned(text.strip()))) for text in texts}
    is_amount = not _CODE.search(name) and (
        len(decimals) == 1 or read_book_name(name) or _AMOUNT.search(name)
    )
    if read != values or not (is_amount or all(str(value) == text.strip() for text, value in read.items())):
        return cells
    return [read.get(cell) if isinstance(cell, str) else cell for cell in cells]
