"""What single vendors do, and no general rule could guess. The other steps know none of them by name."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple


class Vendor(NamedTuple):
    """One vendor's habits. Names of columns are in lower case, without spaces or signs.

    These hold under a header that has all the `signs`:
        columns: The field of a column that would be mistaken, or None to ignore it.
        is_european: Whether all of its options are.
        strike_unit: What its strikes are multiplied by, unless a user has divided them already.
        maturity_rules: Whether its maturities count before its expiry dates.

    These are so distinct that they hold in any file:
        renames: A pattern in a header's cell, and what it stands for.
        sizes: Its words for numbers of shares in a contract.
        before_spot: A title's first cell, if the next one is the spot.
        before_expiry: The start of a file's name, if an expiry follows.
    """

    name: str = ""
    signs: str = ""
    columns: Mapping[str, str | None] = {}
    is_european: bool = False
    strike_unit: int = 1
    maturity_rules: bool = False
    renames: Mapping[str, str] = {}
    sizes: Mapping[str, int] = {}
    before_spot: str = ""
    before_expiry: str = ""


VENDORS = (
    Vendor("Barchart", renames={"price~": "underlying price"}),
    Vendor("Cboe", before_spot=r"[\^$]?[a-z.]{1,6} \(.+\)"),
    Vendor("the NSE", "chnginoi", is_european=True, before_expiry=r"option-chain-ED-\D+"),
    Vendor("OptionMetrics", "cpflag strikeprice", strike_unit=1000),
    Vendor("Polygon", renames={r"^details\.": ""}),
    # Its trade date is that of the last trade.
    Vendor("Tradier", "biddate", columns={"tradedate": None}),
    # Its options have their own price there.
    Vendor("Vanguard", "shareprice totalvalue", columns={"shareprice": "mark"}),
    Vendor("Yahoo", sizes={"REGULAR": 100}),
    # In `Quotes.to_frame` the expiry is only a label, and programs change the maturity.
    Vendor("rsjax's quotes", "kind strike maturity mid adjusted spot exercise", maturity_rules=True),
    Vendor("rsjax's risks", "value vega rho status", columns={"value": None, "positionvalue": None}),
)
SIZES = {word: size for vendor in VENDORS for word, size in vendor.sizes.items()}


def vendor_of(keys: Iterable[str]) -> Vendor:
    """The vendor whose signs a header has, or else one with no habits."""
    present = set(keys)
    return next((each for each in VENDORS if each.signs and present >= set(each.signs.split())), Vendor())


def renamed(cell: str) -> str:
    """A header's cell, which is in lower case, in words that others use."""
    for vendor in VENDORS:
        for pattern, meaning in vendor.renames.items():
            cell = re.sub(pattern, meaning, cell)
    return cell


def precedes_spot(cell: str) -> bool:
    """Whether a title's first cell is followed by the spot, though it has no label."""
    return any(each.before_spot and re.fullmatch(each.before_spot, cell, re.IGNORECASE) for each in VENDORS)


def precedes_expiry(start: str) -> bool:
    """Whether the start of a file's name is followed by the expiry, though it has no label."""
    return any(
        each.before_expiry and re.fullmatch(each.before_expiry, start, re.IGNORECASE) for each in VENDORS
    )
