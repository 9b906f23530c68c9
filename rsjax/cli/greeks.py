"""`rsjax greeks`."""

from argparse import Namespace
from typing import Any

import rsjax
from rsjax.cli import files, flags, output
from rsjax.cli.parser import add_command

_EXAMPLE = """
rsjax greeks --rate 5% --volatility 30% --put --strike 100 --maturity 1 --spot 90 100 110 --plot greeks.png
"""


def add_parser(subparsers: Any) -> None:
    """Register the command."""
    summary = "list prices with delta, gamma, speed, theta, charm and color"
    parser = add_command(subparsers, "greeks", summary, _EXAMPLE)
    flags.add_pricing(parser)
    files.add_plot(parser, "the Greeks against the spot")
    files.add_output(parser, "write the rows as CSV, JSON or xlsx")
    output.add_format(parser)


def run(args: Namespace) -> None:
    """Print the Greeks for every combination of the terms."""
    model, (terms, option, spot) = flags.read_model(args), flags.read_chain(args)
    if args.plot:
        flags.require_one_contract(option)
        flags.one_regime(args, "--plot")
    solution = rsjax.solve(model, option, **flags.read_method(args))
    greeks = solution.greeks(spot)._asdict()
    columns = output.by_regime(terms, {"price": solution.price(spot)} | greeks, args.regime)
    formats = {"price": output.decimals(terms["strike"])} | dict.fromkeys(greeks, "#.5g")
    files.show_or_save(args, columns | flags.expiry_column(args, columns), formats)
    if args.plot:
        files.save_plot(rsjax.plots.greeks(solution, regime=args.regime), args.plot)
