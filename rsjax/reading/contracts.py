"""Read each record's terms and prices."""

import datetime as dt
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from rsjax.inputs.messages import counted, listing, option
from rsjax.inputs.numbers import Numbers, readings
from rsjax.reading import symbols
from rsjax.reading.symbols import Symbol
from rsjax.reading.table import Record
from rsjax.reading.vocabulary import read_flag, read_kind


@dataclass
class Contract:
    """One quote, filled in step by step: the expiry and the maturity come last."""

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
            return symbols.underlying(name or self.root)
        return name or self.root


def symbol_of(record: Record) -> Symbol | None:
    """The terms in a record's symbol, if it has one."""
    symbol = symbols.read_symbol(record.cells.get("symbol", ""))
    # Other codes can look like a Nordic symbol, but then they do not end in the row's strike.
    strikes = readings(record.cells.get("strike", "")).values()
    return None if symbol and symbol.month and strikes and symbol.strike not in strikes else symbol


def read_contracts(records: list[Record], numbers: Numbers, notes: list[str]) -> list[Contract]:
    """The records that have a strike, a bid and an ask; the others are counted in a note."""
    contracts, skipped = [], defaultdict(list)
    for record in records:
        symbol = symbol_of(record)
        fields = ("strike", "bid", "ask") if record.name("bid") else ("strike", "price", "price")
        strike, bid, ask = (numbers.read(record.cells.get(f, ""), f"line {record.line}: {f}") for f in fields)
        if "strike" not in record.cells and symbol:
            strike = symbol.strike
        if strike is None or strike <= 0:
            skipped["no strike above 0"].append(record.line)
        elif bid is None or ask is None:
            texts = [
                record.cells.get(f) for f, value in zip(fields[1:], (bid, ask), strict=True) if value is None
            ]
            example = f" ({text!r:.30})" if (text := next(filter(None, texts), None)) else ""
            skipped[f"no numeric {' or '.join(dict.fromkeys(fields[1:]))}"].append(f"{record.line}{example}")
        elif min(bid, ask) < 0:
            skipped["a negative price"].append(record.line)
        else:
            contracts.append(Contract(record, symbol, strike, bid, ask))
    left_out = [
        f"{counted(len(lines), 'quote')} with {reason} (line {listing(dict.fromkeys(lines))})"
        for reason, lines in skipped.items()
    ]
    if not contracts:
        found = "; ".join(left_out) or "no rows under the header"
        problem = f"no quote could be read: found {found}; give rows with a strike and prices"
        field = "strike" if "no strike above 0" in skipped else "price"
        raise records[0].header.lacks(field, problem) if records else ValueError(problem)
    notes += [f"left out {text}" for text in left_out]
    return contracts


def choose_ticker(contracts: Sequence[Contract], ticker: str | None, notes: list[str]) -> list[Contract]:
    """The contracts on one underlying."""
    names = [contract.ticker for contract in contracts]
    found = sorted(set(names) - {""})
    shown = listing(f"{name!r:.30}" for name in found)
    if ticker is None:
        if len(found) > 1:
            raise ValueError(f"there are {len(found)} tickers ({shown}); choose one with {option('ticker')}")
        return list(contracts)
    wanted = str(ticker).strip().upper()
    if wanted not in found:
        remedy = f"give one of {shown}" if found else f"the file names none, so leave out {option('ticker')}"
        raise ValueError(f"ticker is {ticker!r}; {remedy}")
    if "" in names:
        notes.append(f"left out {counted(names.count(''), 'quote')} with no ticker")
    return [contract for contract, name in zip(contracts, names, strict=True) if name == wanted]


def rescale_strikes(contracts: Sequence[Contract], notes: list[str]) -> None:
    """OptionMetrics writes strikes in thousandths, unless its user has divided them already."""
    record = contracts[0].record
    if (record.name("kind"), record.name("strike")) != ("cpflag", "strikeprice"):
        return
    strikes = [contract.strike for contract in contracts]
    if min(strikes) >= 500 and max(contract.ask for contract in contracts) < max(strikes) / 500:
        for contract in contracts:
            contract.strike /= 1000
        notes.append("strike_price is in thousandths, as OptionMetrics writes it, and was divided by 1000")


