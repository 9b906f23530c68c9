"""What goes into the reading of a book, and what comes out."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rsjax.inputs.messages import option
from rsjax.reading.hints import FileHints

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Hints(FileHints):
    """What the caller says about a book, under the names of `risk`'s keywords."""

    multiplier: float | None = None

    def refuse_expiry(self) -> None:
        """Raise if one is given, for a book that states its own."""
        if self.expiry:
            raise ValueError(f"the book states its expiries; leave out {option('expiry')}")


class Known(NamedTuple):
    """What the caller has for the underlyings.

    Attributes:
        tickers: Those that are to be valued; none for the book's only one.
        spots: By ticker, or under "" for the only one.
        date: The latest of the models'.
    """

    tickers: Sequence[str] = ()
    spots: Mapping[str, float] = {}
    date: dt.date | None = None


class Book(NamedTuple):
    """The caller's table, and what each of its rows means. The arrays have an entry for each row.

    Attributes:
        maturity: Years, or NaN.
        quantity: Signed, and times any multiplier; None if the book has none.
        underlying: The ticker that a row is valued on, or "".
        faults: Why a row cannot be valued, or "".
        mark, worth: The book's own price for one share or an option on one, and its market value; or NaN.
        spots: Of each underlying that has a sound row: the caller's, or else the book's own, or None.
    """

    frame: "pd.DataFrame"
    is_share: np.ndarray
    is_call: np.ndarray
    is_european: np.ndarray
    strike: np.ndarray
    maturity: np.ndarray
    quantity: np.ndarray | None
    underlying: np.ndarray
    faults: list[str]
    mark: np.ndarray
    worth: np.ndarray
    spots: Mapping[str, float | None]
    date: dt.date | None
    notes: list[str]
