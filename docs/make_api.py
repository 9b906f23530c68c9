"""Write docs/api.md from the docstrings. Run `python -m docs.make_api`."""

import inspect
import re
from enum import Enum
from pathlib import Path

import rsjax
from rsjax.inputs.frozen import Value
from rsjax.market.selection import Selection
from rsjax.methods.base import Stats
from rsjax.model import BaseModel
from rsjax.options import Contract
from rsjax.pricing import Greeks

PAGE = Path(__file__).with_name("api.md")
TOPICS = {
    "Models and contracts": "Model Shocks TermStructure Put Call Barrier Butterfly unconstrain simulate",
    "Pricing": "price greeks sensitivities Sensitivities estimate_error solve Solution Status SolverError "
    "enable_cache",
    "Methods": "CashKarp FixedGrid Spectral AndersenLake Fourier "
    "RungeKutta4 CompactCrankNicolson FrontFixing PenaltyETD",
    "Quotes": "Quotes read_quotes QuoteWarning select_quotes price_quotes implied_volatility ImpliedStatus "
    "implied_surface",
    "Books": "risk stress",
    "Calibration": "fit_regimes fit_days fit_chain calibrate Fit History calibration_loss",
    "Sweeps": "sweep read_sweep",
    "Two assets": "TwoAssetModel BasketPut MaxButterfly TwoAssetSolution",
}
RETURNED = (Greeks, Stats, Selection)
# Users get these from a function, and do not construct them.
UNCONSTRUCTED = (
    rsjax.Solution,
    rsjax.TwoAssetSolution,
    rsjax.Fit,
    rsjax.History,
    rsjax.Sensitivities,
    *RETURNED,
)
# The methods and properties that users need. The page is a promise, and the others serve rsjax's own layers.
MEMBERS = {
    BaseModel: "generator regimes",
    rsjax.Model: "at black_scholes date from_heston from_transition_matrix load mean_stay save shocks "
    "stationary transition_matrix",
    rsjax.TwoAssetModel: "asset",
    rsjax.TermStructure: "from_zero_rates",
    Value: "replace",
    Contract: "exercise option payoff",
    rsjax.Quotes: "date kind mid to_frame",
    (
        rsjax.Solution,
        rsjax.TwoAssetSolution,
    ): "boundary exercise_region greeks method model ok option price stats status",
    rsjax.Fit: "expiries inside_spread notes plot quotes rmse table",
    rsjax.History: "plot",
}


def signature(function) -> str:
    given = inspect.signature(function)
    kept = [p.replace(annotation=p.empty) for p in given.parameters.values() if p.name != "self"]
    return str(inspect.Signature(kept))


def markdown(thing) -> str:
    """A docstring in Google's style, as Markdown."""
    text = inspect.getdoc(thing)
    if not text:
        raise ValueError(f"{thing} has no docstring")
    head, *sections = re.split(r"(?m)^(Args|Attributes|Returns|Raises|Warns|Example):\n", text)
    parts = [head.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        body = re.sub(r"(?m)^    ", "", body.rstrip())
        if title == "Example":
            parts.append(f"```pycon\n{body}\n```")
        elif title == "Returns":
            parts.append(f"Returns: {' '.join(body.split())}")
        else:
            lead = f"{title} " if title in ("Raises", "Warns") else ""
            parts.append(re.sub(r"(?m)^([\w*, ]+): ", rf"- {lead}`\1`: ", re.sub(r"\n +", " ", body)))
    return "\n\n".join(parts)


def public_members(cls):
    """The name and the value of each member that users are promised."""
    names = " ".join(names for owner, names in MEMBERS.items() if issubclass(cls, owner)).split()
    return [(name, member) for name, member in inspect.getmembers(cls) if name in names]


def members(cls):
    for name, member in public_members(cls):
        if inspect.isfunction(member) or inspect.ismethod(member):
            yield f"**`{cls.__name__}.{name}{signature(member)}`**: {markdown(member)}"
        else:
            yield f"**`{cls.__name__}.{name}`**: {markdown(member)}"


def entry(name, thing) -> str:
    if not inspect.isclass(thing):
        return f"### `{name}`\n\n`{name}{signature(thing)}`\n\n{markdown(thing)}"
    parts = [f"### `{name}`", markdown(thing)]
    if issubclass(thing, Enum):
        parts.append(", ".join(f"`{code.name}` = {code.value}" for code in thing))
    elif not issubclass(thing, (Exception, *UNCONSTRUCTED)):
        parts.insert(1, f"`{name}{signature(thing.__init__)}`")
    return "\n\n".join([*parts, *members(thing)])


def page() -> str:
    """The whole page. Every public name must have a topic and a docstring."""
    listed = {"plots", *" ".join(TOPICS.values()).split()}
    if listed != set(rsjax.__all__):
        raise ValueError(f"TOPICS and rsjax.__all__ differ in {listed ^ set(rsjax.__all__)}")
    groups = {topic: {n: getattr(rsjax, n) for n in names.split()} for topic, names in TOPICS.items()}
    groups["Plots"] = {f"plots.{name}": getattr(rsjax.plots, name) for name in rsjax.plots.__all__}
    groups["What the functions return"] = {cls.__name__: cls for cls in RETURNED}
    parts = [
        "# The API",
        "The public names are those of `rsjax` and `rsjax.plots`; every other module may change. "
        "`python -m docs.make_api` writes this page from the docstrings.",
    ]
    for topic, things in groups.items():
        parts += [f"## {topic}", *(entry(name, thing) for name, thing in things.items())]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
