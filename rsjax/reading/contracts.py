"""The terms that a record states of its contract, but for the expiry, and the spot that stands beside it."""

import datetime as dt
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from statistics import median

from rsjax.inputs.messages import listing, option
from rsjax.inputs.numbers import Numbers, readings
from rsjax.reading import listings
from rsjax.reading.records import Record
from rsjax.reading.symbols import Symbol, read_symbol
from rsjax.reading.vendors import SIZES
from rsjax.reading.vocabulary import read_flag, read_kind

# One underlying's stated spots may differ this much: as forwards do, or as the market moves in a download.
_OVER_EXPIRIES, _WITHIN_EXPIRY = 1.25, 1.03


@dataclass
class Contract:
    """One quote or position, filled in step by step: the expiry and the maturity come last."""

    record: Record
    symbol: Symbol | None
    strike: float
    bid: float
    ask: float
    is_call: bool | None = None
    adjusted: bool = False
    expiry: dt.date | None = None
    maturity: float | None = None

    @property
    def mid(self) -> float:
        """Halfway between bid and ask."""
        return (self.bid + self.ask) / 2

    @property
    def market(self) -> str:
        """The market that its symbol belongs to, as in `Symbol`."""
        return self.symbol.market if self.symbol else ""

    @property
    def root(self) -> str:
        """The name of its series, which may tell apart contracts with the same terms."""
        return self.symbol.root if self.symbol else self.record.cells.get("root", "").upper()

    @property
    def ticker(self) -> str:
        """Its underlying, or "" if the file does not say."""
        name = self.record.cells.get("ticker", "").upper()
        if self.market == "us" or not (name or self.market):
            return listings.underlying(name or self.root)
        return name or self.root


def symbol_of(record: Record) -> Symbol | None:
    """The terms in a record's symbol, if it has one."""
    symbol = read_symbol(record.cells.get("symbol", ""))
    # Other codes can look like a Nordic symbol, but then they do not end in the row's strike.
    strikes = readings(record.cells.get("strike", "")).values()
    return None if symbol and symbol.month and strikes and symbol.strike not in strikes else symbol


def stated_kind(contract: Contract) -> bool | None:
    """True for a call and False for a put; None only for one of two sides that have no labels."""
    record, symbol = contract.record, contract.symbol
    sides = record.header.sides
    text = record.cells.get("kind", "")
    kind = read_flag(text) if record.name("kind") == "iscall" else read_kind(text)
    if kind is None:
        kind = sides[record.side].is_call
    if (letter := read_kind(record.cells.get("letter", ""))) is not None:
        if kind not in (None, letter):
            raise ValueError(
                f"line {record.line}: the strike's letter contradicts the type; correct one of them"
            )
        kind = letter
    if kind is None and len(sides) == 2 and "sides" in record.titles:
        kind = read_kind(record.titles["sides"].split()[record.side])
    shared = len(sides) == 2 and sides[0].columns.get("symbol") == sides[1].columns.get("symbol")
    if symbol and symbol.month and contract.expiry and contract.expiry.month != symbol.month:
        # The letter is no month, then. C and P mean the same either way.
        symbol = symbol if (symbol.is_call, symbol.month) in ((True, 3), (False, 4)) else None
    if symbol and not shared:
        if kind not in (None, symbol.is_call):
            raise ValueError(
                f"line {record.line}: the symbol {record.cells['symbol']!r:.40} is not that of a "
                f"{'call' if kind else 'put'}, as its row or column says; correct one of them"
            )
        return symbol.is_call
    if kind is None and len(sides) == 1:
        if record.name("kind"):
            raise record.header.lacks(
                "kind", f"line {record.line}: the type is {text!r:.40}; write call or put"
            )
        kind = read_kind(record.titles.get("kind", ""))
        if kind is None:
            problem = "nothing says which quotes are calls and which puts; add a column named type"
            raise record.header.lacks("kind", problem)
    return kind


def rescale_strikes(contracts: Sequence[Contract], notes: list[str]) -> None:
    """Divide strikes by their vendor's unit, if they dwarf the prices as they would in that unit."""
    record, strikes = contracts[0].record, [contract.strike for contract in contracts]
    vendor, half = record.header.vendor, record.header.vendor.strike_unit / 2
    if (
        half > 1
        and min(strikes) >= half
        and max(contract.ask for contract in contracts) < max(strikes) / half
    ):
        for contract in contracts:
            contract.strike /= vendor.strike_unit
        column = record.label("strike")
        notes.append(f"{column} is in the units of {vendor.name}, and was divided by {vendor.strike_unit}")


