"""A contract as text: its row's cells by field, and what the titles around the table state."""

import re
from dataclasses import dataclass, field

from rsjax.inputs import numbers
from rsjax.inputs.rows import Row
from rsjax.reading import date_spellings
from rsjax.reading.header import Header, Side
from rsjax.reading.titles import read_title

# A footer speaks for the whole table only in these; a side or an expiry heads what follows it.
_FOOTER_FIELDS = ("spot", "date", "saved")
_SECTION_FIELDS = ("expiry", "heading", "days")
# A strike with its type, as in 100.00C or P 95.
_LETTERED = re.compile(r"(?i)(?:(call|put|[cp]) ?)?(\d[\d.,' ]*?) ?(call|put|[cp]e?)?")


@dataclass(frozen=True)
class Record:
    """One contract. `cells` holds its fields that are not blank, and `titles` those stated around it."""

    row: Row
    cells: dict[str, str]
    titles: dict[str, str]
    header: Header
    side: int = 0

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
    """The records of a file, as they are gathered, and what its titles have `stated` so far."""

    separator: str
    records: list[Record] = field(default_factory=list)
    stated: dict[str, str] = field(default_factory=dict)
    _claims: list[tuple[int, str, str]] = field(default_factory=list)
    _title_dates: set[str] = field(default_factory=set)

    def add_title(self, row: Row, above: Row | None) -> dict[str, str]:
        """Take in a line that holds no contract, under another such line or none; return what it states."""
        row, above = self._joined(row), above and self._joined(above)
        facts = read_title(row, above)
        self._claims += [(row.line, name, facts[name]) for name in ("spot", "date") if name in facts]
        if self.records and facts.keys() & {"expiry", "heading"}:
            self.stated = {name: text for name, text in self.stated.items() if name not in _SECTION_FIELDS}
        self.stated = self.stated | facts
        self.add_dates(row)
        return facts

    def add_dates(self, row: Row) -> None:
        """Take a line that holds no contract as evidence of how the file writes dates."""
        line = ", ".join(row.cells)
        self._title_dates |= {line[start:end] for start, end in date_spellings.find_dates(line)}

    def _joined(self, row: Row) -> Row:
        return Row(row.line, [" ".join(row.cells)]) if self.separator == " " else row

    def close(self, notes: list[str]) -> None:
        """Give every record what the footers state, and note any title that has counted for none."""
        footer = {name: self.stated[name] for name in _FOOTER_FIELDS if name in self.stated}
        for record in self.records:
            record.titles.update(footer | record.titles)
        for line, name, text in self._claims:
            if self.records and not any(record.titles.get(name) == text for record in self.records):
                used = self.records[0].titles[name]
                notes.append(f"line {line} states the {name} {text!r}, which is passed over for {used!r}")

    def texts(self, *fields: str) -> list[str]:
        """Every record's cells of some fields."""
        return [record.cells[name] for record in self.records for name in fields if name in record.cells]

    @property
    def date_texts(self) -> dict[str, set[str]]:
        """The evidence of how the file writes dates."""
        return {
            "expiry": set(self.texts("expiry", "maturity")),
            "date": set(self.texts("date")) or self._title_dates,
            "trade date": set(self.texts("traded")),
            "title": self._title_dates,
        }


def mended(row: Row, header: Header | None) -> Row:
    """With any date that its own comma has split joined again, so that its year is not taken for a price."""
    if header is None or len(row.cells) == len(header.row.cells):
        return row
    cells = row.cells[:1]
    for cell in row.cells[1:]:
        if re.match(r"20\d\d(?: |$)", cell) and date_spellings.ends_yearless(cells[-1]):
            cells[-1] += f", {cell}"
        else:
            cells.append(cell)
    return row if cells == row.cells else Row(row.line, cells)


def cells_of(row: Row, side: Side) -> dict[str, str]:
    """A row's cells that are not blank, by field."""
    cells = {name: row.cell(column) for name, column in side.columns.items()}
    strike = cells.get("strike", "")
    match = None if numbers.readings(strike) else _LETTERED.fullmatch(strike)
    if match and bool(match[1]) != bool(match[3]):
        cells |= {"strike": match[2], "letter": match[1] or match[3]}
    return {name: text for name, text in cells.items() if not numbers.is_blank(text)}


def states_spot(row: Row) -> bool:
    """Whether a row is a title such as "Spot,100", which may put a number under the strike."""
    return len(row.filled) <= 2 and "spot" in read_title(row, None)


def is_unsplit(row: Row, header: Header) -> bool:
    """Whether a row has another separator than the rest, and so stays in one cell."""
    parts = [] if any(row.cells[1:]) else re.split(r"[,;| ]+", row.cells[0])
    figures = sum(bool(numbers.readings(part)) for part in parts)
    is_full = figures > 1 and len(parts) >= len(header.row.filled) and 2 * figures >= len(parts)
    return is_full and "days" not in read_title(row, None)
