"""Price one chain under many models, on every core, at a cost that does not grow with its strikes."""

from typing import Any, NamedTuple

import jax
import numpy as np

from rsjax.market.quotes import Quotes
from rsjax.methods.base import Method
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.model import Model
from rsjax.pricing.chain import read_prices
from rsjax.pricing.plan import WIDTH, Job, distinct, is_due, jobs_of
from rsjax.pricing.run import Reading, walk_in_batches
from rsjax.pricing.tries import Tries


class Precision(NamedTuple):
    """A method, and the solves that serve an expiry's puts, or its calls, if a cash dividend is due."""

    method: Method
    points: int


# For the premiums of trial models, at a tenth of the cost or less. Its error is measured, and added back.
ROUGH = Precision(FixedGrid(nodes=176, steps=44), points=2)


def fine(market: Model) -> Precision:
    """For every reported price."""
    # Half the grid is within 1e-6 of the strike. That hides in the error of four points, which is 1e-5 with
    # dividends of 1 % a quarter; and with shocks the whole grid would take half of a fit's time.
    is_plain = market.dividends is None and market.shocks is None
    return Precision(FixedGrid() if is_plain else FixedGrid().refined(0.5), points=4)


class _Solve(NamedTuple):
    """A job, and its share in the price of each of its rows; 0 for the padding."""

    job: Job
    shares: np.ndarray


class Repricer:
    """Prices from a model's probabilities or its regime 0, for models with the given dividends.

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

    def prices(self, model: Model, wanted: np.ndarray | None = None) -> np.ndarray:
        """Shape (quotes,). A price is NaN if its solve failed, or served none of the quotes in a mask."""
        solves = [solve for solve in self._solves if wanted is None or wanted[solve.job.rows].any()]
        today = np.eye(model.regimes)[0] if model.probabilities is None else np.asarray(model.probabilities)
        total = np.full(len(self._quotes), np.nan)
        for solve in solves:
            total[solve.job.rows] = 0.0
        for solve, values in zip(solves, self._run(model, solves), strict=True):
            np.add.at(total, solve.job.rows, values @ today * solve.shares)
        return total

    def compile(self, model: Model) -> None:
        """Compile what `prices` will need."""
        self._run(model, self._solves[:1])

    def _run(self, model: Model, solves: list[_Solve]) -> list[np.ndarray]:
        model, spot, taken = model.for_methods(), self._quotes.spot, np.ones((len(solves), 1), bool)
        found, _ = walk_in_batches(
            self._tries, lambda one, at: _prices(one, model, solves[at[0]].job, spot), taken
        )
        return [np.asarray(reading) for _, _, reading in reversed(found)]


@jax.jit
def _prices(one: Tries, model: Model, job: Job, spot: Any) -> Reading:
    return read_prices(one, model, job, spot)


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
