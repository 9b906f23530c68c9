"""Which underlying each row is on. A row is valued on one only if nothing in it names another."""

import re
from collections import defaultdict
from collections.abc import Sequence

from rsjax.inputs import numbers
from rsjax.inputs.messages import listing, option
from rsjax.reading import listings
from rsjax.reading.book.position import Position
from rsjax.reading.book.words import is_cash, kind_among, read_asset, read_direction
from rsjax.reading.contracts import several_tickers, unknown_ticker
from rsjax.reading.naming import how_to_name
from rsjax.reading.symbols import read_symbol

# An exchange before a ticker, the sign of an index, and what terminals put after one.
_AFFIXES = re.compile(
    r"^(?:NASDAQ|NYSE\w*|AMEX|ARCA|BATS|CBOE|US|NSE|LON|LSE|TSX|ETR|XETRA|XN[AY]S): ?|^[$^._]+(?=[A-Z])"
    r"|(?: US| U[NWQP])?(?: EQUITY| INDEX)$| US$|\.X$|:X[A-Z]{3}$"
)
# A plain ticker, with any class of share or exchange after it.
_PLAIN = re.compile(r"(/?[A-Z]{1,5}\d?)(?:[./ -][A-Z]{1,2})?")
# Under these names a cell that is no option's symbol is a ticker. Under others it may be a mere label.
_OF_TICKERS = re.compile("sym|symbol.*|.*symbol|instrument|financialinstrument|security")
ADJUSTED = "it is an adjusted contract, whose deliverable is unknown"


def key_of(name: str) -> str:
    """What the spellings of one ticker share. That of a future keeps its slash."""
    plain = listings.index_of(_AFFIXES.sub("", name.upper().strip()))
    return re.sub(r"(?!^/)\W", "", plain) or plain


def assign(positions: Sequence[Position], wanted: Sequence[str], notes: list[str]) -> None:
    """Give each sound position one of the wanted tickers, or the book's only one; or else a fault."""
    for position in positions:
        position.names = _names(position)
    if not any(position.names for position in positions):
        _name_by_unused(positions, wanted, notes)
    is_named = any(position.names for position in positions)
    _check_conflicts(positions, wanted)
    sound = [position for position in positions if not position.fault]
    # Rows that name an underlying in two ways tell us that the two are one.
    aliases = {key_of(name): key_of(p.names[0]) for p in sound if not p.adjusted for name in p.names[1:]}

    def key(name: str) -> str:
        return aliases.get(key_of(name), key_of(name))

    found = {key(p.names[0]): p.names[0] for p in reversed(sound) if p.names}
    if wanted:
        # A caller's ES means the future only in a book that has no shares of that name.
        chosen = {key(name) if key(name) in found else _as_future(key(name), found): name for name in wanted}
    else:
        chosen = _only_one(sound, {name: key(name) for p in sound for name in p.names[:1]}, notes)
    for position in sound:
        own = key(position.names[0]) if position.names else None
        if position.adjusted and not (wanted and own in chosen and listings.is_adjusted(own or "")):
            position.fault = ADJUSTED
        elif own in chosen:
            position.underlying = chosen[own]
        elif own is not None:
            others = listing(name for name in chosen.values() if name) or "the options' underlying"
            position.fault = f"it is on {position.names[0]:.40}, not on {others}"
        elif len(chosen) > 1 or len(found) > 1 or (is_named and (wanted or position.is_share)):
            position.fault = "it names no underlying, though other rows do"
        else:
            position.underlying = next(iter(chosen.values()))


def check_ticker(positions: Sequence[Position], ticker: str | None) -> None:
    """Raise if the caller has chosen a ticker that no row names."""
    found = {name for position in positions for name in position.names[:1]}
    keys = {key_of(name).lstrip("/") for position in positions for name in position.names}
    if ticker is not None and key_of(str(ticker)).lstrip("/") not in keys:
        raise ValueError(unknown_ticker(ticker, found))


def _as_future(key: str, found: dict[str, str]) -> str:
    return f"/{key}" if f"/{key}" in found else key


def _only_one(sound: list[Position], keys: dict[str, str], notes: list[str]) -> dict[str, str]:
    """The underlying of all the options, or of all the shares in a book without options, by its key."""
    options = [position for position in sound if not (position.is_share or position.adjusted)]
    shares = {keys[p.names[0]]: p.names[0] for p in sound if p.is_share and p.names}
    found = {keys[p.names[0]]: p.names[0] for p in options if p.names} if options else shares
    if len(found) > 1:
        raise ValueError(f"{several_tickers(found.values())}, or give a model for each")
    if not found and len(shares) == 1:
        notes.append(f"the options name no underlying, and are taken to be on {listing(shares.values()):.40}")
        return shares
    return found or {"": ""}


