"""Check the signs and the multipliers that were read against the book's own marks and market values."""

import numpy as np

from rsjax.books.account import Account
from rsjax.inputs.messages import counted, listing, option
from rsjax.reading.naming import how_to_name

# A wrong multiplier is off by 10 times or more. A mark may be stale, or in another currency than the value.
_OFF_FROM_MARK = 4
# A model's value may be further from the market's, and says nothing under this share of the spot.
_OFF_FROM_MODEL, _LEAST_VALUE = 20, 0.01


def check_marks(account: Account, values: np.ndarray) -> None:
    """Add a note on the rows that disagree. `values` are the model's, for one share or an option on one."""
    book, quantity = account.book, account.book.quantity
    if quantity is None:
        return
    least = np.zeros(len(values))
    for each in account.underlyings:
        least[each.rows] = _LEAST_VALUE * each.spot
    with np.errstate(divide="ignore", invalid="ignore"):
        implied, has_mark = np.abs(book.worth / quantity), np.abs(book.mark) > 0
        ratio = implied / np.where(has_mark, np.abs(book.mark), values)
        is_off = np.abs(np.log(ratio)) > np.log(np.where(has_mark, _OFF_FROM_MARK, _OFF_FROM_MODEL))
    is_off &= (implied > 0) & np.isfinite(implied) & (has_mark | (np.maximum(implied, values) > least))
    is_turned = (book.worth * quantity < 0) | ((book.mark < 0) & (quantity > 0) & np.isnan(book.worth))

    def note(disagree: np.ndarray, problem: str) -> None:
        rows = np.flatnonzero(disagree) + 1
        book.notes.append(f"in {counted(len(rows), 'row')} ({listing(rows)}) the book's own {problem}")

    if (is_turned := is_turned & (account.status == "OK")).any():
        remedy = f"if a column says long or short, give {how_to_name('direction')}"
        note(is_turned, f"market value or mark has the other sign than the quantity; {remedy}")
    if (is_off := is_off & (account.status == "OK")).any():
        times = float(f"{np.median(ratio[is_off]):.2g}")
        remedy = f"check those, and {option('multiplier')}"
        note(is_off, f"market value is about {times:g} times what the quantity and multiplier give; {remedy}")
