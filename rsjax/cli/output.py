"""What commands print: tables on standard output, and messages on standard error."""

import datetime as dt
import json
import math
import sys
from argparse import ArgumentParser
from collections.abc import Mapping, Sequence
from typing import Any, TextIO

import numpy as np

from rsjax.inputs.cells import csv_line


def tell(message: str) -> None:
    """Write a note, a warning or an error to standard error."""
    print("rsjax:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def add_format(parser: ArgumentParser) -> None:
    """`--format`, for `write_table`."""
    text = "csv and json keep every digit"
    parser.add_argument("--format", choices=("table", "csv", "json"), default="table", help=text)


def columns_of(frame: Any) -> dict[str, list[Any]]:
    """A DataFrame's columns as plain values: None where one is missing, and a date for midnight."""

    def plain(cell: Any) -> Any:
        cell = cell.item() if isinstance(cell, np.generic) else cell
        is_day = isinstance(cell, dt.datetime) and cell.time() == dt.time(0) and not cell.tzinfo
        return cell.date() if is_day else cell

    return {
        str(name): [
            None if missing else plain(cell) for cell, missing in zip(cells, cells.isna(), strict=True)
        ]
        for name, cells in frame.items()
    }


def rows_of(columns: Mapping[str, Any]) -> list[Sequence[Any]]:
    """The names of some columns of one length, and then their rows."""
    cells = [each if isinstance(each, list) else np.asarray(each).tolist() for each in columns.values()]
    return [list(columns), *zip(*cells, strict=True)]


def records_of(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each row by its columns' names."""
    names, *rows = rows_of(columns)
    return [dict(zip(names, row, strict=True)) for row in rows]


def write_table(
    columns: Mapping[str, Any],
    style: str,
    formats: Mapping[str, str] | None = None,
    file: TextIO | None = None,
) -> None:
    """Print columns of one length as a `table`, as `csv`, or as a `json` list of rows.

    `formats` has the format of a column's floats in a table, such as `".6f"`.
    """
    if style == "json":
        write_json(records_of(columns), file)
    elif style == "csv":
        for row in rows_of(columns):
            print(csv_line(row), file=file)
    else:
        shown = [
            [printable(name), *(_shown(cell, (formats or {}).get(name, ".8g")) for cell in column)]
            for name, *column in zip(*rows_of(columns), strict=True)
        ]
        widths = [max(map(len, column)) for column in shown]
        for row in zip(*shown, strict=True):
            print("  ".join(map(str.rjust, row, widths)), file=file)


def write_json(value: Any, file: TextIO | None = None) -> None:
    """Print strict JSON, in which NaN and infinity are null."""
    print(json.dumps(_plain(value), indent=2, allow_nan=False), file=file)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def _shown(cell: Any, spec: str) -> str:
    if isinstance(cell, float):
        return format(cell + 0.0, spec)  # adding 0 turns −0 into 0
    return printable("" if cell is None else str(cell))


def printable(text: str) -> str:
    """Text from a file must not steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def by_regime(
    axes: Mapping[str, Any], results: Mapping[str, Any], regime: Any, *, wide: bool = False
) -> dict[str, Any]:
    """Columns for results of shape (*axes, regimes): a row for each regime, or if `wide` a column.

    `regime` is None for all, an index, or probabilities, which give one mean and no column of regimes.
    """
    count, blends = np.shape(next(iter(results.values())))[-1], np.ndim(regime) > 0
    regimes = list(range(count)) if regime is None else [regime]
    labels = dict(axes) if wide or blends else {**axes, "regime": regimes}
    grids = np.meshgrid(*labels.values(), indexing="ij")
    columns = {name: grid.ravel() for name, grid in zip(labels, grids, strict=True)}
    for name, result in results.items():
        if blends:
            columns[name] = (np.asarray(result) @ regime).ravel()
        elif wide:
            columns |= {f"regime {m}": np.asarray(result)[..., m].ravel() for m in regimes}
        else:
            columns[name] = np.asarray(result)[..., regimes].ravel()
    return columns


def decimals(scale: Any) -> str:
    """The format that shows prices to about seven digits of the smallest strike."""
    return f".{max(6 - math.floor(math.log10(np.min(scale))), 0)}f"
