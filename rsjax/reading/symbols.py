"""The one parser of a contract's name: an exchange's symbol, or its terms in words."""

import datetime as dt
import re
from functools import lru_cache
from typing import NamedTuple

from rsjax.reading import date_spellings, listings

_ROOT = r"(?P<root>[A-Z][A-Z0-9./_]{0,11}?)"
_STRIKE = r"\$?(?P<strike>\d+(?:\.\d+)?)"
_KIND = r"(?P<kind>CALL|PUT|C|P)"
_YYMMDD = r"(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
_DMONYY = r"(?P<date>\d\d?[A-Z]{3}\d\d)"
# The forms of symbols, each with its market. A letter is the month: A to L for calls, and M to X for puts.
_FORMS = [
    (market, re.compile(form))
    for market, form in (
        # AMD_082523C25
        ("us", rf"(?P<root>[A-Z.]+\d?)_(?P<month>\d\d)(?P<day>\d\d)(?P<year>\d\d){_KIND}{_STRIKE}"),
        # AMD230825C00025000, also padded or after "O:"; and with a plain strike, as in -AMD230825C25
        ("us", rf"(?P<lead>O:|[-.+])?{_ROOT} *{_YYMMDD}{_KIND}(?P<occ>){_STRIKE}(?:\.U|-[A-Z0-9]+)?"),
        # ./ESM6 EW2K6 260508P6100
        ("futures", rf"\.(?P<root>/[A-Z0-9]{{1,3}}?[FGHJKMNQUVXZ]\d) ?\w+ *{_YYMMDD}{_KIND}{_STRIKE}"),
        # 19 Aug 130.00 (AAPL1930H130)
        ("us", rf".*\({_ROOT}(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X]){_STRIKE}(?:-\w+)?\)"),
        # BTC-27DEC24-50000-C, and BTC-USD-241227-50000-C
        ("coin", rf"{_ROOT}(?:-USD)?-(?:{_DMONYY}|{_YYMMDD})-{_STRIKE}-{_KIND}(?:-USD[TC])?"),
        # AMD25AUG23C25.00
        ("", rf"(?P<root>[A-Z.]+){_DMONYY}{_KIND}{_STRIKE}"),
        # AAPL US 01/19/24 C150 EQUITY, always with the month first; its short forms have no day
        (
            "",
            r"(?P<root>[A-Z0-9][A-Z0-9./]{0,11}) (?:(?P<exchange>[A-Z][A-Z0-9]) )?"
            r"(?P<month>\d\d?)(?:(?:/(?P<day>\d\d?))?/(?P<year>\d\d))? "
            rf"(?P<kind>[CP]) ?{_STRIKE}(?: (?:EQUITY|INDEX|COMDTY|CURNCY))?",
        ),
        # ERICB4C100, with the year's last digit; a weekly has 08Y for its day
        (
            "nordic",
            r"(?P<root>[A-Z]{2,8}(?:25|30)?)\d(?P<letter>[A-X])(?:\d\d?Y)?"
            r"(?P<strike>\d{1,5}(?:[.,]\d+)?)[A-Z]{0,2}",
        ),
    )
]
# Longer text is no contract's name, and would only keep the patterns busy.
_LONGEST = 200
_BRACKETED = re.compile(r".*\[(?P<code>.+?)(?: (?P<size>\d+))?\]")
# The shares in a contract come last, or else first; a future's, or an adjusted contract's, as a fraction.
_SIZE = re.compile(
    r"\((?P<last>\d+) (?:SHS|SHARES)\)|^(?P<first>10{1,3}|\d+/\d+) (?=\(|\d\d? [A-Z]{3}|[A-Z]{3} \d)"
)
_FUTURE = re.compile(r"(?<!\S)/[A-Z0-9]+|\bFUT(?:URES?)?\b|\bFOP\b")
_TERM = re.compile(r"(?P<before>[CP])?(?P<sign>\$)?(?P<strike>\d+(?:,\d{3})*(?:[.,]\d+)?)(?P<after>[CP]E?)?")
_TICKER = re.compile(r"[$^]?[A-Z][A-Z0-9./_]{0,11}")
_FILLERS = {"LONG", "SHORT", "BUY", "SELL", "BOUGHT", "SOLD", "EXP", "OPTION", "STRIKE"}


class Symbol(NamedTuple):
    """The terms in a contract's name.

    Attributes:
        root: Or the company's name, or "" if the words name no underlying.
        expiry: The date as text, or "" if the name has no day.
        market: "us", "futures", "coin", "nordic", "abroad" for another that is known not to be the US, or "".
        month: Of the expiry, in a Nordic symbol.
        may_be_thousandths: Whether the strike may be in those, without the padding that would say so.
        in_words: Whether it is no exchange's symbol, so that the root may be only the underlying's ticker.
        size: The shares in a contract, or what stands for them, such as "10/100"; or "".
    """

    root: str
    expiry: str
    is_call: bool
    strike: float
    market: str
    month: int = 0
    may_be_thousandths: bool = False
    in_words: bool = False
    size: str = ""


