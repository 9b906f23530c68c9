"""`rsjax boundary`."""

from argparse import Namespace
from typing import Any

import numpy as np

import rsjax
from rsjax.cli import files, flags, output, values
from rsjax.cli.parser import add_command

_EXAMPLE = """
rsjax boundary --rate 10% --volatility 30% --put --strike 100 --maturity 1 --plot boundary.png
"""
# A boundary moves like the square root of the time to expiry.
_SHARES = np.array([0, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 1])


def add_parser(subparsers: Any) -> None:
    """Register the command."""
    parser = add_command(subparsers, "boundary", "list the spot at which exercise begins", _EXAMPLE)
    flags.add_pricing(parser, spot=False)
    text = "the times to list (default: eight, from expiry to today)"
    parser.add_argument("--time-to-expiry", **flags.SEVERAL, type=values.amount, metavar="YEARS", help=text)
    parser.add_argument("--region", action="store_true", help="list both ends of the exercise region")
    files.add_plot(parser, "the boundaries against time")
    files.add_output(parser, "write the rows as CSV, JSON or xlsx")
    output.add_format(parser)


def run(args: Namespace) -> None:
    """Print each regime's boundary at several times."""
    model, (terms, option, _) = flags.read_model(args), flags.read_chain(args)
    regime = flags.one_regime(args, "a boundary")
    if len(terms["maturity"]) > 1:
        raise ValueError(
            f"--maturity is {terms['maturity']}; give one, and several times as --time-to-expiry"
        )
    if args.plot:
        flags.require_one_contract(option)
    times = np.array(args.time_to_expiry or np.unique(terms["maturity"][0] * _SHARES))
    solution = rsjax.solve(model, option, **flags.read_method(args))
    # The times take the axis of the one maturity.
    at = times.reshape(-1, *[1] * (len(terms) - 1))
    axes = {"time_to_expiry": times} | {name: given for name, given in terms.items() if name != "maturity"}
    if args.region:
        lower, upper = solution.exercise_region(at)
        results = {"lower": lower, "upper": upper}
        axes = {f"{name}_barrier" if name in results else name: given for name, given in axes.items()}
    else:
        results = {"boundary": solution.boundary(at)}
    wide = args.format == "table" and not (args.region or args.output)
    columns = output.by_regime(axes, results, regime, wide=wide)
    formats = dict.fromkeys(columns.keys() - axes.keys(), output.decimals(100 * min(terms["strike"])))
    columns |= flags.expiry_column(args, {"maturity": terms["maturity"] * len(columns["strike"])})
    files.show_or_save(args, columns, formats)
    if args.plot:
        files.save_plot(rsjax.plots.boundary(solution, regime=regime), args.plot)
