"""`rsjax quotes`."""

import math
from argparse import Namespace
from typing import Any

import rsjax
from rsjax.calibration.survey import Survey, survey
from rsjax.cli import files, output, reading
from rsjax.cli.parser import add_command
from rsjax.inputs.messages import counted

_EXAMPLE = """
rsjax quotes chain.csv --output volatilities.xlsx --plot smiles.png
"""
_FORMATS = {"maturity": ".4f", "forward": "#.6g", "volatility": ".2%"}
_LEGEND = (
    "Maturities are in years. Pairs of a put and a call give the forward. The volatility is at the forward."
)


def add_parser(subparsers: Any) -> None:
    """Register the command."""
    parser = add_command(subparsers, "quotes", "show what an option chain states and implies", _EXAMPLE)
    reading.add_reading(parser)
    reading.add_carry(parser.add_argument_group("market"))
    files.add_output(parser, "write the chain with its implied volatilities, as CSV, JSON or xlsx")
    files.add_plot(parser, "the smiles")
    output.add_format(parser)


def run(args: Namespace) -> None:
    """Print the chain's spot, date and rate, and a row for each expiry."""
    quotes, market = reading.read_chain(args)
    found = survey(quotes, **market)
    if found.lacking:
        output.tell(f"warning: there are no forwards or volatilities, since {found.lacking}")
    if doubt := found.inferred.doubt:
        output.tell(f"warning: {doubt[0].lower()}{doubt[1:-1]}")
    if args.output:
        files.save_table(output.columns_of(found.table), args.output)
    expiries = output.columns_of(found.expiries)
    if args.format == "json":
        stated = {
            "quotes": len(quotes),
            "spot": quotes.spot,
            "date": quotes.date,
            "exercise": quotes.exercise,
        }
        rate = {"rate": found.rate, "rate_error": found.inferred.rate_error}
        output.write_json(stated | rate | {"expiries": output.records_of(expiries)})
    elif args.format == "csv":
        output.write_table(expiries, "csv")
        output.tell(_summary(quotes, found))
    else:
        print(_summary(quotes, found), end="\n\n")
        output.write_table(expiries, "table", _FORMATS)
        print(f"\n{_LEGEND}")
    if args.plot:
        from rsjax.plots.chain import market_smiles  # loads matplotlib

        files.save_plot(market_smiles(found), args.plot)


def _summary(quotes: rsjax.Quotes, found: Survey) -> str:
    rate, inferred = f"{found.rate:.2%}, as given", found.inferred
    if inferred.rate:
        pairs = counted(int(inferred.pairs.sum()), "pair")
        rate = f"{found.rate:.2%} ± {inferred.rate_error:.2%}, inferred from {pairs} of a put and a call"
    return (
        f"{counted(len(quotes), f'{quotes.exercise.capitalize()} quote')} at "
        f"{counted(len(found.expiries), 'expiration')}\n"
        f"  spot  {float(quotes.spot):.8g}\n"
        f"  date  {quotes.date or 'not stated'}\n"
        f"  rate  {'unknown' if math.isnan(found.rate) else rate}"
    )
