"""`rsjax fit` and `rsjax calibrate`, which take the same flags and differ in their defaults."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import rsjax
from rsjax.calibration import interim
from rsjax.cli import files, fit_flags, output, process, reading
from rsjax.cli.parser import add_command

_FIT_EXAMPLE = """
rsjax fit chain.csv --output model.toml --plot fit.png
rsjax fit today.csv --start model.toml --rate 5.3% --dividend 2025-03-14:1.58
"""
_EXAMPLE = """
rsjax calibrate chain.csv --regimes 2 --jumps --rate 5.3% --output model.toml --plot fit.png
rsjax calibrate today.csv --regimes 2 --jumps --rate 5.3% --start model.toml --fix 'generator[1,0]=4'
"""


def add_parser(subparsers: Any) -> None:
    """Register both commands."""
    for name, fit, summary, example in (
        ("fit", rsjax.fit_chain, "fit an option chain closely, with no hints", _FIT_EXAMPLE),
        ("calibrate", rsjax.calibrate, "fit a model that you choose to a chain", _EXAMPLE),
    ):
        parser = add_command(subparsers, name, summary, example)
        parser.set_defaults(fit=fit)
        fit_flags.add_flags(parser, name)


def run(args: Namespace) -> int:
    """Read the chain, and fit it."""
    request = fit_flags.request(args)
    quotes, market = reading.read_chain(args)
    return fit_one(args, quotes, request | market)


def fit_one(args: Namespace, quotes: rsjax.Quotes, request: dict[str, Any]) -> int:
    """Fit, report and write the files. The code is 1 if the fit did not converge, and 130 after Ctrl-C."""
    with interim.following() as best:
        process.fall_back_on(lambda: None if (model := best()) is None else partial(_salvage, model, args))
        fit = args.fit(fit_flags.selected(args, quotes), **request)
    # The model is saved before anything else can fail.
    if args.output:
        fit.model.save(args.output)
    # Making the report compiles a little, which a signal must not have to wait for.
    text = str(fit)
    process.let_finish()
    _report(fit, text, args.format)
    if args.table:
        files.save_table(output.columns_of(fit.table), args.table)
    if args.plot:
        files.save_plot(fit.plot(), args.plot)
    return 130 if fit.interrupted else 0 if fit.converged else 1


def _salvage(model: rsjax.Model, args: Namespace) -> None:
    """Keep the model of an interrupted fit whose report would take too long."""
    if args.output:
        model.save(args.output)
    found = f"in {args.output}" if args.output else repr(model)
    output.tell(f"the best model so far is {found}; there was no time for a report, table or plot")


def _report(fit: rsjax.Fit, text: str, style: str) -> None:
    if style == "json":
        names = ("rmse", "flat_rmse", "flat_volatility", "inside_spread", "converged", "notes", "dropped")
        summary = {name: getattr(fit, name) for name in names} | {"quotes": len(fit.quotes)}
        summary |= {"rate": np.asarray(fit.model.rate)[0], "expiries": fit.expiries.to_dict("records")}
        summary |= {"loss": fit.loss, "learned": fit.learned}
        output.write_json(summary | {"parameters": {k: v._asdict() for k, v in fit.parameters.items()}})
    elif style == "csv":
        value, error, note = map(list, zip(*fit.parameters.values(), strict=True))
        columns = {"parameter": list(fit.parameters), "value": value, "standard_error": error, "note": note}
        output.write_table(columns, style)
        output.tell(text)
    else:
        print(text)
    if not fit.converged and style != "csv":
        output.tell(f"warning: {fit.notes[0]}")
