"""The names that sources give to columns, and the words in their cells."""

import re
import unicodedata
from functools import cache, lru_cache
from itertools import permutations
from typing import NamedTuple

from rsjax.reading.vendors import renamed

# Names are in lower case without spaces or signs. Where a table has several for one field, the first wins.
_NAMES = {
    "strike": """strike strikeprice strikes exerciseprice strikepr strikepx strkpric basispreis
        ausubungspreis prixdexercice k""",
    "bid": """bid bidprice bestbid bestbidprice bidpx pxbid bid1545 bideod closebid closingbid topbidprice
        optionbid lastquotebid geld geldkurs""",
    "ask": """ask askprice bestask bestaskprice offer bestoffer offerprice askpx pxask ask1545 askeod
        closeask closingask topaskprice optionask lastquoteask brief briefkurs""",
    "price": """optionprice premium mid midprice midpoint marketprice price preis mark markprice
        settlementprice dailysettlementprice dailysettlemprice settlement settle settlepr sttlmpric close
        closeprice last lastprice lastsale latest ltp""",
    "kind": """optiontype putcall callput cpflag cp pc putorcall callorput right optionright kind contracttype
        opttype optiontyp optntp iscall type typ side""",
    "expiry": """expiry expirydate expiration expirationdate expiredate expdate exp expires expirydt exdate
        xprydt expirdate maturitydate lasttradedateorcontractmonth expirationtimestamp expireunix verfall
        verfallstag verfallsdatum falligkeit echeance contractdate contractmonth""",
    "maturity": "maturity timetomaturity timetoexpiry timetoexpiration ttm tte tenor tau t",
    "years": """years maturityyears maturityinyears expiryyears tyears yearstoexpiry yearstomaturity yte
        timetoexpireyears timetoexpiryyears timetomaturityyears""",
    "days": """dte days daystoexpiry daystoexpiration daystoexpire daystoexp daystomaturity maturitydays
        maturityindays expirydays tdays""",
    "date": """quotedatetime quotereadtime quotedate datadate asofdate asof valuationdate pricingdate
        snapshotdate snapshottime date datum tradedate tradingday traddt businessdate datetime timestamp
        quotetime quoteunixtime creationtimestamp""",
    "traded": """biddate quotetimeinlong lastquotelastupdated lasttradedate lasttradetime lasttrade
        lasttradedatetime time""",
    "spot": """spot spotprice indexprice underlyingprice underlyinglast underlyinglastprice underlyingclose
        underlyingvalue underlyingspot underlyingassetprice activeunderlyingprice activeunderlyingprice1545
        stockprice shareprice stkpx undprice undrlygpric s0 s indexvalue""",
    "ticker": """underlyingsymbol underlyingticker underlyingassetticker actsymbol underlying ticker
        tckrsymb stock product productid secid""",
    "root": "root rootsymbol optionroot tradingclass",
    "symbol": """contractsymbol optionsymbol occsymbol osisymbol contractname contractid instrumentname
        localsymbol symbol instrument contract option financialinstrument description optionticker""",
    "size": "contractsize multiplier sharespercontract optcontsize",
    "adjusted": "adjusted isadjusted nonstandard ssflag versionnum",
    "exercise": "exercise exercisestyle exercisetype style",
    "moneyness": "moneyness",
    "quantity": """quantity qty netquantity netqty signedquantity positionquantity openquantity
        numberofcontracts noofcontracts numcontracts ncontracts contracts lots netposition position positions
        pos positionsize units holding holdings anzahl stuck stuckzahl menge bestand quantite cantidad size
        amount""",
}
_UNDERLYING = "underlying|underlier|underlyer|undl|und|ul|spot|basiswert|sousjacent|subyacente"
_ASSET = "stock|stk|share|equity|index|asset|etf|futures?|aktien?"
_PRICE = "price|prc|px|last|close|closing|level|kurs|preis|prix|cours|precio"
_NOT_PRESENT = "prev|prior|target|high|low|open|forward|fwd|strike|entry|theo|adj|avg|average"
_WHEN = "date|dt|day|time|stamp|ts|at|on|unix|ms|datum"
_OPTION = "opt|option|contract|of|the"
_QUOTE = f"{_OPTION}|px|price|best|top|close|closing|eod|current|quote|market"
_OF_SPOT = f"{_UNDERLYING}|{_ASSET}|{_PRICE}|of|the|du|del|mid|mark|current|ref|reference|unadjusted|eod|1545"
_TAKEN = (
    "quoted?|asof|valuation|pricing|snapshot|snap|scan|observation|observed|obs|data|business|trading|market"
    "|download(?:ed)?|fetch(?:ed)?|scraped?|retrieved|retrieval|collect(?:ed|ion)|captured?|today|current|eod"
    "|effective"
)
# No list of names ends, so other names are known by their words, in any order. Each rule has a field, the
# groups of words of which the name must have one each, and the words that it may have besides.
_RULES = [
    ("spot", [_UNDERLYING], _OF_SPOT),
    ("spot", [_ASSET, _PRICE], _OF_SPOT),
    ("spot bid", [f"{_UNDERLYING}|{_ASSET}", "bid"], _OF_SPOT),
    ("spot ask", [f"{_UNDERLYING}|{_ASSET}", "ask|offer"], _OF_SPOT),
    ("ticker", [_UNDERLYING, "ticker|symbol"], _OPTION),
    ("expiry", ["exp|expiry|expiration|expires?|maturity|verfalls?"], f"{_OPTION}|{_WHEN}"),
    ("date", [_TAKEN, _WHEN], "of|the|s|price"),
    ("date", ["price|trade|report|run", "date|dt|day"], "of|the"),
    ("traded", ["updated?|trade", "last"], _WHEN),
    ("strike", ["strike"], f"{_OPTION}|px|price|level"),
    ("bid", ["bid"], _QUOTE),
    ("ask", ["ask|offer"], _QUOTE),
    ("price", ["mid|mark"], _QUOTE),
    ("price", ["settle|settlement|last", "px|price"], _OPTION),
    ("price", ["close", "px|price|option"], _OPTION),
    ("kind", ["putcall|callput"], f"{_OPTION}|type|flag|ind|indicator"),
    ("exercise", ["exer|exercise", "typ|type|style"], _OPTION),
]
# The first rank of the names that a rule recognises, which come after every listed name.
BY_WORDS = 100
# Longer text is no name, and would only keep the patterns busy.
_LONGEST_NAME = 40
_STYLES = {"american": "american amerikanisch americaine", "european": "european europaisch europeenne"}
_FIELDS = {name: (field, rank) for field, names in _NAMES.items() for rank, name in enumerate(names.split())}
_SIDES = {"calls": True, "call": True, "ce": True, "c": True}
_SIDES |= {"puts": False, "put": False, "pe": False, "p": False}
_KINDS = _SIDES | {"ca": True, "pa": False, "calloption": True, "calloptions": True}
_KINDS |= {"putoption": False, "putoptions": False}
_CURRENCY, _COIN = "usd[tc]?|eur|gbp|chf|inr|dollars?", "btc|eth|coins?"
# A currency or time zone after a name; the ".1" that pandas gives a repeated name.
_NOISE = re.compile(rf"[ _(\[]+(?:in )?(?:{_CURRENCY}|{_COIN}|utc|e[sd]?t)[)\]]?$|usd$|^usd[ _]?|\.\d$")


