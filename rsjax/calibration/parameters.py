"""The entries of a model that a fit may move, as a point in the unit cube.

Each coordinate runs from one bound to the other: evenly in the logarithm for what must be positive, and
evenly for the rest. So every point of the cube is a valid model.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from rsjax.model import Model
from rsjax.model.entries import entry_name, stored_name

SCALE = "volatility_scale"
# The logarithm of a regime's odds today, against regime 0. A model holds the probabilities instead.
ODDS = "log_odds"
_IN_LOGS = ("volatility", "generator", "shock_intensity", "shock_deviation", SCALE)


@dataclass(frozen=True)
class Entry:
    """One parameter. `index` is empty for what all regimes share, and a scale's is its expiry."""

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
        return "probabilities" if self.field == ODDS else stored_name(self.field)

    @property
    def is_log(self) -> bool:
        return self.field in _IN_LOGS

    @property
    def span(self) -> float:
        return np.log(self.high / self.low) if self.is_log else self.high - self.low

    def place(self, value: float) -> float:
        """The coordinate of a value, which lies outside the cube if the value is outside the bounds."""
        return (np.log(max(value, 1e-300) / self.low) if self.is_log else value - self.low) / self.span

    def read(self, model: Model) -> float:
        values = np.asarray(getattr(model, self.stored))
        if self.field == ODDS:
            # A certain regime counts as a likely one, or no gradient could lead away from it.
            return float(np.log((values[self.index] + 0.02) / (values[0] + 0.02)))
        return float(values[self.index or 0])


class _Ranges(NamedTuple):
    """Some attributes of every free entry, as arrays."""

    low: np.ndarray
    high: np.ndarray
    span: np.ndarray
    is_log: np.ndarray


class _Linear(NamedTuple):
    """A model's numbers in one row with the free entries at 0, and a row for what each adds.

    Both hold log odds in place of the probabilities.
    """

    rest: np.ndarray
    units: np.ndarray
    tree: Any
    places: list[np.ndarray]

    def unpacked(self, rows: np.ndarray) -> Model:
        return self.tree.unflatten([rows[..., place] for place in self.places])


@dataclass(frozen=True)
class Parameters:
    """The free entries, the fixed ones with their values, and the model that holds everything else.

    A scale multiplies the template's own in the pieces whose entry of `owners` is its expiry.
    """

    template: Model
    owners: np.ndarray | None
    free: tuple[Entry, ...]
    fixed: dict[Entry, float]

    def model(self, point: np.ndarray) -> Model:
        """The model at a point, with NumPy arrays."""
        model = self._linear.unpacked(self._linear.rest + self.values(point) @ self._linear.units)
        if not self.fits_today:
            return model
        odds = np.exp(np.asarray(model.probabilities))
        return model.with_fields(probabilities=odds / odds.sum())

    def directions(self, point: np.ndarray, ties: np.ndarray | None = None) -> Model:
        """The model's derivatives in each coordinate, or along each column of `ties`, on a first axis."""
        rows = self.slopes(point)[:, None] * self._linear.units
        moves = self._linear.unpacked(rows if ties is None else ties.T @ rows)
        if not self.fits_today:
            return moves
        today = np.asarray(self.model(point).probabilities)
        return moves.with_fields(
            probabilities=moves.probabilities @ (np.diag(today) - np.outer(today, today))
        )

    def values(self, point: np.ndarray) -> np.ndarray:
        """Of the free entries."""
        low, high, span, is_log = self._ranges
        values = np.where(is_log, low * np.exp(point * span), low + point * span)
        return np.where(point >= 1, high, values.clip(low, high))

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """The derivative of each value in its coordinate."""
        return self._ranges.span * np.where(self._ranges.is_log, self.values(point), 1.0)

    def point(self, values: Mapping[str, float]) -> np.ndarray:
        """The nearest point to some values by name."""
        return np.clip([entry.place(values[entry.name]) for entry in self.free], 0, 1)

    def of(self, *fields: str) -> np.ndarray:
        """Whether each coordinate belongs to one of some fields."""
        return np.array([entry.field in fields for entry in self.free])

    @cached_property
    def fits_today(self) -> bool:
        """Whether today's regime is unknown."""
        return bool(self.of(ODDS).any())

    def ties(self, groups: np.ndarray) -> np.ndarray:
        """The matrix that takes a short point, with one scale for each group of expiries, to a whole one."""
        keys = [groups[e.index] if e.field == SCALE else -1 - k for k, e in enumerate(self.free)]
        return np.equal.outer(keys, list(dict.fromkeys(keys))).astype(float)

    def like(self, point: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The same market as a point's, with its regimes numbered as nearly as may be like another's.

        Only the regimes that the market is not in today can trade numbers, and only if nothing but their
        fitted values tells them apart.
        """
        model, order = self.model(point), np.arange(self.template.regimes)
        spare = order[1:] if model.probabilities is None else order[np.asarray(model.probabilities) == 0]
        own, wanted = (np.asarray(each.volatility)[spare] for each in (model, self.model(other)))
        order[spare[np.argsort(wanted)]] = spare[np.argsort(own)]
        if np.all(np.diff(order) > 0):
            return point

        def renumbered(entry: Entry) -> Entry:
            index = entry.index if entry.field == SCALE else tuple(int(order[m]) for m in entry.index)
            return Entry(entry.field, index, entry.low, entry.high)

        places = dict(zip(self.free, point, strict=True))
        moved = np.array([places.get(renumbered(entry), np.nan) for entry in self.free])
        is_same = all(self.fixed.get(renumbered(entry)) == value for entry, value in self.fixed.items())
        is_same &= all(np.array_equal(own, own[order]) for own in (model.rate, model.dividend_yield))
        return moved if is_same and np.isfinite(moved).all() else point

    @cached_property
    def _ranges(self) -> _Ranges:
        return _Ranges(*(np.array([getattr(entry, name) for entry in self.free]) for name in _Ranges._fields))

    @cached_property
    def _linear(self) -> _Linear:
        rest = jax.tree.map(np.array, self.template)
        if self.fits_today:
            rest = rest.with_fields(probabilities=np.zeros(rest.regimes))
        units = jax.tree.map(lambda leaf: np.zeros((len(self.free), *leaf.shape)), rest)
        for entry, value in (dict.fromkeys(self.free, 0.0) | self.fixed).items():
            self._write(rest, entry, value)
        for k, entry in enumerate(self.free):
            self._write(units, entry, 1.0, k)
        leaves, tree = jax.tree.flatten(rest)
        ends = np.cumsum([leaf.size for leaf in leaves])
        places = [
            np.arange(end - own.size, end).reshape(own.shape) for own, end in zip(leaves, ends, strict=True)
        ]
        rows = np.hstack([leaf.reshape(len(self.free), -1) for leaf in jax.tree.leaves(units)])
        return _Linear(np.concatenate([leaf.ravel() for leaf in leaves]), rows, tree, places)

    def _write(self, model: Any, entry: Entry, value: float, *row: int) -> None:
        if entry.field != SCALE:
            getattr(model, entry.stored)[*row, *entry.index] = value
        elif self.template.term_structure is not None:
            own, given = self.owners == entry.index[0], self.template.term_structure.volatility_scale
            model.term_structure.volatility_scale[*row, own] = value * given[own]
