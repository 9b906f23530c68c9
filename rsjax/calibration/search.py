"""Find the valley of the best fit among many starts, with European prices plus an early-exercise premium."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from rsjax.calibration.fourier import Fourier
from rsjax.calibration.parameters import Parameters
from rsjax.calibration.target import Target
from rsjax.market.chain import price_quotes
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.model import Model

# The best starts that are fitted to every quote. Losses within this share of each other count as equal.
_FINALISTS, _SAME = 4, 0.01
# The evaluations and the tolerance of a fit: rough to rank the many starts, and fine for the few finalists.
_ROUGH, _FINE = (50, 1e-4), (100, 1e-6)
# The most times that the early-exercise premium is priced again, for one volatility and for the whole model.
_FLAT_ROUNDS, _ROUNDS = 4, 6
# Starts are tried on about this many expiries, and strikes of each, however long the chain.
_EXPIRIES, _STRIKES = 8, 24


class Flat(NamedTuple):
    """The best single volatility, its loss, and its prices less the European ones."""

    volatility: float
    loss: float
    premium: np.ndarray


class Search:
    """The state of one fit. `best` is the best point so far, or None; it is there for Ctrl-C."""

    def __init__(
        self, target: Target, parameters: Parameters, pool: Executor, report: Callable[[str, float], None]
    ) -> None:
        self.target, self.parameters, self.pool, self.report = target, parameters, pool, report
        self.european = Fourier(target, np.arange(len(target.quotes)))
        self.best: np.ndarray | None = None
        self._priced: dict[bytes, np.ndarray] = {}

    def prices(self, point: np.ndarray) -> np.ndarray:
        """The quotes' prices at full accuracy."""
        key = point.tobytes()
        if key not in self._priced:
            self._priced[key] = self._price(self.parameters.model(point))
        return self._priced[key]

    def _price(self, model: Model) -> np.ndarray:
        return np.asarray(price_quotes(model, self.target.quotes, method=FixedGrid()))[:, 0]

    def jacobian(self, point: np.ndarray, european: Fourier | None = None) -> np.ndarray:
        """The derivatives of the European errors, shape (quotes, parameters)."""
        european = european or self.european
        columns = european.jacobian(self.parameters.model(point), partial(self.parameters.pull, point))
        return columns / self.target.point[european.rows, None]

    def flat(self, like: Model) -> Flat:
        """Fit one volatility, at the rate, yield and dividends of a model's regime 0."""
        from scipy.optimize import minimize_scalar  # slow to import

        # Regimes that never switch keep the model's shape, and so its compiled pricer.
        still = like._with(switching=np.zeros(like.switching.shape))
        still = still._with(jumps=None if like.jumps is None else still.switching)

        def model(volatility: float) -> Model:
            return still._with(volatility=np.full(like.regimes, volatility))

        def loss(volatility: float, premium: np.ndarray) -> float:
            return self.target.loss(self.european.prices(model(volatility)) + premium)

        tried, premium = [], np.zeros(len(self.target.quotes))
        bounds = (self.target.volatility / 4, min(4 * self.target.volatility, 5))
        for _ in range(_FLAT_ROUNDS):
            found = minimize_scalar(loss, bounds=bounds, args=(premium,), options={"xatol": 1e-8})
            volatility = float(found.x)  # pyright: ignore[reportAttributeAccessIssue]
            if tried and abs(volatility - tried[-1].volatility) < 1e-3 * np.sqrt(tried[-1].loss) / 100:
                break
            prices = self._price(model(volatility))
            premium = prices - self.european.prices(model(volatility))
            tried.append(Flat(volatility, float(self.target.loss(prices)), premium))
        return min(tried, key=lambda flat: flat.loss)

    def explore(self, starts: list[np.ndarray], premium: np.ndarray) -> np.ndarray:
        """The point from which the American fit should start."""
        sample, found = Fourier(self.target, self._sample()), []
        for index, start in enumerate(starts):
            self.report("trying starts", index / len(starts))
            found.append(self._fit(sample, start, premium, *_ROUGH))
            self.best = _distinct(found)[0]
        finalists = _distinct(found)
        # The premium is that of the leader so far, and changes far less than the prices do.
        point, least = finalists[0], np.inf
        for turn in range(_ROUNDS):
            self.report("adding early exercise", turn / _ROUNDS)
            loss = self.target.loss(self.prices(point))
            if loss < least:
                self.best = point
            if turn > 1 and loss > (1 - _SAME) * least:
                break
            least = min(loss, least)
            premium = self.prices(point) - self.european.prices(self.parameters.model(point))
            found = [self._fit(self.european, start, premium, *_FINE) for start in finalists]
            finalists = _distinct(found)[: 2 if turn == 0 else 1]
            point = finalists[0]
        assert self.best is not None
        return self.best

    def _fit(
        self, european: Fourier, start: np.ndarray, premium: np.ndarray, budget: int, tolerance: float
    ) -> tuple[float, np.ndarray]:
        from scipy.optimize import least_squares

        wanted, point = (self.target.mid - premium)[european.rows], self.target.point[european.rows]
        result = least_squares(
            lambda at: (european.prices(self.parameters.model(at)) - wanted) / point,
            start,
            lambda at: self.jacobian(at, european),  # pyright: ignore[reportArgumentType]
            bounds=(0, 1),
            ftol=tolerance,
            max_nfev=budget,
        )
        return result.cost, result.x

    def _sample(self) -> np.ndarray:
        quotes = self.target.quotes
        maturity, by_strike = np.asarray(quotes.maturity), np.argsort(np.asarray(quotes.strike))
        times = _spread(np.unique(maturity), _EXPIRIES)
        return np.concatenate([_spread(by_strike[maturity[by_strike] == time], _STRIKES) for time in times])


def _spread(values: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` of the values, evenly from the first to the last."""
    return values[np.unique(np.linspace(0, len(values) - 1, count).round().astype(int))]


def _distinct(found: list[tuple[float, np.ndarray]]) -> list[np.ndarray]:
    """The best few points, leaving out those whose cost shows that they share a better one's valley."""
    kept: dict[float, np.ndarray] = {}
    for cost, point in sorted(found, key=lambda pair: pair[0]):
        if not kept or cost > (1 + _SAME) * max(kept):
            kept[cost] = point
    return list(kept.values())[:_FINALISTS]
