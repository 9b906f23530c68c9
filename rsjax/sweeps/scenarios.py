"""A table of scenarios: a mapping, a DataFrame, or a file as people save it."""

import re
from typing import Any

import numpy as np

from rsjax.inputs import numbers
from rsjax.inputs.checks import check_names, check_size, length_of
from rsjax.inputs.files import MEGABYTE
from rsjax.inputs.numbers import parse_number
from rsjax.inputs.rows import Row, is_total
from rsjax.inputs.tables import File, Sought, decode_tables, fetch
from rsjax.inputs.years import has_dates
from rsjax.model.entries import split_name
from rsjax.options import TERMS
from rsjax.sweeps.axes import LIMITS, check_sizes

_LABELS = ("scenario", "name", "label", "id")
# Only these are skipped: another column of text, such as "exercise", may be meant to change the price.
_NOTES = ("note", "notes", "comment", "comments", "remark", "remarks", "description")
_TEXTS = _LABELS + _NOTES
# The header is among this many rows, and is known by as many of its cells.
_TOP = 100
# A worksheet's worth of lines, with ten numbers in each.
_MOST_LINES, _MOST_CELLS, _MOST_BYTES = 2**20, 10 * 2**20, 128 * MEGABYTE
_EXAMPLE = "scenario, volatility_0, volatility_1, generator_0_1"


def read_scenarios(source: Any) -> tuple[dict[str, Any], np.ndarray | None]:
    """The columns of values under the names of axes, and the scenarios' labels if they have any."""
    if isinstance(file := fetch(source, _MOST_BYTES), File):
        try:
            return _split_labels(_table(_rows(file)))
        except ValueError as error:
            raise ValueError(f"{source}: {error}") from None
    if not hasattr(source, "items"):
        raise ValueError(
            f"scenarios is {source!r:.80}; give a file's path, a DataFrame, or a dict of columns"
        )
    _check_header([_plain(name) for name, _ in source.items()])
    check_sizes([("scenario", max((length_of(values) for _, values in source.items()), default=0))])
    table = {_plain(name): list(values) if np.iterable(values) else values for name, values in source.items()}
    columns, labels = _split_labels(table)
    if labels is None and hasattr(source, "index"):
        labels = _as_labels(source.index)
    return columns, labels


def _split_labels(table: dict[str, Any]) -> tuple[dict[str, Any], np.ndarray | None]:
    columns = {name: values for name, values in table.items() if name not in _TEXTS}
    if not columns:
        raise ValueError(f"the scenarios set nothing; name their columns like {_EXAMPLE}")
    return columns, next((_as_labels(table[name]) for name in _LABELS if name in table), None)


def _as_labels(values: Any) -> np.ndarray:
    labels = np.atleast_1d(values)
    return labels if labels.dtype.kind in "if" else np.array([str(label) for label in labels])


def _plain(name: Any) -> str:
    """`Volatility 0` and `generator[0, 1]` as axes are named."""
    return "_".join(re.findall(r"[^\W\d_]+|\d+", str(name).lower()))


def _check_header(names: list[str]) -> None:
    for name in names:
        if name not in _TEXTS:
            check_names("column", [split_name(name)[0]], [*LIMITS, "scenario", "notes"])
        if names.count(name) > 1:
            raise ValueError(f"the column {name!r} is given twice; keep one")


def _fields(row: Row) -> int:
    return sum(split_name(_plain(cell))[0] in LIMITS for cell in row.cells[:_TOP])


def _header(rows: list[Row]) -> Row:
    return max(rows[:_TOP], key=_fields, default=Row(0, []))


def _fit(rows: list[Row]) -> float:
    """The axes that the header names. Its width, as a fraction, decides between separators that tie."""
    header = _header(rows)
    return _fields(header) and _fields(header) + 1 - 1 / len(header.cells)


def _check_size(lines: int, cells: int) -> None:
    check_size("lines", lines, _MOST_LINES)
    check_size("cells", cells, _MOST_CELLS)


def _rows(file: File) -> list[Row]:
    missing = ValueError(f"no header was found; one line must name the columns, such as: {_EXAMPLE}")
    grid, *others = decode_tables(
        file, Sought(_fit, _check_size, lambda _: missing, has_labels=True)
    ).values()
    if others:
        raise ValueError("several sheets hold scenarios; save the one that you mean as a file of its own")
    return grid.rows


def _table(rows: list[Row]) -> dict[str, list[Any]]:
    header = _header(rows)
    names = [_plain(cell) for cell in header.cells]
    _check_header([name for name in names if name])
    body = [row for row in rows if row.line > header.line and row.cells != header.cells]
    body = [row for row in body if not (row.cells[0].startswith(("#", "```")) and not any(row.cells[1:]))]
    for row in body[-1:]:
        if is_total(row):
            raise ValueError(f"line {row.line} holds totals, which are no scenario; remove it, or rename it")
    if not body:
        raise ValueError("there is no scenario under the header; add a line for each")
    if not names[0] and not set(names) & set(_LABELS):
        names[0] = _LABELS[0]  # the index that pandas and R write

    cells: dict[str, list[str]] = {name: [] for name in names if name}
    for row in body:
        padded = row.cells + [""] * (len(names) - len(row.cells))
        for at, cell in enumerate(padded):
            if at < len(names) and names[at]:
                cells[names[at]].append(cell)
            elif cell and at > 0:
                raise ValueError(
                    f"line {row.line}: {cell!r:.40} is in no named column; name it, or if it is part of a "
                    "number with a decimal comma, write that with a point"
                )
    numeric = [cell for name, column in cells.items() if name not in _TEXTS for cell in column]
    marks = numbers.marks_shown(map(_bare, numeric))
    table: dict[str, list[Any]] = dict(cells)
    for name in (name for name in cells if name not in _TEXTS):
        if name == "maturity" and has_dates(cells[name]):
            continue
        in_percent, pairs = "%" in header.cells[names.index(name)], zip(cells[name], body, strict=True)
        table[name] = [_number(cell, name, in_percent, marks, row.line) for cell, row in pairs]
    return table


def _bare(cell: str) -> str:
    return cell[:-1].strip() if cell.endswith("%") else cell


def _number(cell: str, name: str, in_percent: bool, marks: set[str], line: int) -> float:
    """A cell's value. The file's other numbers, which show `marks`, decide whether 1,250 is about 1."""
    found = numbers.readings(_bare(cell))
    in_percent |= cell.endswith("%")
    where = f"line {line}: {name} is {cell!r:.40}"
    if not found:
        raise ValueError(f"{where}; give a number such as 0.3 or 30% in every cell")
    if in_percent and name in (*TERMS, "spot"):
        raise ValueError(f"{where}, a percentage; give the {name} itself")
    if len(set(found.values())) > 1:
        # Where no number of the file has a decimal comma, a point is a decimal point.
        mark = next(iter(marks)) if len(marks) == 1 else "." if "." in cell and not marks else None
        if mark is None:
            raise ValueError(f"{where}, which could be {found['.']:g} or {found[',']:g}; write it like that")
        found = {mark: found[mark]}
    value = next(iter(found.values()))
    return parse_number(f"{value!r}%") if in_percent else value
