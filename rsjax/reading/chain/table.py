"""Walk a chain's rows, and give each quote its cells and the titles over it."""

from collections import Counter

from rsjax.inputs import numbers
from rsjax.inputs.messages import counted, listing
from rsjax.inputs.rows import Row, is_total
from rsjax.inputs.tables import Grid
from rsjax.reading.chain.header import is_header, lower_strikes, read_header
from rsjax.reading.header import Header
from rsjax.reading.naming import Naming
from rsjax.reading.records import Record, Table, cells_of, is_unsplit, mended, states_spot
from rsjax.reading.symbols import read_symbol
from rsjax.reading.vocabulary import read_name


def read_table(grid: Grid, naming: Naming, notes: list[str]) -> tuple[Table, int]:
    """Split rows into headers, quotes and titles. It also counts the quotes that other full rows may hold."""
    table, rows, unread = Table(grid.separator), lower_strikes(grid.rows, naming), 0
    header = above = None
    bodies: list[tuple[Header, list[Row]]] = []
    for at, written in enumerate(rows):
        row = mended(written, header)
        if header and is_total(row):
            notes.append(f"left out line {row.line}, which holds totals")
        elif header and _is_quote(row, header):
            bodies[-1][1].append(row)
            for side, layout in enumerate(header.sides):
                table.records.append(Record(row, cells_of(row, layout), table.stated, header, side))
            above = None
        elif is_header(rows, at, naming):
            header, above = read_header(rows, at, naming), None
            bodies.append((header, []))
        elif header and _is_broken_quote(row, above, header):
            table.records += [
                Record(row, {}, table.stated, header, side) for side in range(len(header.sides))
            ]
        else:
            facts, above = table.add_title(row, above), row
            if header and not facts and grid.separator != " " and 2 * len(row.filled) > len(header.row.cells):
                unread += len(header.sides)
    naming.check_found([header.row for header, _ in bodies] or rows[:1])
    if grid.separator:
        _check_widths(bodies, grid.separator, notes)
    table.close(notes)
    return table, unread


def _is_quote(row: Row, header: Header) -> bool:
    sides = (cells_of(row, side) for side in header.sides)
    has_terms = any(numbers.readings(c.get("strike", "")) or read_symbol(c.get("symbol", "")) for c in sides)
    return has_terms and not states_spot(row)


def _is_broken_quote(row: Row, above: Row | None, header: Header) -> bool:
    """Whether a row without a strike has a quote's figures, so that it is no title and must be counted."""
    labels = [read_name(cell) for cell in row.cells + (above.cells if above else [])]
    if any(name and name.field in ("bid", "spot") for name in labels):
        return False  # The underlying's own prices.
    prices = [cells_of(row, side).get(name, "") for side in header.sides for name in ("bid", "ask", "price")]
    return any(map(numbers.readings, prices)) or is_unsplit(row, header)


def _check_widths(bodies: list[tuple[Header, list[Row]]], separator: str, notes: list[str]) -> None:
    """A separator too many or too few moves numbers under the wrong names."""
    short = []
    for header, rows in bodies:
        width = len(header.row.cells)
        usual = Counter(len(row.cells) for row in rows).most_common(1)
        for line, cells, _ in rows:
            long = any(cells[width:]) or (len(cells) > max(width, usual[0][0]) and not header.row.cells[-1])
            if long or (separator == " " and len(cells) != width):
                remedy = (
                    "separate the cells with commas"
                    if separator == " "
                    else f"put quotation marks round any cell that holds {separator!r}, and name every column"
                )
                raise ValueError(f"line {line} has {len(cells)} cells, but its header has {width}; {remedy}")
            if any(header.row.cells[len(cells) :]):
                short.append(line)
    if short:
        notes.append(
            f"{counted(len(short), 'row')} with fewer cells than the header (line {listing(short)}): "
            "check that only the last cells are missing"
        )
