"""How well the quotes pin each parameter down."""

from typing import NamedTuple

import numpy as np

from rsjax.calibration.parameters import SCALE
from rsjax.calibration.search import Search
from rsjax.calibration.slopes import Slopes, inside_of

# No real quote is finer than this many volatility points, however well a model fits.
_LEAST_NOISE = 0.01
# A standard error above this leaves a parameter unidentified; it is relative for those in the logarithm.
_TOO_WIDE = {"volatility": 0.5, "generator": 1.0, "jumps": 0.25, "dividend_yield": 0.05, SCALE: 0.5}


class Estimate(NamedTuple):
    """One parameter of a fit.

    Attributes:
        value: In the units of its field in `Model`.
        standard_error: In the same units; NaN if it is fixed or on a bound, or if the fit was interrupted.
        note: `"fixed"`, `"on lower bound"`, `"on upper bound"`, `"not identified"`, or empty.
    """

    value: float
    standard_error: float
    note: str


def estimates(search: Search, point: np.ndarray, slopes: Slopes | None) -> dict[str, Estimate]:
    """Every parameter by name, and given slopes, Gauss and Newton's errors. One on a bound is held there."""
    parameters, target = search.parameters, search.target
    inside = inside_of(point)
    errors, noise = np.full(len(point), np.nan), 0.0
    if slopes is not None and len(inside):
        prices = search.prices(point)
        columns = slopes.at(point)[:, inside] * np.sqrt(len(prices))
        strengths, directions = np.linalg.eigh(np.nan_to_num(columns.T @ columns))
        errors[inside] = np.sqrt(directions**2 @ (1 / np.maximum(strengths, 1e-16 * max(strengths[-1], 1))))
        noise = np.sqrt(np.sum(target.residuals(prices) ** 2) / max(len(prices) - len(inside), 1))

    found = {entry: Estimate(value, np.nan, "fixed") for entry, value in parameters.fixed.items()}
    for index, (entry, place) in enumerate(zip(parameters.free, point, strict=True)):
        note = "" if index in inside else f"on {'lower' if place < 0.5 else 'upper'} bound"
        if errors[index] * entry.span * max(noise, _LEAST_NOISE) > _TOO_WIDE[entry.field]:
            note = "not identified"
        standard_error = float(errors[index] * entry.slope(place) * noise)
        found[entry] = Estimate(entry.value(place), standard_error, note)
    fields = list(_TOO_WIDE)
    return {
        entry.name: found[entry] for entry in sorted(found, key=lambda e: (fields.index(e.field), e.index))
    }
