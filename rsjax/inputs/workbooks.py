"""The cells of an .xlsx workbook."""

import io
import math
import re
import warnings
import zipfile
from typing import Any, NamedTuple

from rsjax.inputs.files import MEGABYTE

# openpyxl needs about fifteen times a workbook's unpacked size, and it makes the empty cells too.
_MAX_UNPACKED = 100 * MEGABYTE
_MAX_CELLS = 5_000_000
_SPAN = re.compile(rb"(?:mergeCell|hyperlink) [^>]{0,200}?ref=\"([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)")
# A program that calculates nothing stores 0 for each formula, and asks for a calculation on opening.
_UNCALCULATED, _FORMULA = re.compile(rb'fullCalcOnLoad="(?:1|true)"'), re.compile(rb"<f[ >]")


class Spanned(NamedTuple):
    """The value of a merged cell, in a row under its first."""

    value: Any


class From1904(float):
    """A number in a workbook whose days count from 1904, as those of older Macs do."""


class _TooLargeError(ValueError):
    """A workbook is sound, but past a limit."""


def is_workbook(data: bytes) -> bool:
    """Whether a file is a zip archive, as a workbook is."""
    return data.startswith(b"PK\x03\x04")


def sheet_cells(data: bytes) -> dict[str, list[list[Any]]]:
    """The cells of each worksheet, by its name. A formula that was never calculated stays as its text."""
    try:
        book, formulas = _load(data)
    except _TooLargeError:
        raise
    except Exception as error:  # A damaged archive raises anything from KeyError to an XML error.
        raise ValueError(
            "the file is a zip archive but no readable .xlsx; unpack it, or save it again"
        ) from error
    sheets = {}
    for sheet in book.worksheets:
        rows, columns = _extent(sheet)
        cells = [list(row) for row in sheet.iter_rows(1, rows, 1, columns, values_only=True)]
        if book.epoch.year == 1904:
            cells = [[From1904(cell) if _may_be_day(cell) else cell for cell in row] for row in cells]
        written = formulas[sheet.title].iter_rows(1, rows, 1, columns) if formulas else ()
        for cell in (cell for row in written for cell in row):
            if cell.data_type == "f" and cells[cell.row - 1][cell.column - 1] == 0:
                cells[cell.row - 1][cell.column - 1] = getattr(cell.value, "text", cell.value)
        for merged in sheet.merged_cells.ranges:  # An expiry or type that spans its rows.
            for row in cells[merged.min_row : merged.max_row] if merged.min_col <= columns else ():
                row[merged.min_col - 1] = Spanned(cells[merged.min_row - 1][merged.min_col - 1])
        sheets[sheet.title] = cells
    return sheets


def _may_be_day(cell: Any) -> bool:
    return type(cell) in (int, float) and 0 < cell < 1e5


def _extent(sheet: Any) -> tuple[int, int]:
    """The last row and column with a value. openpyxl's own would count a cell that is only formatted."""
    # Its public ways to visit the cells make all those between as well.
    filled = [(1, 1), *(place for place, cell in sheet._cells.items() if cell.value is not None)]
    return max(row for row, _ in filled), max(column for _, column in filled)


def _load(data: bytes) -> tuple[Any, Any]:
    """The workbook with its stored results, and again with its formulas if those results are not real."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if (size := sum(member.file_size for member in archive.infolist())) > _MAX_UNPACKED:
        raise _TooLargeError(
            f"the workbook unpacks to {size / MEGABYTE:,.1f} MB, more than the limit of "
            f"{_MAX_UNPACKED / MEGABYTE:g} MB; save the sheet that you need as CSV"
        )
    import openpyxl
    from openpyxl.worksheet.cell_range import CellRange

    def finds(pattern: re.Pattern[bytes], part: str) -> list[bytes]:
        return [
            hit for name in archive.namelist() if part in name for hit in pattern.findall(archive.read(name))
        ]

    # Loading makes every cell of a merged or linked range, so those are counted first.
    spans = (CellRange(span.decode()).size for span in finds(_SPAN, "worksheets/"))
    _check_cells(sum(span["rows"] * span["columns"] for span in spans))
    # openpyxl warns of styles and extensions that it would lose on saving, and we only read.
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
        _check_cells(sum(math.prod(_extent(sheet)) for sheet in book.worksheets))
        is_stale = finds(_UNCALCULATED, "workbook.xml") and finds(_FORMULA, "worksheets/")
        return book, openpyxl.load_workbook(io.BytesIO(data)) if is_stale else None


def _check_cells(count: int) -> None:
    if count > _MAX_CELLS:
        raise _TooLargeError(
            f"the workbook's sheets span {count:,} cells, more than the limit of {_MAX_CELLS:,}; delete the "
            "rows and columns beyond the table, or save it as CSV"
        )
