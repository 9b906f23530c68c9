"""`rsjax fit` and `rsjax calibrate`, which take the same flags and differ in their defaults."""

import inspect
import os
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import rsjax
from rsjax.cli import flags, output, values
from rsjax.cli.parser import add_command
from rsjax.inputs.files import replacing

_FIT_EXAMPLE = """
rsjax fit chain.csv --output model.toml --plot fit.png
rsjax fit today.csv --start model.toml --rate 5.3% --dividend 2025-03-14:1.58
"""
_EXAMPLE = """
rsjax calibrate chain.csv --regimes 2 --jumps --rate 5.3% --out model.toml --plot fit.png
rsjax calibrate today.csv --regimes 2 --jumps --rate 5.3% --start model.toml --fix 'generator[1,0]=4'
"""
_SELECTION = {
    "min_days": "the fewest calendar days to expiry",
    "max_days": "the most",
    "min_moneyness": "the lowest strike over spot",
    "max_moneyness": "the highest",
    "min_mid": "the lowest mid price",
    "max_spread": "the widest ask less bid, as a share of the mid, such as 20%%",
    "keep_in_the_money": "keep quotes that are in the money",
    "keep_zero_bid": "keep quotes with a bid of 0",
    "keep_crossed": "keep quotes whose bid is above their ask",
    "keep_adjusted": "keep contracts that a split or merger has changed",
}
_SEVERAL: dict[str, Any] = flags.SEVERAL | {"default": []}
_READING = ("spot", "date", "expiry", "ticker", "exercise", "sheet", "decimal", "day_first")
_MARKET = ("regimes", "rate", "dividend_yield", "jumps", "fit_yield", "term_structure")
_FITTING = (*_MARKET, "weights", "starts", "seed", "max_iterations")


def add_parser(subparsers: Any) -> None:
    """Register both commands."""
    _add_flags(add_command(subparsers, "fit", "fit an option chain, with no hints", _FIT_EXAMPLE), True)
    _add_flags(
        add_command(subparsers, "calibrate", "fit a model that you choose to a chain", _EXAMPLE), False
    )


def _add_flags(parser: ArgumentParser, is_fit: bool) -> None:
    parser.set_defaults(fit=rsjax.fit_chain if is_fit else rsjax.calibrate)
    parser.add_argument("file", metavar="FILE", help="the quotes, as text or .xlsx")
    _add_fitting(parser, is_fit)
    _add_reading(parser)
    group = parser.add_argument_group("selection")
    group.add_argument("--kind", type=str.lower, choices=("put", "call"), help="fit only these")
    defaults = inspect.signature(rsjax.select_quotes).parameters
    for name, meaning in _SELECTION.items():
        flag = "--" + name.replace("_", "-")
        if name.startswith("keep"):
            group.add_argument(flag, action="store_true", default=None, help=meaning)
        else:
            read = values.number if "moneyness" in name or "spread" in name else values.amount
            text = f"{meaning} (default {str(defaults[name].default).lower()})"
            group.add_argument(flag, type=read, metavar="X", help=text)
    parser.add_argument(
        "--method", metavar="NAME", help="the pricer to differentiate (default: a coarse FixedGrid)"
    )
    parser.add_argument("--setting", **_SEVERAL, metavar="NAME=VALUE", help="its settings, as nodes=256")
    parser.add_argument(
        "--output", "--out", type=_file(".toml", ".json"), metavar="FILE", help="write the model"
    )
    parser.add_argument("--table", type=_file(".csv"), metavar="FILE", help="write a row per quote, as CSV")
    output.add_plot(parser, "the market's and the model's smiles")
    output.add_format(parser)


def _add_fitting(parser: ArgumentParser, is_fit: bool) -> None:
    text = "A NAME is like volatility[0] or generator[0,1]; a field alone stands for all its entries."
    group = parser.add_argument_group("model", text)
    add = group.add_argument
    text = "how many; the market starts in regime 0" + " (default 3)" * is_fit
    add("--regimes", type=int, required=not is_fit, metavar="N", help=text)
    add("--rate", type=values.number, metavar="X", help="interest rate, as 0.05 or 5%% (default: inferred)")
    add("--dividend-yield", type=values.number, metavar="X", help="continuous yield (default 0)")
    flags.add_calendar(group)
    switch, weights = ("on", "spread") if is_fit else ("off", "vega")
    add(
        "--jumps",
        action=BooleanOptionalAction,
        help=f"fit a jump at each switch, for a skew (default {switch})",
    )
    text = f"give each expiry a forward and a volatility scale (default {switch})"
    add("--term-structure", action=BooleanOptionalAction, help=text)
    add("--weights", type=str.lower, choices=("vega", "spread"), help=f"of the quotes (default {weights})")
    add("--fit-yield", action="store_true", help="fit the yield too")
    add("--start", **_SEVERAL, metavar="FILE|NAME=X", help="start from a model file, or from these values")
    add("--fix", **_SEVERAL, metavar="NAME=X", help="hold parameters at these values")
    add("--bounds", **_SEVERAL, metavar="NAME=LOW:HIGH", help="keep parameters within these")
    add("--starts", type=int, metavar="N", help="starts to try (default: 12 per regime after the first)")
    add("--seed", type=int, metavar="N", help="of the random starts (default 0)")
    add("--max-iterations", type=int, metavar="N", help="the optimiser's most steps (default 200)")


