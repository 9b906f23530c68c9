"""Keep those of a book's rows that hold positions. An export also has trades, lots, cash and totals."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from rsjax.inputs import numbers
from rsjax.inputs.messages import listing
from rsjax.inputs.rows import Row, is_total
from rsjax.inputs.tables import Grid
from rsjax.reading import date_spellings
from rsjax.reading.book.header import BookHeader, read_header, starts_table
from rsjax.reading.book.quantities import unsigned
from rsjax.reading.book.words import is_cash, kind_among, read_asset
from rsjax.reading.naming import Naming
from rsjax.reading.records import Record, Table, cells_of, is_unsplit, mended, states_spot
from rsjax.reading.symbols import read_symbol
from rsjax.reading.vocabulary import squash

_TERMS = {"kind", "strike", "expiry", "maturity", "years", "days", "symbol", "quantity"}
_SUM = re.compile(r"(?i)\b(?:(?:sub-?)?totals?|sum|summe|gesamt|net)\b")
_HOLDINGS = re.compile(r"(?i)\b(?:positions?|holdings?|portfolio)\b")
_HISTORY = re.compile(r"(?i)(?:trades|transactions|orders|activity|.* history)\W*")
_EXECUTION = re.compile("proceeds|commission|exectime|timeplaced|ordertype|transactiontype|poseffect")
_TICKER = re.compile(r"(?i)[$^./]?[A-Z][A-Z0-9]{0,5}(?:[./ -][A-Z]{1,2})?")
# What a line that is left out holds.
_TOTALS, _NOTHING, _CASH = "totals", "no position", "cash"
_LOTS, _OTHER = "the lots of a position", "another table than the positions"


class _Section(NamedTuple):
    """A header, the line just above it, and the rows down to the next header."""

    header: BookHeader
    title: Row | None
    rows: list[Row]

    @property
    def prefix(self) -> str:
        """The name with which a statement of many tables starts each line of this one; or ""."""
        name = self.header.row.cells[0]
        return name if self.rows and self.rows[0].cells[0] == name else ""

    @property
    def is_history(self) -> bool:
        """Whether it lists what happened, and not what is held."""
        header, title = self.header, " ".join(self.title.filled) if self.title else ""
        if self.prefix:
            return not _HOLDINGS.search(self.prefix)
        counts_money = header.keys[header.columns.get("quantity", 0)] == "amount"
        is_of_trades = counts_money or _HISTORY.fullmatch(title) or any(map(_EXECUTION.search, header.keys))
        return bool(is_of_trades) and "value" not in header.columns


class Holdings(NamedTuple):
    """The records of the positions, the first header of those, and what each other line holds."""

    table: Table
    header: BookHeader
    left_out: dict[int, str]

    def fault_of(self, line: int) -> str:
        """Why a line that holds no position is not valued."""
        holds = self.left_out.get(line, _NOTHING)
        return "the row holds no option" + f", but {holds}" * (holds != _NOTHING)


def read_holdings(grid: Grid, naming: Naming, notes: list[str]) -> Holdings:
    """Split rows into headers, positions, titles and the rest."""
    table, left_out, starts = Table(grid.separator), {}, []
    for at in range(len(grid.rows)):
        if starts_table(grid.rows, at, naming, grid.rows[starts[-1]] if starts else None):
            starts.append(at)
    naming.check_found([grid.rows[at] for at in starts])
    sections = []
    for at, end in pairwise([*starts, len(grid.rows)]):
        row, body = grid.rows[at], grid.rows[at + 1 : end]
        sections.append(_Section(read_header(row, body, naming), grid.rows[at - 1] if at else None, body))

    for at in range(starts[0]):
        table.add_title(grid.rows[at], grid.rows[at - 1] if at else None)
    held = _held(sections)
    for before, section in zip([None, *sections], sections, strict=False):
        # Two headers in a row describe two kinds of line, which take turns.
        upper = before.header.row if before and not before.rows else None
        _walk(section, any(section is each for each in held), upper, table, left_out)
    table.close(notes)
    lines = defaultdict(list)
    for line, holds in sorted(left_out.items()):
        lines[holds].append(line)
    for holds, found in lines.items():
        which = f"lines {listing(found)}, which hold" if len(found) > 1 else f"line {found[0]}, which holds"
        notes.append(f"left out {which} {holds}")
    return Holdings(table, held[0].header, left_out)


def _held(sections: list[_Section]) -> list[_Section]:
    """Those that hold the positions. Trades do, if nothing else does."""

    def has_positions(section: _Section) -> bool:
        rows = (mended(row, section.header) for row in section.rows)
        return any(not _other_than_position(row, _cells(row, section.header), section.header) for row in rows)

    for test in (has_positions, lambda s: "quantity" in s.header.columns, lambda s: not s.is_history):
        sections = [section for section in sections if test(section)] or sections
    return sections


def _walk(
    section: _Section, is_held: bool, upper: Row | None, table: Table, left_out: dict[int, str]
) -> None:
    """Add a section's positions and titles to the table. A heading with a ticker starts a group of rows."""
    header, above, group = section.header, None, {}
    rows = [mended(row, header) for row in section.rows]
    lots = _lots(rows, header)
    for row in rows:
        cells = _cells(row, header)
        holds = _LOTS if row.line in lots else _other_than_position(row, cells, header)
        is_foreign = (section.prefix and row.cells[0] != section.prefix) or (
            upper and _extent(row) == _extent(upper) > _extent(header.row)
        )
        name = cells.get("symbol") or row.filled[0] * (len(row.filled) == 1)
        is_ticker = _TICKER.fullmatch(name) and not (len(name) > 3 and (read_asset(name) or kind_among(name)))
        if not holds and is_held and not is_foreign:
            table.records.append(Record(row, cells | group, table.stated, header))
            # Shares may head their own options.
            above, group = None, {"group": name if is_ticker else group.get("group", "")}
        elif holds != _NOTHING:
            left_out[row.line] = holds or _OTHER
            table.add_dates(row)
            group = group if holds == _LOTS else {}
        else:
            facts, above = table.add_title(row, above), row
            group = {"group": name, "first": name} if is_ticker else {}
            if is_held and not facts and (len(row.filled) > 1 or (table.records and not read_asset(name))):
                left_out[row.line] = _NOTHING


