"""Give every quote an expiry, from the caller, the file's name or a heading if its row states none."""

import datetime as dt
import re

from rsjax.inputs.messages import counted, listing, option
from rsjax.inputs.numbers import Numbers
from rsjax.reading import vendors
from rsjax.reading.chain import unused
from rsjax.reading.contracts import Contract
from rsjax.reading.date_spellings import Dates, find_dates, readings
from rsjax.reading.expiries import SYMBOL_LAG_DAYS, set_stated
from rsjax.reading.naming import how_to_name


def set_expiries(
    contracts: list[Contract],
    given: dt.date | None,
    file_name: str,
    dates: Dates,
    numbers: Numbers,
    notes: list[str],
) -> list[Contract]:
    """Give each contract an expiry date or a maturity, and keep those of the given expiry if there is one."""
    # One spelling that is no full date, such as a contract month, can be replaced by the caller's.
    single = len({contract.record.cells.get("expiry") for contract in contracts}) == 1
    for contract in contracts:
        text = contract.record.cells.get("expiry")
        if given and single and text and not (contract.symbol and contract.symbol.expiry):
            days = {moment.date() for moment in readings(text).values()}
            if not days or given in days:
                continue
        set_stated(contract, given, dates, numbers)

    from_symbols = [c for c in contracts if c.symbol and not c.record.name("expiry")]
    for name in unused.columns_near_expiry(from_symbols, SYMBOL_LAG_DAYS)[:1]:
        notes.append(
            f"the expiries are those of the symbols, but the column {name!r:.40} has dates a day or so from "
            f"them; if those are the expiries, give {how_to_name('expiry', name)}"
        )

    lacking = [contract for contract in contracts if contract.expiry is None and contract.maturity is None]
    if lacking and len(lacking) < len(contracts):
        raise ValueError(f"line {lacking[0].record.line} has no expiry, though other lines have; fill it in")
    if lacking:
        named = None if given else _from_name(file_name)
        unstated = unused.unstated("expiry", "expiry", unused.date_columns(contracts))
        for contract in contracts:
            contract.expiry = given or named or _from_heading(contract, dates, unstated)
        if not given:
            found = listing(sorted({str(contract.expiry) for contract in contracts}))
            notes.append(
                f"{unstated}; taken from the {'file name' if named else 'headings'}: "
                f"{found}; {option('expiry')} overrides this"
            )
        headings = {contract.record.titles.get("heading") for contract in contracts}
        if not given or len(headings) == 1:
            return contracts
        for contract in contracts:
            contract.expiry = _from_heading(contract, dates, unstated)
    if given is None:
        return contracts
    chosen = [contract for contract in contracts if contract.expiry == given]
    if not chosen:
        found = listing(sorted({contract.expiry for contract in contracts if contract.expiry}))
        remedy = (
            f"give one of the file's ({found})" if found else "the file gives maturities, so leave it out"
        )
        raise ValueError(f"expiry is {given}; {remedy}")
    if len(chosen) < len(contracts):
        notes.append(
            f"left out {counted(len(contracts) - len(chosen), 'quote')} of expiries other than {given}"
        )
    return chosen


def _from_name(name: str) -> dt.date | None:
    """The expiry in a file's name, such as "xyz-exp-2026-06-18.csv"."""
    for start, end in find_dates(name):
        is_labelled = re.search(r"(?i)(?<![a-z])exp(?:iry|iration|ires)?[-_ ]?$", name[:start])
        if is_labelled or vendors.precedes_expiry(name[:start]):
            days = {moment.date() for moment in readings(name[start:end]).values()}
            return days.pop() if len(days) == 1 else None
    return None


def _from_heading(contract: Contract, dates: Dates, unstated: str) -> dt.date:
    moment = dates.read(contract.record.titles.get("heading", ""), "expiry", contract.record.line)
    if moment is None:
        raise contract.record.header.lacks("expiry", f"{unstated}; give it as {option('expiry')}")
    return moment.date()
