"""A sweep's result as rows, and as a plain CSV file that opens again as the same dataset.

The last column is empty but for one cell, whose JSON has the format version and the dimensions.
"""

import csv
import io
import json
import math
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from rsjax.inputs import numbers
from rsjax.inputs.cells import csv_cell
from rsjax.inputs.files import MAX_BYTES, MEGABYTE, PathLike, read_text, replacing
from rsjax.methods.status import Status
from rsjax.model.entries import keyword_name

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
# The further axes of a sensitivity, by their number.
MOVED = ((), ("of_regime",), ("from_regime", "to_regime"))

_LAYOUT = "rsjax_sweep"
_TYPES = {"f": "float", "i": "int", "U": "str", "O": "str"}
_BLOCK = 4096
# Tens of millions of rows. A pipe gets the usual limit, since its size shows only once it is in memory.
_MOST_BYTES = 4000 * MEGABYTE
# The file's separator stands before the layout's name, or after it if that column was moved to the front.
_HEADER = re.compile(rf"""(?im)([,;\t|]) *"? *{_LAYOUT}\b|^"?{_LAYOUT}"?([,;\t|])""")


def make_dataset(
    coordinates: dict[str, dict[str, Any]], variables: dict[str, np.ndarray], attributes: dict[str, Any]
) -> "xr.Dataset":
    """The labelled result. `coordinates` has those of each dimension, and "regime" is the last."""
    import xarray as xr

    dims = tuple(coordinates)
    axes = {name: dims + MOVED[each.ndim - len(dims)] for name, each in variables.items() if name != "status"}
    data: dict[str, Any] = {name: (axes[name], variables[name]) for name in axes}
    meanings = {"flag_values": [int(code) for code in Status], "flag_meanings": " ".join(Status.__members__)}
    data["status"] = (dims[:-1], variables["status"][..., 0].astype(np.int8), meanings)
    labels = {name: (dim, values) for dim, named in coordinates.items() for name, values in named.items()}
    for dim in (dim for own in axes.values() for dim in own[len(dims) :]):
        labels[dim] = (dim, coordinates["regime"]["regime"])
    return xr.Dataset(data, labels, attributes)


def _coordinates(result: "xr.Dataset") -> dict[str, dict[str, np.ndarray]]:
    return {
        str(dim): {str(name): label.values for name, label in result.coords.items() if label.dims == (dim,)}
        for dim in result["price"].dims
    }


def columns(result: "xr.Dataset", rows: np.ndarray | None = None) -> dict[str, list[Any]]:
    """The result as a table with a row for each scenario and starting regime, or some of those rows."""
    shape = result["price"].shape
    at = np.unravel_index(np.arange(math.prod(shape)) if rows is None else rows, shape)
    table = {
        name: values[index].tolist()
        for named, index in zip(_coordinates(result).values(), at, strict=True)
        for name, values in named.items()
    }
    for name, variable in result.data_vars.items():
        if name == "status":
            codes = np.broadcast_to(variable.values[..., None], shape)[at].tolist()
            table["status"] = [Status(code).name for code in codes]
            continue
        for entry in np.ndindex(variable.shape[len(shape) :]):
            table[keyword_name(str(name), entry)] = variable.values[(*at, *entry)].tolist()
    return table


def csv_rows(result: "xr.Dataset") -> Iterator[list[str]]:
    """The header and the rows of the file, made a block at a time."""
    shape = result["price"].shape
    layout = {
        "format_version": FORMAT_VERSION,
        "dimensions": [
            {"name": dim, "size": size, "columns": {k: _TYPES[v.dtype.kind] for k, v in named.items()}}
            for (dim, named), size in zip(_coordinates(result).items(), shape, strict=True)
        ],
        "variables": {name: max(value.ndim - len(shape), 0) for name, value in result.data_vars.items()},
        "attributes": result.attrs,
    }
    last = json.dumps(layout)
    for start in range(0, math.prod(shape), _BLOCK):
        block = columns(result, np.arange(start, min(start + _BLOCK, math.prod(shape))))
        if start == 0:
            yield [*block, _LAYOUT]
        for row in zip(*block.values(), strict=True):
            yield [*map(csv_cell, row), last]
            last = ""