def _extent(row: Row) -> int:
    return max(column for column, cell in enumerate(row.cells) if cell)


def _cells(row: Row, header: BookHeader) -> dict[str, str]:
    """With the best of the row's names for a contract as its symbol, and the kind alone as its kind."""
    cells = cells_of(row, header.sides[0])
    named = [(text, symbol) for at in header.namers if (symbol := read_symbol(text := row.cell(at)))]
    if named:
        cells["symbol"] = max(named, key=lambda pair: (bool(pair[1].expiry), not pair[1].may_be_thousandths))[
            0
        ]
    # Elsewhere than in its own column, a kind's letter may be a ticker.
    others = (row.cell(at) for at in (*header.directions, *header.namers, *header.classes))
    kinds = (kind_among(cell) for cell in others if len(cell) > 2)
    if kind := kind_among(cells.get("kind", "")) or next(filter(None, kinds), ""):
        cells["kind"] = kind
    return cells


def _figure(text: str) -> float | None:
    """Roughly, before the file's decimal mark is known."""
    found = numbers.readings(unsigned(text))
    return abs(found.get(".", next(iter(found.values())))) if found else None


def _other_than_position(row: Row, cells: dict[str, str], header: BookHeader) -> str:
    """What a row holds, or "" if it is meant as a position, which keeps its place even if it is broken."""
    if read_symbol(cells.get("symbol", "")) or kind_among(cells.get("kind", "")):
        return "" if len(row.filled) > 1 or "symbol" in cells else _NOTHING
    names = [name for name in map(row.cell, header.namers) if name]
    ticker = next((name for name in names if _TICKER.fullmatch(name)), "")
    name, quantity = "".join(names[:1]), cells.get("quantity", "")
    # NET, SUM and SPOT are tickers too.
    if not (row.filled[0] == name and name.isupper() and len(name) <= 4):
        if _is_sum(row, ticker):
            return _TOTALS
        if states_spot(row):
            return _NOTHING
    if numbers.readings(cells.get("strike", "")) or len(cells.keys() & _TERMS) > 2 or is_unsplit(row, header):
        return ""
    if is_cash(name) and "mark" not in cells:
        return _CASH
    has_figures = re.search(r"\d", quantity) or any(_figure(cell) is not None for cell in row.cells)
    if len(row.filled) < 2 or not has_figures or re.search(numbers.CURRENCY, quantity):
        return _NOTHING
    if "quantity" in header.columns:
        has_terms = cells.keys() & _TERMS - {"symbol"} and not date_spellings.readings(quantity)
        return "" if _figure(quantity) is not None or (has_terms and (ticker or not name)) else _NOTHING
    return "" if ticker or cells.keys() & _TERMS - {"symbol"} else _NOTHING


def _is_sum(row: Row, ticker: str) -> bool:
    """A book's totals have many labels, but a fund's name beside its ticker is none."""
    is_fund = ticker and ticker.upper() not in row.filled[0].upper().split()
    is_labelled = _SUM.search(row.filled[0]) and not is_fund
    return bool(is_total(row) or is_labelled or squash(row.cell(1)) in ("total", "subtotal"))


def _lots(rows: Sequence[Row], header: BookHeader) -> set[int]:
    """The lines that only split a position: marked so beside its summary, or unnamed and adding up to it."""
    found: set[int] = set()
    for column in header.unused:
        if any(row.cell(column).lower() == "summary" for row in rows):
            found |= {row.line for row in rows if re.fullmatch(r"(?i)(?:tax ?)?lot", row.cell(column))}
    if "quantity" not in header.columns or not header.namers:
        return found
    whole, parts = None, {}
    for row in rows:
        cells = cells_of(row, header.sides[0])
        quantity, names = _figure(cells.get("quantity", "")), [row.cell(at) for at in header.namers]
        is_named = any(name and (read_symbol(name) or not date_spellings.readings(name)) for name in names)
        if is_named or "strike" in cells or quantity is None:
            whole, parts = quantity, {}
        else:
            parts[row.line] = quantity
            if whole is not None and abs(sum(parts.values()) - whole) < 1e-6 * whole:
                found |= parts.keys()
    return found
