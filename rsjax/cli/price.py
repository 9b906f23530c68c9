"""`rsjax price`."""

from argparse import Namespace
from typing import Any

import rsjax
from rsjax.cli import files, flags, output
from rsjax.cli.parser import add_command

_EXAMPLE = """
rsjax price --rate 5% --volatility 30% --call --strike 90 100 --maturity 1 --spot 100 --dividend 0.25:1.58
rsjax price --generator -6,6 9,-9 --rate 10% 5% --volatility 80% 30% --put --strike 9 --maturity 1 --spot 9
"""


def add_parser(subparsers: Any) -> None:
    """Register the command."""
    parser = add_command(subparsers, "price", "price options in each starting regime", _EXAMPLE)
    flags.add_pricing(parser)
    parser.add_argument("--error", action="store_true", help="add an estimate of each price's absolute error")
    files.add_plot(parser, "the prices against the spot")
    files.add_output(parser, "write the rows as CSV, JSON or xlsx")
    output.add_format(parser)


def run(args: Namespace) -> None:
    """Print a price for every combination of the terms."""
    model, (terms, option, spot) = flags.read_model(args), flags.read_chain(args)
    how = flags.read_method(args)
    if args.plot:
        flags.require_one_contract(option)
        flags.one_regime(args, "--plot")
    results = {"price": rsjax.price(model, option, spot, **how)}
    if args.error:
        results["error"] = rsjax.estimate_error(model, option, spot, **how)
    wide = args.format == "table" and not (args.error or args.output)
    columns = output.by_regime(terms, results, args.regime, wide=wide)
    formats = dict.fromkeys(columns.keys() - terms.keys(), output.decimals(terms["strike"]))
    files.show_or_save(args, columns | flags.expiry_column(args, columns), formats | {"error": ".1e"})
    if args.plot:
        files.save_plot(rsjax.plots.prices(rsjax.solve(model, option, **how), regime=args.regime), args.plot)
