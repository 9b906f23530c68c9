"""What is believed of the parameters before the quotes are seen."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rsjax.calibration.parameters import ODDS, SCALE, Entry, Parameters
from rsjax.calibration.target import softened, softened_slope

# An earlier model's values are believed to within this share of the default prior's deviations.
_NEAR = 0.25
# Its switching rates are believed to within this share of themselves, however far the chain pulls. Otherwise
# they stand in for each day's news of the weeks ahead, and leap by half.
_NEAR_RATES = 0.1
# With no prior the scales' mean is held this much harder than each, or a volatility would mean nothing.
_MEAN_RESTRAINT = 100.0


class Belief(NamedTuple):
    """A centre, and a standard deviation, which is relative for an entry that moves in the logarithm."""

    centre: float
    deviation: float


class Prior(NamedTuple):
    """Rows of matrix · point − centre, each in standard deviations, which count less past their knee.

    Attributes:
        deviations: Of each coordinate under the default prior, whose rows come first. None if there is no
            prior, and the rows only restrain the scales.
    """

    matrix: np.ndarray
    centre: np.ndarray
    knee: np.ndarray
    deviations: np.ndarray | None = None

    def residuals(self, point: np.ndarray) -> np.ndarray:
        return softened(self.matrix @ point - self.centre, self.knee)

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        return softened_slope(self.matrix @ point - self.centre, self.knee)[:, None] * self.matrix


class Order(NamedTuple):
    """Rows of matrix · point + offset, whose squares count only above 0, where two regimes come too near."""

    matrix: np.ndarray
    offset: np.ndarray

    def residuals(self, point: np.ndarray) -> np.ndarray:
        return np.maximum(self.matrix @ point + self.offset, 0) ** 2

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        return 2 * np.sqrt(self.residuals(point))[:, None] * self.matrix


def default_beliefs(
    parameters: Parameters, volatility: float, earlier: Mapping[str, float]
) -> dict[str, Belief]:
    """The default prior for a volatility at the money. An earlier model says which regimes are calm."""
    regimes = parameters.template.regimes
    ranks = np.argsort(np.argsort([earlier.get(f"volatility[{m}]", m) for m in range(regimes)]))
    stress = ranks / (regimes - 1) if regimes > 1 else np.array([0.5])

    def belief(entry: Entry) -> Belief:
        match entry.field, entry.index:
            case "volatility", (m,):
                return Belief(0.65 * volatility * 2 ** stress[m], 0.3)
            case "generator", (start, end):
                return Belief((1.5 if stress[start] < stress[end] else 3.0) / (regimes - 1), 1.0)
            case "jumps", (start, end):
                return Belief((-0.25 if stress[start] < stress[end] else 0.1) * volatility, 0.25 * volatility)
            case "shock_intensity", (m,):
                return Belief(0.3 ** (1 - stress[m]), 1.0)
            case "shock_mean", _:
                return Belief(-0.15, 0.15)
            case "shock_deviation", _:
                return Belief(0.15, 0.5)
            case "dividend_yield", _:
                return Belief(entry.read(parameters.template), 0.05)
        return Belief(0.0, 4.0) if entry.field == ODDS else Belief(1.0, 0.1)

    return {entry.name: belief(entry) for entry in parameters.free}


def make_prior(parameters: Parameters, beliefs: Mapping[str, Belief], earlier: Mapping[str, float]) -> Prior:
    """The default prior, times a narrower one around an earlier model's regimes.

    The default stays, or whatever the chains leave open would drift from day to day without limit. The
    narrower one gives way to a real change, as a scale's does to a day of earnings.
    """
    free = parameters.free
    centres = np.array([entry.place(beliefs[entry.name].centre) for entry in free])
    deviations = np.array([beliefs[entry.name].deviation / entry.span for entry in free])
    # A day can bring a switch, and moves the expiries against the calendar.
    held = [k for k, entry in enumerate(free) if entry.field not in (ODDS, SCALE) and entry.name in earlier]
    near = np.clip([free[k].place(earlier[free[k].name]) for k in held], 0, 1)
    is_rate = parameters.of("generator")[held]
    weights = 1 / np.append(deviations, np.where(is_rate, _NEAR_RATES, _NEAR) * deviations[held])
    matrix = weights[:, None] * np.eye(len(free))[[*range(len(free)), *held]]
    # The volatilities give way as early as the scales, which would otherwise take up a rise of them all.
    near_knee = np.select([is_rate, parameters.of("volatility")[held]], [np.inf, 1.0], 2.0)
    knee = np.append(np.where(parameters.of(SCALE), 1.0, np.inf), near_knee)
    return Prior(matrix, weights * np.append(centres, near), knee, deviations)


def restraint(parameters: Parameters) -> Prior:
    """All that a fit with no prior believes: the logarithms of the scales have a small mean square."""
    is_scale = parameters.of(SCALE)
    logs = np.diag([entry.span for entry in parameters.free])[is_scale]
    rows = logs / np.sqrt(max(len(logs), 1))
    # A fixed volatility or scale already says what the others mean.
    if len(logs) and not any(entry.field in ("volatility", SCALE) for entry in parameters.fixed):
        rows = np.vstack([rows, _MEAN_RESTRAINT * logs.mean(axis=0)])
    at_one = np.array([entry.place(1.0) for entry in parameters.free])
    return Prior(rows, rows @ at_one, np.full(len(rows), np.inf))


def make_order(parameters: Parameters) -> Order:
    """With today's regime unknown only their order tells the regimes apart, so the volatilities must rise.

    A rise of 5 % costs nothing, and none at all costs as much as missing every quote by a point.
    """
    free = {e.index[0]: (k, e) for k, e in enumerate(parameters.free) if e.field == "volatility"}
    fixed = {e.index[0]: value for e, value in parameters.fixed.items() if e.field == "volatility"}
    regimes = parameters.template.regimes if parameters.fits_today else 0
    bounds = [(free[m][1].low, free[m][1].high) if m in free else (fixed[m],) * 2 for m in range(regimes)]
    for (m, (low, _)), (later, (_, high)) in itertools.combinations(enumerate(bounds), 2):
        if low >= high:
            raise ValueError(
                f"volatility[{m}] is at least {low:g}, and volatility[{later}] at most {high:g}; with "
                "today's regime unknown they must rise, so change fix or bounds"
            )
    logs = np.zeros((regimes, len(parameters.free)))
    for m in free.keys() & range(regimes):
        logs[m, free[m][0]] = free[m][1].span
    lowest = np.log([max(low, 1e-300) for low, _ in bounds])
    return Order(-np.diff(logs, axis=0) / 0.05, 1 - np.diff(lowest) / 0.05)
