"""Recognise a header, and say which column holds which field."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rsjax.inputs import numbers
from rsjax.market.reading.rows import Row
from rsjax.market.reading.symbols import read_symbol
from rsjax.market.reading.vocabulary import Name, read_name, squash

_LOOK_AHEAD = 20
_PER_SIDE = ("bid", "ask", "price", "kind")
_BESIDE_STRIKE = {*_PER_SIDE, "expiry", "maturity", "years", "days", "quantity"}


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


def is_header(rows: Sequence[Row], at: int, is_book: bool = False) -> bool:
    """Whether a row names a price, and a strike or a column of option symbols. A book needs no price."""
    cells = rows[at].cells
    fields = {name.field for cell in cells if cell[:1] not in "0123456789" and (name := read_name(cell))}
    if is_book and "strike" in fields:
        return bool(fields & _BESIDE_STRIKE) or sum(map(_names_side, cells)) == 2
    if is_book and fields & {"symbol", "ticker"} and not any(map(numbers.readings, cells)):
        # Shares and cash may come before the first option.
        return any(read_symbol(cell) for row in rows[at + 1 : at + 1 + _LOOK_AHEAD] for cell in row.cells)
    if "strike" in fields:
        return bool(fields & {"bid", "ask", "price"}) or sum(map(_names_side, cells)) == 2
    if not (fields & {"bid", "ask", "price"} and fields & {"symbol", "ticker", "side"}):
        return False
    # The underlying's own block may have symbol, bid and ask too.
    return any(read_symbol(cell) for row in rows[at + 1 : at + 2] for cell in row.cells)


def _names_side(cell: str) -> bool:
    return (name := read_name(cell)) is not None and name.field == "side"


def read_header(rows: Sequence[Row], at: int, is_book: bool = False) -> Header:
    """The layout under a row for which `is_header` holds."""
    row = rows[at]
    keys = [squash(cell) for cell in row.cells]
    below = rows[at + 1 : at + 1 + _LOOK_AHEAD]
    names: dict[int, Name] = {}
    for column, cell in enumerate(row.cells):
        sample = [text for other in below for text in other.cells[column : column + 1] if text]
        if (name := read_name(cell)) and (name := _by_content(name, keys[column], sample)):
            names[column] = name
    if "biddate" in keys:  # Beside the time of the bid, "trade date" is that of the last trade.
        names = {column: name for column, name in names.items() if keys[column] != "tradedate"}

    fields = {name.field for name in names.values()}
    if is_book and ("quantity" in fields or len(fields & {"bid", "ask"}) < 2):
        # A book's prices play no part, so two of them do not make two sides.
        names = {column: name for column, name in names.items() if name.field not in ("bid", "ask", "price")}
        if len(_best(names, "quantity")) > 1:
            raise ValueError(
                f"line {row.line}: the header has several quantity columns; keep one, and give each position "
                "a row of its own"
            )
        return Header(row, [Side(_columns(row, names, 1, 0, None), None)], keys)
    if len(fields & {"bid", "ask"}) == 1 or not fields & {"bid", "price"}:
        missing = " or ".join(sorted({"bid", "ask"} - fields, reverse=True))
        raise ValueError(
            f"line {row.line}: the header has no {missing} column; name them bid and ask, or just price"
        )
    if "bid" in fields:
        names = {column: name for column, name in names.items() if name.field != "price"}
    leads = _best(names, "bid" if "bid" in fields else "price")
    if len(leads) == 1:
        labels = [names[leads[0]].is_call]
    else:
        labels = _side_labels(names, leads, rows[at - 1].cells if at else [])
    sides = [Side(_columns(row, names, len(leads), side, label), label) for side, label in enumerate(labels)]
    return Header(row, sides, keys)


def _by_content(name: Name, key: str, sample: list[str]) -> Name | None:
    """Settle the names that sources use for different things, such as "symbol" and "underlying"."""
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


def _side_labels(names: dict[int, Name], leads: list[int], above: list[str]) -> list[bool | None]:
    """Which side holds the calls, by the columns' names or by a banner over them."""
    banner = [word.lower() == "call" for word in re.findall(r"(?i)\b(call|put)s?\b", " | ".join(above))]
    if re.search(r"(?i)calls?\s*(and|&|/|,)\s*puts?|puts?\s*(and|&|/|,)\s*calls?", " | ".join(above)):
        banner = []  # A phrase in a title says nothing of the order.
    markers = [name.is_call for name in names.values() if name.field in ("side", "symbol")]
    for labels in ([names[column].is_call for column in leads], markers, banner):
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
            raise ValueError(
                f"line {row.line}: the header's {len(found)} {field} column(s) do not fit its other columns; "
                "keep one of each, or one for the calls and one for the puts"
            )
        else:
            columns[field] = found[0]
    return columns
