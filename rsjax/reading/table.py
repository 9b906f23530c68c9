"""Walk a file's rows, and give each quote its cells and the titles over it."""

import re
from collections import Counter
from dataclasses import dataclass, field

from rsjax.inputs import numbers
from rsjax.inputs.messages import counted, listing
from rsjax.inputs.tables import Row, is_total
from rsjax.reading import date_spellings
from rsjax.reading.columns import Header, Side, is_header, lower_strikes, read_header
from rsjax.reading.naming import Naming
from rsjax.reading.sources import Grid
from rsjax.reading.symbols import read_symbol
from rsjax.reading.titles import read_title
from rsjax.reading.vocabulary import read_kind, read_name

# A footer speaks for the whole table only in these; a side or an expiry heads what follows it.
_FOOTER_FIELDS = ("spot", "date", "saved")
_SECTION_FIELDS = ("expiry", "heading", "days")
_TERMS = {"kind", "strike", "expiry", "maturity", "years", "days", "symbol", "quantity"}
_SUM = re.compile(r"(?i)\b(?:(?:sub-?)?totals?|sum|summe|gesamt|net)\b")
# A strike with its type, as in 100.00C or P 95.
_LETTERED = re.compile(r"(?i)(?:(call|put|[cp]) ?)?(\d[\d.,' ]*?) ?(call|put|[cp]e?)?")


@dataclass(frozen=True)
class Record:
    """One quote as text. `cells` holds its fields that are not blank, and `titles` those stated around it."""

    row: Row
    cells: dict[str, str]
    titles: dict[str, str]
    header: Header
    side: int

    @property
    def line(self) -> int:
        """Its place in the file."""
        return self.row.line

    def name(self, field: str) -> str:
        """The header's name for a field, in lower case without signs; "" if there is no such column."""
        column = self.header.sides[self.side].columns.get(field)
        return "" if column is None else self.header.keys[column]

    def label(self, field: str) -> str:
        """The header's name for a field, as it is written; "" if there is no such column."""
        column = self.header.sides[self.side].columns.get(field)
        return "" if column is None else self.header.row.cells[column]


@dataclass
class Table:
    """The records of a file, its last header, every date in its titles, and how many full rows held none."""

    records: list[Record] = field(default_factory=list)
    header: Header | None = None
    title_dates: set[str] = field(default_factory=set)
    unread: int = 0

    def texts(self, *fields: str) -> list[str]:
        """Every record's cells of some fields."""
        return [record.cells[name] for record in self.records for name in fields if name in record.cells]

    @property
    def date_texts(self) -> dict[str, set[str]]:
        """The evidence of how the file writes dates."""
        return {
            "expiry": set(self.texts("expiry", "maturity")),
            "date": set(self.texts("date")) or self.title_dates,
            "trade date": set(self.texts("traded")),
            "title": self.title_dates,
        }


def read_table(grid: Grid, notes: list[str]) -> Table:
    """Split rows into headers, quotes and titles."""
    table, stated, naming = Table(), {}, grid.naming
    grid = grid._replace(rows=lower_strikes(grid.rows, naming))
    header = above = None
    bodies: list[tuple[Header, list[Row]]] = []
    claims: list[tuple[int, str, str]] = []
    for at, row in enumerate(grid.rows):
        if header and len(row.cells) != len(header.row.cells):
            row = _rejoin_dates(row)
        if header and _is_sum(row, header, naming):
            notes.append(f"left out line {row.line}, which holds totals")
        elif header and (
            _is_quote(row, header) or (naming.is_book and _is_broken_position(grid, at, header))
        ):
            bodies[-1][1].append(row)
            for side, layout in enumerate(header.sides):
                table.records.append(Record(row, _cells(row, layout), stated, header, side))
            above = None
        elif is_header(grid.rows, at, naming):
            table.header = header = read_header(grid.rows, at, naming)
            bodies.append((header, []))
            above = None
        elif header and _is_broken_quote(row, above, header):
            table.records += [Record(row, {}, stated, header, side) for side in range(len(header.sides))]
        else:
            row = Row(row.line, [" ".join(row.cells)]) if grid.separator == " " else row
            facts = read_title(row, above)
            if naming.is_book and table.records and not facts:
                notes.append(f"left out line {row.line}, which holds no position")
            if header and not facts and 2 * sum(map(bool, row.cells)) > len(header.row.cells):
                table.unread += len(header.sides)
            claims += [(row.line, name, facts[name]) for name in ("spot", "date") if name in facts]
            if table.records and facts.keys() & {"expiry", "heading"}:
                stated = {name: text for name, text in stated.items() if name not in _SECTION_FIELDS}
            stated = stated | facts
            line = ", ".join(row.cells)
            table.title_dates |= {line[start:end] for start, end in date_spellings.find_dates(line)}
            above = row
    naming.check_found([header.row for header, _ in bodies] or grid.rows[:1])
    if grid.separator and not naming.is_book:  # A book's rows fail one by one.
        _check_widths(bodies, grid.separator, notes)
    footer = {name: stated[name] for name in _FOOTER_FIELDS if name in stated}
    for record in table.records:
        record.titles.update(footer | record.titles)
    for line, name, text in claims:
        if table.records and not any(record.titles.get(name) == text for record in table.records):
            used = table.records[0].titles[name]
            notes.append(f"line {line} states the {name} {text!r}, which is passed over for {used!r}")
    return table


