"""What a fit aims at: which quotes, with what weights, and the loss that follows."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.market.implied import implied_volatility
from rsjax.market.prices import price_quotes
from rsjax.market.quotes import Quotes, check_quotes
from rsjax.market.selection import Selection, select_quotes
from rsjax.methods.base import Method
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.methods.fourier.chain import FourierChain
from rsjax.model import Model, TermStructure, check_model
from rsjax.options import PutOrCall
from rsjax.pricing.check import starting_regime
from rsjax.runtime import is_traced

# Far from the money a price says nothing of volatility, and must not be divided by next to nothing.
_LEAST_VEGA = 0.01
# In volatility points: about what a good model misses by. No quote counts as tighter than this, so that a
# locked quote, or a plain price, does not take all the weight.
_TIGHTEST = 0.1
# An error counts as its square up to about this many half-spreads, and beyond that only in proportion.
_KNEE = 1.0
# In volatility points: the noise of quotes that have no spread.
_LEAST_NOISE = 0.02
_WEIGHTS = checks.Limit("weights", 0, 1e100, "give finite numbers that are not negative")
_ANY_RANGE = {"min_days": 0, "max_days": math.inf, "min_moneyness": 0, "max_moneyness": math.inf}
_EVERYTHING: dict[str, Any] = _ANY_RANGE | {"min_mid": 0, "keep_in_the_money": True}


class Target(NamedTuple):
    """Quotes to fit, with arrays of shape (quotes,).

    Attributes:
        point: What one volatility point is worth to each price.
        spot: The spot less the present value of the cash dividends before each expiry.
        volatility: The median of the quotes' Black–Scholes volatilities.
        weighting: `"vega"`, `"spread"`, or the caller's weights.
        weight: Multiplies each squared error. Its mean is 1.
        knee: The error, in volatility points, past which a quote counts as stale; it may be infinite.
        noise: The median half-spread, in volatility points.
    """

    quotes: Quotes
    mid: np.ndarray
    point: np.ndarray
    spot: np.ndarray
    volatility: float
    weighting: str | np.ndarray
    weight: np.ndarray
    knee: np.ndarray
    noise: float

    @property
    def by_spread(self) -> bool:
        """Whether the weights come from the spreads."""
        return isinstance(self.weighting, str) and self.weighting == "spread"

    def european(self, rows: Any = None) -> FourierChain:
        """All the quotes, or some rows, as Europeans."""
        terms = self.quotes.is_call, self.quotes.strike, self.quotes.maturity, self.spot
        is_call, strike, maturity, spot = (_at(np.asarray(term), rows) for term in terms)
        return FourierChain(is_call, strike, maturity, spot, self.volatility)

    def errors(self, prices: Any, rows: Any = None) -> Any:
        """Model less market, in volatility points, for all the quotes or for some rows."""
        return (prices - _at(self.mid, rows)) / _at(self.point, rows)

    def rmse(self, prices: np.ndarray) -> float:
        """The root mean square of the errors, with no weights."""
        return float(np.sqrt(np.mean(self.errors(prices) ** 2)))

    def residuals(self, prices: Any, rows: Any = None) -> Any:
        """The errors, weighted and softened so that their mean square is the pseudo-Huber loss."""
        errors = self.errors(prices, rows)
        excess = (1 + (errors / _at(self.knee, rows)) ** 2) ** 0.5
        return errors * np.sqrt(_at(self.weight, rows)) * (2 / (1 + excess)) ** 0.5

    def slopes(self, prices: np.ndarray, rows: Any = None) -> np.ndarray:
        """The derivative of each residual in its price."""
        excess = np.hypot(1, self.errors(prices, rows) / _at(self.knee, rows))
        return np.sqrt(_at(self.weight, rows) * (1 + excess) / 2) / excess / _at(self.point, rows)


def _at(values: np.ndarray, rows: Any) -> np.ndarray:
    return values if rows is None else values[rows]


def calibration_loss(
    quotes: Quotes | Selection,
    *,
    rate: float,
    dividend_yield: float = 0.0,
    dividends: Any = None,
    term_structure: TermStructure | None = None,
    weights: Any = "vega",
    method: Method | None = None,
) -> Callable[[Model], Array]:
    """The function that `calibrate` minimises, for those who write their own loop.

    It lacks only the term that holds fitted volatility scales towards 1.

    Args:
        quotes: Quotes that are not traced. All of them count, so select them first.
        rate, dividend_yield, dividends, term_structure: These set the vegas. Prices use the model's own.
        weights: As for `calibrate`.
        method: The pricer. None is `FixedGrid()`.

    Returns:
        A function from a `Model` to the weighted mean of ((price − mid) / vega)², in squared volatility
        points. Prices start from its `probabilities`, and else from regime 0.
        It works under `jit`, `grad` and `vmap`, and can be pickled.
    """
    quotes = quotes.quotes if isinstance(quotes, Selection) else quotes
    _check_untraced(quotes)
    market = Model([[0.0]], rate, 0.0, dividend_yield, None, dividends, term_structure, quotes.date)
    target = make_target(quotes, market, read_weights(weights, np.ones(len(quotes), bool)))
    return _Loss(target, FixedGrid() if method is None else method)


@dataclass(frozen=True, eq=False, repr=False)
class _Loss:
    """What `calibration_loss` returns. Unlike a closure, it can be pickled."""

    target: Target
    method: Method

    def __call__(self, model: Model) -> Array:
        regime = starting_regime(check_model(model), None)
        prices = price_quotes(model, self.target.quotes, regime=regime, method=self.method)
        return jnp.mean(self.target.residuals(prices) ** 2)

    def __repr__(self) -> str:
        return f"<the loss of a Model on {self.target.quotes!r}>"


def choose_quotes(given: Quotes | Selection, select: bool) -> Selection:
    """The quotes to fit, and a count of the rest. Its mask is over the quotes that were given."""
    earlier = given if isinstance(given, Selection) else Selection(given, {})
    quotes = earlier.quotes
    _check_untraced(quotes)
    if not select or earlier is given:
        doubtful: dict[str, Any] = {"keep_zero_bid": True, "keep_crossed": True, "keep_adjusted": True}
        chosen = select_quotes(quotes, **_EVERYTHING | doubtful)
    else:
        # Prices with no spread are somebody's chosen table, not a market's whole listing.
        chosen = select_quotes(quotes, **(_EVERYTHING if np.array_equal(quotes.bid, quotes.ask) else {}))
    strike, spot, dropped = np.asarray(quotes.strike), float(quotes.spot), earlier.dropped | chosen.dropped
    payoff = np.where(np.asarray(quotes.is_call), spot - strike, strike - spot)
    below = chosen.kept & (np.asarray(quotes.mid) < payoff - 1e-9 * strike) & (quotes.exercise == "american")
    if below.any():
        dropped |= {"below intrinsic value": int(below.sum())}
    kept = chosen.kept & ~below
    chosen = replace(chosen, quotes=quotes[kept], dropped=dropped, chain=earlier.chain or quotes, kept=kept)
    if not kept.any():
        raise ValueError(
            "no quote is left to fit; widen the selection, with select_quotes or the command line's flags\n"
            f"{chosen}"
        )
    return chosen


def read_weights(weights: Any, kept: np.ndarray) -> str | np.ndarray:
    """A caller's weights, as a name or as an array over the quotes that a mask keeps."""
    if isinstance(weights, str):
        if weights not in ("vega", "spread"):
            raise ValueError(f"weights is {weights!r:.80}; give 'vega', 'spread', or a number for each quote")
        return weights
    array = np.asarray(_WEIGHTS.read(weights))
    if array.shape not in (kept.shape, (kept.sum(),)):
        raise ValueError(f"weights has shape {array.shape}; give one for each of the {len(kept)} quotes")
    array = array[kept] if array.shape == kept.shape else array
    if not array.any():
        raise ValueError("weights is 0 for every quote that is fitted; give some a weight above 0")
    return array