@lru_cache(maxsize=4096)
def read_symbol(text: str) -> Symbol | None:
    """The terms of an option's symbol or description, or None if the text is neither."""
    text = text.upper()
    if len(text) > _LONGEST or not (re.search(r"\d", text) and re.search("[A-Z]", text)):
        return None
    if (match := _BRACKETED.fullmatch(text)) and (symbol := read_symbol(match["code"])):
        return symbol._replace(size=match["size"] or "")
    for market, form in _FORMS:
        if (match := form.fullmatch(text)) and (symbol := _from_code(match.groupdict(), market)):
            return symbol
    return _from_words(text) if " " in text else None


def _from_code(parts: dict[str, str | None], market: str) -> Symbol | None:
    root, digits, letter = parts["root"] or "", parts["strike"] or "", parts.get("letter")
    is_put, month = divmod(ord(letter) - ord("A"), 12) if letter else (parts["kind"] in ("P", "PUT"), -1)
    expiry = parts.get("date") or ""
    if day := parts.get("day"):
        expiry = _iso(parts["year"] or "", parts.get("month") or str(month + 1), day)
    if (day or expiry) and not date_spellings.readings(expiry):
        return None
    strike, in_doubt = float(digits.replace(",", ".")), False
    if "occ" in parts and digits.isdigit():
        is_level = listings.stands_in_thousands(root) and strike < 100_000
        in_doubt = (
            len(digits) != 8 and not (parts["lead"] or is_level) and strike >= 1000 and strike % 10 == 0
        )
        strike /= 1000 if len(digits) == 8 else 1
    if exchange := parts.get("exchange"):
        market = "us" if exchange == "US" else "abroad"
    month = month + 1 if market == "nordic" else 0
    return Symbol(root, expiry, not is_put, strike, market, month, in_doubt, in_words="occ" not in parts)


def _iso(year: str, month: str, day: str) -> str:
    try:
        return dt.date(int(year) + (2000 if int(year) < 70 else 1900), int(month), int(day)).isoformat()
    except ValueError:
        return ""


def _from_words(text: str) -> Symbol | None:
    """A kind, a strike and a date or a month, in any order, among other words."""
    size = _SIZE.search(text)
    text = _SIZE.sub("", text)
    first, _, rest = text.partition(" ")
    # A ticker may be a month or a kind's letter, as MAR and C are, so the first word is tried as one first.
    is_root = _TICKER.fullmatch(first) and first not in ("CALL", "PUT", *_FILLERS)
    if not (symbol := (_from_terms(rest, first) if is_root else None) or _from_terms(text, "")):
        return None
    if _FUTURE.search(text):
        symbol = symbol._replace(market="futures")
    return symbol._replace(size=size["last"] or size["first"]) if size else symbol


def _from_terms(text: str, first: str) -> Symbol | None:
    dates = [(a, b, text[a:b]) for a, b in date_spellings.find_dates(text)]
    dates += [(*m.span(), _iso(*m.groups())) for m in re.finditer(rf"(?<![\d.$]){_YYMMDD}(?![\d.])", text)]
    dates = [date for date in dates if date_spellings.readings(date[2])]
    for start, end, expiry in dates[:1] + [(a, b, "") for a, b in date_spellings.find_months(text)][:1]:
        before, after = (re.sub(r"\(.*?\)|\[.*?\]", " ", part).split() for part in (text[:start], text[end:]))
        words = before + after
        terms = [match for word in words if (match := _TERM.fullmatch(word))]
        # A company's name may hold a number or a letter too.
        terms = [match for match in terms if match["sign"]] or terms
        kinds = [word for word in words if word in ("CALL", "PUT")] or [
            *(word for word in words if word in ("C", "P", "CE", "PE")),
            *(letter for match in terms if (letter := match["before"] or match["after"])),
        ]
        if len(terms) == 1 and len(kinds) == 1:
            name = [
                word for word in [first, *before] if word and word not in (terms[0][0], *kinds, *_FILLERS)
            ]
            marked = re.match(r"(?:.* )?(?:CALL|PUT) \(([A-Z0-9./]{1,8})\)", f"{first} {text}")
            strike = float(re.sub(r",(?=\d{3}\b)", "", terms[0]["strike"]).replace(",", "."))
            root = marked[1] if marked else " ".join(name).lstrip("$^")
            return Symbol(root, expiry, kinds[0][0] == "C", strike, "", in_words=True)
    return None
