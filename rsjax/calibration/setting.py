"""What a fit does not move: the rate, the forwards, the dividends and the calendar."""

from typing import Any, NamedTuple

import jax
import numpy as np

from rsjax.calibration.forwards import USUAL_RATE, Carry, Pairs
from rsjax.calibration.repricing import Repricer, for_changes, full, quick
from rsjax.calibration.target import carry_to
from rsjax.inputs.checks import INSTANT
from rsjax.inputs.messages import counted, option
from rsjax.market.quotes import Quotes
from rsjax.market.selection import Selection
from rsjax.model import Model, TermStructure
from rsjax.model.term_structure import PIECE_LIMITS

# Each expiry spends one pair on its forward, and the rate needs this many more.
_FEWEST_PAIRS = 3
# Models that fit a real chain equally well differ in their premiums, and so by a point or two in the rate.
# The premiums of one volatility are the market's convention. A fitted model overrules them only if it misses
# the pairs this many times less: the first if they were inside the spreads already, and else the second.
_CONVINCING, _BETTER = 4, 1.5
# Pairs that are uncertain by this share of the spot hide a coarse grid's error, which is a tenth of it.
_LOOSE = 3e-4


class TooFewPairsError(ValueError):
    """The rate is not given, and the quotes cannot tell it."""


class Inferred(NamedTuple):
    """What came from the pairs, the rate's standard error, and the number of pairs at each expiry."""

    rate: bool = False
    forwards: bool = False
    rate_error: float = np.nan
    pairs: np.ndarray = np.zeros(0, int)


class Setting:
    """The market that the caller gave, and the carry that the pairs of puts and calls add to it.

    Attributes:
        infers_rate, infers_forwards: What of `carry` the fitted model takes.
        owners: For each piece of the model's term structure, the index of the expiry that it leads up to.
            After the last expiry that is their number. None for a constant model.
    """

    def __init__(self, given: Model, selection: Selection, infers_rate: bool, fit_yield: bool) -> None:
        self.expiries = np.unique(selection.quotes.maturity)
        self._given = jax.tree.map(np.asarray, given)
        self.pairs = Pairs(selection.chain or selection.quotes, self.expiries)
        self._pieces = _cut(self._given.term_structure or TermStructure([1.0]), self.pairs.expiries)
        self.owners = None if given.term_structure is None else self._leading_to(self.expiries)
        self.infers_rate = infers_rate
        self.infers_forwards = self.owners is not None and not fit_yield and len(self.pairs) > 0
        if infers_rate and len(self.pairs) - np.count_nonzero(self.pairs.counts) < _FEWEST_PAIRS:
            raise TooFewPairsError(
                f"the quotes have {counted(len(self.pairs), 'pair')} of a put and a call at one strike, too "
                f"few to infer the rate; give it as {option('rate')}"
            )
        self._bar = np.inf
        self.carry = Carry(USUAL_RATE * infers_rate, 0 * self.pairs.expiries)
        if self.infers:
            self.carry = self.pairs.carry(self._european, self.carry, infers_rate)

    @property
    def infers(self) -> bool:
        """Whether the pairs have a say."""
        return self.infers_rate or self.infers_forwards

    @property
    def needs_accuracy(self) -> bool:
        """Whether forwards from a coarse grid's prices would be visibly off."""
        return self.infers_forwards and (self._given.dividends is not None or self.pairs.slack < _LOOSE)

    @property
    def inferred(self) -> Inferred:
        """For the report."""
        return Inferred(self.infers_rate, self.infers_forwards, self.carry.rate_error, self.pairs.counts)

    @property
    def template(self) -> Model:
        """The market to fit in, with NumPy arrays."""
        carry = self.carry if self.infers_forwards else self.carry._replace(yields=0 * self.carry.yields)
        market = self._carried(self._given, carry)
        return market.with_fields(term_structure=None) if self.owners is None else market

    def refine(self, model: Model, *, accurate: bool = False) -> None:
        """Find the carry again, with a model's premiums for early exercise. The first has one volatility."""
        rough = Repricer(self.pairs.quotes, model.dividends, for_changes(self._pieces))
        offset, now = 0.0, self._carried(model, self.carry)
        if accurate or model.dividends is not None:
            better = full(model.dividends) if accurate else quick(self._pieces)
            offset = Repricer(self.pairs.quotes, model.dividends, better).prices(now)
            offset -= rough.prices(now)

        def prices(carry: Carry) -> np.ndarray:
            return rough.prices(self._carried(model, carry)) + offset

        self.carry = self.pairs.carry(prices, self.carry, self.infers_rate, self._bar)
        if np.isinf(self._bar):
            self._bar = self.carry.misfit / (_CONVINCING if self.carry.misfit < 1 else _BETTER)

    def _leading_to(self, expiries: np.ndarray) -> np.ndarray:
        return np.searchsorted(expiries, np.asarray(self._pieces.times) - INSTANT)

    def _carried(self, model: Model, carry: Carry) -> Model:
        """The model's regimes and scales, in the given market with a carry added."""
        # After the last expiry the mean yield goes on, since the last piece's may be that of one dividend.
        lengths = np.diff(self.pairs.expiries, prepend=0)
        yields = np.append(carry.yields, carry.yields @ lengths / lengths.sum())
        yields = yields[self._leading_to(self.pairs.expiries)]
        pieces = self._pieces.with_fields(yield_shift=np.clip(self._pieces.yield_shift + yields, -1, 1))
        if model is not self._given and model.term_structure is not None:
            pieces = pieces.with_fields(volatility_scale=model.term_structure.volatility_scale)
        rate, income = self._given.rate + carry.rate, self._given.dividend_yield
        return model.with_fields(rate=rate, dividend_yield=income, term_structure=pieces)

    def _european(self, carry: Carry) -> np.ndarray:
        """Prices of the pairs whose differences are those of Europeans."""
        quotes = self.pairs.quotes
        maturity, strike, is_call = map(np.asarray, (quotes.maturity, quotes.strike, quotes.is_call))
        spot, rate, income = carry_to(self._carried(self._given, carry), float(quotes.spot), maturity)
        return np.where(is_call, spot * np.exp(-income * maturity), strike * np.exp(-rate * maturity))


