"""What an option's symbol says about it."""

import datetime as dt
import re
from typing import NamedTuple

from rsjax.reading import date_spellings

_ROOT = r"(?P<root>[A-Z][A-Z0-9./_]{0,11}?)"
_STRIKE = r"\$?(?P<strike>\d+(?:\.\d+)?)"
_KIND = r"(?P<kind>CALL|PUT|C|P)"
_DATE = r"(?P<date>\S.{4,16}?)"
# AMD230825C00025000, also padded, after "O:", or with a plain strike as in -AMD230825C25.
_OCC = re.compile(rf"(?P<lead>O:|[-.+])?{_ROOT} *(?P<date>\d{{6}}){_KIND}{_STRIKE}(?:\.U|-[A-Z0-9]+)?")
# Cboe until 2019: "19 Aug 130.00 (AAPL1930H130)", where A to L are the calls' months and M to X the puts'.
_LETTERED = re.compile(rf".*\({_ROOT}(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X]){_STRIKE}(?:-\w+)?\)")
# BTC-27DEC24-50000-C, and BTC-USD-241227-50000-C.
_COIN = re.compile(rf"{_ROOT}(?:-USD)?-(?P<date>\d\d?[A-Z]{{3}}\d\d|\d{{6}})-{_STRIKE}-{_KIND}(?:-USD[TC])?")
# Bloomberg's "AAPL US 01/19/24 C150 Equity", always with the month first. Its short forms have no day.
_BLOOMBERG = re.compile(
    r"(?P<root>[A-Z0-9][A-Z0-9./]{0,11}) (?:(?P<exchange>[A-Z][A-Z0-9]) )?"
    r"(?P<month>\d\d?)(?:(?:/(?P<day>\d\d?))?/(?P<year>\d\d))? "
    rf"(?P<kind>[CP]) ?{_STRIKE}(?: (?:EQUITY|INDEX|COMDTY|CURNCY))?"
)
# Nasdaq Nordic's ERICB4C100: the year's last digit and the month's letter, and in a weekly 08Y for the day.
_NORDIC = re.compile(
    r"(?P<root>[A-Z]{2,8}(?:25|30)?)\d(?P<letter>[A-X])(?:\d\d?Y)?(?P<strike>\d{1,5}(?:[.,]\d+)?)[A-Z]{0,2}"
)
# "AAPL 01/19/2024 150.00 C" and "AAPL Jan19'24 150 CALL".
_SPELLED = re.compile(rf"{_ROOT} {_DATE} {_STRIKE} ?{_KIND}")

_WEEKLY_ROOTS = {"SPXW": "SPX", "SPXQ": "SPX", "SPXPM": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}
_EUROPEAN = {"SPX", "XSP", "NDX", "XND", "RUT", "DJX", "VIX", "XEO", "NIFTY", "BANKNIFTY", "ODAX", "OESX"}


class Symbol(NamedTuple):
    """The terms in a symbol.

    Attributes:
        expiry: The date as text, or "" if the symbol has no day.
        strike: None if its scale is in doubt.
        market: "us", "coin", "nordic", "abroad" for any other that is known not to be the US, or "".
        month: Of the expiry, in a Nordic symbol.
    """

    root: str
    expiry: str
    is_call: bool
    strike: float | None
    market: str
    month: int = 0


def read_symbol(text: str) -> Symbol | None:
    """The terms of an option's symbol or description, or None if the text is neither."""
    text = text.upper()
    if match := _OCC.fullmatch(text):
        digits, strike = match["strike"], float(match["strike"])
        if len(digits) == 8 and digits.isdigit():
            strike /= 1000
        elif not match["lead"] and digits.isdigit() and digits.endswith("00") and strike >= 1000:
            strike = None  # Some vendors write thousandths without the padding.
        expiry = _iso(*(int(match["date"][at : at + 2]) for at in (0, 2, 4)))
        return Symbol(match["root"], expiry, match["kind"][0] == "C", strike, "us") if expiry else None
    if match := _LETTERED.fullmatch(text):
        is_put, month = divmod(ord(match["letter"]) - ord("A"), 12)
        expiry = _iso(int(match["year"]), month + 1, int(match["day"]))
        return Symbol(match["root"], expiry, not is_put, float(match["strike"]), "us") if expiry else None
    for form, market in ((_COIN, "coin"), (_SPELLED, "")):
        if match := form.fullmatch(text):
            expiry = "20" + match["date"] if market and match["date"].isdigit() else match["date"]
            if date_spellings.readings(expiry):
                return Symbol(match["root"], expiry, match["kind"][0] == "C", float(match["strike"]), market)
    if match := _BLOOMBERG.fullmatch(text):
        expiry = match["day"] and _iso(int(match["year"]), int(match["month"]), int(match["day"]))
        market = {None: "", "US": "us"}.get(match["exchange"], "abroad")
        return Symbol(match["root"], expiry or "", match["kind"] == "C", float(match["strike"]), market)
    if match := _NORDIC.fullmatch(text):
        is_put, month = divmod(ord(match["letter"]) - ord("A"), 12)
        return Symbol(
            match["root"], "", not is_put, float(match["strike"].replace(",", ".")), "nordic", month + 1
        )
    return None


def _iso(year: int, month: int, day: int) -> str | None:
    try:
        return dt.date(year + (2000 if year < 70 else 1900), month, day).isoformat()
    except ValueError:
        return None


def is_adjusted(root: str) -> bool:
    """Whether a US root is that of an adjusted contract, which gets a digit after the ticker."""
    return re.fullmatch(r"[A-Z.]+\d", root) is not None


def underlying(root: str) -> str:
    """The ticker that a US root belongs to."""
    return _WEEKLY_ROOTS.get(root, root[:-1] if is_adjusted(root) else root)


def is_european(ticker: str) -> bool:
    """Whether a ticker is a well-known index whose listed options are all European."""
    return underlying(ticker.lstrip("^$._")) in _EUROPEAN
