"""Numbers as they are spelled in different countries."""

import re
from collections.abc import Iterable
from functools import lru_cache

from rsjax.inputs.messages import AmbiguousError, option

CURRENCY = r"(?:(?:US|HK|[ACR])?\$|[€£¥₹]|USD|EUR|GBP|CHF|INR|JPY|CAD|AUD|Rs\.?)"
_CURRENCY = re.compile(rf"^{CURRENCY}\s*|\s*{CURRENCY}$", re.IGNORECASE)
_BLANKS = {"", "-", "--", "---", "–", "—", ".", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "<empty>"}
# Groups of two digits before the last three are the Indian way: 1,23,456.
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d\d)*(?:[{group} '’]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d\d?)?"
    )
    for mark, group in (".,", ",.")
}


class Exact(str):
    """The text of a cell that was stored as a number, so its decimal mark is not in doubt."""


class Exact1904(Exact):
    """The same in a workbook whose days count from 1904, in case it is a date."""


def is_blank(text: str) -> bool:
    """Whether a cell is empty, or says so."""
    return text.lower() in _BLANKS


@lru_cache(maxsize=4096, typed=True)
def readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that the text allows: none for words, two for 1,234 or 12."""
    if isinstance(text, Exact):
        return dict.fromkeys(".,", float(text))
    text = _CURRENCY.sub("", text.replace("−", "-"))
    return {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


def marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some of the texts cannot be read without."""
    return {mark for text in texts if len(found := readings(text)) == 1 for mark in found}


class Numbers:
    """Reads one file's numbers, and settles 1,234 and 1.234 by the file's other numbers."""

    def __init__(self, texts: Iterable[str], decimal: str | None, comma_separated: bool) -> None:
        self._given = decimal
        self._shown = marks_shown(texts)
        self._comma_separated = comma_separated

    def read(self, text: str, where: str) -> float | None:
        """The value of a cell, or None if it is no number. `where` starts any error message."""
        found = readings(text)
        if not found:
            return None
        if self._given:
            if self._given not in found:
                raise AmbiguousError(
                    f"{where} is {text!r}, whose decimal mark is not {self._given!r}; "
                    f"change or leave out {option('decimal')}"
                )
            return found[self._given]
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if len(self._shown) == 1:
            return found[next(iter(self._shown))]
        if not self._shown and self._comma_separated and "." in text:
            return found["."]
        raise AmbiguousError(
            f"{where} is {text!r}, which could be {found['.']:g} or {found[',']:g}; "
            f"give the decimal mark, '.' or ',', as {option('decimal')}"
        )


def parse_number(text: str) -> float:
    """A decimal, or a percentage such as `30%`."""
    text = text.strip().replace("−", "-")
    # Moving the exponent, unlike dividing, gives 5.3% exactly the float of 0.053.
    if text.endswith("%"):
        return float(text[:-1]) / 100 if "e" in text.lower() else float(text[:-1].strip() + "e-2")
    return float(text)