def given_market(
    regimes: int, jumps: bool, rate: Any, income: Any, dividends: Any, pieces: Any, quotes: Quotes
) -> tuple[Model, bool]:
    """The market as far as the caller gives it, and whether the rate is still to be inferred."""
    if isinstance(rate, TermStructure):
        raise ValueError("rate is a TermStructure; give a curve as term_structure=, and leave rate out")
    if isinstance(pieces, bool | np.bool_) or pieces is None:
        pieces = TermStructure([1.0]) if pieces else None
    elif not isinstance(pieces, TermStructure):
        raise ValueError(f"term_structure is {pieces!r:.80}; give True, False or an rsjax.TermStructure")
    zeros = np.zeros((regimes, regimes))
    fields = (0.0 if rate is None else rate, 0.2, income, zeros if jumps else None, dividends, pieces)
    market = Model(zeros, *fields, date=quotes.date)
    if market.term_structure is None:
        return market.replace(date=None), rate is None
    return market, rate is None and not np.any(market.term_structure.rate_shift)


def _cut(given: TermStructure, expiries: np.ndarray) -> TermStructure:
    """The same term structure, with a piece ending at each expiry, and one more after the last."""
    own = np.asarray(given.times)
    changes = own[:-1][np.abs(own[:-1, None] - expiries).min(axis=1) > INSTANT]
    times = np.union1d(changes, expiries)
    times = np.append(times, max(min(np.ceil(times[-1] + 0.5), 100), times[-1] + INSTANT))
    source = np.searchsorted(own[:-1], times - INSTANT)
    entries: dict[str, Any] = {name: np.asarray(getattr(given, name))[source] for name in PIECE_LIMITS}
    return given.with_fields(times=times, **entries)
