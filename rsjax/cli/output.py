"""What commands write: tables on standard output, messages on standard error, and figures."""

import csv
import json
import math
import sys
from argparse import ArgumentParser
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rsjax.cli.values import BadValueError
from rsjax.inputs.cells import csv_cell
from rsjax.inputs.files import replacing

_IMAGES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def tell(message: str) -> None:
    """Write a note, a warning or an error to standard error."""
    print("rsjax:", "\n".join(map(_printable, message.split("\n"))), file=sys.stderr)


def add_format(parser: ArgumentParser) -> None:
    """`--format`, for `write_table`."""
    text = "csv and json keep every digit"
    parser.add_argument("--format", choices=("table", "csv", "json"), default="table", help=text)


def write_table(columns: Mapping[str, Any], style: str, formats: Mapping[str, str] | None = None) -> None:
    """Print columns of one length as a `table`, as `csv`, or as a `json` list of rows.

    `formats` has the format of a column's floats in a table, such as `".6f"`.
    """
    cells = [each if isinstance(each, list) else np.asarray(each).tolist() for each in columns.values()]
    rows = list(zip(*cells, strict=True))
    if style == "json":
        write_json([dict(zip(columns, row, strict=True)) for row in rows])
    elif style == "csv":
        csv.writer(sys.stdout, lineterminator="\n").writerows(map(csv_cell, row) for row in [columns, *rows])
    else:
        shown = [
            [_printable(name), *(_shown(cell, (formats or {}).get(name, ".8g")) for cell in column)]
            for name, column in zip(columns, cells, strict=True)
        ]
        widths = [max(map(len, column)) for column in shown]
        for row in zip(*shown, strict=True):
            print("  ".join(map(str.rjust, row, widths)))


def write_json(value: Any) -> None:
    """Print strict JSON, in which NaN and infinity are null."""
    print(json.dumps(_plain(value), indent=2, allow_nan=False))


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
    return _printable("" if cell is None else str(cell))


def _printable(text: str) -> str:
    """Text from a file must not steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def by_regime(
    axes: Mapping[str, Any], results: Mapping[str, Any], regime: int | None, *, wide: bool = False
) -> dict[str, Any]:
    """Columns for results of shape (*axes, regimes): a row for each regime, or if `wide` a column."""
    count = np.shape(next(iter(results.values())))[-1]
    regimes = list(range(count)) if regime is None else [regime]
    labels = dict(axes) if wide else {**axes, "regime": regimes}
    grids = np.meshgrid(*labels.values(), indexing="ij")
    columns = {name: grid.ravel() for name, grid in zip(labels, grids, strict=True)}
    for name, result in results.items():
        if wide:
            columns |= {f"regime {m}": np.asarray(result)[..., m].ravel() for m in regimes}
        else:
            columns[name] = np.asarray(result)[..., regimes].ravel()
    return columns


def decimals(scale: Any) -> str:
    """The format that shows prices to about seven digits of the smallest strike."""
    return f".{max(6 - math.floor(math.log10(np.min(scale))), 0)}f"


def add_plot(parser: ArgumentParser, what: str) -> None:
    """`--plot FILE`, which is checked before any work starts."""
    parser.add_argument("--plot", type=_image, metavar="FILE", help=f"draw {what} in a PNG, SVG or PDF file")


def _image(text: str) -> Path:
    path = Path(text)
    if path.suffix.lower() not in _IMAGES:
        raise BadValueError(f"{text!r} is no name for an image; end it in one of {', '.join(_IMAGES)}")
    if not path.parent.is_dir():
        raise BadValueError(f"the folder of {text!r} does not exist; create it first")
    return path


def save_plot(ax: Any, path: Path) -> None:
    """Write the figure of an Axes, or of an array of them, and close it."""
    from matplotlib import pyplot

    figure = np.ravel(ax)[0].figure
    try:
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=150)
    finally:
        pyplot.close(figure)
