"""`rsjax fit` and `rsjax calibrate`, which take the same flags and differ in their defaults."""

import inspect
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from functools import partial
from typing import Any

import numpy as np

import rsjax
from rsjax.calibration import interim
from rsjax.cli import files, flags, output, process, reading, values
from rsjax.cli.parser import add_command

_FIT_EXAMPLE = """
rsjax fit chain.csv --output model.toml --plot fit.png
rsjax fit today.csv --start model.toml --rate 5.3% --dividend 2025-03-14:1.58
"""
_EXAMPLE = """
rsjax calibrate chain.csv --regimes 2 --jumps --rate 5.3% --output model.toml --plot fit.png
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
_FITTING = ("regimes", "jumps", "fit_yield", "term_structure", "weights", "starts", "seed", "max_iterations")


def add_parser(subparsers: Any) -> None:
    """Register both commands."""
    _add_flags(add_command(subparsers, "fit", "fit an option chain, with no hints", _FIT_EXAMPLE), True)
    _add_flags(
        add_command(subparsers, "calibrate", "fit a model that you choose to a chain", _EXAMPLE), False
    )


def _add_flags(parser: ArgumentParser, is_fit: bool) -> None:
    parser.set_defaults(fit=rsjax.fit_chain if is_fit else rsjax.calibrate)
    _add_fitting(parser, is_fit)
    reading.add_reading(parser)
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
    files.add_output(parser, "write the model", files.file_type(".toml", ".json"))
    text = "write a row per quote, as CSV, JSON or xlsx"
    parser.add_argument("--table", type=files.file_type(*files.TABLES), metavar="FILE", help=text)
    files.add_plot(parser, "the market's and the model's smiles")
    output.add_format(parser)


def _add_fitting(parser: ArgumentParser, is_fit: bool) -> None:
    text = "A NAME is like volatility[0] or generator[0,1]; a field alone stands for all its entries."
    group = parser.add_argument_group("model", text)
    add = group.add_argument
    text = "how many; the market starts in regime 0" + " (default 3)" * is_fit
    add("--regimes", type=int, required=not is_fit, metavar="N", help=text)
    reading.add_carry(group)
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


def run(args: Namespace) -> int:
    """Fit, report and write the files. The code is 1 if the fit did not converge, and 130 after Ctrl-C."""
    from_file = len(args.start) == 1 and "=" not in args.start[0]
    request = {
        "start": rsjax.Model.load(args.start[0]) if from_file else _named("--start", args.start, 1),
        "fix": _named("--fix", args.fix, 1),
        "bounds": _named("--bounds", args.bounds, 2),
        "method": flags.named_method(args),
    }
    quotes, market = reading.read_chain(args)
    selection = reading.given(args, "kind", *_SELECTION)
    request |= reading.given(args, *_FITTING) | market
    with interim.following() as best:
        process.fall_back_on(lambda: None if (model := best()) is None else partial(_salvage, model, args))
        fit = args.fit(rsjax.select_quotes(quotes, **selection) if selection else quotes, **request)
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


def _report(fit: rsjax.Fit, text: str, style: str) -> None:
    if style == "json":
        names = ("rmse", "flat_rmse", "flat_volatility", "inside_spread", "converged", "notes", "dropped")
        summary = {name: getattr(fit, name) for name in names} | {"quotes": len(fit.quotes)}
        summary |= {"rate": np.asarray(fit.model.rate)[0], "expiries": fit.expiries.to_dict("records")}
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