def are_adjusted(contracts: Sequence[Contract]) -> list[bool]:
    """Whether a flag, or a digit after the root, shows each contract as adjusted."""
    roots = {contract.root for contract in contracts}

    def is_adjusted(contract: Contract) -> bool:
        flag, root = contract.record.cells.get("adjusted", ""), contract.root
        # Abroad a plain ticker may end in a digit, as VOW3 does.
        is_us = contract.market in ("us", "") and (contract.symbol is not None or root[:-1] in roots)
        # Some exchanges count a contract's versions.
        return bool(read_flag(flag) or re.fullmatch(r"[1-9]", flag) or (is_us and listings.is_adjusted(root)))

    return list(map(is_adjusted, contracts))


def set_adjusted(contracts: Sequence[Contract]) -> None:
    """Mark the contracts that `are_adjusted`, or have an odd size."""
    sizes = [re.sub(r"[.,]0*$", "", contract.record.cells.get("size", "")).upper() for contract in contracts]
    usual = next((size for size in ("100", *SIZES) if size in sizes), Counter(sizes).most_common(1)[0][0])
    for contract, size, is_adjusted in zip(contracts, sizes, are_adjusted(contracts), strict=True):
        contract.adjusted = is_adjusted or (bool(size and usual) and size != usual)


def several_tickers(found: Collection[str]) -> str:
    """The refusal of a file on several underlyings, of which the caller has chosen none."""
    return f"there are {len(found)} tickers ({_tickers(found)}); choose one with {option('ticker')}"


def unknown_ticker(ticker: object, found: Collection[str]) -> str:
    """The refusal of a ticker that no row names."""
    if not found:
        return f"ticker is {ticker!r}; the file names none, so leave out {option('ticker')}"
    return f"ticker is {ticker!r}; give one of {_tickers(found)}"


def _tickers(found: Collection[str]) -> str:
    return listing(f"{name!r:.30}" for name in sorted(found))


def implied_exercise(contract: Contract, ticker: str, notes: list[str]) -> str:
    """The style of a contract on some ticker that states none."""
    if contract.market == "coin" or listings.is_european(ticker):
        reason = f"options on {ticker!r:.30} are European"
    elif contract.record.cells.get("kind", "").upper() in ("CE", "PE"):
        reason = "CE and PE mark European options"
    elif (vendor := contract.record.header.vendor).is_european:
        reason = f"this is the layout of {vendor.name}, whose options are European"
    else:
        return "american"
    notes.append(f"{reason}, so they are read as such; {option('exercise')} overrides this")
    return "european"


def stated_spots(contracts: Sequence[Contract], numbers: Numbers) -> dict[float, list[float]]:
    """The spots in the contracts' cells or titles, by maturity."""
    spots = defaultdict(list)
    for contract in contracts:
        record = contract.record
        texts = [record.cells.get(field, "") for field in ("spot bid", "spot ask")]
        if (text := record.cells.get("spot") or record.titles.get("spot", "")) or not all(texts):
            texts = [text]
        values = [numbers.read(text, f"line {record.line}: spot") or 0 for text in texts]
        if min(values) > 0:
            spots[contract.maturity or 0].append(sum(values) / len(values))
    return spots


def stated_spot(contracts: Sequence[Contract], numbers: Numbers, notes: list[str]) -> float | None:
    """The one spot that they state, if there is any."""
    if not (spots := stated_spots(contracts, numbers)):
        return None
    low, high = min(map(min, spots.values())), max(map(max, spots.values()))
    # Some sources give each expiry its forward, and the nearest is closest to the spot.
    nearest = spots[min(spots)]
    if high > _OVER_EXPIRIES * low or max(nearest) > _WITHIN_EXPIRY * min(nearest):
        raise ValueError(
            f"the stated spot runs from {low:g} to {high:g}; keep one underlying at one time in the file, "
            f"or give {option('spot')}"
        )
    if low != high:
        notes.append(
            f"the stated spot runs from {low:g} to {high:g}; using the first expiry's {median(nearest):g}"
        )
    return median(nearest)
