"""A row of a book, as the steps of reading fill it in."""

from dataclasses import dataclass, field
from typing import cast

from rsjax.reading.book.header import BookHeader
from rsjax.reading.contracts import Contract


class RowError(ValueError):
    """Why one row cannot be valued, where the cause cannot lie in a whole column."""


@dataclass
class Position(Contract):
    """An option, or shares. If it has a `fault`, the rest may be unread.

    Attributes:
        quantity: Of contracts or shares, negative if it is short.
        size: As in `Symbol`, from any of the row's names.
        names: What the row calls its underlying, the surest first.
        underlying: The ticker that it is valued on, as the caller spells it; "" if nobody names one.
    """

    is_share: bool = False
    is_european: bool | None = None
    is_on_futures: bool = False
    quantity: float | None = None
    size: str = ""
    multiplier: float = 1.0
    multiplier_from: str = ""
    names: list[str] = field(default_factory=list)
    underlying: str = ""
    fault: str = ""

    @property
    def is_option(self) -> bool:
        """Whether it is one, and has no fault so far."""
        return not (self.is_share or self.fault)

    @property
    def listed_on(self) -> str:
        """The ticker by which an exchange's rules are looked up: the row's own, or else the caller's."""
        return self.names[0] if self.names else self.underlying.upper()

    @property
    def header(self) -> BookHeader:
        """The one over its row."""
        return cast(BookHeader, self.record.header)
