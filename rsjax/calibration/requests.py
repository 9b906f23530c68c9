"""What the caller asks of each parameter: a start, a fixed value or bounds."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rsjax.calibration.parameters import ODDS, SCALE, Entry, Parameters
from rsjax.calibration.setting import Setting
from rsjax.inputs import checks
from rsjax.inputs.messages import option
from rsjax.model import Model, check_model
from rsjax.model.entries import PARAMETER_LIMITS, entry_name, split_name
from rsjax.model.shocks import SHOCK_LIMITS

_SWITCHES = {
    "jumps": "jumps=True (--jumps)",
    **dict.fromkeys(SHOCK_LIMITS, "shocks=True (--shocks)"),
    "dividend_yield": "fit_yield=True (--fit-yield)",
    SCALE: "term_structure=True (--term-structure)",
}
_BOUNDS = {
    "generator": (0.01, 100.0),
    "jumps": (-1.0, 1.0),
    "shock_intensity": (0.001, 50.0),
    "shock_mean": (-1.0, 1.0),
    "shock_deviation": (0.01, 1.0),
    ODDS: (-12.0, 12.0),
    "dividend_yield": (-0.1, 0.2),
    SCALE: (0.2, 5.0),
}
# Default bounds widen until a start can grow or shrink by this factor, as the truth may lie on either side.
_ROOM = 2.0


def default_bounds(field: str, volatility: float) -> tuple[float, float]:
    """The range of a parameter, which widens for a market of very low or very high volatility."""
    if field == "volatility":
        return min(0.05, float(f"{volatility / 4:.1g}")), min(max(2.0, np.ceil(3 * volatility)), 5.0)
    return _BOUNDS[field]


def entries_of(setting: Setting, fit_yield: bool, fits_today: bool) -> list[Entry]:
    """Every parameter, in the order of a report."""
    market = setting.template
    regimes = [(m,) for m in range(market.regimes)]
    pairs, shared = list(itertools.permutations(range(market.regimes), 2)), [()]
    has_shocks = market.shocks is not None
    indices = {
        "volatility": regimes,
        "generator": pairs,
        "jumps": pairs * (market.jumps is not None),
        "shock_intensity": regimes * has_shocks,
        "shock_mean": shared * has_shocks,
        "shock_deviation": shared * has_shocks,
        ODDS: regimes[1:] * fits_today,
        "dividend_yield": shared * fit_yield,
        SCALE: [(k,) for k in range(len(setting.expiries))] * (setting.owners is not None),
    }
    return [Entry(field, index) for field, own in indices.items() for index in own]


def make_parameters(
    setting: Setting, entries: list[Entry], volatility: float, start: Any, fix: Any, bounds: Any
) -> tuple[Parameters, dict[str, float]]:
    """Check what the caller asked of each parameter. The starting values come back by name."""
    template, is_warm = setting.template, isinstance(start, Model)
    starts = values_of("start", start, setting, entries) if is_warm else _assign("start", start, entries)
    fixed, ranges = _assign("fix", fix, entries), _assign("bounds", bounds, entries)
    free = []
    for entry in (entry for entry in entries if entry not in fixed):
        low, high = map(float, ranges.get(entry, default_bounds(entry.field, volatility)))
        if not low < high or (entry.is_log and low <= 0):
            above = "0 < " if entry.is_log else ""
            raise ValueError(
                f"bounds of {entry.name} are ({low:g}, {high:g}); give {above}low < high, or use fix"
            )
        value = starts.get(entry, entry.read(template) if entry.field == "dividend_yield" else None)
        is_outside = value is not None and not low <= value <= high
        # Yesterday's model moves inside the caller's bounds. It widens the default ones only from outside,
        # or a parameter that ends on a bound would push it further every day.
        if entry not in ranges and value is not None and (is_outside or not is_warm):
            low, high = _with_room(entry, low, high, float(value))
        elif is_outside and entry in starts and not is_warm:
            raise ValueError(
                f"start of {entry.name} is {value:g}, outside its bounds ({low:g}, {high:g}); "
                "change one of them"
            )
        free.append(replace(entry, low=low, high=high))
    if not free:
        raise ValueError("fix leaves no parameter to fit; free one, or use price_quotes for a known model")
    fixed = {entry: float(value) for entry, value in fixed.items()}
    given = {entry.name: float(value) for entry, value in starts.items()}
    return Parameters(template, setting.owners, tuple(free), fixed), given


def _with_room(entry: Entry, low: float, high: float, start: float) -> tuple[float, float]:
    """Bounds that are widened, within the field's limits, for a start to move both ways."""
    limit, near = PARAMETER_LIMITS[entry.field], (start / _ROOM, start * _ROOM) if start else ()
    return max(min([low, *near]), limit.low), min(max([high, *near]), limit.high)


