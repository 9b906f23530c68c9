"""The implied volatilities of a model."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from rsjax.inputs import checks
from rsjax.inputs.years import date_after, has_dates, in_years
from rsjax.market.carry import mean_carry, weights_of
from rsjax.market.implied import implied_volatility
from rsjax.methods.base import Method
from rsjax.model import Model, check_model
from rsjax.options import Option, PutOrCall
from rsjax.pricing import price
from rsjax.pricing.check import MAX_PRICES, starting_regime
from rsjax.runtime import is_staging, is_traced

if TYPE_CHECKING:
    import xarray as xr

_MATURITIES = checks.Limit("maturities", 1e-12, 100, "give years above 0 and up to 100")
# Relative to the strike, a price under this is too near the pricer's error to tell a volatility.
_LEAST_PRICE = 1e-8


def implied_surface(
    model: Model, strikes: Any, maturities: Any, spot: float, *, regime: Any = None
) -> "xr.DataArray":
    """A model's European implied volatilities, as decimals.

    They are implied at the rate and yield that give the model's bond price and forward, and cash dividends
    stay cash. An option that is worth under 1e-8 of its strike tells no volatility, and gets NaN.

    Args:
        model: The market.
        strikes: Shape `(n,)`, in the spot's currency.
        maturities: Shape `(m,)`: years or timedeltas, or dates if the model has one, which stay as `expiry`.
        spot: The asset's price today, one number.
        regime: The starting regime, or the probability of each, as floats of shape `(regimes,)`. By default
            the model's `probabilities`, and else 0.

    Returns:
        An array with the dimensions `maturity` and `strike`.

    Example:
        >>> model = Model([[-2, 2], [6, -6]], 0.05, [0.2, 0.5], jumps=[[0, -0.1], [0, 0]])
        >>> print(implied_surface(model, [80, 100, 120], [0.25, 1], 100).values.round(2))
        [[0.34 0.28 0.26]
         [0.33 0.31 0.3 ]]
    """
    import xarray as xr

    model = check_model(model)
    if is_traced(model, strikes, maturities, spot, regime) or is_staging():
        raise ValueError(
            "implied_surface makes a labelled array, which jit, grad and vmap cannot trace; "
            "use implied_volatility of price there"
        )
    strike = np.atleast_1d(checks.STRIKE.named("strikes").read(strikes))
    maturity = np.atleast_1d(_MATURITIES.read(in_years("maturities", maturities, model.date)))
    level = np.asarray(checks.STRIKE.named("spot").read(spot))
    if strike.ndim != 1 or maturity.ndim != 1 or level.ndim:
        raise ValueError(
            f"strikes, maturities and spot have the shapes {strike.shape}, {maturity.shape} and "
            f"{level.shape}; give two lists and one spot"
        )
    checks.check_size("prices (maturities × strikes)", maturity.size * strike.size, MAX_PRICES)
    start = starting_regime(model, regime)
    # Out of the money a price is all time value, so the pricer's error counts least.
    earned, paid = jax.tree.map(np.asarray, model).carry(maturity)
    is_call = strike[None] > level * np.exp(earned - paid)[:, None]
    across, down = np.broadcast_arrays(strike[None], maturity[:, None])
    (values,) = smiles(model, PutOrCall.of(is_call, across, down, "european"), level, [start])
    labels: dict[str, Any] = {"maturity": maturity, "strike": strike}
    if model.date and has_dates(maturities):
        labels["expiry"] = "maturity", [str(date_after(model.date, time)) for time in maturity]
    return xr.DataArray(values, labels, ("maturity", "strike"), name="implied_volatility")


def smiles(
    model: Model, option: Option, spot: Any, starts: Iterable[Any], method: Method | None = None
) -> list[np.ndarray]:
    """The volatilities that some puts or calls imply, from each of some regimes or probabilities."""
    prices, maturity = np.asarray(price(model, option, spot, method=method)), np.asarray(option.maturity)
    calendar: dict[str, Any] = {"dividends": model.dividends, "term_structure": model.term_structure}

    def smile(start: Any) -> np.ndarray:
        weights = weights_of(model, start)
        own, (rate, income) = prices @ weights / weights.sum(), mean_carry(model, weights, maturity)
        found = implied_volatility(own, option, spot, rate=rate, dividend_yield=income, **calendar)
        return np.where(own >= _LEAST_PRICE * np.asarray(option.strike), found, np.nan)

    return list(map(smile, starts))
