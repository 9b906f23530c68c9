"""What a fit aims at: which quotes, and how each one's miss is measured and weighted."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from rsjax.inputs import checks
from rsjax.inputs.messages import option
from rsjax.market.implied import implied_volatility
from rsjax.market.quotes import Quotes, check_quotes
from rsjax.market.selection import Selection, select_quotes
from rsjax.methods.fourier.chain import FourierChain
from rsjax.model import Model
from rsjax.options import PutOrCall
from rsjax.runtime import is_traced

# Far from the money a price says nothing of volatility, and must not be divided by next to nothing.
_LEAST_VEGA = 0.01
# In volatility points: about what a good model misses by. No quote counts as tighter than this, so that a
# locked quote, or a plain price, does not take all the weight.
_TIGHTEST = 0.1
# In volatility points: the noise of quotes that have no spread.
LEAST_NOISE = 0.02
_WEIGHTS = checks.Limit("weights", 0, 1e100, "give finite numbers that are not negative")
_ANY_RANGE = {"min_days": 0, "max_days": math.inf, "min_moneyness": 0, "max_moneyness": math.inf}
_EVERYTHING: dict[str, Any] = _ANY_RANGE | {"min_mid": 0, "keep_in_the_money": True}
# The keyword of `select_quotes` that keeps what was dropped for a reason.
_WIDENED_BY = {
    "under": "min_days",
    "over": "max_days",
    "strike below": "min_moneyness",
    "strike above": "max_moneyness",
    "mid below": "min_mid",
    "spread above": "max_spread",
    "in the money": "keep_in_the_money",
    "zero bid": "keep_zero_bid",
    "crossed": "keep_crossed",
    "adjusted": "keep_adjusted",
}


class Target(NamedTuple):
    """Quotes to fit, with arrays of shape (quotes,).

    Attributes:
        point: What one volatility point is worth to each price.
        spot: The spot less the present value of the cash dividends before each expiry.
        half_spread: In volatility points.
        volatility: The median of the quotes' Black–Scholes volatilities.
        at_the_money: The median over the expiries of that volatility at the strike nearest the forward.
        weighting: `"vega"`, `"spread"`, or the caller's weights.
        weight: Multiplies each squared error. Its mean is 1.
        knee: The error, in volatility points, past which a quote counts as stale; it may be infinite.
    """

    quotes: Quotes
    mid: np.ndarray
    point: np.ndarray
    spot: np.ndarray
    half_spread: np.ndarray
    volatility: float
    at_the_money: float
    weighting: str | np.ndarray
    weight: np.ndarray
    knee: np.ndarray

    @property
    def noise(self) -> float:
        """The median half-spread, in volatility points."""
        return max(float(np.median(self.half_spread)), LEAST_NOISE)

    @property
    def by_spread(self) -> bool:
        """Whether the weights come from the spreads, and there are spreads to speak of."""
        return isinstance(self.weighting, str) and self.weighting == "spread" and self.noise > LEAST_NOISE

    def some(self, rows: np.ndarray) -> "Target":
        """The target of some of the quotes, each with the weight that it had."""
        arrays = ("quotes", "mid", "point", "spot", "half_spread", "weight", "knee")
        return self._replace(**{name: getattr(self, name)[rows] for name in arrays})

    def european(self, **settings: Any) -> FourierChain:
        """The quotes as Europeans."""
        quotes = self.quotes
        is_call, strike, maturity = map(np.asarray, (quotes.is_call, quotes.strike, quotes.maturity))
        return FourierChain(is_call, strike, maturity, self.spot, self.volatility, **settings)

    def errors(self, prices: Any) -> Any:
        """Model less market, in volatility points."""
        return (prices - self.mid) / self.point

    def rmse(self, prices: np.ndarray) -> float:
        """The root mean square of the errors, with no weights."""
        return float(np.sqrt(np.mean(self.errors(prices) ** 2)))

    def residuals(self, prices: Any) -> Any:
        """The errors, weighted and softened so that their squares add up to the quotes' loss."""
        return softened(self.errors(prices), self.knee) * np.sqrt(self.weight / len(self.mid))

    def slopes(self, prices: np.ndarray) -> np.ndarray:
        """The derivative of each residual in its price."""
        slopes = softened_slope(self.errors(prices), self.knee)
        return slopes * np.sqrt(self.weight / len(self.mid)) / self.point


def softened(miss: Any, knee: Any) -> Any:
    """The number whose square is the pseudo-Huber loss of a miss: its square, but linear past the knee."""
    return miss * (2 / (1 + (1 + (miss / knee) ** 2) ** 0.5)) ** 0.5


def softened_slope(miss: np.ndarray, knee: Any) -> np.ndarray:
    """The derivative of `softened`."""
    excess = np.hypot(1, miss / knee)
    return np.sqrt((1 + excess) / 2) / excess


def choose_quotes(given: Quotes | Selection, select: bool) -> Selection:
    """The quotes to fit, and a count of the rest. Its mask is over the quotes that were given."""
    earlier = given if isinstance(given, Selection) else Selection(given, {})
    quotes = earlier.quotes
    check_untraced(quotes)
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
        keywords = [
            name for reason, name in _WIDENED_BY.items() if any(e.startswith(reason) for e in dropped)
        ]
        how = f", with select_quotes or the command line: {', '.join(map(option, keywords))}" * bool(keywords)
        raise ValueError(f"no quote is left to fit; widen the selection{how}\n{chosen}")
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
    volatility = np.nan_to_num(volatility, nan=median)
    width = volatility * np.sqrt(maturity)
    d1 = (np.log(spot / strike) + (r - d) * maturity) / width + width / 2
    peak = spot * np.exp(-d * maturity) * np.sqrt(maturity / (2 * np.pi))
    point = peak * np.maximum(np.exp(-(d1**2) / 2), _LEAST_VEGA) / 100

    half_spread = np.abs(np.asarray(quotes.ask) - np.asarray(quotes.bid)) / 2 / point
    weight, knee = np.ones(len(quotes)), np.full(len(quotes), np.inf)
    if not isinstance(weighting, str):
        weight = weighting
    elif weighting == "spread":
        tolerance = np.hypot(half_spread, _TIGHTEST)
        weight, knee = tolerance**-2, tolerance
    nearest = [np.argmin(np.where(maturity == time, np.abs(d1), np.inf)) for time in np.unique(maturity)]
    at_the_money = float(np.median(volatility[nearest]))
    weights = weighting, weight / weight.mean(), knee
    return Target(quotes, mid, point, spot, half_spread, median, at_the_money, *weights)


def check_untraced(quotes: Quotes) -> None:
    """Raise unless these are quotes whose values are known."""
    check_quotes(quotes)
    if is_traced(quotes):
        raise ValueError("quotes is traced; set up the fit outside jit and vmap")
