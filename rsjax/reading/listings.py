"""What the exchanges list: the underlying of a root, its options' style, and the hours of trading."""

import datetime as dt
import re

from rsjax.reading.date_spellings import has_time, zone

# In New York.
OPEN, CLOSE = dt.time(9, 30), dt.time(16)
# With the market or the zone unknown, only the small hours are surely before the open.
EARLIEST_OPEN = dt.time(6)
FRIDAY = 4
_US_ZONES = {f"{region}{season}T" for region in "ECMP" for season in "SD"}

# Indices whose options are all European, by when their standard series settles. OEX is American.
_INDICES = {
    "open": "SPX NDX RUT DJX VIX RUI RLG RLV RMN SPESG SPEQX CBTX MBTX MGTN SOX HGX OSX XAU UTY",
    "close": "XSP XEO XND NQX MRUT NANOS MXEA MXEF MXACW MXUSA MXWLD",
    "abroad": "NIFTY BANKNIFTY FINNIFTY MIDCPNIFTY SENSEX ODAX OESX SX5E",
}
_SETTLES = {index: when for when, indices in _INDICES.items() for index in indices.split()}
# The roots of their other series, which settle at the close, but for those of VIX.
_SERIES = {"SPXQ": "SPX", "SPXPM": "SPX", "NDXP": "NDX", "SPEQW": "SPEQX"}
_SERIES |= {f"{index}W": index for index in ("SPX", "RUT", "VIX", "DJX", "CBTX", "MBTX", "MGTN")}
# These stand in the thousands, so a strike of 5900 is not one of 5.9.
_IN_THOUSANDS = ("SPX", "NDX", "RUT", "RUI", "SOX", "MXEA", "MXEF", "CBTX")


def is_adjusted(root: str) -> bool:
    """Whether a US root is that of an adjusted contract, which gets a digit after the ticker."""
    return re.fullmatch(r"[A-Z.]+\d", root) is not None


def index_of(root: str) -> str:
    """The index of which a root is a further series, or else the root."""
    return _SERIES.get(root, root)


def underlying(root: str) -> str:
    """The ticker that a US root belongs to."""
    return root[:-1] if is_adjusted(root) else index_of(root)


def is_european(ticker: str) -> bool:
    """Whether a ticker is a well-known index whose listed options are all European."""
    return underlying(ticker.lstrip("^$._")) in _SETTLES


def stands_in_thousands(root: str) -> bool:
    """Whether a root is that of an index whose level has four or five digits."""
    return index_of(root) in _IN_THOUSANDS


def settles_at_open(name: str, expiry: dt.date, is_root: bool) -> bool:
    """For a series' root; or for a mere ticker, which on a third Friday means the standard series."""
    is_third_friday = expiry.weekday() == FRIDAY and 14 < expiry.day <= 21
    return index_of(name) == "VIX" or (_SETTLES.get(name) == "open" and (is_root or is_third_friday))


def in_new_york(moment: dt.datetime) -> dt.datetime:
    """A moment on New York's clock. One without a zone is taken to be so already."""
    return moment.astimezone(zone("America/New_York")) if moment.tzinfo else moment


def trading_day(moment: dt.datetime, market: str) -> tuple[dt.date, str]:
    """The last weekday on which the market had opened by a moment, and why it is not the date written."""
    if market == "coin":  # These trade at all hours.
        return moment.date(), ""
    day, reason = moment.date(), ""
    if has_time(moment):
        in_us = moment.tzinfo is not None and (market == "us" or moment.tzname() in _US_ZONES)
        local = in_new_york(moment) if in_us else moment
        day = local.date() - dt.timedelta(days=local.time() < (OPEN if in_us else EARLIEST_OPEN))
        reason = "before that day's open" if day < moment.date() else ""
    if moment.weekday() > FRIDAY:
        reason = "on a weekend"
    return day - dt.timedelta(days=max(day.weekday() - FRIDAY, 0)), reason
