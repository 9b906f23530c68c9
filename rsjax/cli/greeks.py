"""`rsjax greeks`."""

from argparse import Namespace
from typing import Any

import rsjax
from rsjax.cli import flags, output
from rsjax.cli.parser import add_command

_EXAMPLE = """
rsjax greeks --rate 5% --volatility 30% --put --strike 100 --maturity 1 --spot 90 100 110 --plot greeks.png
"""


def add_parser(subparsers: Any) -> None:
    """Register the command."""
    summary = "list prices with delta, gamma, speed, theta, charm and color"
    parser = add_command(subparsers, "greeks", summary, _EXAMPLE)
    flags.add_pricing(parser)
    output.add_plot(parser, "the Greeks against the spot")
    output.add_format(parser)


def run(args: Namespace) -> None:
    """Print the Greeks for every combination of the terms."""
    model, (terms, option, spot) = flags.read_model(args), flags.read_chain(args)
    if args.plot:
        flags.require_one_contract(option)
    solution = rsjax.solve(model, option, **flags.read_method(args))
    greeks = solution.greeks(spot)._asdict()
    columns = output.by_regime(terms, {"price": solution.price(spot)} | greeks, args.regime)
    formats = {"price": output.decimals(terms["strike"])} | dict.fromkeys(greeks, "#.5g")
    output.write_table(columns, args.format, formats)
    if args.plot:
        output.save_plot(rsjax.plots.greeks(solution, regime=args.regime), args.plot)
