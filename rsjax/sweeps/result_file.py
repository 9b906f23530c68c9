"""A sweep's result as rows, and as a plain CSV file that opens again as the same dataset.

The last column is empty but for one cell, whose JSON has the format version and the dimensions.
"""

import csv
import io
import json
import math
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from rsjax.inputs.cells import csv_cell
from rsjax.inputs.files import PathLike, read_text, replacing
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
        # The chunks are deleted next, so this must be on the disk first.
        file.flush()
        os.fsync(file.fileno())


def read_sweep(path: PathLike) -> "xr.Dataset":
    """Open the CSV file of a sweep as the dataset that `sweep` returned.

    Raises:
        ValueError: If it is no such file, or its rows were cut, removed or sorted.
    """
    import pandas as pd

    text = read_text(path, has_labels=True)
    remedy = "open the file as rsjax wrote it, or use pandas.read_csv"
    if _LAYOUT not in text.partition("\n")[0]:
        raise ValueError(f"{path} is no sweep's file: it has no column {_LAYOUT!r}; {remedy}")
    try:
        frame = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
        table = {str(name): frame[name].to_numpy(dtype=object) for name in frame}
        layout = json.loads("".join(table[_LAYOUT]) or "null")
        if layout is None or not text.endswith((",", "\n")):
            raise ValueError("a part is missing")
        if layout["format_version"] == FORMAT_VERSION:
            return _rebuild(table, layout)
    except (ValueError, KeyError, TypeError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error).strip()
        raise ValueError(f"{path} was changed or damaged: {problem}; {remedy}") from None
    raise ValueError(
        f"{path} has format_version {layout['format_version']!r}, and this rsjax reads version "
        f"{FORMAT_VERSION}; upgrade rsjax"
    )


def _rebuild(table: dict[str, np.ndarray], layout: dict[str, Any]) -> "xr.Dataset":
    shape = tuple(dimension["size"] for dimension in layout["dimensions"])
    if len(table[_LAYOUT]) != math.prod(shape):
        raise ValueError(f"it has {len(table[_LAYOUT])} rows of {math.prod(shape)}")
    coordinates: dict[str, dict[str, Any]] = {}
    for axis, dimension in enumerate(layout["dimensions"]):
        coordinates[dimension["name"]] = named = {}
        for name, kind in dimension["columns"].items():
            cells = np.moveaxis(table[name].reshape(shape), axis, 0).reshape(shape[axis], -1)
            if (cells != cells[:, :1]).any():
                raise ValueError(f"its rows are not in their order, by the column {name!r}")
            named[name] = _parse(cells[:, 0], kind)
    variables = {"status": np.array([Status[name] for name in table["status"]]).reshape(shape)}
    for name, rank in layout["variables"].items():
        if name != "status":
            moved = shape[-1:] * rank
            parts = [_parse(table[keyword_name(name, entry)], "float") for entry in np.ndindex(moved)]
            variables[name] = np.stack(parts, axis=-1).reshape(shape + moved)
    return make_dataset(coordinates, variables, layout["attributes"])


def _parse(cells: np.ndarray, kind: str) -> np.ndarray:
    texts = [cell.removeprefix("'") for cell in cells]
    if kind == "str":
        return np.array(texts)
    return np.array([int(text) if kind == "int" else float(text or "nan") for text in texts])
