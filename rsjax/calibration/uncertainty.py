"""How well the quotes pin each parameter down."""

from typing import NamedTuple

import numpy as np

from rsjax.calibration.parameters import SCALE
from rsjax.calibration.precision import for_changes
from rsjax.calibration.search import Search
from rsjax.market.repricing import Repricer

# As shares of a parameter's range: how near a bound counts as on it, and a step that stays inside.
_NEAR_BOUND, _STEP = 1e-3, 1e-4
# The premium is left out of the remaining directions once it changes this many in a row by under this share.
_IN_A_ROW, _SLIGHT = 2, 0.1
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


def _jacobian(search: Search, point: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The derivatives of the residuals in the coordinates `inside`, well enough for an error bar.

    They are the European ones plus those of the premium for early exercise. The premium matters most where
    European prices hardly move, so it is repriced along such directions, weakest first, until it is slight.
    """
    model, prices = search.parameters.model(point), search.prices(point)
    pricer = Repricer(search.target.quotes, model.dividends, for_changes(model.term_structure), search.pool)

    def premium(at: np.ndarray) -> np.ndarray:
        moved = search.parameters.model(at)
        return pricer.prices(moved) - search.european.prices(moved)

    columns = np.nan_to_num(search.jacobian(prices, search.european_slopes(point))[:, inside])
    base, slight = premium(point), 0
    weights = search.target.slopes(prices) / np.sqrt(len(prices))
    for done, direction in enumerate(np.linalg.eigh(columns.T @ columns).eigenvectors.T):
        search.report("standard errors", done / len(inside))
        step = np.zeros(len(point))
        step[inside] = _STEP * direction
        change = np.nan_to_num(weights * (premium(point + step) - base) / _STEP)
        slight = slight + 1 if np.linalg.norm(change) < _SLIGHT * np.linalg.norm(columns @ direction) else 0
        columns[: len(prices)] += np.outer(change, direction)
        if slight == _IN_A_ROW:
            break
    return columns


def estimates(search: Search, point: np.ndarray, with_errors: bool) -> dict[str, Estimate]:
    """Every parameter by name. The errors are Gauss and Newton's, with those on a bound held there."""
    parameters, target = search.parameters, search.target
    inside = np.flatnonzero((point > _NEAR_BOUND) & (point < 1 - _NEAR_BOUND))
    spread, noise = np.full(len(point), np.nan), 0.0
    if with_errors and len(inside):
        prices = search.prices(point)
        columns = _jacobian(search, point, inside) * np.sqrt(len(prices))
        strengths, directions = np.linalg.eigh(np.nan_to_num(columns.T @ columns))
        spread[inside] = np.sqrt(directions**2 @ (1 / np.maximum(strengths, 1e-16 * max(strengths[-1], 1))))
        noise = np.sqrt(np.sum(target.residuals(prices) ** 2) / max(len(prices) - len(inside), 1))

    found = {entry: Estimate(value, np.nan, "fixed") for entry, value in parameters.fixed.items()}
    for index, (entry, place) in enumerate(zip(parameters.free, point, strict=True)):
        note = "" if index in inside else f"on {'lower' if place < 0.5 else 'upper'} bound"
        if spread[index] * entry.span * max(noise, _LEAST_NOISE) > _TOO_WIDE[entry.field]:
            note = "not identified"
        standard_error = float(spread[index] * entry.slope(place) * noise)
        found[entry] = Estimate(entry.value(place), standard_error, note)
    fields = list(_TOO_WIDE)
    return {
        entry.name: found[entry] for entry in sorted(found, key=lambda e: (fields.index(e.field), e.index))
    }