def set_kinds(contracts: list[Contract], notes: list[str]) -> None:
    """Tell calls from puts by a cell, the header, the symbol or a title, and failing those by prices."""
    for contract in contracts:
        contract.is_call = stated_kind(contract)
    if unlabelled := [contract for contract in contracts if contract.is_call is None]:
        left, right = (_trend([c for c in unlabelled if c.record.side == side]) for side in (0, 1))
        calls_left = left <= right
        for contract in unlabelled:
            contract.is_call = (contract.record.side == 0) == calls_left
        side = "left" if calls_left else "right"
        reason = "as their prices fall with the strike" if left != right else "as is usual"
        notes.append(f"the sides have no labels; the calls are taken from the {side}, {reason}")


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
    if kind is None and len(sides) == 2 and "left" in record.titles:
        kind = read_kind(record.titles["left"]) == (record.side == 0)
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


def price_steps(contracts: Sequence[Contract]) -> list[float]:
    """The changes of the mid from each strike to the next of its series, other than those of 0."""
    series = defaultdict(dict)
    for contract in contracts:
        series[contract.expiry, contract.maturity, contract.root][contract.strike] = contract.mid
    steps = (mids[high] - mids[low] for mids in series.values() for low, high in pairwise(sorted(mids)))
    return [step for step in steps if step]


def _trend(contracts: list[Contract]) -> float:
    """From -1 if prices always fall as the strike rises, to 1 if they always rise; 0 if unknown."""
    steps = price_steps(contracts)
    return sum(1 if step > 0 else -1 for step in steps) / max(len(steps), 1)


def set_adjusted(contracts: Sequence[Contract]) -> None:
    """Mark the contracts that a flag, a digit after the root or an odd contract size shows as adjusted."""
    sizes = [re.sub(r"[.,]0*$", "", contract.record.cells.get("size", "")).upper() for contract in contracts]
    usual = next((size for size in ("100", "REGULAR") if size in sizes), Counter(sizes).most_common(1)[0][0])
    for contract, size in zip(contracts, sizes, strict=True):
        flag = contract.record.cells.get("adjusted", "")
        contract.adjusted = (
            bool(read_flag(flag) or re.fullmatch(r"[1-9]", flag))  # Eurex counts a contract's versions.
            or (contract.market in ("us", "") and symbols.is_adjusted(contract.root))
            or (bool(size and usual) and size != usual)
        )


def find_exercise(contracts: Sequence[Contract], notes: list[str]) -> str:
    """The style that the file states or implies, else American."""
    styles = {contract.record.cells.get("exercise", "")[:1].lower() for contract in contracts} & {"a", "e"}
    if len(styles) > 1:
        raise ValueError(
            f"American and European options are mixed; split the file, or give {option('exercise')}"
        )
    if styles:
        return "american" if styles == {"a"} else "european"
    first = contracts[0]
    if first.market == "coin" or symbols.is_european(first.ticker):
        reason = f"options on {first.ticker!r:.30} are European"
    elif first.record.cells.get("kind", "").upper() in ("CE", "PE"):
        reason = "CE and PE mark European options"
    elif "chnginoi" in first.record.header.keys:
        reason = "this is the layout of the NSE, whose options are European"
    else:
        return "american"
    notes.append(f"{reason}, so the quotes are read as such; {option('exercise')} overrides this")
    return "european"


def note_oddities(contracts: list[Contract], notes: list[str]) -> None:
    """Say when prices are not quotes, and when a contract is there twice."""
    record = contracts[0].record
    is_mid = re.search("mid|premium|^(option|market|call|put)?(price|s)?$", record.name("price"))
    if not (is_mid or "price" in record.header.named):
        column = record.label("price")
        notes.append(
            f"no bid or ask is recognised, so the column {column!r} stands for both; it may be stale"
        )
    lines, repeats = {}, []
    for c in contracts:
        terms = (c.is_call, c.strike, c.maturity, c.root, c.adjusted)
        if terms in lines:
            repeats.append(f"{c.record.line} repeats {lines[terms]}")
        lines.setdefault(terms, c.record.line)
    if repeats:
        notes.append(
            f"kept {counted(len(repeats), 'quote')} with the type, strike and expiry of an earlier one "
            f"(line {listing(repeats, 3)}); check that the file holds one chain"
        )
