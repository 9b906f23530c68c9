"""Find the rows that hold quotes in a text file, a workbook or a DataFrame."""

import csv
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rsjax.inputs import numbers
from rsjax.inputs.files import MEGABYTE, decode, read_bytes
from rsjax.inputs.messages import listing, option
from rsjax.inputs.tables import Row, sheet_cells, split_text, tidy_rows
from rsjax.reading.columns import is_header
from rsjax.reading.naming import Naming, describe
from rsjax.reading.vocabulary import read_kind

# Over a hundred times a large real chain. A file at both limits takes about 2 minutes and 3 GB to read.
_MAX_BYTES = 100 * MEGABYTE
_MAX_ROWS = 1_000_000
# Titles are short and few, so the header is sought in this many lines, and this much of each.
_START_LINES, _START_WIDTH = 500, 10_000
_SEPARATORS = (",", ";", "\t", "|")
_SPACES = (r"\s{2,}|\t", r"\s+")
_QUOTED_LINE = re.compile(r'^"(.*)"[,;\s]*$')
_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"%PDF": "a PDF; download the chain as CSV",
    b"PAR1": "Parquet; pass pandas.read_parquet(path) instead",
}


class Grid(NamedTuple):
    """The rows that are not empty. The separator is " " for spaces, and "" where cells came apart."""

    rows: list[Row]
    separator: str
    naming: Naming


class File(NamedTuple):
    """What a file or a pipe held. A pipe can be read only once."""

    name: str
    data: bytes


def fetch(source: Any) -> Any:
    """A `File` for a path, and anything else as it is."""
    if not isinstance(source, str | os.PathLike):
        return source
    name = "standard input" if str(source) in ("-", "/dev/stdin") else Path(source).name
    return File(name, read_bytes(source, _MAX_BYTES))


def load(source: Any, sheet: str | None, naming: Naming) -> Grid:
    """The rows of a `File` or DataFrame, among which there is the header of a chain, or of a book."""
    data = source.data if isinstance(source, File) else None
    if data and data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, sheet, naming)
    if sheet is not None:
        raise ValueError(f"sheet is {sheet!r}, but this is no workbook; leave out {option('sheet')}")
    if data is None:
        cells = _frame_cells(source, naming.is_book)
        if grid := _from_cells(cells, naming):
            return grid
        raise _no_header([tidy_rows(enumerate(cells[:_START_LINES], 1))], naming)
    for mark, advice in _FORMATS.items():
        if data.startswith(mark):
            raise ValueError(f"the file is {advice}")
    _check_rows(max(data.count(b"\n"), data.count(b"\r")))
    text = decode(data, "the file")
    if grid := _from_text(text, naming):
        return grid
    if not text.strip():
        raise ValueError("the file is empty; download or save it again")
    if re.match(r'\s*(\{|\[\s*[{"])', text):
        raise ValueError("the file is JSON; pass pandas.json_normalize of its list of options instead")
    if text.lstrip().startswith("<"):
        raise ValueError("the file is a web page or XML; save the table as CSV or .xlsx")
    raise _no_header([rows for _, rows in _splittings(_start(text))], naming)


def _check_rows(count: int) -> None:
    if count > _MAX_ROWS:
        raise ValueError(
            f"there are {count:,} rows, more than the limit of {_MAX_ROWS:,}; keep one underlying and one day"
        )


def _no_header(tables: list[list[Row]], naming: Naming) -> ValueError:
    """The refusal of a file in which no line has every name that is needed. It shows the likeliest line."""

    def fields(row: Row) -> dict[int, str]:
        return {at: name.field for at, cell in enumerate(row.cells) if (name := naming.read(cell))}

    def likeness(row: Row) -> tuple[int, int]:
        return naming.count(row) + len(set(fields(row).values())), min(sum(map(bool, row.cells)), 4)

    last, others = ("quantity", "") if naming.is_book else ("bid, ask", ", and price for bid and ask")
    problem = (
        f"no header was found; one line must name the columns, such as: type, strike, expiry, {last} "
        f"(or maturity in years for expiry{others})"
    )
    # A header has no numbers, and about as many cells as the lines just under it.
    lines = [
        row
        for rows in tables
        for at, row in enumerate(rows)
        if len(row.cells) > 1
        and not any(map(numbers.readings, row.cells))
        and (len(rows) == 1 or any(abs(len(r.cells) - len(row.cells)) < 2 for r in rows[at + 1 : at + 4]))
    ]
    if not (header := max(lines, key=likeness, default=None)):
        return ValueError(problem)
    naming.check_found([header])
    known = fields(header)
    missing = [] if "strike" in known.values() else ["strike"]
    if naming.is_book:
        missing = missing or ["type"]
    elif not {"bid", "ask", "price"} & set(known.values()):
        missing.append("price")
    if known and missing:
        problem = f"no {' and no '.join(missing)} column is recognised"
    return ValueError(f"{problem}. {describe(header, known, (missing or ['strike'])[0])}")


