"""What the lines around a table say: the spot, the quote date, an expiry, a side."""

import re

from rsjax.inputs import numbers
from rsjax.inputs.rows import Row
from rsjax.reading import date_spellings, vendors
from rsjax.reading.vocabulary import read_kind, read_name, squash

# The first label that fits the words before a date gives its field. "" is a date of no use to us.
_DATE_LABELS = [
    ("date", r"\bas[ _]?o[fn]\W*$"),
    ("", r"\btheo|\bex[- ]?d|\bdiv|earning|settle|\bhigh\b|\blow\b|since"),
    ("expiry", r"\bexp(?:ir|\b)|matur|verfall|(?:calls|puts) for\W*$"),
    ("date", r"\bquote|valuation|snapshot|trad(?:e|ing)[ _]?da"),
    ("saved", r"download|export|generat|creat|print|saved|retriev|report"),
    ("date", r"\bdate|datum|\bstand\b|updated|\btime|\bclose"),
]
_SPOT_WORDS = {"last", "lastprice", "lastsale", "lasttrade", "price", "currentprice", "underlying", "kurs"}
_NUMBER = rf"(?:{numbers.CURRENCY} ?)?\d(?:[\d.,'’]| (?=\d{{3}}\b))*(?<![.,])(?![\d%/:-]|[.,]\d)"
_LABELLED = re.compile(rf"(?i)([a-z][a-z0 _()]*?)\s*[:=]\s*({_NUMBER})")
_IN_WORDS = re.compile(
    rf"(?i)\b(?:spot(?: price)?|(?:underlying|stock|last) price"
    rf"|underlying (?:index|stock) ?: ?\S+) ({_NUMBER})"
)
# Phrases and statistics that mention both kinds, but say nothing of their order.
_NO_BANNER = re.compile(
    r"(?i)(?:call|put)s?\s*(?:and|&|/|,|-|vs\.?)\s*(?:call|put)|\bratio\b|parity|volume|interest"
)


def read_title(row: Row, above: Row | None) -> dict[str, str]:
    """The fields that a line outside the table states, as text.

    Args:
        row: The line.
        above: The line before it, whose cells may label this one's, unless that is part of a table.

    Returns:
        Any of `spot`, `kind`, `sides` (two kinds, the left one first), `expiry`, `days`, `date`, `saved`
        (when the file was made) and `heading` (a date with no label, which is an expiry or the quote date).
    """
    labels = (above.cells if above else []) + [""] * len(row.cells)
    facts = _dates(row.cells, labels)
    if spot := _spot(row.cells, labels):
        facts["spot"] = spot
    filled = row.filled
    line = " | ".join(filled)
    words = list(dict.fromkeys(word.lower() for word in re.findall(r"(?i)\b(call|put)s?\b", line)))
    if len(words) == 2 and not _NO_BANNER.search(line):
        facts["sides"] = " ".join(words)
    elif len(words) == 1 and (len(filled) <= 3 or len(set(filled)) == 1):
        facts["kind"] = words[0]
        if sum(words[0] in cell.lower() for cell in filled) == 2:
            facts["sides"] = " ".join(words * 2)
    elif len(filled) == 1 and read_kind(filled[0]) is not None:
        facts["kind"] = filled[0]
    return facts


def _dates(cells: list[str], labels: list[str]) -> dict[str, str]:
    # Joined, because a title's unquoted comma splits "August 20, 2023".
    text, facts, previous = ", ".join(cells), {}, 0
    owners = [column for column, cell in enumerate(cells) for _ in range(len(cell) + 2)]
    for start, end in date_spellings.find_dates(text):
        date, before, previous = text[start:end], text[previous:start], end
        above = labels[owners[start]] if cells[owners[start]] == date else ""
        if ":" not in date and (time := date_spellings.time_at_end(before)):
            date, before = f"{date} {time[1]}", before[: time.start()]
        before = before.rstrip(", ").rpartition(", ")[2]
        if not date_spellings.readings(date):
            continue
        field = _label(before)
        if field is None and not re.search(r"\d", above):
            field = _label(above)
        if field is None and date.isdigit():
            continue  # A volume can look like 20240119.
        if days := re.match(r"[ ,]*\(?(\d+)(?:\)| ?(?:d|days?|dte)\b)", text[end:], re.IGNORECASE):
            field, facts["days"] = "expiry", days[1]
        if field is None:
            field = "date" if ":" in date and "00:00:00" not in date else "heading"
        # A period counts as of its last day.
        if field and (field not in facts or before.strip() in ("-", "to")):
            facts[field] = date
    return facts


def _label(words: str) -> str | None:
    # Only the last words, since a fund may have "dividend" in its name.
    words = " ".join(words.lower().split()[-3:])
    return next((field for field, label in _DATE_LABELS if re.search(label, words)), None)


def _names_spot(label: str) -> bool:
    name = read_name(label)
    return squash(label) in _SPOT_WORDS or (name is not None and name.field == "spot")


def _spot(cells: list[str], labels: list[str]) -> str | None:
    for column, cell in enumerate(cells):
        before = cells[column - 1] if column else ""
        # A label above counts only in a row of labels, not in a list of names and values.
        above = "" if any(map(numbers.readings, labels)) else labels[column]
        is_known = column == 1 and vendors.precedes_spot(before)
        if numbers.readings(cell) and (_names_spot(before) or _names_spot(above) or is_known):
            return cell
        after = cells[column + 1] if column + 1 < len(cells) else ""
        if re.search(r"[\s:=$]\d+$", cell) and re.fullmatch(r"\d+(?:\.\d+)?", after):
            cell = f"{cell},{after}"  # "Last: 1,020.50", split at its own comma.
        for label, value in _LABELLED.findall(cell):
            if _names_spot(label) and numbers.readings(value):
                return value
        if (match := _IN_WORDS.search(cell)) and numbers.readings(match[1]):
            return match[1]
    return None
