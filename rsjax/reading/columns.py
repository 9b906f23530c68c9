"""Recognise a header, and say which column holds which field."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from rsjax.inputs import numbers
from rsjax.inputs.tables import Row
from rsjax.reading import date_spellings
from rsjax.reading.naming import NAMED, Naming, describe, shown
from rsjax.reading.symbols import read_symbol
from rsjax.reading.vocabulary import BY_WORDS, Name, read_name, read_unit, squash

_LOOK_AHEAD = 20
_PER_SIDE = ("bid", "ask", "price", "kind")
_BESIDE_STRIKE = {*_PER_SIDE, "expiry", "maturity", "years", "days", "quantity"}
_PRICES = {"bid", "ask", "price"}
# The rank of a column that is known only by its cells, which comes after every name.
_BY_CELLS = 2 * BY_WORDS
# Prices in two currencies differ by less than this factor, mostly, and those in coins and in dollars by more.
_COIN_FACTOR = 200


class Side(NamedTuple):
    """Where one quote of each row stands. `is_call` is None unless the header says."""

    columns: dict[str, int]
    is_call: bool | None


@dataclass(frozen=True)
class Header:
    """A table's header: one side if calls and puts are stacked, and two if they share a row."""

    row: Row
    sides: list[Side]
    keys: list[str]
    named: frozenset[str]

    @property
    def fields(self) -> dict[int, str]:
        """The field of each column that is used."""
        return {column: field for side in self.sides for field, column in side.columns.items()}

    def lacks(self, field: str, problem: str) -> ValueError:
        """The refusal of a table in which a field was not found."""
        return ValueError(f"{problem}. {describe(self.row, self.fields, field)}")


def is_header(rows: Sequence[Row], at: int, naming: Naming) -> bool:
    """Whether a row names a price, and a strike or a column of option symbols. A book needs no price."""
    cells, is_book = rows[at].cells, naming.is_book
    fields = {name.field for cell in cells if (name := naming.read(cell))}
    if is_book and "strike" in fields:
        return bool(fields & _BESIDE_STRIKE) or sum(map(_names_side, cells)) == 2
    if is_book and fields & {"symbol", "ticker"} and not any(map(numbers.readings, cells)):
        # Shares and cash may come before the first option.
        return any(read_symbol(cell) for row in rows[at + 1 : at + 1 + _LOOK_AHEAD] for cell in row.cells)
    if "strike" in fields:
        return bool(fields & _PRICES) or sum(map(_names_side, cells)) == 2
    if not fields & _PRICES or (
        not fields & {"symbol", "ticker", "side"} and any(map(numbers.readings, cells))
    ):
        return False
    # The underlying's own block may have symbol, bid and ask too.
    return any(read_symbol(cell) for row in rows[at + 1 : at + 2] for cell in row.cells)


def _names_side(cell: str) -> bool:
    return (name := read_name(cell)) is not None and name.field == "side"


def lower_strikes(rows: list[Row], naming: Naming) -> list[Row]:
    """Where a line of "Calls, Strike, Puts" stands over the other names, move the strike down among them."""
    rows = list(rows)
    for at, (row, below) in enumerate(pairwise(rows)):
        if sum(map(bool, row.cells)) != 3 or sum(map(_names_side, row.cells)) != 2:
            continue
        column = next(column for column, cell in enumerate(row.cells) if cell and not _names_side(cell))
        fields = {name.field for cell in below.cells if (name := naming.read(cell))}
        if (name := naming.read(row.cells[column])) and name.field == "strike" and fields & _PRICES:
            rows[at] = Row(row.line, [cell for cell in row.cells if _names_side(cell)])
            if "strike" not in fields and below.cells[column : column + 1] == [""]:
                cells = [*below.cells[:column], row.cells[column], *below.cells[column + 1 :]]
                rows[at + 1] = Row(below.line, cells)
    return rows


def read_header(rows: Sequence[Row], at: int, naming: Naming) -> Header:
    """The layout under a row for which `is_header` holds."""
    row, is_book = rows[at], naming.is_book
    keys = [squash(cell) for cell in row.cells]
    below = rows[at + 1 : at + 1 + _LOOK_AHEAD]
    samples = [[text for other in below for text in other.cells[c : c + 1] if text] for c in range(len(keys))]
    names: dict[int, Name] = {}
    for column, cell in enumerate(row.cells):
        name = _by_content(naming.read(cell), keys[column], samples[column])
        if name and (name.rank == NAMED or naming.allows(name)):
            names[column] = name
    named = frozenset(name.field for name in names.values() if name.rank == NAMED)
    for column in _in_coins(row, names, samples) + _contract_labels(names, below):
        del names[column]
    if "biddate" in keys:  # Beside the time of the bid, "trade date" is that of the last trade.
        names = {
            column: name
            for column, name in names.items()
            if keys[column] != "tradedate" or name.rank == NAMED
        }

    fields = {name.field for name in names.values()}
    if is_book and ("quantity" in fields or len(fields & {"bid", "ask"}) < 2):
        # A book's prices play no part, so two of them do not make two sides.
        names = {column: name for column, name in names.items() if name.field not in ("bid", "ask", "price")}
        if len(_best(names, "quantity")) > 1:
            raise ValueError(
                f"line {row.line}: the header has several quantity columns; keep one, and give each position "
                "a row of its own"
            )
        return Header(row, [Side(_columns(row, names, 1, 0, None), None)], keys, named)
    if len(fields & {"bid", "ask"}) == 1 or not fields & {"bid", "price"}:
        missing = " or ".join(sorted({"bid", "ask"} - fields, reverse=True))
        known = {column: name.field for column, name in names.items()}
        raise ValueError(
            f"the header has no {missing} column; it needs a bid and an ask, or just a price. "
            + describe(row, known, missing if " " not in missing else "price")
        )
    if "bid" in fields:
        names = {column: name for column, name in names.items() if name.field != "price"}
    leads = _best(names, "bid" if "bid" in fields else "price")
    labels = _side_labels(names, leads, keys)
    sides = [Side(_columns(row, names, len(leads), side, label), label) for side, label in enumerate(labels)]
    return Header(row, sides, keys, named)


