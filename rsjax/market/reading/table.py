"""Walk a file's rows, and give each quote its cells and the titles over it."""

from collections import Counter
from dataclasses import dataclass, field

from rsjax.market.reading import dates, numbers
from rsjax.market.reading.columns import Header, Row, Side, is_header, read_header
from rsjax.market.reading.notes import counted, listing
from rsjax.market.reading.sources import Grid
from rsjax.market.reading.symbols import read_symbol
from rsjax.market.reading.titles import read_title

# A footer speaks for the whole table only in these; a side or an expiry heads what follows it.
_FOOTER_FIELDS = ("spot", "date", "saved")


@dataclass(frozen=True)
class Record:
    """One quote as text. `cells` holds its fields that are not blank, and `titles` those stated around it."""

    line: int
    cells: dict[str, str]
    titles: dict[str, str]
    header: Header
    side: int

    def name(self, field: str) -> str:
        """The header's name for a field, in lower case without signs; "" if there is no such column."""
        column = self.header.sides[self.side].columns.get(field)
        return "" if column is None else self.header.keys[column]


@dataclass
class Table:
    """The records of a file, and every date in its titles, as evidence of how it writes dates."""

    records: list[Record] = field(default_factory=list)
    title_dates: set[str] = field(default_factory=set)


def read_table(grid: Grid, notes: list[str]) -> Table:
    """Split rows into headers, quotes and titles."""
    table, stated = Table(), {}
    header = above = None
    bodies: list[tuple[Header, list[Row]]] = []
    for at, row in enumerate(grid.rows):
        if header and _is_quote(row, header):
            bodies[-1][1].append(row)
            for side, layout in enumerate(header.sides):
                table.records.append(Record(row.line, _cells(row, layout), stated, header, side))
            above = None
        elif is_header(grid.rows, at):
            header, above = read_header(grid.rows, at), None
            bodies.append((header, []))
        else:
            facts = read_title(row, above)
            if header and not facts and _looks_like_data(row, header):
                table.records.append(Record(row.line, {}, stated, header, 0))
            replaced = (
                ("expiry", "heading", "days")
                if table.records and facts.keys() & {"expiry", "heading"}
                else ()
            )
            stated = {name: text for name, text in stated.items() if name not in replaced} | facts
            line = ", ".join(row.cells)
            table.title_dates |= {line[start:end] for start, end in dates.find_dates(line)}
            above = row
    if grid.separator:
        _check_widths(bodies, grid.separator, notes)
    footer = {name: stated[name] for name in _FOOTER_FIELDS if name in stated}
    for record in table.records:
        record.titles.update(footer | record.titles)
    return table


def _cells(row: Row, side: Side) -> dict[str, str]:
    cells = {name: row.cells[column] for name, column in side.columns.items() if column < len(row.cells)}
    return {name: text for name, text in cells.items() if not numbers.is_blank(text)}


def _is_quote(row: Row, header: Header) -> bool:
    for side in header.sides:
        cells = _cells(row, side)
        if numbers.readings(cells.get("strike", "")) or read_symbol(cells.get("symbol", "")):
            # A title such as "Spot,100" may put a number under the strike.
            return sum(map(bool, row.cells)) > 2 or not read_title(row, None).keys() & {"spot", "date"}
    return False


def _looks_like_data(row: Row, header: Header) -> bool:
    """Whether a row without a strike has figures, so that leaving it out deserves a note."""
    prices = [_cells(row, side).get(name, "") for side in header.sides for name in ("bid", "ask", "price")]
    # A line with the wrong separator is one long cell.
    unsplit = any(
        len([part for part in cell.replace(";", " ").replace(",", " ").split() if numbers.readings(part)]) > 2
        for cell in row.cells
    )
    return any(map(numbers.readings, prices)) or unsplit


def _check_widths(bodies: list[tuple[Header, list[Row]]], separator: str, notes: list[str]) -> None:
    """A separator too many or too few moves numbers under the wrong names."""
    short = []
    for header, rows in bodies:
        width = len(header.row.cells)
        usual = Counter(len(row.cells) for row in rows).most_common(1)
        for line, cells in rows:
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
