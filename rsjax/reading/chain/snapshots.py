"""Split one day's quotes into snapshots, and choose one."""

import datetime as dt
from collections import defaultdict
from collections.abc import Hashable, Sequence

from rsjax.inputs.messages import listing, option
from rsjax.reading.contracts import Contract

# A wait this many times longer than the step between two rows is the pause between two scans.
_PAUSE = 10

Stamped = Sequence[tuple[Contract, dt.datetime | None]]


def terms_of(contract: Contract) -> Hashable:
    """What two quotes of one contract share. A stated time to expiry may run down between them."""
    return contract.is_call, contract.strike, contract.expiry or contract.maturity, contract.root


def one_snapshot(dated: Stamped, given: dt.datetime | None, notes: list[str]) -> Stamped:
    """The quotes of the only snapshot, or of the one that was being taken at the given time."""
    quoted = defaultdict(list)
    for contract, stamp in dated:
        if stamp:
            quoted[stamp.replace(tzinfo=None)].append(terms_of(contract))
    scans = _scans(quoted)
    if len(scans) == 1:
        return dated
    zone = next(stamp.tzinfo for _, stamp in dated if stamp)
    wanted = given and (given.astimezone(zone) if zone and given.tzinfo else given).replace(tzinfo=None)
    during = [scan for scan in scans if scan[0] <= wanted <= scan[-1]] if wanted else []
    # A time without seconds also names a scan that starts within that minute.
    fitting = during or [scan for scan in scans if scan[0].replace(second=0) == wanted]
    if len(fitting) != 1:
        starts = listing(f"'{scan[0]:%Y-%m-%d %H:%M:%S}'" for scan in scans)
        raise ValueError(
            f"there are several snapshots: {len(scans)}, which start at {starts}; "
            f"choose one with {option('date')}"
        )
    times = set(fitting[0])
    chosen = [(c, stamp) for c, stamp in dated if stamp and stamp.replace(tzinfo=None) in times]
    note_small(len(chosen), len({terms_of(c) for c, _ in dated}), "snapshot", "that day's", notes)
    return chosen


def note_small(kept: int, whole: int, part: str, others: str, notes: list[str]) -> None:
    """Say so if the chosen part of a file has under half of the quotes that a whole chain has there."""
    if 2 * kept < whole:
        notes.append(
            f"the chosen {part} has only {kept:,} of {others} {whole:,} contracts; it may be cut short, or "
            "the file's times may be those of trades and not of the quotes"
        )


def _scans(quoted: dict[dt.datetime, list[Hashable]]) -> list[list[dt.datetime]]:
    """The times of each scan. A scan stamps each row as it goes, and is over once a contract comes again."""
    times, starts, last_seen = sorted(quoted), [0], {}

    def wait(at: int) -> dt.timedelta:
        return times[at] - times[at - 1]

    for at, time in enumerate(times):
        earlier = max(last_seen.get(terms, -1) for terms in quoted[time])
        if earlier >= starts[-1]:
            # The new scan may have begun a little earlier, with contracts that the last one lacked.
            pause = max(range(earlier + 1, at + 1), key=wait)
            starts.append(pause if wait(pause) > _PAUSE * wait(at) else at)
        last_seen |= dict.fromkeys(quoted[time], at)
    return [times[start:end] for start, end in zip(starts, [*starts[1:], len(times)], strict=True)]
