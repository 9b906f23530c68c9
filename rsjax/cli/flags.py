"""The flags that commands share. Each `add_…` has a `read_…` that makes the value."""

import ast
import dataclasses
import datetime as dt
import re
from argparse import ArgumentParser, Namespace
from functools import partial
from typing import Any

import numpy as np

import rsjax
from rsjax.books.account import undated
from rsjax.cli import values
from rsjax.inputs import checks
from rsjax.inputs.messages import warn_caller
from rsjax.inputs.years import date_after, has_dates
from rsjax.methods.base import Method
from rsjax.model import Model, Shocks, TermStructure
from rsjax.model.dividends import read_dividends
from rsjax.model.shocks import SHOCK_LIMITS
from rsjax.model.term_structure import read_term_structure
from rsjax.options import Barrier, Butterfly, Call, Option, Put
from rsjax.options.barrier import LEVELS
from rsjax.pricing.check import read_regime
from rsjax.sweeps.axes import LIMITS

_PER_REGIME = {
    "rate": "interest rate, as 0.05 or 5%%",
    "volatility": "volatility, as 0.3 or 30%%",
    "dividend_yield": "continuous yield (default 0)",
    "shock_intensity": "shocks per year",
    "shock_mean": "a shock's mean move in ln S, as -12%%",
    "shock_deviation": "the standard deviation of that move",
}
_MOST_ROWS = 10**6
# For a flag that takes several values, and may be repeated.
SEVERAL: dict[str, Any] = {"action": "extend", "nargs": "+"}


def add_model(parser: ArgumentParser, model: Any = None, date: Any = None) -> None:
    """`--model`, and a flag for each of its fields. A book has its own settings for two of them."""
    group = parser.add_argument_group("model", "From a file, from flags, or both: a flag replaces its field.")
    settings: dict[str, Any] = model or {"help": "a TOML or JSON model file"}
    group.add_argument("--model", metavar="FILE", **settings)
    text = "switches per year, as -6,6 9,-9 (default: one regime)"
    group.add_argument("--generator", nargs="+", metavar="ROW", help=text)
    for name, meaning in _PER_REGIME.items():
        flag, text = "--" + name.replace("_", "-"), f"{meaning}; one, or one per regime"
        group.add_argument(flag, nargs="+", type=values.numbers, metavar="X", help=text)
    group.add_argument("--jumps", nargs="+", metavar="ROW", help="moves in ln S at a switch, as 0,5%% -8%%,0")
    add_calendar(group)
    text = "of being in each regime today, as 0.9 0.1"
    group.add_argument("--probabilities", nargs="+", type=values.numbers, metavar="P", help=text)
    text = "the quote date, so that any TIME can be a date like 2025-01-17; a dated model moves to it"
    group.add_argument("--date", **date or {"type": values.quote_date, "help": text})


def read_model(args: Namespace) -> Model:
    """The model of the file, with the fields that flags replace. It must have any `--regime`.

    A dated model supplies `args.date` if the flag is absent, so read it before any other time.
    """
    model = _model(args)
    if args.regime is not None:
        args.regime = _regime(args.regime, model)
    return model


def add_regime(parser: ArgumentParser, default: str) -> None:
    """`--regime`, which `read_model` turns into an index or probabilities."""
    text = "one starting regime, from 0; or for prices and risks the probability of each, or today for the "
    text += f"model's probabilities (default: {default})"
    parser.add_argument("--regime", nargs="+", metavar="M", help=text)


def _regime(words: list[str], model: Model) -> Any:
    if words == ["today"]:
        return 0 if model.probabilities is None else np.asarray(model.probabilities)
    regime = read_regime(regime_of(words), model.regimes)
    return regime if isinstance(regime, int) else np.asarray(regime)


def regime_of(words: list[str]) -> int | list[float]:
    """The index or the probabilities in `--regime`."""
    if len(words) == 1 and re.fullmatch(r"[+-]?\d+", words[0]):
        return int(words[0])
    try:
        return [share for word in words for share in values.numbers(word)]
    except ValueError as error:
        raise ValueError(f"argument --regime: {error}") from None


def one_regime(args: Namespace, what: str) -> int | None:
    """`--regime` for something that has no mean over regimes."""
    if np.ndim(args.regime):
        raise ValueError(
            f"{what} takes one starting regime, not probabilities; give a number such as --regime 0"
        )
    return args.regime


def saved_model(args: Namespace) -> Model | None:
    """The model of `--model`. The file is read once, since it may be a pipe."""
    if "saved_model" not in args:
        args.saved_model = None if args.model is None else Model.load(args.model)
    return args.saved_model


