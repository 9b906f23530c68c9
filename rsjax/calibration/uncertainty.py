"""How well the quotes pin each parameter down."""

from typing import NamedTuple

import numpy as np

from rsjax.calibration.search import Search

# As shares of a parameter's range: how near a bound counts as on it, and a step that stays inside.
_NEAR_BOUND, _STEP = 1e-3, 1e-4
# No real quote is finer than this many volatility points, however well a model fits.
_LEAST_NOISE = 0.01
# A standard error above this leaves a parameter unidentified; it is relative for the first two.
_TOO_WIDE = {"volatility": 0.5, "generator": 1.0, "jumps": 0.25, "dividend_yield": 0.05}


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


def estimates(search: Search, point: np.ndarray, with_errors: bool) -> dict[str, Estimate]:
    """Every parameter by name. The errors are Gauss and Newton's, with those on a bound held there."""
    parameters, target = search.parameters, search.target
    inside = np.flatnonzero((point > _NEAR_BOUND) & (point < 1 - _NEAR_BOUND))
    spread, noise = np.full(len(point), np.nan), 0.0
    if with_errors and len(inside):
        errors, columns = target.errors(search.prices(point)), []
        # Differences need no further compilation, and an error bar needs only two digits.
        for prices in search.pool.map(search.prices, point + _STEP * np.eye(len(point))[inside]):
            columns.append((target.errors(prices) - errors) / _STEP)
            search.report("standard errors", len(columns) / len(inside))
        strengths, directions = np.linalg.eigh(np.array(columns) @ np.array(columns).T)
        spread[inside] = np.sqrt(directions**2 @ (1 / np.maximum(strengths, 1e-16 * max(strengths[-1], 1))))
        noise = np.sqrt(errors @ errors / max(len(errors) - len(inside), 1))

    found = {entry.name: Estimate(value, np.nan, "fixed") for entry, value in parameters.fixed.items()}
    for index, (entry, place) in enumerate(zip(parameters.free, point, strict=True)):
        note = "" if index in inside else f"on {'lower' if place < 0.5 else 'upper'} bound"
        if spread[index] * entry.span * max(noise, _LEAST_NOISE) > _TOO_WIDE[entry.field]:
            note = "not identified"
        standard_error = float(spread[index] * entry.slope(place) * noise)
        found[entry.name] = Estimate(entry.value(place), standard_error, note)
    fields = list(_TOO_WIDE)
    return dict(sorted(found.items(), key=lambda item: (fields.index(item[0].partition("[")[0]), item[0])))
