"""The entries of a model that a fit may move, as a point in the unit cube.

Each coordinate runs from one bound to the other: evenly in the logarithm for volatilities, their scales and
switching rates, and evenly for the rest. So every point of the cube is a valid model.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from rsjax.calibration.setting import Setting
from rsjax.inputs import checks
from rsjax.model import Model, check_model
from rsjax.model.entries import PARAMETER_LIMITS, entry_name, split_name, stored_name

SCALE = "volatility_scale"
_SWITCHES = {
    "jumps": "jumps=True (--jumps)",
    "dividend_yield": "fit_yield=True (--fit-yield)",
    SCALE: "term_structure=True (--term-structure)",
}
# Scales whose logarithms have a mean square of 1 cost as much as missing every quote by this many typical
# half-spreads. Their mean is held this many times harder, or the volatilities would mean nothing.
_RESTRAINT, _MEAN_RESTRAINT = 1.0, 100.0
# The scatter of random starts, in the logarithm. The quotes say most about today's regime, least of rates.
_SCATTER_TODAY, _SCATTER_OTHERS, _SCATTER_RATES = 0.3, 0.6, 1.2
# Default bounds widen until a start can grow or shrink by this factor, as the truth may lie on either side.
_ROOM = 2.0


@dataclass(frozen=True)
class Entry:
    """One parameter. `index` is empty for the yield, which all regimes share, and a scale's is its expiry."""

    field: str
    index: tuple[int, ...]
    low: float = 0.0
    high: float = 0.0

    @property
    def name(self) -> str:
        return entry_name(self.field, self.index)

    @property
    def stored(self) -> str:
        """The attribute of `Model` that holds it."""
        return stored_name(self.field)

    @property
    def is_log(self) -> bool:
        return self.field in ("volatility", "generator", SCALE)

    @property
    def span(self) -> float:
        return np.log(self.high / self.low) if self.is_log else self.high - self.low

    def value(self, place: float) -> float:
        value = self.low * np.exp(place * self.span) if self.is_log else self.low + place * self.span
        return self.high if place >= 1 else float(np.clip(value, self.low, self.high))

    def place(self, value: float) -> float:
        value = np.clip(value, self.low, self.high)
        return (np.log(value / self.low) if self.is_log else value - self.low) / self.span

    def slope(self, place: float) -> float:
        """The derivative of `value`."""
        return self.span * (self.value(place) if self.is_log else 1.0)

    def read(self, model: Model) -> float:
        return float(np.asarray(getattr(model, self.stored))[self.index or 0])


class _Ranges(NamedTuple):
    """Some attributes of every free entry, as arrays."""

    low: np.ndarray
    high: np.ndarray
    span: np.ndarray
    is_log: np.ndarray


class _Linear(NamedTuple):
    """A model is linear in its entries: the model with the free ones at 0, and a stack of what each adds."""

    rest: Model
    units: Model


@dataclass(frozen=True)
class Parameters:
    """The free entries, the fixed ones with their values, and the model that holds everything else.

    A scale multiplies the template's own in the pieces whose entry of `owners` is its expiry. `is_warm`
    says that `start` holds the values of an earlier model.
    """

    template: Model
    owners: np.ndarray | None
    free: tuple[Entry, ...]
    fixed: dict[Entry, float]
    start: dict[str, float]
    is_warm: bool

    def model(self, point: np.ndarray) -> Model:
        """The model at a point, with NumPy arrays."""
        values = self._values(point)
        return jax.tree.map(lambda rest, unit: np.asarray(rest + (unit.T @ values).T), *self._linear)

    def directions(self, point: np.ndarray, steps: np.ndarray | None = None) -> Model:
        """The model's derivatives in each coordinate, or along each column of `steps`, on a first axis."""
        slopes = np.diag(self._ranges.span * np.where(self._ranges.is_log, self._values(point), 1.0))
        slopes = slopes if steps is None else slopes @ steps
        return jax.tree.map(lambda unit: (unit.T @ slopes).T, self._linear.units)

    def _values(self, point: np.ndarray) -> np.ndarray:
        """`Entry.value` of every free entry at once, since a search asks thousands of times."""
        low, high, span, is_log = self._ranges
        values = np.where(is_log, low * np.exp(point * span), low + point * span)
        return np.where(point >= 1, high, values.clip(low, high))

    @cached_property
    def _ranges(self) -> _Ranges:
        return _Ranges(*(np.array([getattr(entry, name) for entry in self.free]) for name in _Ranges._fields))

    @cached_property
    def _linear(self) -> _Linear:
        rest = jax.tree.map(np.array, self.template)
        units = jax.tree.map(lambda leaf: np.zeros((len(self.free), *leaf.shape)), rest)
        for entry, value in (dict.fromkeys(self.free, 0.0) | self.fixed).items():
            self._write(rest, entry, value)
        for k, entry in enumerate(self.free):
            self._write(units, entry, 1.0, k)
        return _Linear(rest, units)

    def _write(self, model: Any, entry: Entry, value: float, *row: int) -> None:
        if entry.field != SCALE:
            getattr(model, entry.stored)[*row, *entry.index] = value
        elif self.template.term_structure is not None:
            own, given = self.owners == entry.index[0], self.template.term_structure.volatility_scale
            model.term_structure.volatility_scale[*row, own] = value * given[own]

    def pull(self, point: np.ndarray, gradient: Model) -> np.ndarray:
        """The gradient in the point, from that in the model."""
        directions = self.directions(point).with_fields(ordinal=None)
        pairs = zip(jax.tree.leaves(directions), jax.tree.leaves(gradient), strict=True)
        return np.sum([np.tensordot(steps, leaf, leaf.ndim) for steps, leaf in pairs], axis=0)

    def ties(self, groups: np.ndarray) -> np.ndarray:
        """The matrix that takes a short point, with one scale for each group of expiries, to a whole one."""
        keys = [groups[e.index] if e.field == SCALE else -1 - k for k, e in enumerate(self.free)]
        return np.equal.outer(keys, list(dict.fromkeys(keys))).astype(float)

    @cached_property
    def rest(self) -> np.ndarray:
        """The coordinates at which the scales are 1, which may lie outside their bounds."""
        return np.array([-np.log(e.low) / e.span if e.field == SCALE else 0.0 for e in self.free])

    @cached_property
    def restraint(self) -> np.ndarray:
        """The matrix that takes point − rest to the residuals which hold the scales towards 1."""
        logs = np.diag([entry.span for entry in self.free])[[entry.field == SCALE for entry in self.free]]
        rows = _RESTRAINT * logs / np.sqrt(max(len(logs), 1))
        # A fixed volatility or scale already says what the others mean.
        if len(logs) and not any(entry.field in ("volatility", SCALE) for entry in self.fixed):
            rows = np.vstack([rows, _MEAN_RESTRAINT * logs.mean(axis=0)])
        return rows

    def starts(self, count: int, seed: int, volatility: float) -> list[np.ndarray]:
        """Random points around a typical volatility. The first takes what the caller gave."""
        rng = np.random.default_rng(seed)

        def draw(entry: Entry) -> float:
            if entry.field == "volatility":
                return volatility * rng.lognormal(
                    0, _SCATTER_TODAY if entry.index == (0,) else _SCATTER_OTHERS
                )
            if entry.field == "generator":
                return rng.lognormal(np.log(2), _SCATTER_RATES)
            if entry.field == "jumps":
                return rng.normal(-0.02, 0.4 * volatility)  # mostly falls, of two months' deviation
            return 1.0 if entry.field == SCALE else entry.read(self.template)

        return [
            np.array([entry.place(given.get(entry.name, draw(entry))) for entry in self.free])
            for given in [self.start] + [{}] * (count - 1)
        ]