def _has_header(rows: list[Row], naming: Naming) -> bool:
    return any(is_header(rows, at, naming) for at in range(len(rows)))


def _start(text: str) -> list[str]:
    return [line[:_START_WIDTH] for line in text.split("\n", _START_LINES)[:_START_LINES]]


def _splittings(lines: list[str]) -> Iterator[tuple[str, list[Row]]]:
    """Some lines as rows, under each separator and then each pattern of spaces."""
    for separator in _SEPARATORS:
        readers = (csv.reader([line], delimiter=separator, skipinitialspace=True) for line in lines)
        yield separator, tidy_rows(enumerate((next(reader, []) for reader in readers), 1))
    for spaces in _SPACES:
        yield spaces, _split_at_spaces(lines, spaces)


def _split_at_spaces(lines: list[str], spaces: str) -> list[Row]:
    return tidy_rows(enumerate((re.split(spaces, line.strip()) for line in lines), 1))


def _from_text(text: str, naming: Naming) -> Grid | None:
    start = _start(text)
    for separator, rows in _splittings(start):
        if _has_header(rows, naming):
            if separator in _SPACES:
                return Grid(_split_at_spaces(text.split("\n"), separator), " ", naming)
            return Grid(tidy_rows(split_text(text, separator)), separator, naming)
    # A spreadsheet that expected another separator saves each line as one quoted cell.
    if any(map(_QUOTED_LINE.match, start)):
        lines = (
            _QUOTED_LINE.sub(lambda match: match[1].replace('""', '"'), line) for line in text.split("\n")
        )
        if (unquoted := "\n".join(lines)) != text:
            return _from_text(unquoted, naming)
    return None


def _from_cells(cells: list[list[Any]], naming: Naming) -> Grid | None:
    rows = tidy_rows(enumerate(cells, 1))
    if _has_header(rows, naming):
        return Grid(rows, "", naming)
    if all(not any(row.cells[1:]) for row in rows):  # Whole lines of a CSV file, pasted into one column.
        return _from_text("\n".join(str(row[0] or "") if row else "" for row in cells), naming)
    return None


def _frame_cells(frame: Any, is_book: bool) -> list[list[Any]]:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        name = "book" if is_book else "path"
        raise ValueError(f"{name} is {frame!r:.80}; give the path of a file, or a pandas DataFrame")
    _check_rows(len(frame))
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    levels = [list(frame.columns.get_level_values(level)) for level in range(frame.columns.nlevels)]
    if len(levels) > 1:
        parts = (
            [part for part in map(str, name) if not part.startswith("Unnamed")] for name in frame.columns
        )
        levels = [[" ".join(name) for name in parts]]
    # Through NumPy's own scalars, a float32 keeps its short spelling.
    columns = [
        [None if missing else cell for cell, missing in zip(column.array, column.isna(), strict=True)]
        for _, column in frame.items()
    ]
    return levels + [list(row) for row in zip(*columns, strict=True)]


def _from_workbook(data: bytes, sheet: str | None, naming: Naming) -> Grid:
    sheets = sheet_cells(data)
    if sheet is not None:
        chosen = [name for name in sheets if name.lower() == str(sheet).lower()]
        if not chosen:
            raise ValueError(f"sheet is {sheet!r}; give one of {listing(map(repr, sheets))}")
        sheets = {chosen[0]: sheets[chosen[0]]}
    grids = {name: grid for name, cells in sheets.items() if (grid := _from_cells(cells, naming))}
    if not grids:
        raise _no_header([tidy_rows(enumerate(cells[:_START_LINES], 1)) for cells in sheets.values()], naming)
    if len(grids) > 1 and any(read_kind(name) is None for name in grids):
        held = "positions" if naming.is_book else "quotes"
        raise ValueError(f"the sheets {listing(map(repr, grids))} hold {held}; choose with {option('sheet')}")
    rows = []
    for name, grid in grids.items():
        rows += ([] if read_kind(name) is None else [Row(0, [name])]) + grid.rows
    return Grid(rows, next(iter(grids.values())).separator, naming)