def _names(position: Position) -> list[str]:
    """What a row calls its underlying, the surest first."""
    cells, symbol, header = position.record.cells, position.symbol, position.header
    texts = {header.keys[at]: position.record.row.cell(at) for at in header.namers}
    texts = {key: text for key, text in texts.items() if _may_be_name(text)}
    stated = list(filter(_may_be_name, [cells.get("ticker", "")]))
    tickers = {key: text for key, text in texts.items() if _OF_TICKERS.fullmatch(key)}
    if position.is_share:
        names = [*stated, *tickers.values()] or list(texts.values())[:1]
        # Under a heading with the ticker, the first row may have only the company's name.
        if names and "first" in cells and not any(_PLAIN.fullmatch(name.upper()) for name in names):
            names = [cells["first"]]
    else:
        names = [*stated, *(_ticker_in(key, text, position) for key, text in tickers.items())]
        names.append(cells.get("root", ""))
        if symbol:
            # A company's name in a description comes last.
            names.insert(0 if _is_plain(symbol.root) or not symbol.in_words else len(names), symbol.root)
            names = names if any(names) else [cells.get("group", "")]
    names = list(filter(None, dict.fromkeys(names)))
    if position.is_on_futures:
        # Their series have roots of their own, so only the future counts.
        future = next((name for name in names if name.startswith(("/", "./"))), None)
        return ["/" + (future or next(iter(stated + names), "FUTURE")).lstrip("./").upper()]
    return [listings.index_of(name.upper()) if _is_plain(name) else name for name in names]


def _may_be_name(text: str) -> bool:
    """Whether a cell is more than an option's symbol, or words such as "long stock". A short word may be."""
    is_mere_words = len(text) > 3 and all(_is_known(word) for word in text.split()) and not is_cash(text)
    return not (numbers.is_blank(text) or read_symbol(text) or is_mere_words)


def _ticker_in(key: str, text: str, position: Position) -> str:
    """The first letters of a code with the strike in it, nothing for a label like "leg 1", or all."""
    code = re.match(r"(?i)[./]*[A-Z]+(?=[\W_\d])", text)
    if code and str(int(position.strike)) in text:
        return "" if kind_among(code[0]) else code[0]
    is_label = "sym" not in key and re.search(r"\d", text) and not _is_plain(text)
    return "" if is_label or (kind_among(text) and len(text) > 2) else text


def _is_plain(name: str) -> bool:
    """Whether a name is surely a ticker. That of a company is longer, or in mixed case."""
    return bool(_PLAIN.fullmatch(_AFFIXES.sub("", name.upper()))) and name in (name.upper(), name.lower())


def _check_conflicts(positions: Sequence[Position], wanted: Sequence[str]) -> None:
    """Fault the rows that name two underlyings: by two tickers, or by a name that is another row's own."""

    def spellings(name: str) -> set[str]:
        plain = _PLAIN.fullmatch(_AFFIXES.sub("", name.upper()))
        return {listings.underlying(each) for each in (key_of(name), plain[1] if plain else "") if each}

    sound = [position for position in positions if position.names and not position.fault]
    taken = {key_of(position.names[0]) for position in sound if not position.is_share} | set(
        map(key_of, wanted)
    )
    for position in sound:
        first, cells = position.names[0], map(position.record.row.cell, position.header.namers)
        described = [s for text in cells if (s := read_symbol(text)) and not position.is_on_futures]
        is_us = _is_plain(first) and position.market in ("us", "")
        # Abroad a series' root need not resemble the ticker.
        root = position.record.cells.get("root", "").upper()
        sure = [name for name in position.names[1:] if is_us and _is_plain(name) and name != root]
        sure += [each.root for each in described if not each.in_words or key_of(each.root) in taken]
        if other := next((name for name in sure if not spellings(name) & spellings(first)), None):
            position.fault = f"it names both {first:.40} and {other:.40}"


def _name_by_unused(positions: Sequence[Position], wanted: Sequence[str], notes: list[str]) -> None:
    """A column or headings that hold a wanted ticker name every row's. Those that hold several get a note."""
    columns: dict[str, list[tuple[Position, str]]] = defaultdict(list)
    for position in positions:
        header, row = position.header, position.record.row
        columns[""].append((position, position.record.cells.get("group", "")))
        for at in () if "ticker" in header.set_aside else (*header.unused, *header.namers):
            columns[header.row.cells[at]].append((position, row.cell(at)))
    for label, cells in columns.items():
        texts = {text for _, text in cells if text}
        if set(map(key_of, texts)) & set(map(key_of, wanted)):
            for position, text in cells:
                position.names = [text] if text else []
            return
        are_tickers = all(t.isupper() and t.isalpha() and 1 < len(t) <= 5 and not _is_known(t) for t in texts)
        if len(texts) > 1 and are_tickers:
            where = f"the column {label!r:.40}" if label else "the headings"
            remedy = how_to_name("ticker", label) if label else option("ticker")
            shown = listing(sorted(texts))
            notes.append(f"{where} may name several underlyings ({shown}); if so, give {remedy}")


def _is_known(word: str) -> bool:
    return bool(is_cash(word) or read_direction(word) or read_asset(word) or kind_among(word))
