"""The flags of the commands that fit, and the keywords that they stand for."""

import inspect
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from typing import Any

import rsjax
from rsjax.cli import files, flags, output, reading, values
from rsjax.market.selection import Selection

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
_FITTING = (
    *("regimes", "jumps", "shocks", "fit_yield", "term_structure", "weights"),
    *("starts", "seed", "max_iterations"),
)


def add_flags(parser: ArgumentParser, command: str) -> None:
    """Those of `calibrate`, `fit` or `regimes`, which differ in their defaults."""
    _add_fitting(parser, command)
    several = command == "regimes"
    reading.add_reading(parser, several=several)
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
        "--method", metavar="NAME", help="the pricer of trial models (default: a coarse FixedGrid)"
    )
    parser.add_argument("--setting", **_SEVERAL, metavar="NAME=VALUE", help="its settings, as nodes=256")
    files.add_output(
        parser, "write the model" + "; of several days, the last" * several, files.file_type(".toml", ".json")
    )
    text = f"write a row per quote{', or per day of several' * several}, as CSV, JSON or xlsx"
    parser.add_argument("--table", type=files.file_type(*files.TABLES), metavar="FILE", help=text)
    files.add_plot(
        parser, "the market's and the model's smiles" + ", or the regimes of several days," * several
    )
    output.add_format(parser)


def _add_fitting(parser: ArgumentParser, command: str) -> None:
    is_fit, is_regimes = command != "calibrate", command == "regimes"
    text = "A NAME is like volatility[0] or generator[0,1]; a field alone stands for all its entries."
    group = parser.add_argument_group("model", text)
    add = group.add_argument
    text = "how many" + f" (default {2 if is_regimes else 3})" * is_fit
    add("--regimes", type=int, required=not is_fit, metavar="N", help=text)
    reading.add_carry(group)
    switch, weights = ("on", "spread") if is_fit else ("off", "vega")
    add(
        "--jumps",
        action=BooleanOptionalAction,
        help=f"fit a jump at each switch, for a skew (default {switch})",
    )
    described = "on" if is_regimes else "off"
    add("--shocks", action=BooleanOptionalAction, help=f"fit jumps within a regime (default {described})")
    text = f"use the default prior, and stay near any model file (default {described})"
    add("--prior", nargs="?", const=True, metavar="FILE", help=text)
    add("--no-prior", dest="prior", action="store_false", help="use none")
    text = f"today's regime, the probability of each, or unknown (default {'unknown' if is_regimes else 0})"
    add("--regime", nargs="+", metavar="M", help=text)
    text = f"give each expiry a forward and a volatility scale (default {switch})"
    add("--term-structure", action=BooleanOptionalAction, help=text)
    add("--weights", type=str.lower, choices=("vega", "spread"), help=f"of the quotes (default {weights})")
    add("--fit-yield", action="store_true", help="fit the yield too")
    add("--start", **_SEVERAL, metavar="FILE|NAME=X", help="start from a model file, or from these values")
    add("--fix", **_SEVERAL, metavar="NAME=X", help="hold parameters at these values")
    add("--bounds", **_SEVERAL, metavar="NAME=LOW:HIGH", help="keep parameters within these")
    add("--starts", type=int, metavar="N", help="starts to try (default: more with more regimes)")
    add("--seed", type=int, metavar="N", help="of the random starts (default 0)")
    add("--max-iterations", type=int, metavar="N", help="the optimiser's most steps (default 200)")


def request(args: Namespace) -> dict[str, Any]:
    """The keywords of a fit, but for its market."""
    from_file = len(args.start) == 1 and "=" not in args.start[0]
    keywords = reading.given(args, *_FITTING, "prior") | {
        "start": rsjax.Model.load(args.start[0]) if from_file else _named("--start", args.start, 1),
        "fix": _named("--fix", args.fix, 1),
        "bounds": _named("--bounds", args.bounds, 2),
        "method": flags.named_method(args),
    }
    if isinstance(args.prior, str):
        keywords["prior"] = rsjax.Model.load(args.prior)
    if args.regime is not None:
        is_unknown = [word.lower() for word in args.regime] in (["unknown"], ["none"])
        keywords["regime"] = None if is_unknown else flags.regime_of(args.regime)
    return keywords


def selected(args: Namespace, quotes: rsjax.Quotes) -> rsjax.Quotes | Selection:
    """The quotes as the flags of the selection choose them. With none of those, the fit chooses."""
    selection = reading.given(args, "kind", *_SELECTION)
    return rsjax.select_quotes(quotes, **selection) if selection else quotes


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
