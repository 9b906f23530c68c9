"""How well the quotes pin each parameter down."""

from typing import NamedTuple

import numpy as np

from rsjax.calibration.parameters import ODDS, SCALE
from rsjax.calibration.state import State
from rsjax.calibration.target import LEAST_NOISE, Target
from rsjax.model.entries import split_name

# Neighbouring mids lean the same way within their spreads, so a chain has at most this many independent ones.
INDEPENDENT = 30
# A fit bends its parameters to hide most of the model's error. So in the standard errors, the misses that
# neighbours share count this many times over.
HIDDEN = 4.0
# A parameter is on a bound within this share of its range.
_NEAR_BOUND = 1e-3
# A standard error above this leaves a parameter unidentified; it is relative for those in the logarithm.
_TOO_WIDE = {
    "volatility": 0.5,
    "generator": 1.0,
    "jumps": 0.25,
    "shock_intensity": 1.0,
    "shock_mean": 0.25,
    "shock_deviation": 1.0,
    "dividend_yield": 0.05,
    SCALE: 0.5,
}


class Estimate(NamedTuple):
    """One parameter of a fit.

    Attributes:
        value: In the units of its field in `Model`.
        standard_error: In the same units; NaN if it is fixed or on a bound, or if the fit was interrupted.
        note: `"fixed"`, `"on lower bound"`, `"on upper bound"`, `"not identified"`, `"mostly the prior"`,
            or empty.
    """

    value: float
    standard_error: float
    note: str


def chain_error(target: Target, prices: np.ndarray, hidden: float = 1.0) -> float:
    """The standard error of the whole chain's mean miss, in volatility points.

    Independent misses average out, and those that neighbours share do not. So the misses are added up in
    patches of neighbouring expiries and strikes, of the size that shows most beyond what chance would.
    """
    residuals, quotes = np.nan_to_num(target.residuals(prices)), target.quotes
    count, loss = len(residuals), residuals @ residuals
    # A price may lie anywhere within its spread, however well a thin chain is fitted.
    spread = np.mean(target.weight * np.maximum(target.half_spread, LEAST_NOISE) ** 2) / 3
    expiry = np.unique(np.asarray(quotes.maturity), return_inverse=True)[1]
    sizes, order = np.bincount(expiry), np.lexsort((np.asarray(quotes.strike), expiry))
    along = (np.argsort(order) - (sizes.cumsum() - sizes)[expiry] + 0.5) / sizes[expiry]
    across = (expiry + 0.5) / len(sizes)

    def excess(expiries: int, strikes: int) -> float:
        patch = (across * expiries).astype(int) * strikes + (along * strikes).astype(int)
        return np.sum(np.bincount(patch, residuals) ** 2) - loss

    shared = max(0.0, *(excess(expiries, strikes) for expiries in (1, 2, 4, 8) for strikes in (2, 4, 8)))
    return float(np.sqrt((loss + hidden * shared) / count + spread / min(count, INDEPENDENT)))


def estimates(state: State, with_errors: bool) -> tuple[dict[str, Estimate], dict[str, float]]:
    """Every parameter by name, and for each the share of the prior's variance that the chain has removed."""
    parameters, point, prior = state.loss.parameters, state.point, state.loss.prior
    is_inside = (point > _NEAR_BOUND) & (point < 1 - _NEAR_BOUND)
    covariance = _covariance(state, is_inside) if with_errors else np.full((len(point),) * 2, np.nan)
    errors = np.where(is_inside, np.sqrt(np.diag(covariance)), np.nan)
    shares = (
        None if prior.deviations is None else np.clip(1 - np.diag(covariance) / prior.deviations**2, 0, 1)
    )

    found = {entry.name: Estimate(value, np.nan, "fixed") for entry, value in parameters.fixed.items()}
    learned = dict.fromkeys(found, 0.0)
    values, slopes = parameters.values(point), parameters.slopes(point)
    for k, entry in enumerate(parameters.free):
        if entry.field == ODDS:
            continue
        note = "" if is_inside[k] else f"on {'lower' if point[k] < 0.5 else 'upper'} bound"
        if shares is None and errors[k] * entry.span > _TOO_WIDE[entry.field]:
            note = "not identified"
        if shares is not None:
            learned[entry.name] = float(shares[k])
            note = note or ("mostly the prior" if shares[k] < 0.5 else "")
        found[entry.name] = Estimate(float(values[k]), float(errors[k] * slopes[k]), note)
    if parameters.fits_today:
        moves = np.asarray(parameters.directions(point).probabilities)
        # Before the chain is seen, the market is in one regime or another with equal chances.
        widest = np.sqrt(moves.shape[1] - 1) / moves.shape[1]
        for m, value in enumerate(np.asarray(state.model.probabilities)):
            error = float(np.minimum(np.sqrt(moves[:, m] @ covariance @ moves[:, m]), widest))
            share = learned[f"probability[{m}]"] = 1 - (error / widest) ** 2
            note = ("not identified" if shares is None else "mostly the prior") if share < 0.5 else ""
            found[f"probability[{m}]"] = Estimate(float(value), error, note)

    fields = [*_TOO_WIDE]
    fields.insert(fields.index("dividend_yield"), "probability")
    names = sorted(found, key=lambda name: (fields.index(split_name(name)[0]), split_name(name)[1]))
    return {name: found[name] for name in names}, {} if shares is None else {
        name: learned[name] for name in names
    }


def _covariance(state: State, is_inside: np.ndarray) -> np.ndarray:
    """Of the coordinates, by Gauss and Newton. With no prior to say more, one on a bound is held there."""
    loss, point = state.loss, state.point
    prices = state.guide.prices(point)
    columns = state.guide.jacobian(point, prices) / chain_error(loss.target, prices, HIDDEN)
    if loss.prior.deviations is not None:
        # An earlier model was known no better than this one, so the nearness to it does not count.
        default = loss.prior.jacobian(point)[: len(point)]
        columns, is_inside = np.vstack([columns[: len(prices)], default]), np.ones(len(point), bool)
    columns, basis = columns[:, is_inside], np.eye(len(point))[:, is_inside]
    strengths, directions = np.linalg.eigh(columns.T @ columns)
    root = basis @ directions / np.sqrt(np.maximum(strengths, 1e-16 * strengths.max(initial=1)))
    return root @ root.T
