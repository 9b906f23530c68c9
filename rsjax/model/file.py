"""The model file: TOML or JSON with a model's field names and a format version."""

import json
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomli_w

from rsjax.inputs.checks import check_names
from rsjax.inputs.files import PathLike, read_text, replacing
from rsjax.inputs.numbers import parse_number

FORMAT_VERSION = 1


def read_fields(path: PathLike, known: Iterable[str], required: Iterable[str]) -> dict[str, Any]:
    """The fields in a model file, under their canonical names."""
    # Text copied from a web page brings no-break spaces, and from Markdown its code fence.
    text = re.sub(r"(?m)^```\w*$", "", read_text(path).replace("\xa0", " "))
    is_json = Path(path).suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        content = json.loads(text, object_pairs_hook=tuple) if is_json else tuple(tomllib.loads(text).items())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    if not isinstance(content, tuple):
        raise ValueError("expected an object with the keys generator, rate and volatility")
    fields: dict[str, Any] = {}
    for key, value in content:
        name = re.sub(r"[\s-]+", "_", key.strip().lower())
        if name in fields:
            raise ValueError(f"the key {name!r} is given twice; keep one")
        fields[name] = _numbers(value)
    version = fields.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise ValueError(
            f"format_version is {version!r}, and this rsjax reads version {FORMAT_VERSION}; upgrade rsjax"
        )
    check_names("key", fields, [*known, "format_version"])
    for name in required:
        if name not in fields:
            raise ValueError(f"the key {name!r} is missing; add it")
    return fields


def _numbers(value: Any) -> Any:
    """Read quoted numbers and percentages; leave the rest for the model to refuse by name."""
    if isinstance(value, list):
        return [_numbers(item) for item in value]
    try:
        return parse_number(value) if isinstance(value, str) else value
    except ValueError:
        return value


def write_fields(path: PathLike, fields: dict[str, Any]) -> None:
    """Write a model file, in the format that its suffix names."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".toml", ".json"):
        raise ValueError(f"path is {str(path)!r}; end it in .toml or .json")
    content = {"format_version": FORMAT_VERSION, **fields}
    text = tomli_w.dumps(content) if suffix == ".toml" else json.dumps(content, indent=2) + "\n"
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
