"""Drop the levels of a knock-out that the spot cannot reach, so that it is as quick as the plain option."""

from typing import Any

import numpy as np

from rsjax.model import Model
from rsjax.options import Barrier
from rsjax.runtime import is_traced

# The most that dropping the levels may add to a price, relative to the strike.
_NEGLIGIBLE = 1e-8
# The powers of the spot whose moments bound the chance of a touch. The best is seldom far from one of them.
_POWERS = 1.3 ** np.arange(30)


def without_idle_levels(model: Any, option: Any, spot: Any) -> Any:
    """The plain option, with as many contracts, if that is as good; else the option itself."""
    if not isinstance(option, Barrier) or option.knock == "in" or is_traced(model, option, spot):
        return option
    terms = {name: np.asarray(term) for name, term in option.terms.items()}
    spot, strike = np.asarray(spot), terms["strike"]
    if not (spot.size and all(term.size for term in terms.values())):
        return option
    for name, side in (("lower", -1), ("upper", 1)):
        if name not in terms:
            continue
        # A cash dividend's fall has no bound in ln S.
        if side < 0 and model.dividends is not None:
            return option
        level = terms[name]
        distance = side * (np.log(level) - np.log(np.maximum(spot, 1e-300)))
        stake = max((np.maximum(level, spot) / strike).max(), 1.0)
        if _log_chance(model, side, distance.min(), terms["maturity"].max()) > np.log(_NEGLIGIBLE / stake):
            return option
    return option.option.with_fields(strike=np.broadcast_to(strike, option.shape))


def _log_chance(model: Model, side: int, distance: float, time: float) -> float:
    """A bound on the log of the discounted chance that ln S moves so far, up or down, within the time.

    If S^w grows at a rate of g at most in any regime, the chance is under exp(g·time − |w|·distance).
    """
    rate, income, sigma = (np.asarray(each) for each in (model.rate, model.dividend_yield, model.volatility))
    if (pieces := model.term_structure) is not None:
        shifts = (np.asarray(each)[:, None] for each in (pieces.rate_shift, pieces.yield_shift))
        rate, income = (own[None] + shift for own, shift in zip((rate, income), shifts, strict=True))
        sigma = sigma[None] * np.asarray(pieces.volatility_scale)[:, None]
    w = side * _POWERS[:, None, None]
    growth = w * (rate - income) + w * (w - 1) * sigma**2 / 2
    if model.jumps is not None:
        jumps = np.asarray(model.jumps)
        gains = np.expm1(np.minimum(w[..., None] * jumps, 500)) - w[..., None] * np.expm1(jumps)
        growth = growth + (np.asarray(model.switching) * gains).sum(axis=-1)
    if model.shocks is not None:
        intensity, mean, deviation = map(np.asarray, model.shocks.stored().values())
        gains = np.expm1(np.minimum(w * mean + (w * deviation) ** 2 / 2, 500))
        growth = growth + intensity * (gains - w * np.expm1(mean + deviation**2 / 2))
    discounting = max(-rate.min(), 0) + max(-income.min(), 0)
    return ((np.maximum(growth.max(axis=(1, 2)), 0) + discounting) * time - _POWERS * distance).min()