def write_sweep(result: "xr.Dataset", path: PathLike) -> None:
    """Write the file, whole or not at all."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(csv_rows(result))


def read_sweep(path: PathLike) -> "xr.Dataset":
    """Open the CSV file of a sweep as the dataset that `sweep` returned.

    A spreadsheet may have saved it again, with semicolons or tabs, and with decimal commas.

    Raises:
        ValueError: If it is no such file, is over 4 GB, or its rows were cut, removed or sorted.
    """
    text = read_text(path, has_labels=True, limit=_MOST_BYTES if os.path.isfile(path) else MAX_BYTES)
    remedy = "open the file as rsjax wrote it, or use pandas.read_csv"
    if not (header := _HEADER.search(text, 0, 10 * MEGABYTE)):
        raise ValueError(f"{path} is no sweep's file: it has no column {_LAYOUT!r}; {remedy}")
    try:
        table = _table(text[text.rfind("\n", 0, header.start()) + 1 :], header[1] or header[2])
        layout = json.loads("".join(table[_LAYOUT]) or "null")
        if layout is None:
            raise ValueError("a part is missing")
        if layout["format_version"] == FORMAT_VERSION:
            return _rebuild(table, layout)
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error).strip()
        raise ValueError(f"{path} was changed or damaged: {problem}; {remedy}") from None
    raise ValueError(
        f"{path} has format_version {layout['format_version']!r}, and this rsjax reads version "
        f"{FORMAT_VERSION}; upgrade rsjax"
    )


def _table(text: str, separator: str) -> dict[str, np.ndarray]:
    """The cells of the rows that are not empty, by their columns' names in lower case."""
    import pandas as pd

    # The header is read as a row, so that pandas neither renames a column nor takes one for an index.
    frame = pd.read_csv(io.StringIO(text), sep=separator, header=None, dtype=object, na_filter=False)
    cells = frame.to_numpy()
    names = [name.strip().lower() for name in cells[0]]
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise ValueError(f"it has the column {twice[0]!r} twice")
    return dict(zip(names, cells[1:][(cells[1:] != "").any(axis=1)].T, strict=True))


def _rebuild(table: dict[str, np.ndarray], layout: dict[str, Any]) -> "xr.Dataset":
    shape = tuple(dimension["size"] for dimension in layout["dimensions"])
    statuses = [name.strip() for name in table["status"]]
    # The status ends a row, so a file that was cut in its last row shows it there.
    if statuses[-1] not in Status.__members__:
        raise ValueError("a part is missing, or the last row is not the sweep's")
    if unknown := set(statuses) - Status.__members__.keys():
        raise ValueError(f"{min(unknown)!r:.40} is no status")
    if len(statuses) != math.prod(shape):
        raise ValueError(f"it has {len(statuses)} rows of {math.prod(shape)}")
    kinds = {name: kind for each in layout["dimensions"] for name, kind in each["columns"].items()}
    numeric = [name for name, kind in kinds.items() if kind != "str"]
    parts: dict[str, list[str]] = {}
    for name, rank in layout["variables"].items():
        if rank not in range(len(MOVED)) or shape[-1] ** rank > len(table):
            raise ValueError(f"it lacks columns of {name!r}")
        if name != "status":
            parts[name] = [keyword_name(name, entry) for entry in np.ndindex(shape[-1:] * rank)]
            numeric += parts[name]
    mark = _decimal_mark([table[name.lower()] for name in numeric])

    coordinates: dict[str, dict[str, Any]] = {}
    for axis, dimension in enumerate(layout["dimensions"]):
        coordinates[dimension["name"]] = named = {}
        for name, kind in dimension["columns"].items():
            cells = np.moveaxis(table[name.lower()].reshape(shape), axis, 0).reshape(shape[axis], -1)
            if (cells != cells[:, :1]).any():
                raise ValueError(f"its rows are not in their order, by the column {name!r}")
            named[name] = _parse(cells[:, 0], kind, mark)
    variables = {"status": np.array([Status[name] for name in statuses]).reshape(shape)}
    for name, names in parts.items():
        values = np.stack([_parse(table[each.lower()], "float", mark) for each in names], axis=-1)
        variables[name] = values.reshape(shape + shape[-1:] * layout["variables"][name])
    return make_dataset(coordinates, variables, layout["attributes"])


def _decimal_mark(columns: list[np.ndarray]) -> str:
    """A point, as the file was written, unless its numbers can be read only with a comma."""
    if not any("," in "".join(column) for column in columns):
        return "."
    shown = numbers.marks_shown(cell.strip() for column in columns for cell in column)
    if len(shown) != 1:
        raise ValueError("its numbers do not show whether the comma or the point is the decimal mark")
    return shown.pop()


def _parse(cells: np.ndarray, kind: str, mark: str) -> np.ndarray:
    texts = [cell.removeprefix("'") for cell in cells]
    if kind == "str":
        return np.array(texts)
    with suppress(ValueError):
        if mark == ".":
            return np.array([int(text) if kind == "int" else float(text or "nan") for text in texts])
    values = np.array([_number(text.strip(), mark) for text in texts])
    if kind == "int" and not (np.isfinite(values) & (values == values.round())).all():
        raise ValueError("a column of whole numbers holds another number")
    return values.astype(int) if kind == "int" else values


def _number(text: str, mark: str) -> float:
    if numbers.is_blank(text):
        return math.nan
    if (value := numbers.readings(text).get(mark)) is not None:
        return value
    with suppress(ValueError):  # inf, or an exponent of three digits
        if ("." if mark == "," else ",") not in text:
            return float(text.replace(",", "."))
    raise ValueError(f"{text!r:.40} is no number")
