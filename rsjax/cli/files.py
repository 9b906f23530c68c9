"""The files that commands write: tables as CSV, JSON or a workbook, and figures."""

import datetime as dt
import math
import os
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rsjax.cli import output
from rsjax.cli.values import BadValueError
from rsjax.inputs.files import replacing

TABLES = (".csv", ".json", ".xlsx")
_IMAGES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
# What one worksheet holds.
_MOST_ROWS, _LONGEST_TEXT = 2**20, 32767
# XML cannot hold these characters, so a workbook spells them like _x001B_.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def file_type(*suffixes: str) -> Callable[[str], Path]:
    """A `type=` that checks a file to write before any work starts."""

    def check(text: str) -> Path:
        path = Path(text)
        if path.suffix.lower() in suffixes and path.parent.is_dir() and not path.is_dir():
            return path
        endings = " or ".join(suffixes)
        raise BadValueError(f"cannot write {text!r}; name a {endings} file in a folder that exists")

    return check


def add_output(parser: Any, text: str, kind: Callable[[str], Any] | None = None) -> None:
    """`--output FILE`, by default for `save_table`."""
    parser.add_argument("--output", "--out", type=kind or file_type(*TABLES), metavar="FILE", help=text)


def add_plot(parser: ArgumentParser, what: str, kind: Callable[[str], Any] | None = None) -> None:
    """`--plot FILE`, which by default is checked before any work starts."""
    text = f"draw {what} in a PNG, SVG or PDF file"
    parser.add_argument("--plot", type=kind or image, metavar="FILE", help=text)


def image(text: str) -> Path:
    """The path of a figure that can be written. For `type=`."""
    path = Path(text)
    if path.suffix.lower() not in _IMAGES:
        raise BadValueError(f"{text!r} is no name for an image; end it in one of {', '.join(_IMAGES)}")
    if not path.parent.is_dir():
        raise BadValueError(f"the folder of {text!r} does not exist; create it first")
    return path


def protect(args: Namespace, source: str | None, holds: str) -> None:
    """Raise if a flag would write over a file that the command reads."""
    source = "/dev/stdin" if source == "-" else source  # which a shell may have opened on a file
    for name in ("output", "table", "plot"):
        path = vars(args).get(name)
        if path and source and path.exists() and os.path.exists(source) and path.samefile(source):
            raise ValueError(f"--{name} is {str(path)!r}, which holds {holds}; give another name")


def save_plot(ax: Any, path: Path) -> None:
    """Write the figure of an Axes, or of an array of them, and close it."""
    from matplotlib import pyplot

    figure = np.ravel(ax)[0].figure
    try:
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=150)
    finally:
        pyplot.close(figure)


def show_or_save(args: Namespace, columns: Mapping[str, Any], formats: Mapping[str, str]) -> None:
    """Write a table to `--output`, or else print it in the `--format`."""
    if args.output:
        protect(args, args.model, "the model")
        save_table(columns, args.output)
    else:
        output.write_table(columns, args.format, formats)


def save_table(columns: Mapping[str, Any], path: Path) -> None:
    """Write columns of one length in the format of the file's suffix, whole or not at all."""
    style = path.suffix.lower().removeprefix(".")
    with replacing(path) as scratch:
        if style == "xlsx":
            _save_workbook(output.rows_of(columns), scratch)
        else:
            with scratch.open("w", encoding="utf-8", newline="") as file:
                output.write_table(columns, style, file=file)


def _save_workbook(rows: list[Any], path: Path) -> None:
    import openpyxl
    from openpyxl.utils import get_column_letter

    if len(rows) > _MOST_ROWS:
        raise ValueError(f"a worksheet cannot hold {len(rows):,} rows; write a .csv file")
    book = openpyxl.Workbook()
    sheet = book.worksheets[0]
    for line, row in enumerate(rows, 1):
        for column, value in enumerate(map(_storable, row), 1):
            cell = sheet.cell(line, column, value)
            if isinstance(value, str):
                # Text that starts with = would be stored as a formula, and become one if someone edits it.
                cell.data_type, cell.quotePrefix = "s", value.startswith(tuple("=+-@"))
    for column, name in enumerate(rows[0], 1):
        sheet.column_dimensions[get_column_letter(column)].width = min(max(len(name), 10), 40) + 2
    sheet.freeze_panes = "A2"
    book.save(path)


def _storable(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if value is None or (isinstance(value, int | dt.date | dt.time) and not getattr(value, "tzinfo", None)):
        return value
    text = _UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", str(value))
    if len(text) > _LONGEST_TEXT:
        raise ValueError(f"the text {text!r:.30}… is too long for a worksheet's cell; write a .csv file")
    return text
