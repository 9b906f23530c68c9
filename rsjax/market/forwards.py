"""The rate, and a forward for each expiry, from pairs of a put and a call at one strike.

For Europeans, call − put is the discounted forward less the discounted strike, whatever the volatility. For
Americans it also holds two premiums for early exercise, which the caller's model prices.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsjax.market.quotes import Quotes

# Pairs count within this many standard deviations of the money, and this distance in ln K. Further out, one
# of the two is all intrinsic value, and is quoted wide or stale. The nearest few count in any case.
_DEVIATIONS, _FARTHEST, _NEAREST = 1.0, 0.2, 5
# No pair is trusted to less than this share of the spot, nor to less than this share of its spreads.
_FINEST, _LEAST_NOISE = 1e-6, 0.1
# What is believed before any quote is seen: the rate and its deviation, and how far a forward strays, in a
# year, from that of a constant yield. Both are loose, and only decide what the pairs leave open.
USUAL_RATE, _RATE_DEVIATION, _STRAY = 0.03, 0.1, 0.05
# Cauchy's loss has 95 % of the efficiency of least squares with its knee at this many deviations.
_KNEE, _REWEIGHTINGS = 2.4, 20
# A step in the rate and the yield that is far above a coarse grid's noise, and still linear.
_BUMP = 2e-3
# The search ends when a step moves every pair by less than this share of its noise, or after so many steps.
_SETTLED, _MOST_STEPS = 0.05, 8
# Keeps a wild step inside the limits of a model.
_LARGEST = 0.9


class Carry(NamedTuple):
    """What to add to a market's rate, and to its yield from each expiry back to the one before."""

    rate: float
    yields: np.ndarray
    rate_error: float = np.nan


class Pairs:
    """The pairs near the money at some expiries. `quotes` holds their calls, and then their puts."""

    def __init__(self, chain: Quotes, expiries: np.ndarray) -> None:
        self.expiries = expiries
        self.quotes = chain[np.concatenate([_pairs_at(chain, expiry) for expiry in expiries], axis=1).ravel()]
        bid, ask = np.asarray(self.quotes.bid), np.asarray(self.quotes.ask)
        self._gaps = _gaps((bid + ask) / 2)
        self._slack = np.maximum(np.hypot(*np.split(ask - bid, 2)) / 2, _FINEST * float(chain.spot))
        self._maturity = np.asarray(self.quotes.maturity)[: len(self)]

    def __len__(self) -> int:
        return len(self.quotes) // 2

    @property
    def counts(self) -> np.ndarray:
        """The pairs at each expiry."""
        return (self._maturity == self.expiries[:, None]).sum(axis=1)

    def carry(self, prices: Callable[[Carry], np.ndarray], start: Carry, with_rate: bool) -> Carry:
        """The carry at which a model's calls less its puts match the market's, by Gauss–Newton steps.

        Args:
            prices: The model's prices of `quotes` under a carry. Only call − put matters.
            start: The first guess.
            with_rate: Whether the rate may move.
        """
        gaps = _gaps(prices(start))
        in_yield = (_gaps(prices(start._replace(yields=start.yields + _BUMP))) - gaps) / _BUMP
        # This takes a pair to feel only its mean yield. For Americans that is nearly so, which is enough.
        lengths = np.diff(self.expiries, prepend=0)
        slopes = (self.expiries <= self._maturity[:, None]) * np.outer(in_yield / self._maturity, lengths)
        prior = np.sqrt(lengths)[:, None] * (np.eye(len(lengths)) - lengths / lengths.sum()) / _STRAY
        in_rate = np.zeros(len(self))
        if with_rate:
            in_rate = (_gaps(prices(start._replace(rate=start.rate + _BUMP))) - gaps) / _BUMP
        slopes, prior = np.column_stack([in_rate, slopes]), np.pad(prior, ((1, 0), (1, 0)))
        prior[0, 0] = 1 / _RATE_DEVIATION
        believed = np.append(USUAL_RATE if with_rate else start.rate, 0 * lengths)

        carry = start
        for _ in range(_MOST_STEPS):
            at = np.append(carry.rate, carry.yields)
            misses = (self._gaps - gaps) / self._slack
            if not np.isfinite(misses + slopes.sum(axis=1)).all():
                break
            step, errors, noise = _robust(slopes / self._slack[:, None], misses, prior, believed - at)
            at = np.clip(at + step, -_LARGEST, _LARGEST)
            carry = Carry(float(at[0]) if with_rate else start.rate, at[1:], float(errors[0]))
            if np.abs(slopes @ step / self._slack).max() < _SETTLED * noise:
                break
            gaps = _gaps(prices(carry))
        return carry


def _gaps(prices: np.ndarray) -> np.ndarray:
    return np.subtract(*np.split(prices, 2))


def _pairs_at(chain: Quotes, expiry: float) -> np.ndarray:
    """The rows of the calls and of the puts, shape (2, pairs)."""
    strike, bid, ask, is_call = map(np.asarray, (chain.strike, chain.bid, chain.ask, chain.is_call))
    sound = (np.asarray(chain.maturity) == expiry) & (bid > 0) & (bid <= ask) & ~np.asarray(chain.adjusted)
    calls, puts = np.flatnonzero(sound & is_call), np.flatnonzero(sound & ~is_call)
    strikes, own_calls, own_puts = np.intersect1d(strike[calls], strike[puts], return_indices=True)
    rows = np.stack([calls[own_calls], puts[own_puts]])
    # The cheapest straddle is worth about 0.8 standard deviations.
    deviation = ((bid + ask)[rows].sum(axis=0) / 2).min(initial=np.inf) / (0.8 * float(chain.spot))
    distance = np.abs(np.log(strikes / float(chain.spot)))
    near = distance <= min(_DEVIATIONS * deviation, _FARTHEST)
    near[np.argsort(distance)[:_NEAREST]] = True
    return rows[:, near]


def _robust(
    slopes: np.ndarray, misses: np.ndarray, prior: np.ndarray, pull: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The step for which slopes·step ≈ misses, bar a few, and prior·step ≈ prior·pull.

    It also returns the step's standard errors, and the noise in the misses.
    """
    weights, noise, covariance, step = np.ones(len(misses)), 1.0, np.zeros(prior.shape), pull
    for _ in range(_REWEIGHTINGS):
        inverse = np.linalg.pinv(np.vstack([weights[:, None] * slopes / noise, prior]), rcond=1e-13)
        step, covariance = inverse @ np.append(weights * misses / noise, prior @ pull), inverse @ inverse.T
        left = misses - slopes @ step
        noise = max(1.48 * float(np.median(np.abs(left))), _LEAST_NOISE)  # a normal's deviation
        weights = 1 / np.hypot(1, left / (_KNEE * noise))
    return step, np.sqrt(np.diag(covariance)), noise
