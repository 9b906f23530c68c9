"""`rsjax sweep`."""

import csv
import sys
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

import rsjax
from rsjax.cli import files, flags, output, values
from rsjax.cli.parser import add_command
from rsjax.inputs.checks import check_names
from rsjax.inputs.years import has_dates
from rsjax.methods.status import Status
from rsjax.model.entries import split_name
from rsjax.model.shocks import SHOCK_LIMITS
from rsjax.sweeps import cluster, result_file
from rsjax.sweeps.axes import LIMITS, MOST_VALUES, check_sizes
from rsjax.sweeps.scenarios import read_scenarios

_EXAMPLE = """
rsjax sweep --put --strike 100 --maturity 1 --spot 100 --vary rate 1% 3% 5% --vary volatility 10%:50%:9
"""


def add_parser(subparsers: Any) -> None:
    """Register the command."""
    parser = add_command(subparsers, "sweep", "price a product of axes, or a table of scenarios", _EXAMPLE)
    flags.add_pricing(parser, required=False)
    group = parser.add_argument_group("sweep")
    text = "an axis: a field, or an entry such as volatility[0] or generator[0,1], then its values; "
    text += "FIRST:LAST:COUNT is an even range"
    group.add_argument("--vary", action="append", nargs="+", default=[], metavar=("NAME", "VALUE"), help=text)
    text = "a CSV or Excel table with columns named like axes"
    group.add_argument("--scenarios", metavar="FILE", help=text)
    group.add_argument("--greeks", action="store_true", help="add the Greeks")
    group.add_argument("--sensitivities", action="store_true", help="add derivatives in the model's fields")
    files.add_output(group, "write a CSV file; the same command resumes it", str)
    group.add_argument("--distributed", action="store_true", help="run as one process of a cluster")
    # Only the process that draws needs the folder, and which one that is shows later.
    files.add_plot(parser, "a heat map of the price over two axes", Path)
    output.add_format(parser)


def run(args: Namespace) -> None:
    """Sweep, then print the rows unless they went to a file."""
    with cluster.joined() if args.distributed else nullcontext():
        with cluster.together():
            arguments = _arguments(args)
        result = rsjax.sweep(**arguments)
        is_leader = cluster.leads()
    if is_leader:
        _report(args, result, arguments["model"].probabilities)


def _arguments(args: Namespace) -> dict[str, Any]:
    """Those of `sweep`, from the flags and the files that they name."""
    if (saved := flags.saved_model(args)) is not None:
        args.date = args.date or saved.date
    terms = flags.read_terms(args)
    columns, labels = read_scenarios(args.scenarios) if args.scenarios else ({}, None)
    sizes = [(name, len(given)) for name, given in terms.items()]
    sizes += [("scenario", len(column)) for column in list(columns.values())[:1]]
    check_sizes(sizes + [(name, sum(_count(name, word) for word in words)) for name, *words in args.vary])
    axes: dict[str, Any] = {name: given for name, given in terms.items() if len(given) > 1}
    if "maturity" in axes and has_dates(args.maturity):
        axes["maturity"] = args.maturity
    for name, *words in args.vary:
        name = name.replace("-", "_")
        if name in axes:
            raise ValueError(f"{name} is varied twice; keep one")
        axes[name] = _axis(name, words, args)
    _check_flags(args, [len(given) for given in [*axes.values(), *list(columns.values())[:1]]])

    # What every scenario replaces needs no flag, only a valid value to stand in.
    varied = {*axes, *columns}
    for name in varied & {"rate", "volatility", *SHOCK_LIMITS}:
        setattr(args, name, getattr(args, name) or [[0.0]])
    stand_ins = {"maturity": 100.0, "strike": 1e100, "wing": 1e-100, "lower": 1e-100, "upper": 1e100}
    fixed = {name: given[0] for name, given in terms.items()}
    fixed |= {name: value for name, value in stand_ins.items() if name in varied}
    for name in ("strike", "maturity", "spot"):
        if name not in fixed and name not in varied:
            raise ValueError(f"--{name} is missing; give it, vary it, or make it a column of the scenarios")
    if args.kind is not rsjax.Butterfly:
        fixed.pop("wing", None)
    model = flags.read_model(args)
    flags.one_regime(args, "a sweep")
    if has_dates(axes.get("maturity")) or has_dates(columns.get("maturity")):
        model = model.replace(date=args.date)
    return dict(
        model=model,
        option=flags.make_option(args, fixed),
        spot=axes.pop("spot", fixed.get("spot")),
        scenarios=(columns | ({} if labels is None else {"scenario": labels})) or None,
        greeks=args.greeks,
        sensitivities=args.sensitivities,
        output=args.output,
        **flags.read_method(args),
        **axes,
    )


