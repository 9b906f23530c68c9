"""Price one chain under many models, on every core, at a cost that does not grow with its strikes."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from rsjax.inputs.checks import INSTANT
from rsjax.market.chain import Group, price_group
from rsjax.market.quotes import Quotes
from rsjax.methods.base import Method
from rsjax.model import Model

# Every solve is read at this many strikes, so that one compiled program serves all chains.
_WIDTH = 256


class Precision(NamedTuple):
    """A method, and the solves that serve an expiry's puts, or its calls, if a cash dividend is due."""

    method: Method
    points: int


class _Solve(NamedTuple):
    """A solve, and its share in the price of each of its group's rows; 0 for the padding."""

    group: Group
    shares: np.ndarray


class Repricer:
    """Prices from regime 0, for models with the given dividends. A failed solve gives NaN.

    Relative to the strike, a price depends only on spot / strike and on dividend / strike. So with cash
    dividends it solves at a few Chebyshev points in 1 / strike, and interpolates at a fixed spot / strike.
    """

    def __init__(self, quotes: Quotes, dividends: Any, precision: Precision, pool: Executor) -> None:
        self._quotes, self._method, self._pool = quotes, precision.method, pool
        first = np.inf if dividends is None else np.asarray(dividends)[:, 0].min()
        is_call, maturity, self._strikes = map(np.asarray, (quotes.is_call, quotes.maturity, quotes.strike))
        self._solves: list[_Solve] = []
        # The longest solves start first, so that no core is left with one at the end.
        for time, call in np.unique(np.stack([maturity, is_call], axis=1), axis=0)[::-1]:
            alike = np.flatnonzero((maturity == time) & (is_call == call))
            for rows in np.array_split(alike, -(-len(alike) // _WIDTH)):
                points = precision.points if time >= first - INSTANT else 1
                for strike, shares in zip(*_interpolation(self._strikes[rows], points), strict=True):
                    group = Group(np.bool_(call), time, strike, np.resize(rows, _WIDTH), len(rows))
                    self._solves.append(_Solve(group, np.pad(shares, (0, _WIDTH - len(rows)))))

    def prices(self, model: Model) -> np.ndarray:
        """Shape (quotes,)."""
        total = np.zeros(len(self._quotes))
        parts = self._pool.map(partial(self._run, _prices, model._for_methods()), self._solves)
        for (group, shares), values in zip(self._solves, parts, strict=True):
            np.add.at(total, group.rows, shares * values)
        return total

    def gradient(self, model: Model, weights: np.ndarray) -> Model:
        """The gradient of weights · prices, in reverse mode."""
        solves = [_Solve(group, shares * weights[group.rows]) for group, shares in self._solves]
        parts = self._pool.map(partial(self._run, _gradient, model._for_methods()), solves)
        total = jax.tree.map(lambda *leaves: sum(leaves), *parts)
        # Padding lies past the last piece, so it has no share of the gradient.
        return jax.tree.map(lambda own, leaf: leaf[: len(own)], model._with(_day=None), total)

    def compile(self, model: Model, *, gradient: bool = False) -> None:
        """Compile what `prices`, or `gradient`, will need."""
        self._run(_gradient if gradient else _prices, model._for_methods(), self._solves[-1])

    def _run(self, program: Callable[..., Any], model: Model, solve: _Solve) -> Any:
        quotes, strikes = self._quotes, self._strikes[solve.group.rows]
        return jax.device_get(program(quotes.exercise, self._method, model, solve, strikes, quotes.spot))


@partial(jax.jit, static_argnums=(0, 1))
def _prices(exercise: str, method: Method, model: Model, solve: _Solve, strikes: Array, spot: Array) -> Array:
    return price_group((method._for(model),), model, solve.group, strikes, spot, exercise)[:, 0]


@partial(jax.jit, static_argnums=(0, 1))
def _gradient(exercise: str, method: Method, model: Model, solve: _Solve, *terms: Array) -> Model:
    def total(moved: Model) -> Array:
        # Nobody fits dates or dividends, and their derivatives take long to compile.
        pieces = moved.term_structure and moved.term_structure._with(times=times)
        moved = moved._with(dividends=model.dividends, term_structure=pieces)
        return _prices(exercise, method, moved, solve, *terms) @ solve.shares

    times = model.term_structure and model.term_structure.times
    return jax.grad(total)(model)


def _interpolation(strikes: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The strikes to solve at, and each one's share in every price, shape (points, strikes)."""
    x, nodes = 1 / strikes, np.unique(1 / strikes)
    if len(nodes) > points:
        nodes = (x.max() + x.min() + np.ptp(x) * np.cos(np.pi * (np.arange(points) + 0.5) / points)) / 2
    shares = np.ones((len(nodes), len(x)))
    for k, node in enumerate(nodes):
        for other in np.delete(nodes, k):
            shares[k] *= (x - other) / (node - other)
    return 1 / nodes, shares