class Name(NamedTuple):
    """What a header cell means. `is_call` is None unless it names a side."""

    field: str
    rank: int
    is_call: bool | None


def squash(text: str) -> str:
    """A name without case, accents, spaces or signs."""
    return re.sub(r"[^a-z0-9%]", "", unicodedata.normalize("NFKD", text.lower()))


@cache
def _patterns() -> list[tuple[str, re.Pattern[str]]]:
    """Each rule as a pattern for a name without spaces."""
    patterns = []
    for field, needed, rest in _RULES:
        others = f"(?:{'|'.join(dict.fromkeys('|'.join([*needed, rest, 'opt']).split('|')))})*"
        orders = (others.join(f"(?:{words})" for words in order) for order in permutations(needed))
        patterns.append((field, re.compile(f"{others}(?:{'|'.join(orders)}){others}")))
    return patterns


@lru_cache(maxsize=4096)
def read_name(cell: str) -> Name | None:
    """The meaning of a header cell, or None if it has none for us."""
    key = squash(_NOISE.sub("", renamed(cell.lower())))
    if key in _FIELDS:
        return Name(*_FIELDS[key], None)
    if key in ("call", "calls", "put", "puts"):
        return Name("side", 0, _SIDES[key])
    rests = [
        (rest, is_call)
        for word, is_call in _SIDES.items()
        for rest in (key.removeprefix(word), key.removesuffix(word))
        if 2 < len(rest) < len(key)
    ]
    for rest, is_call in rests:
        if rest in _FIELDS:
            return Name(*_FIELDS[rest], is_call)
    for rest, is_call in [(key, None), *rests] if len(key) <= _LONGEST_NAME else []:
        for rank, (field, pattern) in enumerate(_patterns(), BY_WORDS):
            if pattern.fullmatch(rest):
                return Name(field, rank, is_call)
    return None


def read_unit(cell: str) -> str:
    """Whether a header's cell says that its prices are in a "currency" or in a "coin"; else ""."""
    for unit, words in (("currency", rf"{_CURRENCY}|\$"), ("coin", _COIN)):
        if re.search(rf"(?:{words})\W*$|^(?:{words})", cell.lower()):
            return unit
    return ""


def names_price(cell: str) -> bool:
    """Whether a name is that of a present price, whatever it is the price of."""
    return bool(re.search(_PRICE, key := squash(cell)) and not re.search(_NOT_PRESENT, key))


def read_kind(cell: str) -> bool | None:
    """True for a word that means call, False for put, else None."""
    return _KINDS.get(squash(cell))


def read_style(cell: str) -> str | None:
    """The exercise style of which a cell is the name, or the start of it; else None."""
    word = squash(cell).removesuffix("style")
    fits = (style for style, names in _STYLES.items() if any(name.startswith(word) for name in names.split()))
    return next(fits, None) if word else None


def read_flag(cell: str) -> bool | None:
    """A yes or no, else None."""
    word = cell.lower().removesuffix(".0")
    if word in ("true", "yes", "y", "1", "wahr"):
        return True
    return False if word in ("false", "no", "n", "0", "falsch") else None