def _check_flags(args: Namespace, sizes: list[int]) -> None:
    """Refuse now what would otherwise fail after a long run."""
    varying = sum(size > 1 for size in sizes)
    if args.plot and cluster.leads():
        files.image(str(args.plot))
    if args.plot and varying != 2:
        raise ValueError(f"--plot draws two axes of several values, and there are {varying}; vary two")
    if args.output and args.format == "json":
        raise ValueError("--output writes CSV; leave out --format json, or redirect standard output instead")


def _is_range(name: str, word: str) -> bool:
    return ":" in word and name not in ("dividends", "exercise")


def _count(name: str, word: str) -> int:
    """How many values a word of `--vary` stands for, without making them."""
    count = word.rpartition(":")[2]
    return int(count) if _is_range(name, word) and count.isdecimal() else 1


def _axis(name: str, words: list[str], args: Namespace) -> list[Any]:
    field, entry = split_name(name)
    check_names("axis", [field], [*LIMITS, "exercise"])
    if not words:
        raise ValueError(f"--vary {name} has no values; add them, as in --vary 'volatility[0]' 20% 30%")
    flag = f"--vary {name}"
    if field in ("generator", "jumps") and not entry:
        return [values.matrix(flag, [word]) for word in words]

    def years(when: Any) -> float:
        return values.years(flag, when, args.date)

    def one(word: str) -> Any:
        if field == "exercise":
            return word if word.isalpha() else [years(values.moment(time)) for time in word.split(",")]
        if field == "dividends" and not entry:
            # One on the quote date itself has been paid, and stays as 0 so that every value has one shape.
            pairs = map(values.dividend, word.split(","))
            return [(years(when), paid * (when != args.date)) for when, paid in pairs]
        if field == "maturity":
            return years(values.moment(word))
        found = values.numbers(word) if LIMITS[field].percent else [values.amount(word)]
        return found[0] if len(found) == 1 else found

    def several(word: str) -> list[Any]:
        if not _is_range(name, word):
            return [one(word)]
        *ends, count = word.split(":")
        if len(ends) != 2 or not count.isdecimal() or int(count) < 2:
            raise values.BadValueError(
                f"{word!r} is no range; write FIRST:LAST:COUNT, with a COUNT from 2 to {MOST_VALUES:,}"
            )
        # Rounded, so that the third of 0.1:0.5:5 is labelled 0.3.
        spaced = np.linspace(one(ends[0]), one(ends[1]), int(count))
        digits = int(np.log10(np.clip(np.nan_to_num(abs(spaced).max()), 1, 1e14)))
        return np.round(spaced, 14 - digits).tolist()

    try:
        found = [value for word in words for value in several(word)]
        # Dates stay dates, so that the result keeps them.
        is_dated = field == "maturity" and has_dates(words) and len(found) == len(words)
        return list(map(values.date, words)) if is_dated else found
    except values.BadValueError as error:
        raise ValueError(f"{flag}: {error}") from None


def _report(args: Namespace, result: Any, probabilities: Any) -> None:
    status = result["status"].values
    for code in map(Status, np.unique(status[status != Status.OK])):
        invalid = code == Status.INVALID_INPUT
        advice = "an input is out of range; price one to see which" if invalid else code.message
        share = f"{np.sum(status == code):,} of {status.size:,}"
        output.tell(f"warning: {share} scenarios are {code.name}: {advice}")
    shown = result if args.regime is None else result.sel(regime=[args.regime])
    if args.output:
        output.tell(f"{args.output} holds {status.size:,} scenarios")
    elif args.format == "csv":
        csv.writer(sys.stdout, lineterminator="\n").writerows(result_file.csv_rows(shown))
    else:
        output.write_table(result_file.columns(shown), args.format)
    if args.plot:
        if args.regime is None and probabilities is not None:
            today = result["regime"].copy(data=np.asarray(probabilities))
            shown = (result[["price"]] * today).sum("regime", skipna=False)
        files.save_plot(rsjax.plots.heat_map(shown), args.plot)
