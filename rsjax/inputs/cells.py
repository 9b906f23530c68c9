"""The cells of the CSV files that rsjax writes."""

import math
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
    # An apostrophe of the text's own is guarded too, so that a reader can always take the first one off.
    risky = text.startswith(("'", "\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return "'" + text if risky else text
