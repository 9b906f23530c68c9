"""How much each row holds, long or short, and how many shares a contract is for."""

import re
from collections.abc import Sequence

from rsjax.inputs.messages import listing, option
from rsjax.inputs.numbers import Exact, Numbers, readings
from rsjax.reading.book.header import BookHeader
from rsjax.reading.book.position import Position, RowError
from rsjax.reading.book.words import is_neutral, kind_among, read_direction
from rsjax.reading.naming import how_to_name, shown
from rsjax.reading.records import Record
from rsjax.reading.vendors import SIZES

# Accountants write a negative number in brackets, and some programs put its sign last.
_NEGATIVE = re.compile(r"[^\d(+-]{0,4}\( ?([^+-]+?) ?\)|([^+-]+?) ?[-−]")
_VOID = re.compile(r"(?i)cancel|reject")


def unsigned(text: str) -> str:
    """A number without the brackets, or the last sign, that make it negative."""
    if isinstance(text, Exact):
        return text
    # A sign may also stand before the currency's, as in -$237.00.
    text = re.sub(r"^([-−+])[$€£] ?", r"\1", text)
    match = _NEGATIVE.fullmatch(text)
    return match[1] or match[2] if match else text


def signed_number(text: str, numbers: Numbers, where: str) -> float | None:
    """The value of a cell that may be negative as accountants write it, or None if it is no number."""
    value = numbers.read(unsigned(text), where)
    return -value if value and not isinstance(text, Exact) and _NEGATIVE.fullmatch(text) else value


def is_signed(records: Sequence[Record]) -> bool:
    """Whether some quantity is negative, so that the quantities need no direction."""
    texts = {record.cells.get("quantity", "") for record in records}
    return any(re.search(r"[-−(]", text) and readings(unsigned(text)) for text in texts)


def set_quantity(position: Position, numbers: Numbers, signed: bool) -> None:
    """From its column and any directions. With directions alone, a row holds one."""
    record, header = position.record, position.header
    where, text = f"line {record.line}: the", record.cells.get("quantity", "")
    words = [record.row.cell(column) for column in header.directions]
    if "status" in header.keys and _VOID.search(status := record.row.cell(header.keys.index("status"))):
        raise RowError(f"the order's own status is {status!r:.40}")
    if (match := re.fullmatch(r"(\S+) (\D+)", text)) and read_direction(match[2]):  # as in "2 Short"
        text, words = match[1], [*words, match[2]]
    if (column := header.columns.get("quantity")) is not None:
        if record.row.is_spanned(column):
            raise RowError("the quantity's cell is merged with the one above, so it may be counted already")
        position.quantity = signed_number(text, numbers, f"{where} quantity")
        if position.quantity is None:
            cause = ", a formula that was never calculated" if text.startswith("=") else ""
            raise ValueError(
                f"{where} quantity is {text!r:.40}{cause}; give a number, negative if it is short"
            )
    if not words:
        return
    signs, quantity = set(map(_sign, words)) - {0}, 1.0 if position.quantity is None else position.quantity
    is_silent = not signs and (signed or all(is_neutral(word) or kind_among(word) for word in words))
    if not is_silent and (len(signs) != 1 or (1 in signs and quantity < 0)):
        said = listing(f"{word!r:.40}" for word in words)
        raise ValueError(f"{where} side is {said}, with the quantity {quantity:g}; write long or short")
    position.quantity = signs.pop() * abs(quantity) if signs else quantity


def _sign(cell: str) -> int:
    return {"1": 1, "+1": 1, "-1": -1}.get(re.sub(r"[.,]0*$", "", cell).replace("−", "-")) or read_direction(
        cell
    )


def set_multiplier(position: Position, numbers: Numbers, given: float | None) -> None:
    """The one that the row states, or else the caller's. Shares have none."""
    record, text = position.record, position.record.cells.get("size", "")
    stated = SIZES.get(text.upper()) or numbers.read(text, f"line {record.line}: the multiplier")
    if position.is_share:
        if stated not in (None, 0, 1):
            raise RowError(f"shares have the multiplier {stated:g}, so their number is in doubt")
    elif stated is not None and stated > 0:
        position.multiplier, position.multiplier_from = stated, f"the column {record.label('size')!r}"
    elif position.size.isdigit():
        position.multiplier, position.multiplier_from = int(position.size), "the contracts' names"
    elif record.name("size") and (text or given is None):
        raise ValueError(f"line {record.line}: the multiplier is {text!r:.40}; give the shares per contract")
    else:
        position.multiplier = given or 1.0


def note_quantities(positions: Sequence[Position], given: float | None, notes: list[str]) -> None:
    """Say where the sound rows' multipliers came from, and name the columns that may have been misread."""
    counted = [position for position in positions if position.quantity is not None]
    options = [position for position in counted if not position.is_share]
    sources = {p.multiplier_from: None for p in options if p.multiplier_from and p.multiplier != (given or 1)}
    if sources:
        overruled = f", and not by {option('multiplier')}" if given else ""
        notes.append(f"the quantities are multiplied by {' and by '.join(sources)}{overruled}")
    unstated = [position for position in options if not position.multiplier_from]
    is_brokers = len(options) < len(counted) or any(p.symbol or p.record.name("value") for p in unstated)
    if unstated and given is None and is_brokers:
        notes.append(
            "the book states no multiplier, so each option counts as one on a single share; if they are "
            "listed contracts, give multiplier=100 (--multiplier 100)"
        )
    if counted and counted[0].record.name("quantity") == "amount":
        notes.append("the column 'amount' is read as a number of options; rename it if it holds money")
    sections = {position.header.row.line: [] for position in positions}
    for position in positions:
        sections[position.header.row.line].append(position)
    notes += dict.fromkeys(note for each in sections.values() for note in _doubts(each[0].header, each))
    _note_repeats(options, notes)


def _doubts(header: BookHeader, positions: list[Position]) -> list[str]:
    """About the columns that were not used."""
    doubts, cells = [], header.row.cells
    if "quantity" not in header.columns and "quantity" not in header.set_aside and header.unused:
        doubts.append(
            "no column is recognised as the quantity, so each row counts once; if it is among "
            f"{shown(cells[column] for column in header.unused)}, give {how_to_name('quantity')}"
        )
    for column in () if "direction" in header.set_aside else (*header.unused, *header.namers):
        # Here the first word is enough, as in "Sold to open at 1.25".
        texts = {p.record.row.cell(column) for p in positions if (p.quantity or 0) > 0 or p.quantity is None}
        are_letters = column not in header.namers and all(map(read_direction, texts))
        firsts = {text.partition(" ")[0] for text in texts if len(text) > 1 or are_letters}
        if any(read_direction(word) < 0 for word in firsts):
            doubts.append(
                f"the column {cells[column]!r:.40} may say that some long positions are short, and is not "
                f"used; if it does, give {how_to_name('direction', cells[column])}"
            )
    return doubts


def _note_repeats(options: list[Position], notes: list[str]) -> None:
    """A statement may list one position in two of its tables."""
    first, repeats = {}, []
    for p in options:
        earlier = first.setdefault((p.root, p.is_call, p.strike, p.expiry, p.quantity), p)
        if earlier.header.keys != p.header.keys:
            repeats.append(f"{p.record.line} repeats {earlier.record.line}")
    if repeats:
        notes.append(f"two tables hold the same position (line {listing(repeats, 3)}), and both are counted")
