"""Recognise a book's header, and say what its columns hold."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from rsjax.inputs import numbers
from rsjax.inputs.rows import Row
from rsjax.reading.book.words import kind_among, read_direction
from rsjax.reading.header import RECAST, Header, best, named_fields, recognise, samples_of, sides_of
from rsjax.reading.naming import NAMED, Naming
from rsjax.reading.sources import Layout
from rsjax.reading.symbols import read_symbol
from rsjax.reading.vocabulary import Name, squash

# Shares, lots and cash may fill this many rows before the first option.
_LOOK_AHEAD = 400
_BESIDE_STRIKE = {"bid", "ask", "price", "mark", "kind", "expiry", "maturity", "years", "days", "quantity"}
_NAMING = {"symbol", "ticker"}
_CLASS = re.compile(
    r"(?<!account)(?:type|class|category)$|^(?:typ|kind|asset|product|putcall|callput|right)$"
)
_DIRECTION = re.compile(r"side|direction|action|trans|position|order|sign|typ|^(?:trade|kind|pos|ls|bs)$")
# Long and short are also the terms of a holding for tax.
_OF_TAX = re.compile("term|tax|period|gain")


@dataclass(frozen=True)
class BookHeader(Header):
    """Beside its fields, the columns of which each row may use several.

    Attributes:
        namers: Those that may name the contract or its underlying, the best first.
        classes: Those that may give its class of asset.
        directions: Those that say long or short.
        known: Those whose names mean something, whether or not it is needed.
        set_aside: The fields whose column the caller has named, or has said is not there.
    """

    namers: tuple[int, ...] = ()
    classes: tuple[int, ...] = ()
    directions: tuple[int, ...] = ()
    known: frozenset[int] = frozenset()
    set_aside: frozenset[str] = frozenset()

    @property
    def columns(self) -> dict[str, int]:
        """The column of each field."""
        return self.sides[0].columns

    @property
    def unused(self) -> list[int]:
        """The columns that have a name which means nothing to us."""
        used = {*self.known, *self.namers, *self.directions}
        return [column for column, cell in enumerate(self.row.cells) if cell and column not in used]


def is_header(rows: Sequence[Row], at: int, naming: Naming) -> bool:
    """Whether a row names a strike, or what is held with its quantity, or a column of option symbols."""
    fields = set(naming.fields(rows[at]).values())
    if "strike" in fields:
        return bool(fields & _BESIDE_STRIKE) or "side" in fields
    if not fields & {*_NAMING, "quantity"} or not _is_all_words(rows[at]):
        return False
    below = (cell for row in rows[at + 1 : at + 1 + _LOOK_AHEAD] for cell in row.cells)
    return bool(fields & _NAMING and "quantity" in fields) or any(map(read_symbol, below))


def starts_table(rows: Sequence[Row], at: int, naming: Naming, current: Row | None) -> bool:
    """`is_header`, where any other table's header ends the current one too, and a lone heading does not."""
    row = rows[at]
    if current and len(row.filled) < min(len(current.filled), 2):
        return False
    if is_header(rows, at, naming):
        return True
    fields = set(naming.fields(row).values())
    return (
        bool(current and fields & _NAMING) and len(fields) > 1 and len(row.filled) > 2 and _is_all_words(row)
    )


def _is_all_words(row: Row) -> bool:
    return not any(numbers.readings(cell) or read_symbol(cell) for cell in row.cells)


BOOK = Layout(
    is_header,
    "book",
    "positions",
    "type, strike, expiry, quantity (or maturity in years for expiry); or symbol, quantity",
    lambda fields: ["type" if "strike" in fields else "strike"],
)


def read_header(row: Row, body: Sequence[Row], naming: Naming) -> BookHeader:
    """The layout of the rows under a header."""
    keys, cells = [squash(cell) for cell in row.cells], [set(column) for column in samples_of(row, body)]
    written = {at: name for at, cell in enumerate(row.cells) if (name := naming.read(cell))}
    # Rows from all over the table, since options and shares often come in blocks.
    names = recognise(row, body[:: len(body) // _LOOK_AHEAD + 1], naming)
    known = frozenset(names.keys() | written.keys())

    # A column of symbols may hold only shares, so each row decides what its cell is.
    namers = {at: name for at, name in (names | written).items() if name.field in _NAMING}
    namers = {at: name for at, name in namers.items() if name.field == "symbol" or at in names}
    names = {
        at: name
        for at, name in names.items()
        if name.field not in ("bid", "ask", "price", "side", "symbol")
        and not (name.field == "ticker" and name.rank == RECAST)
        and not (name.field == "mark" and len(best(names, "mark")) > 1)
    }
    # Under "type" or "side" may stand the kind, the direction or the class of asset.
    kinds = [at for at, name in names.items() if name.field == "kind" and name.rank != NAMED]
    if any(any(map(kind_among, cells[at])) for at in kinds):
        names = {at: name for at, name in names.items() if at not in kinds or any(map(kind_among, cells[at]))}
    directions = _directions(keys, cells, names, naming)
    names = {at: name for at, name in names.items() if name.field != "quantity" or at not in directions}
    if len(best(names, "quantity")) > 1:
        raise ValueError(
            f"line {row.line}: the header has several quantity columns; keep one, and give each position "
            "a row of its own"
        )
    (side,) = sides_of(row, names, [None])
    order = sorted(namers, key=lambda at: (namers[at].field != "symbol", namers[at].rank))
    if order and namers[order[0]].field == "symbol":
        side.columns["symbol"] = order[0]
    classes = [at for at, key in enumerate(keys) if _CLASS.search(key) or at == side.columns.get("kind")]
    named = named_fields(written)
    return BookHeader(
        row, [side], named, tuple(order), tuple(classes), tuple(directions), known, naming.set_aside
    )


def _directions(keys: list[str], cells: list[set[str]], names: dict[int, Name], naming: Naming) -> list[int]:
    """The columns whose names and cells both suggest long and short, unless the caller has named one."""
    if "direction" in naming.set_aside:
        return best(names, "direction")

    def holds(at: int) -> bool:
        field = names[at].field if at in names else ""
        if field == "direction" or (keys[at] == "side" and cells[at] and cells[at] <= {"1", "+1", "-1", "2"}):
            return True
        if not _DIRECTION.search(keys[at]) or _OF_TAX.search(keys[at]):
            return False
        # Among other letters, B and S may be labels, or bonds and stocks.
        signs = {
            read_direction(cell) for cell in cells[at] if len(cell) > 1 or all(map(read_direction, cells[at]))
        }
        is_signs = "-1" in cells[at] and cells[at] <= {"1", "+1", "-1"} and at not in best(names, "quantity")
        return is_signs or -1 in signs or (1 in signs and keys[at] in ("side", "action", "position"))

    return [at for at in range(len(keys)) if holds(at)]
