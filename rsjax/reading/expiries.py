"""The expiry, or the time to it, that a record states."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from rsjax.inputs.messages import option
from rsjax.inputs.numbers import Numbers
from rsjax.inputs.numbers import readings as plain_readings
from rsjax.inputs.years import DAYS_PER_YEAR
from rsjax.reading.contracts import Contract
from rsjax.reading.date_spellings import Dates, lacks_year, readings
from rsjax.reading.naming import how_to_name
from rsjax.reading.records import Record

_TENOR = re.compile(r"(?i)(-?[\d.,]+) ?(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)")
_PER_YEAR = {"d": DAYS_PER_YEAR, "w": DAYS_PER_YEAR / 7, "m": 12, "y": 1}
# Listed options run for a few years at most, so a larger number without a unit is probably days.
_MAX_PLAIN_YEARS = 10
# Until 2015 symbols carried the Saturday after the last trading day, which may be this much earlier.
SYMBOL_LAG_DAYS = 3
_SATURDAY = 5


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
        if any(0 < (hint - moment.date()).days <= SYMBOL_LAG_DAYS for moment in readings(title).values()):
            text = title
    if moment := dates.read(text, "expiry", line, near=hint) or dates.read(coded, "expiry", line):
        contract.expiry = moment.date()
        if coded and hint and abs((hint - contract.expiry).days) > SYMBOL_LAG_DAYS:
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


def counted_back(contracts: Sequence[Contract]) -> dt.date | None:
    """The day that most of the stated days to expiry count from."""
    days = Counter()
    for contract in contracts:
        text = contract.record.cells.get("days") or contract.record.titles.get("days", "")
        count = plain_readings(text.removesuffix("d"))
        if contract.expiry and 0 <= (value := min(count.values(), default=-1)) < 36_500:
            days[contract.expiry - dt.timedelta(days=int(value))] += 1
    return days.most_common(1)[0][0] if days else None
