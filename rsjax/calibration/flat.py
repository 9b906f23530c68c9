"""The best single volatility, against which a report sets the fit."""

from typing import NamedTuple

import numpy as np

from rsjax.calibration.forwards import MOST_STEPS
from rsjax.calibration.state import State, still

# The rough grid gives the first three digits of an error of over this many volatility points.
_PLAINLY_OFF = 1.5


class Flat(NamedTuple):
    """The best single volatility, and its error in volatility points."""

    volatility: float
    rmse: float


def fit_flat(state: State) -> Flat:
    """Fit one volatility, by vega weights, at the rate, forwards and dividends of the model's regime 0."""
    from scipy.optimize import minimize_scalar  # slow to import

    target, european, grids = state.loss.target, state.guide.european, state.grids
    like = state.model
    like = like.with_fields(probabilities=None if like.probabilities is None else np.eye(like.regimes)[0])

    def best(premium: np.ndarray) -> float:
        def loss(volatility: float) -> float:
            return target.rmse(european.prices(still(like, volatility)) + premium) ** 2

        bounds = np.minimum([target.volatility / 4, 4 * target.volatility], 5)
        return float(minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-7}).x)  # pyright: ignore

    volatility, found = best(state.guide.premium.value), Flat(np.nan, np.nan)
    for _ in range(MOST_STEPS):
        model = still(like, volatility)
        prices = grids.prices(model, grids.is_fitted)[grids.is_fitted]
        premium = np.nan_to_num(prices - european.prices(model))
        last, volatility = volatility, best(premium)
        found = Flat(volatility, target.rmse(european.prices(still(like, volatility)) + premium))
        # The premiums move far less than the prices, so they hold over a hundredth of the error.
        if abs(volatility - last) * 100 < 0.01 * found.rmse + 1e-4:
            break
    if found.rmse > _PLAINLY_OFF and like.dividends is None:
        return found
    prices = grids.fine.prices(still(like, volatility), grids.is_fitted)[grids.is_fitted]
    return found._replace(rmse=target.rmse(prices)) if np.isfinite(prices).all() else found
