"""`rsjax risk`."""

from argparse import Namespace
from typing import Any

import rsjax
from rsjax.books.risks import RISKS
from rsjax.cli import files, flags, output, reading
from rsjax.cli.parser import add_command
from rsjax.inputs.messages import counted, listing

_EXAMPLE = """
rsjax risk book.csv --model model.toml --spot 105.6
rsjax risk book.xlsx --rate 5% --volatility 30% --spot 105.6 --date 2025-01-17 --output risks.xlsx
"""
_UNITS = {
    "value": "in the strikes' currency, for options on one share",
    "delta": "per 1 of the spot",
    "gamma": "of delta, per 1 of the spot",
    "theta": "per year; divide by 365 for a day",
    "vega": "per 1.00 of volatility; divide by 100 for a point",
    "rho": "per 1.00 of the rate; divide by 100 for a point",
}
_FORMATS = {prefix + name: "#.6g" for name in RISKS for prefix in ("", "position_")}


def add_parser(subparsers: Any) -> None:
    """Register the command."""
    parser = add_command(subparsers, "risk", "list the value and the risks of a book of options", _EXAMPLE)
    reading.add_reading(parser, chain=False)
    flags.add_model(parser)
    flags.add_method(parser, resolution=False)
    flags.add_regime(parser, "today")
    files.add_output(parser, "write the rows as CSV, JSON or xlsx, and print only the totals")
    output.add_format(parser)


def run(args: Namespace) -> None:
    """Print or write the rows, and then print their totals."""
    files.protect(args, args.file, "the book")
    # Reading the model fills in its date, which must not overrule the book's.
    date, model = args.date, flags.read_model(args)
    how = {name: value for name, value in flags.read_method(args).items() if value is not None}
    how |= {"accuracy": None} if args.setting else {}
    table = rsjax.risk(
        model, args.file, date=date, regime=args.regime, **how, **reading.given(args, *reading.HINTS)
    )
    files.show_or_save(args, output.columns_of(table), _FORMATS)
    if failed := [row for row, status in enumerate(table["status"], 1) if status != "OK"]:
        rows = f"{counted(len(failed), 'row')} ({listing(failed)})"
        output.tell(f"warning: the totals lack {rows}; the status says why")
    if args.output or args.format == "table":
        print("" if args.output else "\n", _totals(table), sep="")
    else:
        output.tell(_totals(table))


def _totals(table: Any) -> str:
    has_quantity, sound = table.columns[-1].startswith("position_"), table[table["status"] == "OK"]
    totals = {name: f"{sound['position_' * has_quantity + name].sum():.8g}" for name in RISKS}
    width = max(map(len, totals.values()))
    head = f"Totals of {counted(len(sound), 'position')}" + ("" if has_quantity else ", with one option each")
    return "\n".join([head, *(f"  {name:5}  {totals[name]:>{width}}  {_UNITS[name]}" for name in RISKS)])
