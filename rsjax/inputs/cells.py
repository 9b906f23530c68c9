"""The cells of the CSV files that rsjax writes."""

import csv
import io
import math
from collections.abc import Iterable
from typing import Any


def csv_cell(value: Any) -> str:
    """A number with all its digits, nothing for NaN, or text that no spreadsheet takes for a formula."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float) and math.isinf(value):
        return "inf" if value > 0 else "'-inf"
    if isinstance(value, int | float):
        return str(value)
    text = str(value)
    return "'" + text if _is_risky(text) else text


def csv_line(values: Iterable[Any]) -> str:
    """A row of cells, without a line ending."""
    # With its own line ending the writer quotes a bare carriage return, which would else start a new row.
    line = io.StringIO()
    csv.writer(line).writerow(map(csv_cell, values))
    return line.getvalue().removesuffix("\r\n")


def unguarded(text: str) -> str:
    """The text that `csv_cell` has written so."""
    return text[1:] if text.startswith("'") and _is_risky(text[1:]) else text


def _is_risky(text: str) -> bool:
    # An apostrophe of the text's own is guarded too, so that a reader can always take the first one off.
    return text.startswith(("'", "\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@＝＋－＠"))
