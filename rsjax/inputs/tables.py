"""The one decoder of tables: from a text file, a workbook or a DataFrame to rows, whatever they hold."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rsjax.inputs.files import decode, read_bytes, unpacked
from rsjax.inputs.messages import listing, option
from rsjax.inputs.rows import Row, tidy_rows
from rsjax.inputs.workbooks import is_workbook, sheet_cells

# Titles are short and few, so the header is sought in this many lines, and this much of each.
_START_LINES, _START_WIDTH = 500, 10_000
# With one column any separator fits, and the first must not split a decimal comma.
_SEPARATORS, _SPACES = (";", "\t", ",", "|"), (r"\s{2,}|\t", r"\s+")
_QUOTED_LINE = re.compile(r'^"(.*)"[,;\s]*$')
_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed twice; unpack it first",
    b"%PDF": "a PDF; download the table as CSV",
    b"PAR1": "Parquet; pass pandas.read_parquet(path) instead",
}


class File(NamedTuple):
    """What a file or a pipe held. A pipe can be read only once."""

    name: str
    data: bytes


class Grid(NamedTuple):
    """The rows that are not empty. The separator is " " for spaces, and "" where cells came apart."""

    rows: list[Row]
    separator: str


class Sought(NamedTuple):
    """What a reader wants of a table.

    Attributes:
        fit: How well the best header among some rows fits, or 0 if there is none.
        check_size: Raises if so many lines and cells are too many.
        refusal: The error where no header is found, from the first rows as each separator or sheet has them.
        has_labels: Whether its text matters, so that a guessed encoding needs a warning.
    """

    fit: Callable[[list[Row]], float]
    check_size: Callable[[int, int], None]
    refusal: Callable[[list[list[Row]]], ValueError]
    has_labels: bool = False


def fetch(source: Any, limit: int) -> Any:
    """A `File` of at most so many bytes, packed or not, for a path, and anything else as it is."""
    if not isinstance(source, str | os.PathLike):
        return source
    name = "standard input" if str(source) in ("-", "/dev/stdin") else Path(source).name
    return File(name, unpacked(read_bytes(source, limit), name, limit))


def decode_tables(source: Any, sought: Sought, sheet: str | None = None) -> dict[str, Grid]:
    """The tables with a header in a `File` or a DataFrame, by the name of their sheet, or else under ""."""
    if isinstance(source, File) and is_workbook(source.data):
        sheets = _chosen(sheet_cells(source.data), sheet)
    elif sheet is not None:
        raise ValueError(f"sheet is {sheet!r}, but this is no workbook; leave out {option('sheet')}")
    elif isinstance(source, File):
        return {"": _from_bytes(source, sought)}
    else:
        sought.check_size(len(source), source.size)
        sheets = {"": _frame_cells(source)}
    if grids := {name: grid for name, cells in sheets.items() if (grid := _from_cells(cells, sought))}:
        return grids
    raise sought.refusal([tidy_rows(enumerate(cells[:_START_LINES], 1)) for cells in sheets.values()])


def _chosen(sheets: dict[str, Any], sheet: str | None) -> dict[str, Any]:
    chosen = {
        name: cells for name, cells in sheets.items() if sheet is None or name.lower() == str(sheet).lower()
    }
    if sheet is not None and not chosen:
        raise ValueError(f"sheet is {sheet!r}; give one of {listing(map(repr, sheets))}")
    return chosen


def _from_bytes(file: File, sought: Sought) -> Grid:
    for mark, advice in _FORMATS.items():
        if file.data.startswith(mark):
            raise ValueError(f"the file is {advice}")
    text = decode(file.data, file.name if sought.has_labels else "the file", has_labels=sought.has_labels)
    sought.check_size(text.count("\n"), 0)
    if grid := _from_text(text, sought):
        return grid
    if not text.strip():
        raise ValueError("the file is empty, so no header was found; download or save it again")
    if re.match(r'\s*(\{|\[\s*[{"])', text):
        raise ValueError("the file is JSON; pass pandas.json_normalize of its list of rows instead")
    if text.lstrip().startswith("<"):
        raise ValueError("the file is a web page or XML; save the table as CSV or .xlsx")
    raise sought.refusal([_split_lines(_start(text), each) for each in _SEPARATORS + _SPACES])


def _start(text: str) -> list[str]:
    return [line[:_START_WIDTH] for line in text.split("\n", _START_LINES)[:_START_LINES]]


def _split_lines(lines: list[str], separator: str) -> list[Row]:
    """Each line on its own, so that a stray quotation mark spoils no other."""

    def split(line: str) -> list[str]:
        if separator in _SPACES:
            return re.split(separator, line.strip())
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])

    return tidy_rows(enumerate(map(split, lines), 1))


def _from_text(text: str, sought: Sought) -> Grid | None:
    start = _start(text)
    fits = {separator: sought.fit(_split_lines(start, separator)) for separator in _SEPARATORS}
    if fits[separator := max(fits, key=fits.__getitem__)]:
        sought.check_size(text.count("\n"), text.count(separator) + text.count("\n"))
        return Grid(tidy_rows(_split_text(text, separator)), separator)
    for spaces in _SPACES:
        if sought.fit(_split_lines(start, spaces)):
            sought.check_size(text.count("\n"), text.count(" ") + text.count("\n"))
            return Grid(_split_lines(text.split("\n"), spaces), " ")
    # A spreadsheet that expected another separator saves each line as one quoted cell.
    if any(map(_QUOTED_LINE.match, start)):
        lines = (
            _QUOTED_LINE.sub(lambda match: match[1].replace('""', '"'), line) for line in text.split("\n")
        )
        if (unquoted := "\n".join(lines)) != text:
            return _from_text(unquoted, sought)
    return None


def _split_text(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's line number and cells."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    unclosed = "line {}: a quotation mark is not closed, and hides the lines after it; close or remove it"
    try:
        for cells in reader:
            if reader.line_num > line and any(c.partition("\n")[2].count(separator) > 2 for c in cells):
                raise ValueError(unclosed.format(line))
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(unclosed.format(line)) from None


def _from_cells(cells: list[list[Any]], sought: Sought) -> Grid | None:
    rows = tidy_rows(enumerate(cells, 1))
    if sought.fit(rows[:_START_LINES]) or sought.fit(rows[_START_LINES:]):
        return Grid(rows, "")
    if all(not any(row.cells[1:]) for row in rows):  # Whole lines of a CSV file, pasted into one column.
        return _from_text("\n".join(str(row[0] or "") if row else "" for row in cells), sought)
    return None


def _frame_cells(frame: Any) -> list[list[Any]]:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names: Iterable[Any] = frame.columns
    if frame.columns.nlevels > 1:
        names = (" ".join(p for p in map(str, name) if not p.startswith("Unnamed")) for name in frame.columns)
    # Through NumPy's own scalars, a float32 keeps its short spelling.
    columns = [
        [None if missing else cell for cell, missing in zip(column.array, column.isna(), strict=True)]
        for _, column in frame.items()
    ]
    return [list(names), *map(list, zip(*columns, strict=True))]