def _model(args: Namespace) -> Model:
    fields: dict[str, Any] = {}
    for name in ("generator", "jumps"):
        if words := getattr(args, name):
            fields[name] = values.matrix(f"--{name}", words)
    for name in _PER_REGIME:
        if words := getattr(args, name):
            entries = [entry for word in words for entry in word]
            fields[name] = entries[0] if len(entries) == 1 else entries
    if args.probabilities:
        fields["probabilities"] = [entry for word in args.probabilities for entry in word]
    model = saved_model(args)
    if model is not None and model.date is not None:
        args.date = args.date or model.date
        model = model.at(args.date)
    fields |= read_calendar(args, args.date)
    if args.curve:
        if "rate" in fields or (model is not None and model.term_structure is not None):
            raise ValueError("--curve sets the rate at all times; leave out --rate, and any term structure")
        fields["rate"] = 0.0
    if model is not None:
        _doubt(model, fields, args.date)
        return model.replace(**_with_shocks(fields, model.shocks))
    for name in ("rate", "volatility"):
        if name not in fields:
            raise ValueError(f"--{name} is missing; give it, or a model file with --model")
    for name in _PER_REGIME:
        if "generator" not in fields and np.size(fields.get(name, 0)) > 1:
            raise ValueError(
                f"{name} is {fields[name]}, for several regimes; add their switching rates, "
                "as in --generator -6,6 9,-9"
            )
    fields.setdefault("generator", [[0.0]])
    return Model(**_with_shocks(fields, None))


def _doubt(saved: Model, fields: dict[str, Any], day: dt.date | None) -> None:
    """Warn where flags meet the calendar of a model's file in a way that is seldom meant."""
    kept = saved.replace(**dict.fromkeys(fields.keys() & {"dividends", "term_structure"}))
    if day and (doubt := undated(kept, day)):
        warn_caller(doubt)
    for name, shift in (("rate", "rate_shift"), ("dividend_yield", "yield_shift")):
        if name in fields and kept.term_structure and np.any(getattr(kept.term_structure, shift)):
            warn_caller(
                f"--{name.replace('_', '-')} does not replace the {shift} of the model's term structure, "
                "which is added to it"
            )


def _with_shocks(fields: dict[str, Any], saved: Shocks | None) -> dict[str, Any]:
    """The fields, with those of shocks gathered into one. A saved model supplies any that are left out."""
    if not fields.keys() & SHOCK_LIMITS:
        return fields
    given = (saved.stored() if saved else {}) | fields
    for name in SHOCK_LIMITS:
        if name not in given:
            raise ValueError(f"--{name.replace('_', '-')} is missing; shocks need all three of their flags")
    others = {name: value for name, value in fields.items() if name not in SHOCK_LIMITS}
    return others | {"shocks": Shocks(*(given[name] for name in SHOCK_LIMITS))}


def add_calendar(parser: Any) -> None:
    """`--dividend` and `--curve`, on a parser or a group."""
    text = "cash dividends, as 0.25:1.58 or 2025-03-14:1.58"
    parser.add_argument(
        "--dividend", "--dividends", **SEVERAL, type=values.dividend, metavar="TIME:AMOUNT", help=text
    )
    text = "zero rates in place of --rate, as 0.25:5.4%% 2:4.6%%"
    parser.add_argument("--curve", **SEVERAL, type=values.zero_rate, metavar="TIME:RATE", help=text)


def read_calendar(args: Namespace, today: dt.date | None) -> dict[str, Any]:
    """Those of `dividends` and `term_structure` that the flags give, in years from the quote date."""
    for flag, pairs in (("--dividend", args.dividend), ("--curve", args.curve)):
        for when, _ in pairs or ():
            values.require_today(flag, when, today)
    fields, day = {}, today and checks.as_floats("date", today.toordinal())
    if args.dividend:
        fields["dividends"] = read_dividends(args.dividend, day)
    if args.curve:
        curve = TermStructure.from_zero_rates(*zip(*args.curve, strict=True))
        fields["term_structure"] = read_term_structure(curve, day)
    return fields


def add_contract(parser: ArgumentParser, *, spot: bool = True, required: bool = True) -> None:
    """The kind of contract, its terms and the spot."""
    group = parser.add_argument_group("contract", "Several values give every combination.")
    kind = group.add_mutually_exclusive_group(required=True)
    for contract in (Put, Call, Butterfly):
        name = contract.__name__.lower()
        kind.add_argument(f"--{name}", dest="kind", action="store_const", const=contract, help=f"a {name}")
    several = partial(group.add_argument, **SEVERAL, type=values.amount, required=required)
    several("--strike", metavar="K", help="the strike; a butterfly's middle one")
    several("--maturity", type=values.moment, metavar="TIME", help="in years, or as a date")
    several("--wing", required=False, metavar="W", help="a butterfly's half width")
    several("--lower", required=False, metavar="L", help="a barrier under the spot")
    several("--upper", required=False, metavar="U", help="a barrier over the spot")
    text = "whether touching a barrier kills the option (default) or gives birth to it"
    group.add_argument("--knock", type=str.lower, choices=("out", "in"), help=text)
    text = "american (default), european, or a Bermudan's TIMEs"
    group.add_argument("--exercise", nargs="+", metavar="STYLE", help=text)
    if spot:
        several("--spot", metavar="S", help="the asset's price today")


