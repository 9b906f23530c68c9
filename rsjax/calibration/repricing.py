"""Price one chain under many models, on every core, at a cost that does not grow with its strikes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from rsjax.market.quotes import Quotes
from rsjax.methods.base import Method
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.model import Model, TermStructure
from rsjax.pricing.chain import read_prices
from rsjax.pricing.plan import WIDTH, Job, distinct, is_due, jobs_of
from rsjax.pricing.run import Reading, walk_in_batches
from rsjax.pricing.tries import Tries


class Precision(NamedTuple):
    """A method, and the solves that serve an expiry's puts, or its calls, if a cash dividend is due."""

    method: Method
    points: int


def full(dividends: Any) -> Precision:
    """For every reported price."""
    # With dividends of 1 % a quarter, four points are within 1e-5 of the strike, so half the grid is enough.
    return Precision(FixedGrid() if dividends is None else FixedGrid().refined(0.5), points=4)


def quick(pieces: TermStructure | None) -> Precision:
    """For gradients and trials, at a tenth of the cost or less. Its error is measured, and added back."""
    # A gradient clears memory for `max_steps` in every piece, and a piece needs few.
    limit = FixedGrid.max_steps if pieces is None else 4096
    return Precision(FixedGrid(nodes=176, steps=44, max_steps=limit), points=2)


def for_changes(pieces: TermStructure | None) -> Precision:
    """For a price's change after a small move, which a dividend that is a little off hardly alters."""
    return quick(pieces)._replace(points=1)


class _Solve(NamedTuple):
    """A job, and its share in the price of each of its rows; 0 for the padding."""

    job: Job
    shares: np.ndarray


class Repricer:
    """Prices from regime 0, for models with the given dividends. A failed solve gives NaN.

    Relative to the strike, a price depends only on spot / strike and on dividend / strike. So with cash
    dividends it solves at a few Chebyshev points in 1 / strike, and interpolates at a fixed spot / strike.
    """

    def __init__(self, quotes: Quotes, dividends: Any, precision: Precision) -> None:
        # A second try would make the loss jump between neighbouring models.
        self._quotes, self._tries = quotes, Tries((precision.method,))
        self._solves: list[_Solve] = []
        strikes = np.asarray(quotes.strike)
        for job in jobs_of(*distinct(quotes.options, None), strikes, WIDTH):
            own = strikes[np.unique(job.rows)]
            points = precision.points if is_due(dividends, job.contract.maturity).any() else 1
            for strike, shares in zip(*_interpolation(own, points), strict=True):
                moved = job._replace(contract=job.contract.with_fields(strike=strike[None]))
                self._solves.append(_Solve(moved, np.pad(shares, (0, WIDTH - len(own)))))

    def prices(self, model: Model) -> np.ndarray:
        """Shape (quotes,)."""
        total = np.zeros(len(self._quotes))
        for solve, values in zip(self._solves, self._run(_prices, model, self._solves), strict=True):
            np.add.at(total, solve.job.rows, values)
        return total

    def gradient(self, model: Model, weights: np.ndarray) -> Model:
        """The gradient of weights · prices, in reverse mode."""
        solves = [solve._replace(shares=solve.shares * weights[solve.job.rows]) for solve in self._solves]
        total = jax.tree.map(lambda *leaves: sum(leaves), *self._run(_gradient, model, solves))
        # Padding lies past the last piece, so it has no share of the gradient.
        return jax.tree.map(lambda own, leaf: leaf[: len(own)], model.with_fields(ordinal=None), total)

    def compile(self, model: Model, *, gradient: bool = False) -> None:
        """Compile what `prices`, or `gradient`, will need."""
        self._run(_gradient if gradient else _prices, model, self._solves[-1:])

    def _run(self, read: Callable[..., Reading], model: Model, solves: list[_Solve]) -> list[Any]:
        model, spot, taken = model.for_methods(), self._quotes.spot, np.ones((len(solves), 1), bool)
        # The descent turns `jit` off for its line search, and a lone solve would run on that thread.
        with jax.disable_jit(False):
            found, _ = walk_in_batches(
                self._tries, lambda one, at: read(one, model, solves[at[0]], spot), taken
            )
        return jax.device_get([reading for _, _, reading in reversed(found)])


@jax.jit
def _prices(one: Tries, model: Model, solve: _Solve, spot: Any) -> Reading:
    values, status, doubtful = read_prices(one, model, solve.job, spot)
    return values[:, 0] * solve.shares, status, doubtful


@jax.jit
def _gradient(one: Tries, model: Model, solve: _Solve, spot: Any) -> Reading:
    def total(moved: Model) -> tuple[Any, Any]:
        # Nobody fits dates or dividends, and their derivatives take long to compile.
        pieces = moved.term_structure and moved.term_structure.with_fields(times=times)
        moved = moved.with_fields(dividends=model.dividends, term_structure=pieces)
        values, *ending = _prices(one, moved, solve, spot)
        return values.sum(), ending

    times = model.term_structure and model.term_structure.times
    gradient, (status, doubtful) = jax.grad(total, has_aux=True)(model)
    return gradient, status, doubtful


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
