"""The names of a book's columns, beyond those of a chain, and the words in their cells."""

import re
from functools import lru_cache

from rsjax.reading.vocabulary import BY_WORDS, Name, read_kind, read_name, squash

# As in `vocabulary`. They come after its names, so that a quantity is "shares" only if nothing is better.
_FIRST_RANK = 60
_NAMES = {
    "quantity": """currentquantity currentqty totalquantity quantityheld qtyheld held openqty positionqty
        currentposition openposition opencontracts netcontracts shares numberofshares filled
        filledqty size amount""",
    "size": "mult contractmultiplier optionmultiplier tradevaluemultiplier",
    "ticker": "chainsymbol underlyinginstrument underlyingname underlier underlyer basiswert",
    "symbol": """symbolcusip sym financialinstrumentdescription instrumentdescription securitydescription
        contractdescription security securityname investmentname name bezeichnung produkt""",
    "mark": "mark markprice marketprice currentprice lastprice last closeprice closingprice close price",
    "value": """marketvalue mktval mktvalue markvalue currentvalue positionvalue netliq endingvalue totalvalue
        value marktwert kurswert""",
    "direction": "direction longshort buysell ls bs",
}
_FIELDS = {
    name: Name(field, rank, None)
    for field, names in _NAMES.items()
    for rank, name in enumerate(names.split(), _FIRST_RANK)
}
_SIGNS = {
    1: "long buy bought bot bto btc purchase purchased kauf achat",
    -1: "short sell sold sld sto stc sale write written verkauf vente",
}
_VERBS = {word: sign for sign, words in _SIGNS.items() for word in words.split()}
_LETTERS = {"b": 1, "l": 1, "s": -1}
# These may stand beside a verb. Any other word, as in "short strangle", makes the cell no direction.
_PLAIN = "you|to|open(?:ing)?|clos(?:e|ing)|cover|transaction|position|puts?|calls?|options?|stock|shares?"
_DIRECTION = re.compile(rf"(?:{_PLAIN})*({'|'.join(_VERBS)})(?:{_PLAIN}|short)*")
_NEUTRAL = re.compile(rf"{_PLAIN}|cash|margin|equity")
_ASSETS = {
    "futures": r"\bfut(?:ures?)?\b|\bfs?f?op\b",
    "something else": r"\b(?:bonds?|bills?|fixed income|warrants?|war|crypto\w*|forex|fx|cfds?|swaps?)\b",
    "options": r"\bopt(?:ions?)?\b",
    "shares": r"\b(?:stk|stocks?|shares?|equity|equities|etfs?|adr|underlying|aktien?)\b|^s$",
}
_CASH = re.compile(r"(?i)(?:USD|EUR|GBP|CHF|JPY|CAD|AUD|HKD|SEK|INR)|.*\b(?:cash|money market)\b.*")


@lru_cache(maxsize=4096)
def read_book_name(cell: str) -> Name | None:
    """The meaning of a header's cell in a book. "Qty (Quantity)" has that of its first part."""
    whole, first = (_FIELDS.get(squash(part)) or read_name(part) for part in (cell, cell.partition("(")[0]))
    if whole or (first and first.field in ("quantity", "mark", "value")):
        return whole or first
    return (
        Name("symbol", BY_WORDS, None) if re.search("^symbol|(?:symbol|description)$", squash(cell)) else None
    )


def read_direction(cell: str) -> int:
    """1 for words that mean long, −1 for short, else 0."""
    match = _DIRECTION.fullmatch(key := squash(cell))
    return _VERBS[match[1]] if match else _LETTERS.get(key, 0)


def is_neutral(cell: str) -> bool:
    """Whether a word is known to say nothing of the direction, as the type of an account does."""
    return _NEUTRAL.fullmatch(squash(cell)) is not None


def kind_among(cell: str) -> str:
    """The word for a put or a call in a cell such as "Short Put", or ""."""
    if read_kind(cell) is not None:
        return cell
    match = re.search("put|call", cell.lower()) if read_direction(cell) else None
    return match[0] if match else ""


@lru_cache(maxsize=256)
def read_asset(cell: str) -> str:
    """The class of asset in a cell: "futures" with their options, "options", "shares" and so on; or ""."""
    text = cell.lower().replace("_", " ")
    return next((asset for asset, words in _ASSETS.items() if re.search(words, text)), "")


def is_cash(name: str) -> bool:
    """Whether a name is that of a currency, or speaks of cash."""
    return _CASH.fullmatch(name) is not None
