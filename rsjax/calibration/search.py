"""Find the valley of the best fit among many starts, with European prices plus an early-exercise premium."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rsjax.calibration.parameters import Parameters
from rsjax.calibration.repricing import Repricer, full, quick
from rsjax.calibration.setting import Setting
from rsjax.calibration.target import Target, make_target
from rsjax.market.selection import evenly_spaced
from rsjax.methods.fourier.chain import FourierChain
from rsjax.model import Model
from rsjax.runtime import on_every_core

# The best starts that are fitted to every quote. Losses within this share of each other count as equal.
_FINALISTS, _SAME = 4, 0.01
# Starts are ranked in heats of these many evaluations. The better half of each heat goes on to the next.
_HEATS = 16, 16, 24
# A fit stops when a step gains less than this share of the loss: in a heat, and for the finalists.
_ROUGH, _FINE = 1e-4, 1e-5
# The starts are ranked once more if the winner's own premiums leave under this share of its loss, unless it
# misses the quotes by under this share of their noise. On real chains they leave about all.
_MISRANKED, _EXACT = 0.25, 0.1
# The rounds go back to an earlier leader if that had under this share of the last one's loss.
_ASTRAY = 0.8
# The most evaluations of a finalist, each time that the premium is priced.
_EVALUATIONS = 100
# The most times that the early-exercise premium is priced again, for one volatility and for the whole model.
_FLAT_ROUNDS, _ROUNDS = 4, 6
# The flat volatility is found to within this share of its own error.
_FLAT_SHARE = 1e-3
# A coarse grid gives the first three digits of an error of over this many volatility points.
_PLAINLY_OFF = 1.5
# Starts are tried on about this many expiries, and strikes of each, however long the chain.
_EXPIRIES, _STRIKES = 8, 24


class Flat(NamedTuple):
    """The best single volatility, and its error in volatility points."""

    volatility: float
    rmse: float


class _Found(NamedTuple):
    loss: float
    point: np.ndarray


class Search:
    """The state of one fit. `best` is the best point so far, or None; it is there for Ctrl-C."""

    def __init__(
        self,
        setting: Setting,
        target: Target,
        parameters: Parameters,
        report: Callable[[str, float], None],
    ) -> None:
        self.setting, self.target, self.parameters = setting, target, parameters
        self.report = report
        template = parameters.template
        self.full = Repricer(target.quotes, template.dividends, full(template.dividends))
        self.quick = Repricer(target.quotes, template.dividends, quick(template.term_structure))
        self.european = target.european()
        self.best: np.ndarray | None = None
        self._priced: dict[bytes, np.ndarray] = {}

    def compile_later_steps(self, point: np.ndarray) -> None:
        """Compile what is needed once the starts are ranked, in the order of that need."""
        self.european.prices(self.parameters.model(point))
        self.european_slopes(point)
        self.full.compile(self.parameters.model(point))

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

        def best(premium: np.ndarray) -> float:
            bounds = np.minimum([self.target.volatility / 4, 4 * self.target.volatility], 5)
            found = minimize_scalar(loss, bounds=bounds, args=(premium,), options={"xatol": 1e-8})
            return float(found.x)  # pyright: ignore[reportAttributeAccessIssue]

        volatility, last_move = best(np.zeros(len(self.target.quotes))), 0.0
        for _ in range(_FLAT_ROUNDS):
            premium, last = self._premium(_still(like, volatility)), volatility
            volatility = best(premium)
            move = abs(volatility - last)
            # The moves shrink geometrically, which foretells the next without pricing it.
            to_come = move**2 / last_move if move < last_move else move
            if to_come < _FLAT_SHARE * np.sqrt(loss(volatility, premium)) / 100:
                break
            last_move = move
        model = _still(like, volatility)
        rmse = self.target.rmse(self.quick.prices(model))
        if not rmse > _PLAINLY_OFF or like.dividends is not None:
            rmse = self.target.rmse(self.full.prices(model))
        return Flat(volatility, rmse)

    def explore(self, starts: list[np.ndarray]) -> np.ndarray:
        """The point from which the American fit should start."""
        self.settle(_still(self.parameters.template, self.target.volatility))
        if len(starts) == 1:
            # A random start that no fit has touched is too far from the quotes to have their premiums.
            return self._improve(starts, is_near=self.parameters.is_warm).point
        ranked = self._rank(starts, _still(self.parameters.template, self.target.volatility))
        best = self._improve([each.point for each in ranked])
        # If the premiums of one volatility made most of the loss, the ranking was largely by chance.
        if (_EXACT * self.target.noise) ** 2 < best.loss < _MISRANKED * ranked[0].loss:
            ranked = self._rank(starts, self.parameters.model(best.point))
            best = self._improve([best.point, *(each.point for each in ranked)])
        return best.point

    def _improve(self, finalists: list[np.ndarray], is_near: bool = True) -> _Found:
        """Fit the finalists to every quote, with the premium and the carry of the leader so far."""
        found, leaders = [], []
        for turn in range(_ROUNDS):
            self.report("adding early exercise", turn / _ROUNDS)
            self.best = finalists[0]
            if turn or is_near:
                self.settle(self.parameters.model(self.best))
            leader = self.parameters.model(self.best)
            premium = self._premium(leader)
            before = self.loss(self.best, self.european.prices(leader) + premium)
            leaders.append(_Found(before, self.best))
            fit = partial(self._fit, self.european, None, premium, _EVALUATIONS, _FINE)
            found = _distinct(on_every_core(fit, finalists))
            finalists = [each.point for each in found[: 2 if turn == 0 else 1]]
            # A fit that gains next to nothing leaves the premium as it is.
            if (turn or is_near) and found[0].loss > (1 - _SAME) * before:
                break
        # Where the premium moves more than the European prices do, the rounds can lead away from the minimum.
        best = min(leaders, key=lambda each: each.loss)
        if best.loss < _ASTRAY * leaders[-1].loss:
            self.settle(self.parameters.model(best.point))
        else:
            best = found[0]
        self.best = best.point
        return best

    def _rank(self, starts: list[np.ndarray], model: Model) -> list[_Found]:
        """The best few of some starts, after rough fits to a sample of the quotes with a model's premiums."""
        rows, premium, earlier, found = self._sample(), self._premium(model), self.best, []
        fit = partial(self._fit, self.target.european(rows), rows, premium[rows])
        for heat, evaluations in enumerate(_HEATS):
            self.report("trying starts", heat / len(_HEATS))
            found = on_every_core(partial(fit, evaluations, _ROUGH), starts)
            found = sorted(found, key=lambda each: each.loss)
            starts = [each.point for each in found[: max(len(found) // 2, _FINALISTS)]]
            self.best = starts[0] if earlier is None else earlier
        return _distinct(found)

    def _premium(self, model: Model) -> np.ndarray:
        """What early exercise adds to the European prices; 0 where the solve fails."""
        return np.nan_to_num(self.quick.prices(model) - self.european.prices(model))

    def settle(self, model: Model, *, accurate: bool = False) -> None:
        """Infer the rate and the forwards with a model's help, and go on in that market."""
        if not self.setting.infers:
            return
        self.setting.refine(model, accurate=accurate)
        template, target = self.setting.template, self.target
        self.parameters = replace(self.parameters, template=template)
        self.target = make_target(target.quotes, template, target.weighting)._replace(
            volatility=target.volatility
        )
        self.european, self._priced = self.target.european(), {}

    def _fit(
        self,
        european: FourierChain,
        rows: Any,
        premium: np.ndarray,
        budget: int,
        tolerance: float,
        start: np.ndarray,
    ) -> _Found:
        """A European fit to all the quotes, or to some rows. Expiries that it does not see share a scale."""
        from scipy.optimize import least_squares

        parameters = self.parameters
        ties = parameters.ties(np.searchsorted(european.expiries, self.setting.expiries))

        untie, priced = np.linalg.pinv(ties), {}

        # The Jacobian is wanted where the residuals just were.
        def prices(at: np.ndarray) -> np.ndarray:
            if at.tobytes() not in priced:
                priced[at.tobytes()] = european.prices(parameters.model(ties @ at)) + premium
            return priced[at.tobytes()]

        def jacobian(at: np.ndarray) -> np.ndarray:
            slopes = european.jacobian(parameters.model(ties @ at), parameters.directions(ties @ at, ties))
            return self.jacobian(prices(at), slopes @ untie, rows) @ ties

        result = least_squares(
            lambda at: self.residuals(ties @ at, prices(at), rows),
            start @ ties / ties.sum(axis=0),
            jacobian,  # pyright: ignore[reportArgumentType]
            bounds=(0, 1),
            ftol=tolerance,
            max_nfev=budget,
        )
        return _Found(2 * result.cost, ties @ result.x)

    def _sample(self) -> np.ndarray:
        quotes = self.target.quotes
        maturity, by_strike = np.asarray(quotes.maturity), np.argsort(np.asarray(quotes.strike))
        times = evenly_spaced(np.unique(maturity), _EXPIRIES)
        return np.concatenate(
            [evenly_spaced(by_strike[maturity[by_strike] == time], _STRIKES) for time in times]
        )


def _still(like: Model, volatility: float) -> Model:
    """One volatility. Regimes that never switch keep a model's shape, and so its compiled pricer."""
    zeros, pieces = np.zeros(like.switching.shape), like.term_structure
    return like.with_fields(
        switching=zeros,
        volatility=np.full(like.regimes, volatility),
        jumps=None if like.jumps is None else zeros,
        term_structure=pieces and pieces.with_fields(volatility_scale=np.ones(len(pieces.times))),
    )


def _distinct(found: Iterable[_Found]) -> list[_Found]:
    """The best few, leaving out those whose loss shows that they share a better one's valley."""
    kept: list[_Found] = []
    for each in sorted(found, key=lambda each: each.loss):
        if not kept or each.loss > (1 + _SAME) * kept[-1].loss:
            kept.append(each)
    return kept[:_FINALISTS]
