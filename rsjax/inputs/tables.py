"""Rows of trimmed text from delimited text and from workbooks, whatever they hold."""

import csv
import datetime as dt
import io
import math
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rsjax.inputs.files import MEGABYTE, read_bytes
from rsjax.inputs.numbers import Exact
from rsjax.inputs.years import DAYS_PER_YEAR, in_years

# openpyxl needs about fifteen times a workbook's unpacked size, and it makes the empty cells too.
_MAX_UNPACKED = 100 * MEGABYTE
_MAX_CELLS = 5_000_000
_SPAN = re.compile(rb"(?:mergeCell|hyperlink) [^>]{0,200}?ref=\"([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)")
_TOTAL = re.compile(r"(?i)(?:grand |sub-?)?totals?:?|summe:?|gesamt:?|average:?")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a\0"))


class Row(NamedTuple):
    """The trimmed cells of one line, its number in the file, and the cells as they came."""

    line: int
    cells: list[str]
    raw: Sequence[Any] = ()


def is_total(row: Row) -> bool:
    """Whether a row is labelled as a sum or an average of the others."""
    return _TOTAL.fullmatch(next(filter(None, row.cells))) is not None


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        if not (cell.isascii() and cell.isprintable()):
            cell = unicodedata.normalize("NFKC", cell).translate(_INVISIBLE)
        text = " ".join(cell.split())
        # Exports guard cells from spreadsheets as ="1.50" or '1.50.
        if text[:1] in ("=", "'") and (match := re.fullmatch(r"""="(.*)"|'([^']*)'?""", text)):
            return match[1] or match[2] or ""
        return text
    if isinstance(cell, dt.timedelta | np.timedelta64):
        # With this many decimals the mark is never in doubt.
        return f"{in_years('a cell', cell) * DAYS_PER_YEAR:.10f}".removesuffix(".0000000000") + "d"
    if isinstance(cell, int | float | np.number) and not isinstance(cell, bool):
        return Exact(str(cell).removesuffix(".0")) if math.isfinite(cell) else ""
    return "" if cell is None else str(cell)


def tidy_rows(lines: Iterable[tuple[int, Sequence[Any]]]) -> list[Row]:
    """The rows that are not empty, from pairs of line number and cells."""
    rows = (Row(line, [_text(cell) for cell in cells], cells) for line, cells in lines)
    return [row for row in rows if any(row.cells)]


def split_text(text: str, separator: str) -> Iterable[tuple[int, list[str]]]:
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


def sheet_cells(source: Path | bytes) -> dict[str, list[list[Any]]]:
    """The cells of each worksheet, by its name."""
    data = source if isinstance(source, bytes) else read_bytes(source, _MAX_UNPACKED)
    try:
        book = _load_workbook(data)
    except _TooLargeError:
        raise
    except Exception as error:  # A damaged archive raises anything from KeyError to an XML error.
        raise ValueError(
            "the file is a zip archive but no readable .xlsx; unpack it, or save it again"
        ) from error
    sheets = {}
    for sheet in book.worksheets:
        cells = [list(row) for row in sheet.iter_rows(min_row=1, min_col=1, values_only=True)]
        for merged in sheet.merged_cells.ranges:  # An expiry or type that spans its rows.
            for row in cells[merged.min_row : merged.max_row]:
                row[merged.min_col - 1] = cells[merged.min_row - 1][merged.min_col - 1]
        sheets[sheet.title] = cells
    return sheets


class _TooLargeError(ValueError):
    """A workbook is sound, but past a limit."""


def _load_workbook(data: bytes) -> Any:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if (size := sum(member.file_size for member in archive.infolist())) > _MAX_UNPACKED:
        raise _TooLargeError(
            f"the workbook unpacks to {size / MEGABYTE:,.1f} MB, more than the limit of "
            f"{_MAX_UNPACKED / MEGABYTE:g} MB; save the sheet that you need as CSV"
        )
    import openpyxl
    from openpyxl.worksheet.cell_range import CellRange

    # Loading makes every cell of a merged or linked range, so those are counted first.
    sheets = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    spans = (CellRange(span.decode()).size for sheet in sheets for span in _SPAN.findall(sheet))
    _check_cells(sum(span["rows"] * span["columns"] for span in spans))
    # openpyxl warns of styles and extensions that it would lose on saving, and we only read.
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    _check_cells(sum(sheet.max_row * sheet.max_column for sheet in book.worksheets))
    return book


def _check_cells(count: int) -> None:
    if count > _MAX_CELLS:
        raise _TooLargeError(
            f"the workbook's sheets span {count:,} cells, more than the limit of {_MAX_CELLS:,}; delete the "
            "rows and columns beyond the table, or save it as CSV"
        )