def default_bounds(field: str, volatility: float) -> tuple[float, float]:
    """The range of a parameter, which widens for a market of very low or very high volatility."""
    if field == "volatility":
        return min(0.05, float(f"{volatility / 4:.1g}")), min(max(2.0, np.ceil(3 * volatility)), 5.0)
    others = {
        "generator": (0.01, 100.0),
        "jumps": (-1.0, 1.0),
        "dividend_yield": (-0.1, 0.2),
        SCALE: (0.2, 5.0),
    }
    return others[field]


def make_parameters(
    setting: Setting, volatility: float, fit_yield: bool, start: Any, fix: Any, bounds: Any
) -> Parameters:
    """Check what the caller asked of each parameter."""
    template = setting.template
    regimes = range(template.regimes)
    pairs = list(itertools.permutations(regimes, 2))
    entries = [Entry("volatility", (m,)) for m in regimes] + [Entry("generator", pair) for pair in pairs]
    entries += [Entry("jumps", pair) for pair in pairs if template.jumps is not None]
    entries += [Entry("dividend_yield", ())] * fit_yield
    entries += [Entry(SCALE, (k,)) for k in range(len(setting.expiries)) if setting.owners is not None]

    is_warm = isinstance(start, Model)
    start = _values_of(start, setting, entries) if is_warm else start
    starts, fixed = _assign("start", start, entries), _assign("fix", fix, entries)
    ranges = _assign("bounds", bounds, entries)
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
    return Parameters(template, setting.owners, tuple(free), fixed, given, is_warm)


def _with_room(entry: Entry, low: float, high: float, start: float) -> tuple[float, float]:
    """Bounds that are widened, within the field's limits, for a start to move both ways."""
    limit, near = PARAMETER_LIMITS[entry.field], (start / _ROOM, start * _ROOM) if start else ()
    return max(min([low, *near]), limit.low), min(max([high, *near]), limit.high)


def _values_of(start: Model, setting: Setting, entries: list[Entry]) -> dict[str, float]:
    template = setting.template
    start = check_model(start)
    if start.regimes != template.regimes:
        raise ValueError(
            f"start has {start.regimes} regimes, and regimes is {template.regimes}; make them agree"
        )
    if start.jumps is not None and template.jumps is None:
        raise ValueError(f"start has jumps, and the fit has none; add {_SWITCHES['jumps']}")
    if start.shocks is not None:
        raise ValueError("start has shocks, and the fit has none; give start.replace(shocks=None)")
    values = {e.name: e.read(start) for e in entries if getattr(start, e.stored, None) is not None}
    if template.term_structure is None:
        return values
    # The scales carry over by date: each expiry gets the mean variance of the days that lead up to it.
    start, edges = start.on_day(template.ordinal or 0), np.append(0, setting.expiries)
    ratios = np.sqrt(_variances(start, edges) / _variances(template, edges))
    return values | {entry.name: float(ratios[entry.index]) for entry in entries if entry.field == SCALE}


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
        known = dict.fromkeys([entry.field for entry in entries] + [entry.name for entry in entries])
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
