"""Recognise a chain's header, and tell its calls' columns from its puts'."""

from collections.abc import Sequence
from itertools import pairwise

from rsjax.inputs import numbers
from rsjax.inputs.rows import Row
from rsjax.reading.header import Header, best, named_fields, recognise, samples_of, sides_of
from rsjax.reading.naming import NAMED, Naming, describe
from rsjax.reading.sources import Layout
from rsjax.reading.symbols import read_symbol
from rsjax.reading.vocabulary import Name, read_name, read_unit, squash

_LOOK_AHEAD = 20
_PRICES = {"bid", "ask", "price"}
# Prices in two currencies differ by less than this factor, mostly, and those in coins and in dollars by more.
_COIN_FACTOR = 200


def is_header(rows: Sequence[Row], at: int, naming: Naming) -> bool:
    """Whether a row names a price, and a strike or a column of option symbols."""
    cells, fields = rows[at].cells, set(naming.fields(rows[at]).values())
    if "strike" in fields:
        return bool(fields & _PRICES) or sum(map(_names_side, cells)) == 2
    if not fields & _PRICES or (
        not fields & {"symbol", "ticker", "side"} and any(map(numbers.readings, cells))
    ):
        return False
    # The underlying's own block may have symbol, bid and ask too.
    return any(read_symbol(cell) for row in rows[at + 1 : at + 2] for cell in row.cells)


CHAIN = Layout(
    is_header,
    "path",
    "quotes",
    "type, strike, expiry, bid, ask (or maturity in years for expiry, and price for bid and ask)",
    lambda fields: ["strike"] * ("strike" not in fields) + ["price"] * (not fields & _PRICES),
)


def _names_side(cell: str) -> bool:
    return (name := read_name(cell)) is not None and name.field == "side"


def lower_strikes(rows: list[Row], naming: Naming) -> list[Row]:
    """Where a line of "Calls, Strike, Puts" stands over the other names, move the strike down among them."""
    rows = list(rows)
    for at, (row, below) in enumerate(pairwise(rows)):
        if len(row.filled) != 3 or sum(map(_names_side, row.cells)) != 2:
            continue
        column = next(column for column, cell in enumerate(row.cells) if cell and not _names_side(cell))
        fields = set(naming.fields(below).values())
        if (name := naming.read(row.cells[column])) and name.field == "strike" and fields & _PRICES:
            rows[at] = Row(row.line, [cell for cell in row.cells if _names_side(cell)])
            if "strike" not in fields and below.cells[column : column + 1] == [""]:
                cells = [*below.cells[:column], row.cells[column], *below.cells[column + 1 :]]
                rows[at + 1] = Row(below.line, cells)
    return rows


def read_header(rows: Sequence[Row], at: int, naming: Naming) -> Header:
    """The layout under a row for which `is_header` holds."""
    row, below = rows[at], rows[at + 1 : at + 1 + _LOOK_AHEAD]
    names = recognise(row, below, naming)
    named = named_fields(names)
    for column in _in_coins(row, names, samples_of(row, below)):
        del names[column]
    fields = {name.field for name in names.values()}
    if len(fields & {"bid", "ask"}) == 1 or not fields & {"bid", "price"}:
        missing = " or ".join(sorted({"bid", "ask"} - fields, reverse=True))
        known = {column: name.field for column, name in names.items()}
        raise ValueError(
            f"the header has no {missing} column; it needs a bid and an ask, or just a price. "
            + describe(row, known, missing if " " not in missing else "price")
        )
    if "bid" in fields:
        names = {column: name for column, name in names.items() if name.field != "price"}
    leads = best(names, "bid" if "bid" in fields else "price")
    labels = _side_labels(names, leads, [squash(cell) for cell in row.cells])
    return Header(row, sides_of(row, names, labels), named)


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


def _side_labels(names: dict[int, Name], leads: list[int], keys: list[str]) -> list[bool | None]:
    """For each side, whether it holds the calls, as far as the columns' names say."""
    own = [names[column].is_call for column in leads]
    if len(leads) == 1:
        # A stacked block may have its label in the corner of its header.
        corner = (
            {"calls": True, "puts": False}.get(keys[0]) if len({"calls", "puts"} & set(keys)) == 1 else None
        )
        return [corner] if own == [None] and not best(names, "kind") else own
    markers = [name.is_call for name in names.values() if name.field in ("side", "symbol")]
    for labels in (own, markers):
        if list(dict.fromkeys(labels)) in ([True, False], [False, True]):
            return list(dict.fromkeys(labels))
    # Two blocks may hold one kind, as for two expiries.
    return next((labels for labels in (own, markers) if labels in ([True] * 2, [False] * 2)), [None, None])
