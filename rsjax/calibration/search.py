"""Find the valley of the best fit among many starts, with European prices plus an early-exercise premium."""

import itertools
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rsjax.calibration.european import European
from rsjax.calibration.parameters import Parameters
from rsjax.calibration.precision import full, quick
from rsjax.calibration.setting import Setting
from rsjax.calibration.target import Target, make_target
from rsjax.market.repricing import Repricer
from rsjax.market.selection import spread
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
    """The best single volatility, and the model that has it."""

    volatility: float
    model: Model


class Search:
    """The state of one fit. `best` is the best point so far, or None; it is there for Ctrl-C."""

    def __init__(
        self,
        setting: Setting,
        target: Target,
        parameters: Parameters,
        pool: Executor,
        report: Callable[[str, float], None],
    ) -> None:
        self.setting, self.target, self.parameters = setting, target, parameters
        self.pool, self.report = pool, report
        template = parameters.template
        self.full = Repricer(target.quotes, template.dividends, full(template.dividends), pool)
        self.quick = Repricer(target.quotes, template.dividends, quick(template.term_structure), pool)
        self.european = European(target, np.arange(len(target.quotes)))
        self.best: np.ndarray | None = None
        self._priced: dict[bytes, np.ndarray] = {}

    def prices(self, point: np.ndarray) -> np.ndarray:
        """The quotes' prices at full accuracy."""
        key = point.tobytes()
        if key not in self._priced:
            self._priced[key] = self.full.prices(self.parameters.model(point))
        return self._priced[key]

    def residuals(self, point: np.ndarray, prices: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Those of the quotes, or of some rows, and then of the scales. Their squares add up to the loss."""
        own = self.target.residuals(prices, rows) / np.sqrt(len(prices))
        return np.append(own, self.target.noise * self.parameters.restraint @ (point - self.parameters.rest))

    def loss(self, point: np.ndarray, prices: np.ndarray) -> float:
        """What the fit minimises, in squared volatility points."""
        return float(np.sum(self.residuals(point, prices) ** 2))

    def jacobian(self, prices: np.ndarray, slopes: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """The derivatives of `residuals` in the point, from those of the prices."""
        own = self.target.slopes(prices, rows)[:, None] * slopes / np.sqrt(len(prices))
        return np.vstack([own, self.target.noise * self.parameters.restraint])

    def european_slopes(self, point: np.ndarray) -> np.ndarray:
        """The derivatives of the European prices in the point, shape (quotes, parameters)."""
        return self.european.jacobian(self.parameters.model(point), self.parameters.directions(point))

    def flat(self, like: Model) -> Flat:
        """Fit one volatility, by vega weights, at the rate, forwards and dividends of a model's regime 0."""
        from scipy.optimize import minimize_scalar  # slow to import

        def loss(volatility: float, premium: np.ndarray) -> float:
            return self.target.rmse(self.european.prices(_still(like, volatility)) + premium) ** 2

        volatility, bounds = self.target.volatility, (self.target.volatility / 4, 4 * self.target.volatility)
        for _ in range(_FLAT_ROUNDS):
            premium, last = self._premium(_still(like, volatility)), volatility
            found = minimize_scalar(
                loss, bounds=np.minimum(bounds, 5), args=(premium,), options={"xatol": 1e-8}
            )
            volatility = float(found.x)  # pyright: ignore[reportAttributeAccessIssue]
            if abs(volatility - last) < 1e-3 * np.sqrt(loss(volatility, premium)) / 100:
                break
        return Flat(volatility, _still(like, volatility))

    def explore(self, starts: list[np.ndarray]) -> np.ndarray:
        """The point from which the American fit should start."""
        self.settle(_still(self.parameters.template, self.target.volatility))
        finalists = starts if len(starts) == 1 else self._rank(starts)
        # The premium and the carry are those of the leader so far, and change far less than the prices do.
        point, last = finalists[0], np.inf
        for turn in range(_ROUNDS):
            self.report("adding early exercise", turn / _ROUNDS)
            self.best = point
            # A start that no fit has touched is too far from the quotes to have their premiums.
            if turn or len(starts) > 1:
                self.settle(self.parameters.model(point))
            premium = self._premium(self.parameters.model(point))
            loss = self.loss(point, self.european.prices(self.parameters.model(point)) + premium)
            if turn > 1 and loss > (1 - _SAME) * last:
                break
            found = self.pool.map(
                lambda at, own=premium: self._fit(self.european, at, own, *_FINE), finalists
            )
            finalists = _distinct(list(found))[: 2 if turn == 0 else 1]
            point, last = finalists[0], loss
        self.best = point
        return point

    def _rank(self, starts: list[np.ndarray]) -> list[np.ndarray]:
        sample, found = European(self.target, self._sample()), []
        premium = self._premium(_still(self.parameters.template, self.target.volatility))

        def fit(start: np.ndarray) -> tuple[float, np.ndarray]:
            return self._fit(sample, start, premium, *_ROUGH)

        # The first runs alone, or each thread would compile.
        for result in itertools.chain([fit(starts[0])], self.pool.map(fit, starts[1:])):
            found.append(result)
            self.report("trying starts", len(found) / len(starts))
            self.best = _distinct(found)[0]
        return _distinct(found)

    def _premium(self, model: Model) -> np.ndarray:
        """What early exercise adds to the European prices; 0 where the solve fails."""
        return np.nan_to_num(self.quick.prices(model) - self.european.prices(model))

    def settle(self, model: Model, *, accurate: bool = False) -> None:
        """Infer the rate and the forwards with a model's help, and go on in that market."""
        if not self.setting.infers:
            return
        self.setting.refine(model, accurate=accurate and self.setting.infers_forwards)
        template, target = self.setting.template, self.target
        self.parameters = replace(self.parameters, template=template)
        self.target = make_target(target.quotes, template, target.weighting)._replace(
            volatility=target.volatility
        )
        self.european, self._priced = European(self.target, self.european.rows), {}

    def _fit(
        self, european: European, start: np.ndarray, premium: np.ndarray, budget: int, tolerance: float
    ) -> tuple[float, np.ndarray]:
        """The loss and the point of a European fit. Expiries that it does not see share a scale."""
        from scipy.optimize import least_squares

        parameters, rows = self.parameters, european.rows
        ties = parameters.ties(np.searchsorted(european.expiries, self.setting.expiries))

        def prices(at: np.ndarray) -> np.ndarray:
            return european.prices(parameters.model(ties @ at)) + premium[rows]

        def jacobian(at: np.ndarray) -> np.ndarray:
            slopes = european.jacobian(parameters.model(ties @ at), parameters.directions(ties @ at, ties))
            return self.jacobian(prices(at), slopes @ np.linalg.pinv(ties), rows) @ ties

        result = least_squares(
            lambda at: self.residuals(ties @ at, prices(at), rows),
            start @ ties / ties.sum(axis=0),
            jacobian,  # pyright: ignore[reportArgumentType]
            bounds=(0, 1),
            ftol=tolerance,
            max_nfev=budget,
        )
        return result.cost, ties @ result.x

    def _sample(self) -> np.ndarray:
        quotes = self.target.quotes
        maturity, by_strike = np.asarray(quotes.maturity), np.argsort(np.asarray(quotes.strike))
        times = spread(np.unique(maturity), _EXPIRIES)
        return np.concatenate([spread(by_strike[maturity[by_strike] == time], _STRIKES) for time in times])


def _still(like: Model, volatility: float) -> Model:
    """One volatility. Regimes that never switch keep a model's shape, and so its compiled pricer."""
    zeros, pieces = np.zeros(like.switching.shape), like.term_structure
    return like._with(
        switching=zeros,
        volatility=np.full(like.regimes, volatility),
        jumps=None if like.jumps is None else zeros,
        term_structure=pieces and pieces._with(volatility_scale=np.ones(len(pieces.times))),
    )


def _distinct(found: list[tuple[float, np.ndarray]]) -> list[np.ndarray]:
    """The best few points, leaving out those whose cost shows that they share a better one's valley."""
    kept: dict[float, np.ndarray] = {}
    for cost, point in sorted(found, key=lambda pair: pair[0]):
        if not kept or cost > (1 + _SAME) * max(kept):
            kept[cost] = point
    return list(kept.values())[:_FINALISTS]