def values_of(what: str, model: Model, setting: Setting, entries: list[Entry]) -> dict[Entry, float]:
    """The values that an earlier model has for some of a fit's entries."""
    template, model = setting.template, check_model(model)
    if model.regimes != template.regimes:
        raise ValueError(
            f"{what} has {model.regimes} regimes, and regimes is {template.regimes}; make them agree"
        )
    for name, field in (("jumps", "jumps"), ("shocks", "shock_mean")):
        if getattr(model, field) is not None and getattr(template, field) is None:
            raise ValueError(f"{what} has {name}, and the fit has none; add {_SWITCHES[field]}")
    if any(entry.field == ODDS for entry in entries):
        model = _by_volatility(model)
    values = {e: e.read(model) for e in entries if getattr(model, e.stored, None) is not None}
    if template.term_structure is None:
        return values
    # The scales carry over by date: each expiry gets the mean variance of the days that lead up to it.
    model, edges = model.on_day(template.ordinal or 0), np.append(0, setting.expiries)
    ratios = np.sqrt(_variances(model, edges) / _variances(template, edges))
    return values | {entry: float(ratios[entry.index]) for entry in entries if entry.field == SCALE}


def _by_volatility(model: Model) -> Model:
    """The same market with its regimes in rising order, as a fit numbers them when today's is unknown."""
    order = np.argsort(np.asarray(model.volatility), kind="stable")
    if model.probabilities is None:
        model = model.with_fields(probabilities=np.eye(model.regimes)[0])
    fields = {name: np.asarray(own) for name, own in model.terms.items() if name != "dividends"}
    return model.with_fields(**{name: own[np.ix_(*[order] * own.ndim)] for name, own in fields.items()})


def _variances(model: Model, edges: np.ndarray) -> np.ndarray:
    """The squared scale, added up between each pair of edges."""
    pieces = model.term_structure
    return np.diff(edges if pieces is None else pieces.lengths(edges) @ np.square(pieces.volatility_scale))


def _assign(what: str, given: Any, entries: list[Entry]) -> dict[Entry, Any]:
    """A value or a pair of bounds for each entry that is named, alone or by its field."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        example = "(0.1, 0.5)" if what == "bounds" else "0.2"
        raise ValueError(f"{what} is {given!r:.80}; give a dictionary such as {{'volatility[0]': {example}}}")
    assigned: dict[Entry, Any] = {}
    # Whole fields come first, so that a single entry overrides its field.
    for key in sorted(given, key=lambda key: bool(split_name(key)[1])):
        field, index = split_name(str(key).replace(" ", "").replace("-", "_").lower())
        name = entry_name(field, index)
        if field in _SWITCHES and all(entry.field != field for entry in entries):
            raise ValueError(f"{what} names {key}, which is not being fitted; add {_SWITCHES[field]}")
        if field in ("probability", "probabilities"):
            raise ValueError(
                f"{what} names {key}; give today's regime or probabilities as {option('regime')}"
            )
        nameable = [entry for entry in entries if entry.field != ODDS]
        known = dict.fromkeys([entry.field for entry in nameable] + [entry.name for entry in nameable])
        checks.check_names("parameter", [name], known)
        value = np.asarray(checks.as_floats(f"{what} of {name}", given[key]))
        named = [entry for entry in entries if name in (entry.field, entry.name)]
        whole = (max(max(e.index, default=0) for e in named) + 1,) * len(named[0].index) * (name == field)
        for entry in named:
            if value.shape not in ([(2,)] if what == "bounds" else [(), whole]):
                wanted = "one number" + (f", or shape {whole}" if whole else "")
                wanted = "a pair (low, high)" if what == "bounds" else wanted
                raise ValueError(f"{what} of {name} is {given[key]!r:.80}; give {wanted}")
            own = value if what == "bounds" or value.ndim == 0 else value[entry.index]
            for number in np.ravel(own):
                PARAMETER_LIMITS[field].named(f"{what} of {entry.name}").check(number)
            assigned[entry] = own
    return assigned
