"""The model file: TOML or JSON with a model's field names and a format version."""

import datetime as dt
import json
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rsjax.inputs.checks import check_names, check_size
from rsjax.inputs.files import MEGABYTE, PathLike, read_text, replacing
from rsjax.inputs.numbers import parse_number
from rsjax.inputs.years import DAYS_PER_YEAR, date_after
from rsjax.model.term_structure import PIECE_LIMITS

if TYPE_CHECKING:
    from rsjax.model.one_asset import Model

# A file has the lowest version that can hold it, so that older releases read all that they can.
FORMAT_VERSION = 3
_SINCE_VERSION = {"term_structure": 2, "date": 2, "shocks": 3, "probabilities": 3}
_MOST_BYTES = 16 * MEGABYTE
# Parsing is slow, so the entries are counted first, by their commas. The largest model has about 33,000.
_MOST_ENTRIES = 100_000


def read_fields(path: PathLike, known: Iterable[str], required: Iterable[str]) -> dict[str, Any]:
    """The fields in a model file, under their canonical names."""
    # Text copied from a web page brings no-break spaces, and from Markdown its code fence.
    text = re.sub(r"(?m)^```\w*$", "", read_text(path, limit=_MOST_BYTES).replace("\xa0", " "))
    check_size("entries in the file's lists", text.count(","), _MOST_ENTRIES)
    is_json = Path(path).suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        content = json.loads(text, object_pairs_hook=tuple) if is_json else tuple(tomllib.loads(text).items())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    if not isinstance(content, tuple):
        raise ValueError("expected an object with the keys generator, rate and volatility")
    fields = _values(content)
    version = fields.pop("format_version", FORMAT_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"format_version is {version!r}, and this rsjax reads up to {FORMAT_VERSION}; upgrade rsjax"
        )
    check_names("key", fields, [*known, "format_version"])
    for name in required:
        if name not in fields:
            raise ValueError(f"the key {name!r} is missing; add it")
    return fields


def _values(value: Any) -> Any:
    """Read tables, quoted numbers and percentages; leave the rest for the model to refuse by name."""
    if isinstance(value, tuple | dict):
        table: dict[str, Any] = {}
        for key, entry in value.items() if isinstance(value, dict) else value:
            name = re.sub(r"[\s-]+", "_", key.strip().lower())
            if name in table:
                raise ValueError(f"the key {name!r} is given twice; keep one")
            table[name] = _values(entry)
        return table
    if isinstance(value, list):
        return [_values(item) for item in value]
    try:
        return parse_number(value) if isinstance(value, str) else value
    except ValueError:
        return value


def write_model(path: PathLike, model: "Model") -> None:
    """Write a model file, in the format that its suffix names."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".toml", ".json"):
        raise ValueError(f"path is {str(path)!r}; end it in .toml or .json")
    fields = _fields_of(model)
    content = {"format_version": max(_SINCE_VERSION.get(name, 1) for name in fields), **fields}
    with replacing(path) as scratch:
        scratch.write_text((_toml if suffix == ".toml" else _json)(content) + "\n", encoding="utf-8")


def _fields_of(model: "Model") -> dict[str, Any]:
    """The fields that a model has, as lists."""
    today = model.date
    fields: dict[str, Any] = {"date": today} if today else {}
    for name in ("generator", "rate", "volatility", "dividend_yield", "jumps", "probabilities"):
        if (value := getattr(model, name)) is not None:
            fields[name] = np.asarray(value).tolist()
    if model.dividends is not None:
        times, amounts = np.asarray(model.dividends).T
        fields["dividends"] = list(map(list, zip(_dated(times, today), amounts.tolist(), strict=True)))
    if model.shocks is not None:
        fields["shocks"] = {name: np.asarray(value).tolist() for name, value in model.shocks.terms.items()}
    if model.term_structure is not None:
        pieces = model.term_structure.still_to_come()
        entries = {name: np.asarray(getattr(pieces, name)).tolist() for name in PIECE_LIMITS}
        fields["term_structure"] = {"times": _dated(np.asarray(pieces.times), today)} | entries
    return fields


def _dated(times: np.ndarray, today: dt.date | None) -> list[Any]:
    """The times as dates, if those give the same bits back."""
    exact = ((times * DAYS_PER_YEAR).round() / DAYS_PER_YEAR == times) & (times > 0) & (times <= 100)
    return [date_after(today, time) for time in times] if today and exact.all() else times.tolist()


# The libraries' writers put each number on a line of its own, which makes a matrix unreadable.
def _toml(table: dict[str, Any]) -> str:
    return "\n".join(
        f"\n[{key}]\n{_toml(value)}" if isinstance(value, dict) else f"{key} = {_text(value, '', '')}"
        for key, value in table.items()
    )


def _json(table: dict[str, Any], indent: str = "") -> str:
    inner = indent + "  "
    texts = {k: _json(v, inner) if isinstance(v, dict) else _text(v, inner, '"') for k, v in table.items()}
    return "{\n" + ",\n".join(f'{inner}"{key}": {text}' for key, text in texts.items()) + f"\n{indent}}}"


def _text(value: Any, indent: str, quote: str) -> str:
    """A number, a date between the quotes, a list on one line, or a matrix with a row on each."""
    if not isinstance(value, list):
        return f"{quote}{value}{quote}" if isinstance(value, dt.date) else repr(value)
    items = [_text(item, indent, quote) for item in value]
    if isinstance(value[0], list):
        return "[\n" + ",\n".join(f"{indent}  {item}" for item in items) + f"\n{indent}]"
    return f"[{', '.join(items)}]"
