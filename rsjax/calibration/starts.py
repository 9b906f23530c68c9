"""The points from which a search sets out."""

from collections.abc import Mapping

import numpy as np

from rsjax.calibration.parameters import ODDS, SCALE, Entry, Parameters
from rsjax.calibration.prior import Belief


def scattered(parameters: Parameters, beliefs: Mapping[str, Belief], volatility: float) -> dict[str, Belief]:
    """Where the starts of a fit with no prior lie: around a typical volatility, in no order of regimes."""

    def belief(entry: Entry) -> Belief:
        match entry.field:
            case "volatility":
                return Belief(volatility, 0.3 if entry.index == (0,) else 0.6)  # the quotes show today's best
            case "generator":
                return Belief(2.0, 1.2)
            case "jumps":
                return Belief(-0.02, 0.4 * volatility)  # mostly falls, of two months' deviation
        return beliefs[entry.name]

    return {entry.name: belief(entry) for entry in parameters.free}


def centres(parameters: Parameters, beliefs: Mapping[str, Belief]) -> list[dict[str, float]]:
    """The middle of a prior; if today's regime is unknown, once with each regime as the likely one."""
    middle = {name: belief.centre for name, belief in beliefs.items()}
    odds = [entry for entry in parameters.free if entry.field == ODDS]
    return [
        middle | {entry.name: 3.0 * ((entry.index == (today,)) - (today == 0)) for entry in odds}
        for today in range(len(odds) + 1)
    ]


def make_starts(
    parameters: Parameters,
    beliefs: Mapping[str, Belief],
    given: list[dict[str, float]],
    count: int,
    seed: int,
) -> list[np.ndarray]:
    """Some points, of which the first take the given values by name. All else is drawn at random."""
    rng = np.random.default_rng(seed)

    def draw(entry: Entry) -> float:
        centre, deviation = beliefs[entry.name]
        if entry.field in (SCALE, "dividend_yield"):  # These have no valleys of their own.
            return centre
        step = rng.normal(0, deviation)
        return centre * np.exp(step) if entry.is_log else centre + step

    def start(own: dict[str, float]) -> np.ndarray:
        values = {entry.name: draw(entry) for entry in parameters.free}
        if parameters.fits_today:
            names = [entry.name for entry in parameters.free if entry.field == "volatility"]
            values |= dict(zip(names, sorted(values[name] for name in names), strict=True))
        return parameters.point(values | own)

    return [start(own) for own in (given + [{}] * count)[:count]]
