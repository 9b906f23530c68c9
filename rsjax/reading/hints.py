"""What the caller says about a chain or a book, where the file is silent or ambiguous."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from rsjax.market.quotes import read_exercise
from rsjax.reading.date_spellings import read_argument


@dataclass(frozen=True)
class FileHints:
    """The keywords that `read_quotes` and `risk` share."""

    date: Any = None
    expiry: Any = None
    ticker: str | None = None
    exercise: str | None = None
    sheet: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    columns: Mapping[str, str | None] | None = None

    def checked(self) -> Self:
        """With the date as a moment, the expiry as a date, and the style in lower case."""
        if self.day_first is not None and not isinstance(self.day_first, bool):
            raise ValueError(f"day_first is {self.day_first!r:.80}; give True or False")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal is {self.decimal!r:.80}; give '.' or ','")
        exercise = None if self.exercise is None else read_exercise(self.exercise)
        date = read_argument("date", self.date, self.day_first)
        expires = read_argument("expiry", self.expiry, self.day_first)
        return replace(self, date=date, expiry=expires and expires.date(), exercise=exercise)
