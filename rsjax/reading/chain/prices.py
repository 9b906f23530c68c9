"""Read each record's prices, and settle what a whole chain shares: the ticker, the sides, the style."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from rsjax.inputs.messages import counted, listing, option
from rsjax.inputs.numbers import Numbers
from rsjax.reading.contracts import (
    Contract,
    implied_exercise,
    several_tickers,
    stated_kind,
    symbol_of,
    unknown_ticker,
)
from rsjax.reading.records import Record


def read_contracts(records: list[Record], numbers: Numbers, notes: list[str]) -> list[Contract]:
    """The records that have a strike, a bid and an ask; the others are counted in a note."""
    contracts, skipped = [], defaultdict(list)
    for record in records:
        symbol = symbol_of(record)
        fields = ("strike", "bid", "ask") if record.name("bid") else ("strike", "price", "price")
        strike, bid, ask = (numbers.read(record.cells.get(f, ""), f"line {record.line}: {f}") for f in fields)
        if "strike" not in record.cells and symbol:
            # A chain has its spot to be checked against, so only the likeliest thousandths are left out.
            strike = None if symbol.may_be_thousandths and symbol.strike % 100 == 0 else symbol.strike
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
    found = set(names) - {""}
    if ticker is None:
        if len(found) > 1:
            raise ValueError(several_tickers(found))
        return list(contracts)
    wanted = str(ticker).strip().upper()
    if wanted not in found:
        raise ValueError(unknown_ticker(ticker, found))
    if "" in names:
        notes.append(f"left out {counted(names.count(''), 'quote')} with no ticker")
    return [contract for contract, name in zip(contracts, names, strict=True) if name == wanted]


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


def find_exercise(contracts: Sequence[Contract], notes: list[str]) -> str:
    """The style that the file states or implies, else American."""
    styles = {contract.record.cells.get("exercise", "")[:1].lower() for contract in contracts} & {"a", "e"}
    if len(styles) > 1:
        raise ValueError(
            f"American and European options are mixed; split the file, or give {option('exercise')}"
        )
    if styles:
        return "american" if styles == {"a"} else "european"
    return implied_exercise(contracts[0], contracts[0].ticker, notes)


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
