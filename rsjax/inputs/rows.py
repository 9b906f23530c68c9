"""A table's row as trimmed text, whatever its cells were stored as."""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from rsjax.inputs.numbers import Exact, Exact1904
from rsjax.inputs.workbooks import From1904, Spanned
from rsjax.inputs.years import DAYS_PER_YEAR, in_years

_TOTAL = re.compile(r"(?i)(?:grand |sub-?)?totals?:?|summe:?|gesamt:?|average:?")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a\0"))


class Row(NamedTuple):
    """The trimmed cells of one line, its number in the file, and the cells as they came."""

    line: int
    cells: list[str]
    raw: Sequence[Any] = ()

    def cell(self, column: int) -> str:
        """Empty past the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]

    def is_spanned(self, column: int) -> bool:
        """Whether a cell is only the lower part of a merged one."""
        return column < len(self.raw) and isinstance(self.raw[column], Spanned)


def is_total(row: Row) -> bool:
    """Whether a row is labelled as a sum or an average of the others."""
    return _TOTAL.fullmatch(row.filled[0]) is not None


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        if not (cell.isascii() and cell.isprintable()):
            cell = unicodedata.normalize("NFKC", cell).translate(_INVISIBLE)
        text = " ".join(cell.split())
        # Exports guard cells from spreadsheets as ="1.50" or '1.50.
        if text[:1] in ("=", "'") and (match := re.fullmatch(r"""="(.*)"|'([^']*)'?""", text)):
            return match[1] or match[2] or ""
        return text
    if isinstance(cell, Spanned):
        return _text(cell.value)
    if isinstance(cell, dt.timedelta | np.timedelta64):
        # With this many decimals the mark is never in doubt.
        return f"{in_years('a cell', cell) * DAYS_PER_YEAR:.10f}".removesuffix(".0000000000") + "d"
    if isinstance(cell, int | float | np.number | Decimal) and not isinstance(cell, bool):
        kind = Exact1904 if isinstance(cell, From1904) else Exact
        return kind(str(cell).removesuffix(".0")) if math.isfinite(cell) else ""
    return "" if cell is None else str(cell)


def tidy_rows(lines: Iterable[tuple[int, Sequence[Any]]]) -> list[Row]:
    """The rows that are not empty, from pairs of line number and cells."""
    rows = (Row(line, [_text(cell) for cell in cells], cells) for line, cells in lines)
    return [row for row in rows if any(row.cells)]
