"""The flags of the commands that read a chain or a book."""

import datetime as dt
from argparse import Action, ArgumentError, ArgumentParser, Namespace
from typing import Any

import rsjax
from rsjax.cli import files, flags, values

# The keywords that `read_quotes` and `risk` share, but for the date.
HINTS = ("spot", "expiry", "ticker", "exercise", "sheet", "decimal", "day_first", "columns")


class _Column(Action):
    """Gathers each FIELD=NAME into the dictionary that `columns=` takes."""

    def __call__(
        self, parser: ArgumentParser, namespace: Namespace, values: Any, option_string: Any = None
    ) -> None:
        field, equals, name = (part.strip() for part in values.partition("="))
        columns = namespace.columns or {}
        if not (field and equals) or field in columns:
            raise ArgumentError(self, f"got {values!r}; give each field once, like price=PX_LAST")
        namespace.columns = columns | {field: name or None}


def add_reading(
    parser: ArgumentParser, *, chain: bool = True, several: bool = False, spot: Any = None
) -> Any:
    """The file, and what it may leave unsaid. It returns their group.

    A book's `--date` is that of the model's flags, and it has its own settings for `--spot`.
    """
    text = f"the {'quotes' if chain else 'book'}, as text or .xlsx; - reads standard input"
    parser.add_argument("file", nargs="+" if several else None, metavar="FILE", help=text)
    group = parser.add_argument_group("reading", "Needed only where the file is silent, ambiguous or wrong.")
    add = group.add_argument
    add("--spot", metavar="S", **spot or {"type": values.amount, "help": "the underlying's price"})
    if chain:
        add("--date", help="the quote date, as 2025-01-17; it chooses among several")
    add("--expiry", help="the expiry date" + "; it chooses among several" * chain)
    add("--ticker", help="the underlying to read")
    add("--exercise", type=str.lower, choices=("american", "european"), help="the options' exercise style")
    add("--sheet", help="the worksheet to read")
    text = "the file's name for a field, as price=PX_LAST; repeat it for others"
    add("--column", dest="columns", action=_Column, metavar="FIELD=NAME", help=text)
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--day-first", action="store_true", default=None, help="01/02/2024 is the first of February")
    add("--no-day-first", dest="day_first", action="store_false", help="it is the second of January")
    return group


def add_carry(group: Any) -> None:
    """The rate, the yield and the dividends of a chain's market."""
    add = group.add_argument
    add("--rate", type=values.number, metavar="X", help="interest rate, as 0.05 or 5%% (default: inferred)")
    add("--dividend-yield", type=values.number, metavar="X", help="continuous yield (default 0)")
    flags.add_calendar(group)


def read_chain(args: Namespace) -> tuple[rsjax.Quotes, dict[str, Any]]:
    """The quotes, and the keywords that the flags of `add_carry` give."""
    check_chain_flags(args, [args.file])
    quotes = rsjax.read_quotes(args.file, **given(args, *HINTS, "date"))
    return quotes, market_on(args, quotes.date)


def market_on(args: Namespace, date: dt.date | None) -> dict[str, Any]:
    """The keywords that the flags of `add_carry` give, for quotes of some date."""
    return given(args, "rate", "dividend_yield") | flags.read_calendar(args, date)


def check_chain_flags(args: Namespace, sources: list[str]) -> None:
    """Raise, before any work starts, if the flags contradict each other or would write over the quotes."""
    for source in sources:
        files.protect(args, source, "the quotes")
    if args.curve and (args.rate is not None or vars(args).get("term_structure") is False):
        raise ValueError("--curve is a term structure of the rate; leave out --rate and --no-term-structure")


def given(args: Namespace, *names: str) -> dict[str, Any]:
    """Those of some flags that were given, as keywords."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
