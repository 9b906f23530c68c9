"""Say which column of a header holds which field."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from rsjax.inputs import numbers
from rsjax.inputs.rows import Row
from rsjax.reading import date_spellings
from rsjax.reading.naming import NAMED, Naming, describe, shown
from rsjax.reading.symbols import read_symbol
from rsjax.reading.vendors import Vendor, vendor_of
from rsjax.reading.vocabulary import BY_WORDS, Name, squash

# The fields of which each side of a chain has its own column.
PER_SIDE = ("bid", "ask", "price", "kind")
# The ranks of a column whose cells overrule its name, and of one that is known by its cells alone.
RECAST, _BY_CELLS = 50, 2 * BY_WORDS


class Side(NamedTuple):
    """Where one contract of each row stands. `is_call` is None unless the header says."""

    columns: dict[str, int]
    is_call: bool | None


@dataclass(frozen=True)
class Header:
    """A table's header: one side if calls and puts are stacked, and two if they share a row."""

    row: Row
    sides: list[Side]
    named: frozenset[str]

    @cached_property
    def keys(self) -> list[str]:
        """Its cells in lower case, without spaces or signs."""
        return [squash(cell) for cell in self.row.cells]

    @cached_property
    def vendor(self) -> Vendor:
        """Whose layout it is."""
        return vendor_of(self.keys)

    @property
    def fields(self) -> dict[int, str]:
        """The field of each column that is used."""
        return {column: field for side in self.sides for field, column in side.columns.items()}

    def lacks(self, field: str, problem: str) -> ValueError:
        """The refusal of a table in which a field was not found."""
        return ValueError(f"{problem}. {describe(self.row, self.fields, field)}")


def samples_of(row: Row, below: Sequence[Row]) -> list[list[str]]:
    """For each cell of a header, the cells under it that are not empty."""
    return [[text for other in below if (text := other.cell(column))] for column in range(len(row.cells))]


def recognise(row: Row, below: Sequence[Row], naming: Naming) -> dict[int, Name]:
    """The meaning of each column that has one, from its name and from some rows under it."""
    keys, samples, names = [squash(cell) for cell in row.cells], samples_of(row, below), {}
    habits = vendor_of(keys).columns
    for column, cell in enumerate(row.cells):
        name = naming.read(cell)
        if keys[column] in habits and not (name and name.rank == NAMED):
            name = Name(field, 0, None) if (field := habits[keys[column]]) else None
        else:
            name = _by_content(name, keys[column], samples[column])
        if name and (name.rank == NAMED or naming.allows(name)):
            names[column] = name
    for column in _contract_labels(names, below):
        del names[column]
    return names


def named_fields(names: dict[int, Name]) -> frozenset[str]:
    """The fields whose columns the caller has named."""
    return frozenset(name.field for name in names.values() if name.rank == NAMED)


def _by_content(name: Name | None, key: str, sample: list[str]) -> Name | None:
    """Settle the names that sources use for different things, such as "symbol" and "underlying"."""
    if name is None:
        is_symbols = 2 * sum(read_symbol(text) is not None for text in sample) > len(sample)
        return Name("symbol", _BY_CELLS, None) if is_symbols else None
    if name.rank == NAMED:
        return name
    if name.rank >= BY_WORDS and name.field in ("spot", "date", "traded", "expiry"):
        fits = any(map(numbers.readings if name.field == "spot" else date_spellings.readings, sample))
        return name if fits else None
    if name.field not in ("symbol", "ticker", "side"):
        return name
    if any(map(read_symbol, sample)):
        return name._replace(field="symbol", rank=name.rank if name.field == "symbol" else RECAST)
    numeric = any(map(numbers.readings, sample))
    if name.field == "side":
        return name._replace(field="price", rank=RECAST) if numeric else name
    if key in ("underlying", "stock") and numeric:
        return name._replace(field="spot", rank=RECAST)
    if key == "symbol" and name.is_call is None and len(set(sample)) <= len(sample) // 2 + 1:
        return name._replace(field="ticker", rank=RECAST)
    return name if name.field == "ticker" else None


def _contract_labels(names: dict[int, Name], below: Sequence[Row]) -> list[int]:
    """The columns named "ticker" that hold no underlying but a label with each row's strike in it."""
    found = []
    for column in best(names, "ticker"):
        pairs = {
            (row.cell(column), row.cell(strike).partition(".")[0])
            for strike in best(names, "strike")[:1]
            for row in below
            if row.cell(column) and numbers.readings(row.cell(strike))
        }
        if names[column].rank != NAMED and len(pairs) > 1 and all(strike in label for label, strike in pairs):
            found.append(column)
    return found


def best(names: dict[int, Name], field: str) -> list[int]:
    """The columns with the best name for a field, for each side that is named."""
    mine = {column: name for column, name in names.items() if name.field == field}
    if field in PER_SIDE and any(name.is_call is not None for name in mine.values()):
        # Beside "call bid", a plain "bid" is the underlying's.
        mine = {column: name for column, name in mine.items() if name.is_call is not None}
    return [
        column
        for column, name in mine.items()
        if name.rank == min(other.rank for other in mine.values() if other.is_call == name.is_call)
    ]


def sides_of(row: Row, names: dict[int, Name], labels: list[bool | None]) -> list[Side]:
    """The column of each field, for each side of a row. A label says whether that side holds the calls."""
    sides = [Side({}, label) for label in labels]
    for field in dict.fromkeys(name.field for name in names.values()):
        found = best(names, field)
        for at, (columns, label) in enumerate(sides):
            named = [column for column in found if label is not None and names[column].is_call == label]
            if len(named) == 1 and len(found) <= len(sides):
                columns[field] = named[0]
            elif len(found) == len(sides):
                columns[field] = found[at]
            elif field in PER_SIDE or (field in ("strike", "expiry", "maturity") and len(found) > len(sides)):
                raise _misfit(row, names, field, len(sides))
            else:
                columns[field] = found[0]
    return sides


def _misfit(row: Row, names: dict[int, Name], field: str, sides: int) -> ValueError:
    """The refusal of a header that has too many columns of a field, or too few for two sides."""
    if len(best(names, field)) < sides:  # The cause is rather the second bid or price.
        field = "bid" if best(names, "bid") else "price"
    cells = [row.cells[column] for column in best(names, field)]
    known = {column: name.field for column, name in names.items()}
    return ValueError(
        f"the {field} columns {shown(cells)} do not fit the other columns; there must be one of each, or one "
        f"for the calls and one for the puts. {describe(row, known, field, cells[-1])}"
    )