def _by_content(name: Name | None, key: str, sample: list[str]) -> Name | None:
    """Settle the names that sources use for different things, such as "symbol" and "underlying"."""
    if name is None:
        is_symbols = 2 * sum(read_symbol(text) is not None for text in sample) > len(sample)
        return Name("symbol", _BY_CELLS, None) if is_symbols else None
    if name.rank == NAMED:
        return name
    if name.rank >= BY_WORDS and name.field in ("spot", "date", "traded", "expiry"):
        return (
            name
            if any(map(numbers.readings if name.field == "spot" else date_spellings.readings, sample))
            else None
        )
    if name.field not in ("symbol", "ticker", "side"):
        return name
    if any(map(read_symbol, sample)):
        return name._replace(field="symbol", rank=name.rank if name.field == "symbol" else 50)
    numeric = any(map(numbers.readings, sample))
    if name.field == "side":
        return name._replace(field="price", rank=50) if numeric else name
    if key in ("underlying", "stock") and numeric:
        return name._replace(field="spot", rank=50)
    if key == "symbol" and name.is_call is None and len(set(sample)) <= len(sample) // 2 + 1:
        return name._replace(field="ticker", rank=50)
    return name if name.field == "ticker" else None


def _in_coins(row: Row, names: dict[int, Name], samples: list[list[str]]) -> list[int]:
    """The columns of prices in coins that have the same prices in a currency beside them."""

    def size(column: int) -> float:
        return sum(min(numbers.readings(text).values(), default=0) for text in samples[column])

    prices = [column for column, name in names.items() if name.field in _PRICES and name.rank != NAMED]
    units = {column: read_unit(row.cells[column]) for column in prices}
    found = []
    for column in prices:
        rivals = [c for c in prices if units[c] == "currency" and names[c].field == names[column].field]
        is_small = rivals and min(map(size, rivals)) > _COIN_FACTOR * size(column)
        if rivals and (units[column] == "coin" or (is_small and not units[column])):
            found.append(column)
    return found


def _contract_labels(names: dict[int, Name], below: Sequence[Row]) -> list[int]:
    """The columns named "ticker" that hold no underlying but a label with each row's strike in it."""
    found = []
    for column in _best(names, "ticker"):
        pairs = {
            (row.cells[column], row.cells[strike].partition(".")[0])
            for strike in _best(names, "strike")[:1]
            for row in below
            if len(row.cells) > max(column, strike)
            and row.cells[column]
            and numbers.readings(row.cells[strike])
        }
        if names[column].rank != NAMED and len(pairs) > 1 and all(strike in label for label, strike in pairs):
            found.append(column)
    return found


def _best(names: dict[int, Name], field: str) -> list[int]:
    """The columns with the best name for a field, for each side that is named."""
    mine = {column: name for column, name in names.items() if name.field == field}
    if field in _PER_SIDE and any(name.is_call is not None for name in mine.values()):
        # Beside "call bid", a plain "bid" is the underlying's.
        mine = {column: name for column, name in mine.items() if name.is_call is not None}
    return [
        column
        for column, name in mine.items()
        if name.rank == min(other.rank for other in mine.values() if other.is_call == name.is_call)
    ]


def _side_labels(names: dict[int, Name], leads: list[int], keys: list[str]) -> list[bool | None]:
    """For each side, whether it holds the calls, as far as the columns' names say."""
    own = [names[column].is_call for column in leads]
    if len(leads) == 1:
        # A stacked block may have its label in the corner of its header.
        corner = (
            {"calls": True, "puts": False}.get(keys[0]) if len({"calls", "puts"} & set(keys)) == 1 else None
        )
        return [corner] if own == [None] and not _best(names, "kind") else own
    markers = [name.is_call for name in names.values() if name.field in ("side", "symbol")]
    for labels in (own, markers):
        if list(dict.fromkeys(labels)) in ([True, False], [False, True]):
            return list(dict.fromkeys(labels))
    return [None, None]


def _columns(row: Row, names: dict[int, Name], sides: int, side: int, label: bool | None) -> dict[str, int]:
    columns = {}
    for field in dict.fromkeys(name.field for name in names.values()):
        found = _best(names, field)
        named = [column for column in found if label is not None and names[column].is_call == label]
        if len(named) == 1 and len(found) <= sides:
            columns[field] = named[0]
        elif len(found) == sides:
            columns[field] = found[side]
        elif field in _PER_SIDE or (field in ("strike", "expiry", "maturity") and len(found) > sides):
            raise _misfit(row, names, field, sides)
        else:
            columns[field] = found[0]
    return columns


def _misfit(row: Row, names: dict[int, Name], field: str, sides: int) -> ValueError:
    """The refusal of a header that has too many columns of a field, or too few for two sides."""
    if len(_best(names, field)) < sides:  # The cause is rather the second bid or price.
        field = "bid" if _best(names, "bid") else "price"
    cells = [row.cells[column] for column in _best(names, field)]
    known = {column: name.field for column, name in names.items()}
    return ValueError(
        f"the {field} columns {shown(cells)} do not fit the other columns; there must be one of each, or one "
        f"for the calls and one for the puts. {describe(row, known, field, cells[-1])}"
    )
