"""Find the rows that hold quotes in a text file, a workbook or a DataFrame."""

import csv
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from rsjax.inputs.files import read_text
from rsjax.inputs.messages import listing, option
from rsjax.market.reading.columns import is_header
from rsjax.market.reading.rows import Row, sheet_cells, split_text, tidy_rows
from rsjax.market.reading.vocabulary import read_kind

_SEPARATORS = (",", ";", "\t", "|")
_SPACES = (r"\s{2,}|\t", r"\s+")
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
    is_book: bool


def load(source: Any, sheet: str | None, *, is_book: bool = False) -> Grid:
    """The rows of a file or DataFrame, among which there is the header of a chain, or of a book."""
    is_path = isinstance(source, str | os.PathLike)
    start = b""
    if is_path:
        with Path(source).open("rb") as file:
            start = file.read(4)
    if start == b"PK\x03\x04":
        return _from_workbook(Path(source), sheet, is_book)
    if sheet is not None:
        raise ValueError(f"sheet is {sheet!r}, but this is no workbook; leave out {option('sheet')}")
    for mark, advice in _FORMATS.items():
        if start.startswith(mark):
            raise ValueError(f"the file is {advice}")
    text = read_text(source) if is_path else ""
    if grid := _from_text(text, is_book) if is_path else _from_cells(_frame_cells(source, is_book), is_book):
        return grid
    if is_path and not text.strip():
        raise ValueError("the file is empty; download or save it again")
    if re.match(r'\s*(\{|\[\s*[{"])', text):
        raise ValueError("the file is JSON; pass pandas.json_normalize of its list of options instead")
    if text.lstrip().startswith("<"):
        raise ValueError("the file is a web page or XML; save the table as CSV or .xlsx")
    raise _no_header(is_book)


def _no_header(is_book: bool) -> ValueError:
    last, others = ("quantity", "") if is_book else ("bid, ask", ", and price for bid and ask")
    return ValueError(
        f"no header was found; one line must name the columns, such as: type, strike, expiry, {last} "
        f"(or maturity in years for expiry{others})"
    )


def _has_header(rows: list[Row], is_book: bool) -> bool:
    return any(is_header(rows, at, is_book) for at in range(len(rows)))


def _from_text(text: str, is_book: bool) -> Grid | None:
    lines = text.split("\n")
    # Titles are short, so the start of a long file is enough to try each separator on.
    start = lines[:500]
    for separator in _SEPARATORS:
        if _has_header(tidy_rows((0, _split_line(line, separator)) for line in start), is_book):
            return Grid(tidy_rows(split_text(text, separator)), separator, is_book)
    for spaces in _SPACES:
        if _has_header(tidy_rows((0, re.split(spaces, line.strip())) for line in start), is_book):
            return Grid(
                tidy_rows(enumerate((re.split(spaces, line.strip()) for line in lines), 1)), " ", is_book
            )
    # A spreadsheet that expected another separator saves each line as one quoted cell.
    unquoted = [re.sub(r'^"(.*)"[,;\s]*$', lambda match: match[1].replace('""', '"'), line) for line in lines]
    return _from_text("\n".join(unquoted), is_book) if unquoted != lines else None


def _split_line(line: str, separator: str) -> list[str]:
    return next(csv.reader([line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True), [])


def _from_cells(cells: list[list[Any]], is_book: bool) -> Grid | None:
    rows = tidy_rows(enumerate(cells, 1))
    if _has_header(rows, is_book):
        return Grid(rows, "", is_book)
    if all(not any(row.cells[1:]) for row in rows):  # Whole lines of a CSV file, pasted into one column.
        return _from_text("\n".join(str(row[0] or "") if row else "" for row in cells), is_book)
    return None


def _frame_cells(frame: Any, is_book: bool) -> list[list[Any]]:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        name = "book" if is_book else "path"
        raise ValueError(f"{name} is {frame!r:.80}; give the path of a file, or a pandas DataFrame")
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


def _from_workbook(path: Path, sheet: str | None, is_book: bool) -> Grid:
    sheets = sheet_cells(path)
    if sheet is not None:
        chosen = [name for name in sheets if name.lower() == str(sheet).lower()]
        if not chosen:
            raise ValueError(f"sheet is {sheet!r}; give one of {listing(map(repr, sheets))}")
        sheets = {chosen[0]: sheets[chosen[0]]}
    grids = {name: grid for name, cells in sheets.items() if (grid := _from_cells(cells, is_book))}
    if not grids:
        raise _no_header(is_book)
    if len(grids) > 1 and any(read_kind(name) is None for name in grids):
        held = "positions" if is_book else "quotes"
        raise ValueError(f"the sheets {listing(map(repr, grids))} hold {held}; choose with {option('sheet')}")
    rows = []
    for name, grid in grids.items():
        rows += ([] if read_kind(name) is None else [Row(0, [name])]) + grid.rows
    return Grid(rows, next(iter(grids.values())).separator, is_book)