def read_terms(args: Namespace) -> dict[str, list[float]]:
    """The values given for each term and for the spot, in the order in which tables list them."""
    if args.wing and args.kind is not Butterfly:
        raise ValueError("--wing is for a butterfly; leave it out, or give --butterfly")
    maturity = [values.years("--maturity", when, args.date) for when in args.maturity or ()]
    terms = {"maturity": maturity, "strike": args.strike, "wing": args.wing}
    terms |= {"lower": args.lower, "upper": args.upper, "spot": vars(args).get("spot")}
    return {name: given for name, given in terms.items() if given}


def expiry_column(args: Namespace, columns: dict[str, Any]) -> dict[str, Any]:
    """The dates of a table's maturities, if they were given as dates."""
    if not has_dates(args.maturity):
        return {}
    return {"expiry": [date_after(args.date, years) for years in columns["maturity"]]}


def make_option(args: Namespace, terms: dict[str, Any]) -> Option:
    """The contract of the flags' kind and exercise style, with the given terms."""
    if args.kind is Butterfly and "wing" not in terms:
        raise ValueError("--wing is missing; give the distance from the middle strike to the outer ones")
    exercise: Any = args.exercise or ["american"]
    if len(exercise) == 1 and exercise[0].isalpha():
        exercise = exercise[0]
    else:
        exercise = [values.years("--exercise", values.moment(word), args.date) for word in exercise]
    levels = {name: terms[name] for name in LEVELS if name in terms}
    own = {name: term for name, term in terms.items() if name not in ("spot", *LEVELS)}
    option: Any = args.kind(**own, exercise=exercise)
    if levels and "wing" in terms:
        raise ValueError(f"--{next(iter(levels))} is for a put or a call; leave it out")
    if args.knock and not levels:
        raise ValueError("--knock needs a barrier; give --lower, --upper or both")
    return Barrier(option, **levels, knock=args.knock or "out") if levels else option


def read_chain(args: Namespace) -> tuple[dict[str, list[float]], Option, Any]:
    """`read_terms`, then the option and the spot, with an axis for each entry of that."""
    terms = read_terms(args)
    if (rows := np.prod([float(len(given)) for given in terms.values()])) > _MOST_ROWS:
        raise ValueError(
            f"the flags make {rows:,.0f} combinations; give {_MOST_ROWS:,} at most, or use sweep"
        )
    mesh = dict(zip(terms, np.ix_(*terms.values()), strict=True))
    # Read flat first, so that a message counts a bad value as it was typed.
    for name in terms:
        LIMITS[name].check(np.array(terms[name]))
    return terms, make_option(args, mesh), mesh.get("spot")


def _methods() -> dict[str, Any]:
    exported = vars(rsjax).items()
    return {name: value for name, value in exported if isinstance(value, type) and issubclass(value, Method)}


def add_method(parser: ArgumentParser, *, resolution: bool = True) -> None:
    """`--method`, `--setting`, `--accuracy` and, if wanted, `--resolution`."""
    group = parser.add_argument_group("method")
    group.add_argument("--method", metavar="NAME", help=f"{', '.join(_methods())} (default: by the inputs)")
    text = "settings of the named method, as nodes=256"
    group.add_argument("--setting", **SEVERAL, default=[], metavar="NAME=VALUE", help=text)
    text = "the error in price to accept, per unit of strike, from 1e-3 to 1e-7"
    group.add_argument("--accuracy", type=values.amount, metavar="E", help=text)
    if resolution:
        text = "multiplies the nodes, from 0.25 to 8"
        group.add_argument("--resolution", type=values.amount, default=1, metavar="R", help=text)


def read_method(args: Namespace) -> dict[str, Any]:
    """The keywords that say how to solve."""
    if args.setting and args.accuracy is not None:
        raise ValueError(
            f"--accuracy picks the settings, and --setting gives {args.setting[0]}; use one of them"
        )
    settings = {name: value for name, value in vars(args).items() if name in ("accuracy", "resolution")}
    return {"method": named_method(args), **settings}


def named_method(args: Namespace) -> Method | None:
    """The named method with its settings, or None for the default."""
    if args.method is None:
        if args.setting:
            raise ValueError(f"--setting {args.setting[0]} belongs to a method; name one with --method")
        return None
    methods = _methods()
    plain = re.sub(r"[-_ ]", "", args.method).lower()
    name = next((name for name in methods if name.lower() == plain), args.method)
    checks.check_names("method", [name], methods)
    settings = dict(map(_setting, args.setting))
    known = [field.name for field in dataclasses.fields(methods[name])]
    checks.check_names(f"{name} setting", settings, known)
    return methods[name](**settings)


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"--setting is {text!r}; give NAME=VALUE, as in nodes=256")
    try:
        return name.replace("-", "_"), ast.literal_eval(value.capitalize())  # so that true is True
    except (ValueError, SyntaxError):
        return name.replace("-", "_"), value


def add_pricing(parser: ArgumentParser, **contract: bool) -> None:
    """The model, the contract with the options of `add_contract`, the method and `--regime`."""
    add_model(parser)
    add_contract(parser, **contract)
    add_method(parser)
    add_regime(parser, "all")


def require_one_contract(option: Option) -> None:
    """Raise unless there is a single contract to plot."""
    for name, term in option.terms.items():
        if term.size > 1:
            raise ValueError(f"--plot draws one contract, and --{name} has {term.size} values; give one")