def carry_to(market: Model, spot: float, maturity: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For regime 0 and each maturity: the spot less the dividends' present value, the mean rate and yield."""
    added_up = jax.tree.map(np.asarray, market).carry
    dates, amounts = np.zeros((2, 0)) if market.dividends is None else np.asarray(market.dividends).T
    left = spot - (dates <= maturity[:, None]) @ (amounts / np.exp(np.subtract(*added_up(dates))))
    if left.min() <= 0:
        raise ValueError(
            f"dividends add up to {amounts.sum():g}, and the spot is {spot:g}; give cash per share"
        )
    earned, paid = added_up(maturity)
    return left, earned / maturity, paid / maturity


def make_target(quotes: Quotes, market: Model, weighting: str | np.ndarray = "vega") -> Target:
    """Measure each quote by its Black–Scholes vega, at the rate, yield and dividends of regime 0."""
    if is_traced(market):
        raise ValueError("rate, dividend_yield or dividends is traced; the weights need plain numbers")
    if len(quotes) == 0:
        raise ValueError("quotes is empty; give at least one")
    checks.Limit("maturity", 1e-12, 100, "drop expired quotes, as select_quotes does").check(quotes.maturity)
    strike, maturity, mid = np.asarray(quotes.strike), np.asarray(quotes.maturity), np.asarray(quotes.mid)
    spot, r, d = carry_to(market, float(quotes.spot), maturity)
    european = PutOrCall.of(quotes.is_call, strike, maturity, "european")
    volatility = np.asarray(implied_volatility(mid, european, spot, rate=r, dividend_yield=d))
    if np.isnan(volatility).all():
        raise ValueError(
            f"no quote has an implied volatility at the spot {quotes.spot:g}; check the spot, the rate, "
            "and that prices are per unit of the underlying"
        )
    median = float(np.nanmedian(volatility))
    width = np.nan_to_num(volatility, nan=median) * np.sqrt(maturity)
    d1 = (np.log(spot / strike) + (r - d) * maturity) / width + width / 2
    peak = spot * np.exp(-d * maturity) * np.sqrt(maturity / (2 * np.pi))
    point = peak * np.maximum(np.exp(-(d1**2) / 2), _LEAST_VEGA) / 100

    half_spread = np.abs(np.asarray(quotes.ask) - np.asarray(quotes.bid)) / 2 / point
    weight, knee = np.ones(len(quotes)), np.full(len(quotes), np.inf)
    if not isinstance(weighting, str):
        weight = weighting
    elif weighting == "spread":
        tolerance = np.hypot(half_spread, _TIGHTEST)
        weight, knee = tolerance**-2, _KNEE * tolerance
    noise = max(float(np.median(half_spread)), _LEAST_NOISE)
    return Target(quotes, mid, point, spot, median, weighting, weight / weight.mean(), knee, noise)


def _check_untraced(quotes: Quotes) -> None:
    check_quotes(quotes)
    if is_traced(quotes):
        raise ValueError("quotes is traced; set up the fit outside jit and vmap")
