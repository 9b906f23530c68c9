"""`rsjax regimes`: the regimes of one day's chain, or their history over several."""

from argparse import Namespace
from functools import partial
from typing import Any

import rsjax
from rsjax.calibration.history import fit_each, read_each
from rsjax.cli import calibrate, files, fit_flags, output, process, reading
from rsjax.cli.parser import add_command
from rsjax.reading import Unread

_EXAMPLE = """
rsjax regimes chain.csv --output model.toml
rsjax regimes today.csv --prior model.toml --rate 5.3%
rsjax regimes days/*.csv --table history.csv --plot history.png
"""


def add_parser(subparsers: Any) -> None:
    """Register the command."""
    summary = "learn the regimes, and today's, from the chains of one day or several"
    parser = add_command(subparsers, "regimes", summary, _EXAMPLE)
    parser.set_defaults(fit=rsjax.fit_regimes)
    fit_flags.add_flags(parser, "regimes")


def run(args: Namespace) -> int:
    """Fit each day. Of several, one that is bad gets a status and a warning, and leaves the code at 0."""
    request = fit_flags.request(args)
    reading.check_chain_flags(args, args.file)
    days = read_each(args.file, **reading.given(args, *reading.HINTS, "date"))
    if len(days) == 1:
        if isinstance(days[0], Unread):
            raise ValueError(days[0].reason)
        assert isinstance(days[0], rsjax.Quotes)
        return calibrate.fit_one(args, days[0], request | reading.market_on(args, days[0].date))
    if args.spot is not None:
        raise ValueError("--spot is one number, and there are several days; give each day's in its rows")

    def keep(history: rsjax.History) -> None:
        process.fall_back_on(lambda: partial(_save, history, args))

    days = [fit_flags.selected(args, day) if isinstance(day, rsjax.Quotes) else day for day in days]
    history = fit_each(days, lambda date: request | reading.market_on(args, date), keep)
    process.let_finish()
    _save(history, args)
    columns = output.columns_of(history.table.reset_index())
    output.write_table(columns, args.format, dict.fromkeys(columns, ".3f"))
    if args.plot:
        files.save_plot(history.plot(), args.plot)
    if troubled := sum(status != "OK" for status in columns["status"]):
        output.tell(f"warning: the status of {troubled} of the {len(days)} days is not OK")
    return 130 if "INTERRUPTED" in columns["status"] else 0


def _save(history: rsjax.History, args: Namespace) -> None:
    if args.output:
        [*history.fits.values()][-1].model.save(args.output)
    if args.table:
        files.save_table(output.columns_of(history.table.reset_index()), args.table)