def _rejoin_dates(row: Row) -> Row:
    """Mend a date that its own comma has split, so that its year is not taken for a price."""
    cells = row.cells[:1]
    for cell in row.cells[1:]:
        if re.match(r"20\d\d(?: |$)", cell) and date_spellings.ends_yearless(cells[-1]):
            cells[-1] += f", {cell}"
        else:
            cells.append(cell)
    return row if cells == row.cells else Row(row.line, cells)


def _cells(row: Row, side: Side) -> dict[str, str]:
    cells = {name: row.cells[column] for name, column in side.columns.items() if column < len(row.cells)}
    strike = cells.get("strike", "")
    if (
        not numbers.readings(strike)
        and (match := _LETTERED.fullmatch(strike))
        and bool(match[1]) != bool(match[3])
    ):
        cells |= {"strike": match[2], "letter": match[1] or match[3]}
    return {name: text for name, text in cells.items() if not numbers.is_blank(text)}


def _is_quote(row: Row, header: Header) -> bool:
    for side in header.sides:
        cells = _cells(row, side)
        if numbers.readings(cells.get("strike", "")) or read_symbol(cells.get("symbol", "")):
            # A title such as "Spot,100" may put a number under the strike.
            return sum(map(bool, row.cells)) > 2 or "spot" not in read_title(row, None)
    return False


def _is_sum(row: Row, header: Header, naming: Naming) -> bool:
    if not naming.is_book:
        return is_total(row)
    # A book's totals have many labels, and a position may have one of them for its name.
    cells = _cells(row, header.sides[0])
    is_option = read_kind(cells.get("kind", "")) is not None or read_symbol(cells.get("symbol", ""))
    is_labelled = is_total(row) or _SUM.search(next(filter(None, row.cells)))
    return bool(is_labelled and not is_option and not is_header([row], 0, naming))


def _is_broken_position(grid: Grid, at: int, header: Header) -> bool:
    """Whether a row without a strike is meant as a position, and so must keep its place."""
    row = grid.rows[at]
    cells, filled = _cells(row, header.sides[0]), sum(map(bool, row.cells))
    if filled < 2 or is_header(grid.rows, at, grid.naming):
        return False
    if read_kind(cells.get("kind", "")) is not None or len(cells.keys() & _TERMS) > 2:
        return True
    return bool(cells.keys() & _TERMS) and any(map(numbers.readings, row.cells)) and not read_title(row, None)


def _is_broken_quote(row: Row, above: Row | None, header: Header) -> bool:
    """Whether a row without a strike has a quote's figures, so that it is no title and must be counted."""
    labels = [read_name(cell) for cell in row.cells + (above.cells if above else [])]
    if any(name and name.field in ("bid", "spot") for name in labels):
        return False  # The underlying's own prices.
    prices = [_cells(row, side).get(name, "") for side in header.sides for name in ("bid", "ask", "price")]
    # A line with another separator stays in one cell.
    parts = [] if any(row.cells[1:]) else re.split(r"[,;| ]+", row.cells[0])
    figures = sum(bool(numbers.readings(part)) for part in parts)
    unsplit = figures > 1 and len(parts) >= sum(map(bool, header.row.cells)) and 2 * figures >= len(parts)
    return any(map(numbers.readings, prices)) or (unsplit and "days" not in read_title(row, None))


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
