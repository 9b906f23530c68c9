"""Find the trading day of the quotes."""

import datetime as dt
import re
from collections import Counter, defaultdict

from rsjax.inputs.messages import counted, listing, option
from rsjax.reading.chain import unused
from rsjax.reading.chain.snapshots import note_small, one_snapshot, terms_of
from rsjax.reading.contracts import Contract
from rsjax.reading.date_spellings import Dates, has_time, readings
from rsjax.reading.expiries import counted_back
from rsjax.reading.listings import EARLIEST_OPEN, OPEN, trading_day


def choose_date(
    contracts: list[Contract], given: dt.datetime | None, dates: Dates, notes: list[str]
) -> tuple[list[Contract], dt.date | None]:
    """The contracts of one quote date, and that date; None if it is unknown and maturities need none."""
    market = contracts[0].market
    texts = [_date_text(contract) for contract in contracts]
    if given and has_time(given) and len(set(map(terms_of, contracts))) < len(contracts):
        texts = [
            _with_time(contract, text or str(given.date()))
            for contract, text in zip(contracts, texts, strict=True)
        ]
    if given and len(set(texts)) == 1:
        day = _rolled(given, market, "the date given", notes)
        stated = {trading_day(moment, market)[0] for moment in readings(texts[0]).values()}
        if stated and day not in stated:
            notes.append(f"the file is dated {texts[0]!r:.60}; using {day}, as given")
        return contracts, day

    near = counted_back(contracts)
    stamps = [dates.read(text, "date", c.record.line, near) for c, text in zip(contracts, texts, strict=True)]
    for contract, text, stamp in zip(contracts, texts, stamps, strict=True):
        # A column of mere times of day says nothing, but a stray cell may hide another day.
        if text and not stamp and any(stamps):
            raise ValueError(
                f"line {contract.record.line}: the date {text!r:.40} is no date; write it like 2024-01-19"
            )
    if not any(stamps):
        if given:
            return contracts, _rolled(given, market, "the date given", notes)
        return contracts, _inferred(contracts, near, dates, notes)
    day_of = {stamp: trading_day(stamp, market)[0] for stamp in set(stamps) if stamp}
    days = sorted(set(day_of.values()))
    if len(days) > 1:
        if given is None:
            raise ValueError(
                f"there are {len(days)} quote dates ({listing(days)}); choose one with {option('date')}"
            )
        day = trading_day(given, market)[0]
        if day not in days:
            raise ValueError(f"date is {given.date()}; give one of the file's ({listing(days)})")
        if None in stamps:
            notes.append(f"left out {counted(stamps.count(None), 'quote')} with no quote date")
        dated = [
            (c, stamp) for c, stamp in zip(contracts, stamps, strict=True) if stamp and day_of[stamp] == day
        ]
        sizes = Counter(
            on for on, _ in {(day_of[s], terms_of(c)) for c, s in zip(contracts, stamps, strict=True) if s}
        )
        note_small(sizes[day], max(sizes.values()), "date", "the fullest date's", notes)
    else:
        dated = list(zip(contracts, stamps, strict=True))
    dated = one_snapshot(dated, given, notes)
    latest = max((stamp for _, stamp in dated if stamp), key=lambda stamp: stamp.replace(tzinfo=None))
    if given and len(days) == 1 and trading_day(given, market)[0] != days[0]:
        notes.append(f"the file is dated {days[0]}; using the date given")
        return [c for c, _ in dated], _rolled(given, market, "the date given", notes)
    return [c for c, _ in dated], _rolled(latest, market, "the file's date", notes)


def split_days(contracts: list[Contract], dates: Dates, notes: list[str]) -> dict[dt.date, list[Contract]]:
    """The contracts of each quote date that the rows state, in order of date."""
    near, days = counted_back(contracts), defaultdict(list)
    for contract in contracts:
        stamp = dates.read(_date_text(contract), "date", contract.record.line, near)
        days[stamp and trading_day(stamp, contract.market)[0]].append(contract)
    undated = days.pop(None, [])
    if undated and len(days) > 1:
        notes.append(f"left out {counted(len(undated), 'quote')} with no quote date")
    return dict(sorted(days.items()))


def _date_text(contract: Contract) -> str:
    return contract.record.cells.get("date") or contract.record.titles.get("date", "")


def _with_time(contract: Contract, date: str) -> str:
    """A row's date with its column "time", which elsewhere is taken for the time of the last trade."""
    time = contract.record.cells.get("traded", "") if contract.record.name("traded") == "time" else ""
    if ":" in date:
        return date
    return f"{date} {time}" if re.match(r"\d\d?:\d\d", time) else time if readings(time) else date


def _rolled(moment: dt.datetime, market: str, source: str, notes: list[str]) -> dt.date:
    day, reason = trading_day(moment, market)
    if reason:
        shown = f"{moment:%Y-%m-%d %H:%M %Z}".removesuffix(" 00:00 ").strip()
        notes.append(f"{source}, {shown}, is {reason}; the quote date is taken as {day:%A} {day}")
    elif moment.tzinfo is None and EARLIEST_OPEN <= moment.time() < OPEN and market != "coin":
        notes.append(
            f"{source}, {moment:%Y-%m-%d %H:%M}, may be before the open; "
            f"if so, give the day before as {option('date')}"
        )
    return day


def _inferred(
    contracts: list[Contract], near: dt.date | None, dates: Dates, notes: list[str]
) -> dt.date | None:
    """The best stand-in for a quote date that the file does not state."""
    expiries = {contract.expiry for contract in contracts} - {None}
    if not expiries:
        return None
    market, record = contracts[0].market, contracts[0].record
    heading = record.titles.get("heading", "")
    unstated = unused.unstated("quote date", "date", unused.date_columns(contracts))
    if expiries & {moment.date() for moment in readings(heading).values()}:
        heading = ""
    traded = {c.record.cells["traded"]: c.record.line for c in contracts if "traded" in c.record.cells}
    # Days to expiry come late: some sources count whole days from the hour of the download, and so one less.
    for source, field, texts in (
        ("the date above the table", "date", {heading: record.line}),
        ("the latest trade", "trade date", traded),
        ("the days to expiry", "date", {str(near): record.line}),
        ("the date the file was saved", "date", {record.titles.get("saved", ""): record.line}),
    ):
        moments = [dates.read(text, field, line) for text, line in texts.items()]
        if days := [trading_day(moment, market)[0] for moment in moments if moment]:
            notes.append(f"{unstated}; taken as {max(days)} from {source}; {option('date')} overrides this")
            return max(days)
    if all(contract.maturity is not None for contract in contracts):
        return None
    raise record.header.lacks("date", f"{unstated}; give it as {option('date')}")
