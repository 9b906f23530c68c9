"""The columns that the caller names, and the messages that say how to name one."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from rsjax.inputs.messages import listing
from rsjax.inputs.rows import Row
from rsjax.reading.vocabulary import Name, read_name

# The rank of a column that the caller names, which beats every name that is recognised.
NAMED = -1
_FIELDS = "type, strike, bid, ask, price, expiry, maturity, days, date, spot, symbol, ticker, call_bid"
# Fields that say one thing in different ways, so that naming one sets the other ways aside.
_RIVALS = {"price": {"bid", "ask"}, "spot": {"spot bid", "spot ask"}}
_TIMES = {"expiry", "maturity", "years", "days"}
_RIVALS |= dict.fromkeys(_TIMES, _TIMES)
# Enough for the widest real header, of about 40 columns.
_CELLS_SHOWN = 45


class Naming:
    """Says what a header's cell means: what the caller has named it, or else what the vocabulary knows."""

    def __init__(self, columns: Any, vocabulary: Callable[[str], Name | None] = read_name) -> None:
        if columns is not None and not isinstance(columns, Mapping):
            raise ValueError(f"columns is {columns!r:.80}; give a dictionary, such as {{'price': 'PX_LAST'}}")
        self._vocabulary = vocabulary
        self._named: dict[str, Name] = {}
        self._asked: dict[str, str] = {}
        self._set_aside: set[tuple[str, bool | None]] = set()
        for key, column in (columns or {}).items():
            name = vocabulary(str(key))
            if name is None:
                raise ValueError(
                    f"columns has the key {key!r:.40}; a key is a field, such as {_FIELDS}, and its value is "
                    "the file's name for it"
                )
            name = Name("price" if name.field == "side" else name.field, NAMED, name.is_call)
            rivals = set() if column is None else _RIVALS.get(name.field, set())
            self._set_aside |= {(field, name.is_call) for field in rivals | {name.field}}
            if column is None:
                continue
            if _folded(column) in self._named or name in self._named.values():
                hint = "name each field and each column once; a lone price is the field price"
                raise ValueError(f"columns repeats itself at {key!r:.40}: {column!r:.40}; {hint}")
            self._named[_folded(column)], self._asked[_folded(column)] = name, f"{column!r:.60} for {key}"

    def read(self, cell: str) -> Name | None:
        """The meaning of a header's cell, or None."""
        if self._named and (named := self._named.get(_folded(cell))):
            return named
        name = None if cell[:1] in "0123456789" else self._vocabulary(cell)
        return name if name and self.allows(name) else None

    def fields(self, row: Row) -> dict[int, str]:
        """The field of each cell of a row that is the name of one."""
        return {at: name.field for at, cell in enumerate(row.cells) if (name := self.read(cell))}

    def allows(self, name: Name) -> bool:
        """Whether a meaning that was only recognised stands beside those that the caller has named."""
        return not self._set_aside & {(name.field, None), (name.field, name.is_call)}

    @property
    def set_aside(self) -> frozenset[str]:
        """The fields whose column the caller has named, or has said is not there."""
        return frozenset(field for field, is_call in self._set_aside if is_call is None)

    def count(self, row: Row) -> int:
        """How many of a row's cells the caller has named."""
        return sum(_folded(cell) in self._named for cell in row.cells)

    def check_found(self, headers: list[Row]) -> None:
        """Raise if the caller has named a column that no header has."""
        cells = {_folded(cell) for header in headers for cell in header.cells}
        if absent := [asked for column, asked in self._asked.items() if column not in cells]:
            raise ValueError(
                f"columns= (--column) names {listing(absent)}, but the header on line {headers[0].line} has "
                f"only {shown(headers[0].cells)}"
            )


def _folded(name: Any) -> str:
    return " ".join(str(name).casefold().split())


def shown(cells: Iterable[str]) -> str:
    """Some names of columns, for a message."""
    return listing((f"{cell[:40]!r}" for cell in cells if cell), _CELLS_SHOWN)


def how_to_name(field: str, column: str = "NAME") -> str:
    """The keyword and the flag that name a column."""
    field, column = "type" if field == "kind" else field, column[:40]
    flag = f"{field}={column}" if column.replace("_", "").isalnum() else repr(f"{field}={column}")
    return f"columns={{{field!r}: {column!r}}} (--column {flag})"


def describe(header: Row, fields: Mapping[int, str], missing: str, column: str = "NAME") -> str:
    """Sentences on a header: what is recognised in it, and how to name the column of a missing field."""
    known = dict.fromkeys(
        f"{header.cells[at][:40]!r} as {'type' if field == 'kind' else field}"
        for at, field in sorted(fields.items())
    )
    return (
        f"The header on line {header.line} has {shown(header.cells)}. "
        f"Recognised: {listing(known, _CELLS_SHOWN) or 'none'}. "
        f"Name a column with {how_to_name(missing, column)}"
    )