def _add_reading(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading", "Needed only where the file is silent, ambiguous or wrong.")
    add = group.add_argument
    add("--spot", type=values.amount, metavar="S", help="the underlying's price")
    add("--date", help="the quote date, as 2025-01-17; it chooses among several")
    add("--expiry", help="the expiry date; it chooses among several")
    add("--ticker", help="the underlying to read")
    add("--exercise", type=str.lower, choices=("american", "european"), help="the quotes' exercise style")
    add("--sheet", help="the worksheet to read")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--day-first", action="store_true", default=None, help="01/02/2024 is the first of February")
    add("--no-day-first", dest="day_first", action="store_false", help="it is the second of January")


def _file(*suffixes: str) -> Callable[[str], Path]:
    """A `type=` that checks a file to write before any work starts."""

    def check(text: str) -> Path:
        path = Path(text)
        if path.suffix.lower() in suffixes and path.parent.is_dir() and not path.is_dir():
            return path
        endings = " or ".join(suffixes)
        raise values.BadValueError(f"cannot write {text!r}; name a {endings} file in a folder that exists")

    return check


def run(args: Namespace) -> int:
    """Fit, report and write the files. The code is 1 if the fit did not converge, and 130 after Ctrl-C."""
    for name in ("output", "table", "plot"):
        path = getattr(args, name)
        if path and path.exists() and os.path.exists(args.file) and path.samefile(args.file):
            raise ValueError(f"--{name} is {str(path)!r}, which holds the quotes; give another name")
    if args.curve and (args.rate is not None or args.term_structure is False):
        raise ValueError("--curve is a term structure of the rate; leave out --rate and --no-term-structure")
    from_file = len(args.start) == 1 and "=" not in args.start[0]
    request = {
        "start": rsjax.Model.load(args.start[0]) if from_file else _named("--start", args.start, 1),
        "fix": _named("--fix", args.fix, 1),
        "bounds": _named("--bounds", args.bounds, 2),
        "method": flags.named_method(args),
    }
    quotes = rsjax.read_quotes(args.file, **_given(args, *_READING))
    selection = _given(args, "kind", *_SELECTION)
    request |= _given(args, *_FITTING) | flags.read_calendar(args, quotes.date)
    fit = args.fit(rsjax.select_quotes(quotes, **selection) if selection else quotes, **request)
    # The model is saved before anything else can fail.
    if args.output:
        fit.model.save(args.output)
    _report(fit, args.format)
    if args.table:
        with replacing(args.table) as scratch:
            fit.table.to_csv(scratch, index=False)
    if args.plot:
        output.save_plot(fit.plot(), args.plot)
    return 130 if fit.interrupted else 0 if fit.converged else 1


def _given(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _named(flag: str, words: list[str], count: int) -> dict[str, Any]:
    """NAME=X, or for a count of 2 NAME=LOW:HIGH."""
    named = {}
    for word in words:
        name, _, text = word.partition("=")
        try:
            numbers = [values.number(part) for part in text.split(":")]
        except ValueError:
            numbers = []
        if len(numbers) != count:
            example = "volatility[0]=30%" if count == 1 else "generator=0.1:20"
            raise ValueError(f"{flag} is {word!r}; write it like '{example}'")
        named[name] = numbers[0] if count == 1 else numbers
    return named


def _report(fit: rsjax.Fit, style: str) -> None:
    if style == "json":
        names = ("rmse", "flat_rmse", "flat_volatility", "inside_spread", "converged", "notes", "dropped")
        summary = {name: getattr(fit, name) for name in names} | {"quotes": len(fit.quotes)}
        summary |= {"rate": np.asarray(fit.model.rate)[0], "expiries": fit.expiries.to_dict("records")}
        output.write_json(summary | {"parameters": {k: v._asdict() for k, v in fit.parameters.items()}})
    elif style == "csv":
        value, error, note = map(list, zip(*fit.parameters.values(), strict=True))
        columns = {"parameter": list(fit.parameters), "value": value, "standard_error": error, "note": note}
        output.write_table(columns, style)
        output.tell(str(fit))
    else:
        print(fit)
    if not fit.converged and style != "csv":
        output.tell(f"warning: {fit.notes[0]}")
