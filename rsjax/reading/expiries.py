"""Find when each contract expires."""

import datetime as dt
import re
from contextlib import suppress

from rsjax.inputs.messages import counted, listing, option
from rsjax.inputs.numbers import Numbers
from rsjax.inputs.numbers import readings as plain_readings
from rsjax.inputs.years import DAYS_PER_YEAR
from rsjax.reading import unused
from rsjax.reading.contracts import Contract
from rsjax.reading.date_spellings import Dates, find_dates, lacks_year, readings
from rsjax.reading.naming import how_to_name
from rsjax.reading.table import Record

_TENOR = re.compile(r"(?i)(-?[\d.,]+) ?(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)")
_PER_YEAR = {"d": DAYS_PER_YEAR, "w": DAYS_PER_YEAR / 7, "m": 12, "y": 1}
# Listed options run for a few years at most, so a larger number without a unit is probably days.
_MAX_PLAIN_YEARS = 10
# Until 2015 symbols carried the Saturday after the last trading day, which may be this much earlier.
_SYMBOL_LAG_DAYS = 3
_SATURDAY = 5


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
    for name in unused.columns_near_expiry(from_symbols, _SYMBOL_LAG_DAYS)[:1]:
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


def check_unit(records: list[Record]) -> None:
    """Raise if most plain maturities are long for years, since the short ones are then days too."""
    texts = [record.cells.get("maturity", "") for record in records if not record.cells.get("expiry")]
    values = [min(found.values()) for text in texts if not readings(text) and (found := plain_readings(text))]
    if sum(value > _MAX_PLAIN_YEARS for value in values) > max(len(values) / 2, 1):
        raise ValueError(
            f"maturity reaches {max(values):g}, which is long for years; name the column days, or years"
        )


def set_stated(contract: Contract, given: dt.date | None, dates: Dates, numbers: Numbers) -> None:
    """Give a contract the expiry and the maturity that its cells, its symbol or a title state, if any."""
    record = contract.record
    cells, line = record.cells, record.line
    text = cells.get("expiry") or cells.get("maturity", "")
    is_named = bool(record.header.named & {"expiry", "maturity", "years", "days"})
    coded = contract.symbol.expiry if contract.symbol else ""
    hint = next(iter(days)) if len(days := {m.date() for m in readings(coded).values()}) == 1 else None
    coded = "" if is_named else coded
    if hint and hint.weekday() == _SATURDAY and not text:
        title = record.titles.get("expiry") or record.titles.get("heading", "")
        if any(0 < (hint - moment.date()).days <= _SYMBOL_LAG_DAYS for moment in readings(title).values()):
            text = title
    if moment := dates.read(text, "expiry", line, near=hint) or dates.read(coded, "expiry", line):
        contract.expiry = moment.date()
        if coded and hint and abs((hint - contract.expiry).days) > _SYMBOL_LAG_DAYS:
            raise ValueError(
                f"line {line}: the expiry {text!r:.40} reads as {contract.expiry}, but the symbol "
                f"{cells['symbol']!r:.40} says {hint}; correct one of them, or trust the column with "
                + how_to_name("expiry", record.label("expiry") or record.label("maturity"))
            )
        # A stated time to expiry serves if no quote date turns up.
        with suppress(ValueError):
            contract.maturity = _time_to_expiry(contract, numbers)
        return
    if "expiry" in cells and not _TENOR.fullmatch(text):
        heading = dates.read(record.titles.get("expiry") or record.titles.get("heading", ""), "expiry", line)
        if heading and lacks_year(text, heading):
            contract.expiry = heading.date()
            return
        if not cells.keys() & {"years", "days", "maturity"}:
            raise ValueError(
                f"line {line}: the expiry {text!r:.40} is no full date; write it like 2024-01-19, name the "
                f"column years or days if it holds those, or give a single expiry as {option('expiry')}"
            )
    contract.maturity, title = _time_to_expiry(contract, numbers), record.titles.get("expiry", "")
    if contract.maturity is None and (moment := dates.read(title, "expiry", line, near=given)):
        contract.expiry = moment.date()


def _time_to_expiry(contract: Contract, numbers: Numbers) -> float | None:
    cells = contract.record.cells
    field = next((field for field in ("years", "days", "maturity", "expiry") if field in cells), None)
    if field is None:
        return None
    where, text = f"line {contract.record.line}: {field}", cells[field]
    tenor = _TENOR.fullmatch(text)
    value = numbers.read(tenor[1] if tenor else text, where)
    if value is None:
        raise ValueError(f"{where} is {text!r:.40}; write a number, a term like 30d or 6m, or a date")
    if field == "maturity" and not tenor and value > _MAX_PLAIN_YEARS:
        raise ValueError(f"{where} is {value:g}, which is long for years; name the column days, or years")
    return value / _PER_YEAR[tenor[2][0].lower() if tenor else "d" if field == "days" else "y"]


def _from_name(name: str) -> dt.date | None:
    """Barchart's "...-exp-2026-06-18-..." and the NSE's "option-chain-ED-NIFTY-25-Jan-2024"."""
    for start, end in find_dates(name):
        if re.search(r"(?i)(?<![a-z])exp(?:iry|iration|ires)?[-_ ]?$|^option-chain-ED-\D+$", name[:start]):
            days = {moment.date() for moment in readings(name[start:end]).values()}
            return days.pop() if len(days) == 1 else None
    return None


def _from_heading(contract: Contract, dates: Dates, unstated: str) -> dt.date:
    moment = dates.read(contract.record.titles.get("heading", ""), "expiry", contract.record.line)
    if moment is None:
        raise contract.record.header.lacks("expiry", f"{unstated}; give it as {option('expiry')}")
    return moment.date()
