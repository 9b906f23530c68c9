"""The rate, and a forward for each expiry, from pairs of a put and a call at one strike.

For Europeans, call − put is the discounted forward less the discounted strike, whatever the volatility. For
Americans it also holds two premiums for early exercise, which the caller's model prices.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsjax.market.quotes import Quotes
from rsjax.market.selection import evenly_spaced

# Pairs count within this many standard deviations of the money, and this distance in ln K. Further out, one
# of the two is all intrinsic value, and is quoted wide or stale. The nearest few count in any case.
_DEVIATIONS, _FARTHEST, _NEAREST = 1.0, 0.2, 5
# No pair is trusted to less than this share of the spot, nor to less than this share of its spreads.
_FINEST, _LEAST_NOISE = 1e-6, 0.1
# What is believed before any quote is seen: the rate and its deviation, and how far a forward strays, in a
# year, from that of a constant yield. Both are loose, and only decide what the pairs leave open.
USUAL_RATE, _RATE_DEVIATION, _STRAY = 0.03, 0.1, 0.05
# Early exercise may be mispriced by this share of the spot, about a quarter's dividend, but by no more than
# this many typical spreads.
_DOUBT, _MOST_DOUBT = 0.003, 10
# Up to this many expiries past those of a fit also count, within this many years. They tell the rate best.
_LATER, _LATEST = 4, 3.0
# Cauchy's loss has 95 % of the efficiency of least squares with its knee at this many deviations.
_KNEE = 2.4
# A step in the rate and the yield that is far above a coarse grid's noise, and still linear.
_BUMP = 2e-3
# A step is the last if it moves every pair by less than this share of its noise.
_SETTLED = 0.2
# Ends any iteration that should have settled in a few steps.
MOST_STEPS = 8
# Keeps a wild step inside the limits of a model.
_LARGEST = 0.9


class Carry(NamedTuple):
    """What to add to a market's rate, and to its yield from each expiry back to the one before.

    `misfit` is the typical miss of a pair, in half-spreads, under the model that set the rate.
    """

    rate: float
    yields: np.ndarray
    rate_error: float = np.nan
    misfit: float = np.inf

    @property
    def doubt(self) -> str:
        """A sentence if it has stopped at its limit, and else nothing."""
        if np.abs(np.append(self.yields, self.rate)).max() < _LARGEST:
            return ""
        return (
            f"The pairs imply a rate, a yield or a fee for borrowing past the limit of {_LARGEST:.0%} a "
            "year, so the forwards miss the market's, and the volatilities are wrong with them."
        )


class Slopes(NamedTuple):
    """The derivatives of call − put, in half-spreads. There are none in a rate that is given."""

    in_rate: np.ndarray | None
    in_yields: np.ndarray


class Pairs:
    """The pairs near the money at some expiries and a few later ones. `quotes` has calls, then puts."""

    def __init__(self, chain: Quotes, expiries: np.ndarray) -> None:
        listed = np.unique(chain.maturity)
        later = [t for t in listed[(listed > expiries[-1]) & (listed <= _LATEST)] if _pairs_at(chain, t).size]
        self.expiries = expiries = np.append(expiries, evenly_spaced(np.array(later), _LATER))
        self.quotes = chain[np.concatenate([_pairs_at(chain, expiry) for expiry in expiries], axis=1).ravel()]
        bid, ask, self._spot = np.asarray(self.quotes.bid), np.asarray(self.quotes.ask), float(chain.spot)
        self._gaps = _gaps((bid + ask) / 2)
        self._slack = np.maximum(np.hypot(*np.split(ask - bid, 2)) / 2, _FINEST * self._spot)
        self._maturity = np.asarray(self.quotes.maturity)[: len(self)]
        self._lengths = np.diff(expiries, prepend=0)

    def __len__(self) -> int:
        return len(self.quotes) // 2

    @property
    def counts(self) -> np.ndarray:
        """The pairs at each expiry."""
        return (self._maturity == self.expiries[:, None]).sum(axis=1)

    def carry(
        self,
        prices: Callable[[Carry], np.ndarray],
        start: Carry,
        with_rate: bool,
        first: np.ndarray | None = None,
    ) -> tuple[Carry, Slopes]:
        """The carry at which a model's calls less its puts match the market's, by Gauss–Newton steps.

        It also returns the slopes that it took, which are near enough for other models' steps.

        Args:
            prices: The model's prices of `quotes` under a carry. Only call − put matters.
            start: The first guess.
            with_rate: Whether the rate may move.
            first: The prices at the start, if they are known.
        """
        carry, priced = start, prices(start) if first is None else first

        def slope(moved: Carry) -> np.ndarray:
            return _gaps(prices(moved) - priced) / _BUMP / self._slack

        # This takes a pair to feel only its mean yield. For Americans that is nearly so, which is enough.
        in_mean = slope(start._replace(yields=start.yields + _BUMP)) / self._maturity
        in_yields = (self.expiries <= self._maturity[:, None]) * np.outer(in_mean, self._lengths)
        slopes = Slopes(slope(start._replace(rate=start.rate + _BUMP)) if with_rate else None, in_yields)
        for _ in range(MOST_STEPS):
            carry, is_settled = self.step(carry, priced, slopes)
            if is_settled:
                break
            priced = prices(carry)
        return carry, slopes

    def step(
        self, last: Carry, prices: np.ndarray, slopes: Slopes, bar: float = np.inf
    ) -> tuple[Carry, bool]:
        """One step from a carry at which `quotes` have some prices, and whether it is too small to matter.

        The rate moves only if the misfit is then under `bar`. If not, the move counts towards its error.
        """
        misses = (self._gaps - _gaps(prices)) / self._slack
        if not all(np.isfinite(each).all() for each in (misses, *slopes) if each is not None):
            return last, True
        carry, moved = last, 0.0
        if slopes.in_rate is not None:
            carry = self._move_rate(last, misses, slopes.in_rate, slopes.in_yields)
            if not carry.misfit < bar:
                carry = last._replace(rate_error=float(np.hypot(carry.rate_error, carry.rate - last.rate)))
            moved = slopes.in_rate * (carry.rate - last.rate)
        step, _, noise = _robust(slopes.in_yields, misses - moved, self._evenness, -carry.yields)
        size = np.abs(moved + slopes.in_yields @ step).max() / max(noise, _LEAST_NOISE)
        return carry._replace(yields=np.clip(carry.yields + step, -_LARGEST, _LARGEST)), bool(size < _SETTLED)

    @property
    def _evenness(self) -> np.ndarray:
        """Takes the yields to their distances from the mean one, in standard deviations."""
        from_mean = np.eye(len(self._lengths)) - self._lengths / self._lengths.sum()
        return np.sqrt(self._lengths)[:, None] * from_mean / _STRAY

    def _move_rate(
        self, carry: Carry, misses: np.ndarray, in_rate: np.ndarray, in_yields: np.ndarray
    ) -> Carry:
        """A step in the rate, which shows in how the misses of one expiry tilt with the strike.

        They also tilt where a yield stands for a cash dividend, or the spot is stale, since early exercise is
        then mispriced. So each expiry may tilt a little on its own, which leaves the long ones to decide.
        """
        from scipy.linalg import block_diag

        doubt = min(_DOUBT * self._spot, _MOST_DOUBT * np.median(self._slack))
        doubt *= self.quotes.exercise == "american"
        own = self.expiries == self._maturity[:, None]
        ranges = [np.ptp((in_rate * self._slack)[rows]) if rows.sum() > 1 else np.inf for rows in own.T]
        tilts = own * np.outer(in_rate, doubt / np.maximum(ranges, _FINEST * self._spot))
        prior = np.asarray(block_diag(1 / _RATE_DEVIATION, self._evenness, np.eye(tilts.shape[1])))
        pull = np.concatenate([[USUAL_RATE - carry.rate], -carry.yields, np.zeros(tilts.shape[1])])
        step, errors, misfit = _robust(np.column_stack([in_rate, in_yields, tilts]), misses, prior, pull)
        rate = float(np.clip(carry.rate + step[0], -_LARGEST, _LARGEST))
        return Carry(rate, carry.yields, float(errors[0]), misfit)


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
    for _ in range(MOST_STEPS):
        rows = np.vstack([weights[:, None] * slopes, prior])
        inverse = np.linalg.pinv(rows.T @ rows, rcond=1e-15, hermitian=True)
        step, covariance = inverse @ (rows.T @ np.append(weights * misses, prior @ pull)), inverse
        left = misses - slopes @ step
        noise = 1.48 * float(np.median(np.abs(left)))  # a normal's deviation
        weights = 1 / np.hypot(max(noise, _LEAST_NOISE), left / _KNEE)
    return step, np.sqrt(np.diag(covariance)), noise
