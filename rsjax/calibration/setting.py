"""What a fit does not move: the rate, the forwards, the dividends and the calendar."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from rsjax.calibration.forwards import USUAL_RATE, Carry, Pairs, Slopes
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


class TooFewPairsError(ValueError):
    """The rate is not given, and the quotes cannot tell it."""


class Inferred(NamedTuple):
    """What came from the pairs, the rate's standard error, the pairs at each expiry, and any doubt."""

    rate: bool = False
    forwards: bool = False
    rate_error: float = np.nan
    pairs: np.ndarray = np.zeros(0, int)
    doubt: str = ""


@dataclass(frozen=True)
class Setting:
    """The market that the caller gave, and the carry that the pairs of puts and calls add to it.

    Attributes:
        expiries: Those of the quotes to fit.
        infers_rate, infers_forwards: What of `carry` the fitted model takes.
        slopes: Of the pairs in the carry, once a model has priced them.
        bar: The misfit of the pairs under which a fitted model may move the rate.
    """

    given: Model
    expiries: np.ndarray
    pairs: Pairs
    infers_rate: bool
    infers_forwards: bool
    carry: Carry
    slopes: Slopes | None = None
    bar: float = np.inf

    @property
    def infers(self) -> bool:
        """Whether the pairs have a say."""
        return self.infers_rate or self.infers_forwards

    @property
    def inferred(self) -> Inferred:
        """For the report."""
        carry = self.carry
        return Inferred(
            self.infers_rate, self.infers_forwards, carry.rate_error, self.pairs.counts, carry.doubt
        )

    @property
    def owners(self) -> np.ndarray | None:
        """For each piece of the model's term structure, the index of the expiry that it leads up to.

        After the last expiry that is their number. None for a constant model.
        """
        return None if self.given.term_structure is None else self._leading_to(self.expiries)

    @cached_property
    def template(self) -> Model:
        """The market to fit in, with NumPy arrays."""
        carry = self.carry if self.infers_forwards else self.carry._replace(yields=0 * self.carry.yields)
        market = self.carried(self.given, carry)
        return market.with_fields(term_structure=None) if self.owners is None else market

    def with_flat_premiums(
        self, prices: Callable[[Model], np.ndarray], flat: Model, first: np.ndarray | None = None
    ) -> "Setting":
        """With the carry at which a model of one volatility prices the pairs as the market does.

        `first` is their prices at the present carry, if those are known.
        """
        carry, slopes = self.pairs.carry(
            lambda carry: prices(self.carried(flat, carry)), self.carry, self.infers_rate, first
        )
        bar = carry.misfit / (_CONVINCING if carry.misfit < 1 else _BETTER)
        return replace(self, carry=carry, slopes=slopes, bar=bar)

    def stepped(self, prices: np.ndarray) -> tuple["Setting", bool]:
        """After one step from a fitted model's prices of the pairs, and whether the carry has stayed."""
        assert self.slopes is not None
        carry, is_settled = self.pairs.step(self.carry, prices, self.slopes, self.bar)
        carry = self.carry._replace(rate_error=carry.rate_error) if is_settled else carry
        return replace(self, carry=carry), is_settled

    def carried(self, model: Model, carry: Carry) -> Model:
        """The model's regimes and scales, in the given market with a carry added."""
        # After the last expiry the mean yield goes on, since the last piece's may be that of one dividend.
        lengths = np.diff(self.pairs.expiries, prepend=0)
        yields = np.append(carry.yields, carry.yields @ lengths / lengths.sum())
        yields = yields[self._leading_to(self.pairs.expiries)]
        pieces = self._pieces.with_fields(yield_shift=np.clip(self._pieces.yield_shift + yields, -1, 1))
        if model is not self.given and model.term_structure is not None:
            pieces = pieces.with_fields(volatility_scale=model.term_structure.volatility_scale)
        rate, income = self.given.rate + carry.rate, self.given.dividend_yield
        return model.with_fields(rate=rate, dividend_yield=income, term_structure=pieces)

    @cached_property
    def _pieces(self) -> TermStructure:
        return _cut(self.given.term_structure or TermStructure([1.0]), self.pairs.expiries)

    def _leading_to(self, expiries: np.ndarray) -> np.ndarray:
        return np.searchsorted(expiries, np.asarray(self._pieces.times) - INSTANT)


def make_setting(given: Model, selection: Selection, infers_rate: bool, fit_yield: bool) -> Setting:
    """The setting whose carry is what the pairs would give if they were Europeans."""
    expiries = np.unique(selection.quotes.maturity)
    pairs = Pairs(selection.chain or selection.quotes, expiries)
    if infers_rate and len(pairs) - np.count_nonzero(pairs.counts) < _FEWEST_PAIRS:
        raise TooFewPairsError(
            f"the quotes have {counted(len(pairs), 'pair')} of a put and a call at one strike, too "
            f"few to infer the rate; give it as {option('rate')}"
        )
    infers_forwards = given.term_structure is not None and not fit_yield and len(pairs) > 0
    given, start = jax.tree.map(np.asarray, given), Carry(USUAL_RATE * infers_rate, 0 * pairs.expiries)
    setting, quotes = Setting(given, expiries, pairs, infers_rate, infers_forwards, start), pairs.quotes
    maturity, strike, is_call = map(np.asarray, (quotes.maturity, quotes.strike, quotes.is_call))

    # Only call − put counts, so a call may be worth the shares and a put the bond.
    def european(carry: Carry) -> np.ndarray:
        spot, rate, income = carry_to(setting.carried(given, carry), float(quotes.spot), maturity)
        return np.where(is_call, spot * np.exp(-income * maturity), strike * np.exp(-rate * maturity))

    return replace(setting, carry=pairs.carry(european, start, infers_rate)[0]) if setting.infers else setting


def given_market(
    regimes: int, rate: Any, income: Any, dividends: Any, pieces: Any, quotes: Quotes
) -> tuple[Model, bool]:
    """The market as far as the caller gives it, and whether the rate is still to be inferred."""
    if isinstance(rate, TermStructure):
        raise ValueError("rate is a TermStructure; give a curve as term_structure=, and leave rate out")
    if isinstance(pieces, bool | np.bool_) or pieces is None:
        pieces = TermStructure([1.0]) if pieces else None
    elif not isinstance(pieces, TermStructure):
        raise ValueError(f"term_structure is {pieces!r:.80}; give True, False or an rsjax.TermStructure")
    fields = (0.0 if rate is None else rate, 0.2, income, None, dividends, pieces)
    market = Model(np.zeros((regimes, regimes)), *fields, date=quotes.date)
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
