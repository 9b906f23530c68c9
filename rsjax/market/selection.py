"""Choose the quotes worth fitting, and account for the rest."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rsjax.inputs import checks
from rsjax.inputs.years import DAYS_PER_YEAR
from rsjax.market.quotes import Quotes, check_quotes
from rsjax.runtime import is_traced

# Bounds are inclusive, and rounding must not push 0.7 × spot or (0.09 + 0.11) / 2 across one.
_SLACK = 1e-12


@dataclass(frozen=True, repr=False)
class Selection:
    """The result of `select_quotes`.

    Attributes:
        quotes: The quotes that were kept, in their order.
        dropped: How many were dropped for each reason that occurred. A quote counts once, under the
            first reason that applies.
    """

    quotes: Quotes
    dropped: dict[str, int]
    # The chain that it came from, whose pairs of puts and calls a fit needs, and the mask over that.
    chain: Quotes | None = field(default=None, compare=False)
    kept: Any = field(default=None, compare=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A release pickled those two with an underscore.
        vars(self).update({name.removeprefix("_"): value for name, value in state.items()})

    def __repr__(self) -> str:
        total = len(self.quotes) + sum(self.dropped.values())
        head = f"Kept {len(self.quotes):,} of {total:,} quotes" + ("; dropped:" if self.dropped else ".")
        width = len(f"{total:,}") + 2
        return "\n".join([head, *(f"{count:{width},}  {reason}" for reason, count in self.dropped.items())])


def select_quotes(
    quotes: Quotes,
    *,
    kind: str | None = None,
    min_days: float = 14,
    max_days: float = 365,
    min_moneyness: float = 0.7,
    max_moneyness: float = 1.3,
    min_mid: float = 0.10,
    max_spread: float | None = None,
    keep_in_the_money: bool = False,
    keep_zero_bid: bool = False,
    keep_crossed: bool = False,
    keep_adjusted: bool = False,
) -> Selection:
    """Keep the quotes that say most about volatility, and count the others by reason.

    Every bound is inclusive; 0 or `math.inf` lifts it. Expired quotes (maturity 0 or less) always go.

    Args:
        quotes: The chain. The number kept depends on its values, so this cannot run under `jit`.
        kind: `"put"` or `"call"` to keep only those.
        min_days: The shortest time to expiry, in calendar days.
        max_days: The longest.
        min_moneyness: The lowest strike, as a multiple of the spot.
        max_moneyness: The highest.
        min_mid: The lowest mid price, in the spot's currency.
        max_spread: The widest ask − bid, as a share of the mid. By default there is no limit.
        keep_in_the_money: Keep calls struck below the spot and puts struck above it.
        keep_zero_bid: Keep quotes whose bid is 0.
        keep_crossed: Keep quotes whose bid is above their ask.
        keep_adjusted: Keep contracts that a split or merger has changed.

    Returns:
        A `Selection` with `quotes`, which may be empty, and `dropped`. It prints as a short account.

    Example:
        >>> select_quotes(Quotes("put", [90, 95, 105], 0.5, bid=[0, 3, 8], ask=[1, 4, 9], spot=100))
        Kept 1 of 3 quotes; dropped:
          1  zero bid
          1  in the money
    """
    check_quotes(quotes)
    if is_traced(quotes):
        raise ValueError("quotes is traced, so the number kept is unknown; call select_quotes outside jit")
    if kind is not None and (not isinstance(kind, str) or kind.lower() not in ("put", "call")):
        raise ValueError(f"kind is {kind!r:.80}; give 'put', 'call', or None for both")
    _check_range("days", min_days, max_days)
    _check_range("moneyness", min_moneyness, max_moneyness)
    checks.check_number("min_mid", min_mid, 0, math.inf)
    max_spread = math.inf if max_spread is None else max_spread
    checks.check_number("max_spread", max_spread, 0, math.inf)
    checks.check_flags(
        keep_in_the_money=keep_in_the_money,
        keep_zero_bid=keep_zero_bid,
        keep_crossed=keep_crossed,
        keep_adjusted=keep_adjusted,
    )

    bid, ask, is_call = np.asarray(quotes.bid), np.asarray(quotes.ask), np.asarray(quotes.is_call)
    days = np.asarray(quotes.maturity) * DAYS_PER_YEAR
    moneyness = np.asarray(quotes.strike) / float(quotes.spot)
    low, high = 1 - _SLACK, 1 + _SLACK
    reasons = {
        # Quotes that were built under jit have had no check of their values.
        "not a number": ~np.isfinite(bid + ask + days + moneyness),
        "expired": days <= 0,
        "adjusted": np.asarray(quotes.adjusted) & (not keep_adjusted),
        "crossed": (bid > ask) & (not keep_crossed),
        "zero bid": (bid == 0) & (not keep_zero_bid),
        "other kind": (quotes.kind != kind.lower()) if kind else False,
        f"under {min_days:g} days to expiry": days < min_days * low,
        f"over {max_days:g} days to expiry": days > max_days * high,
        "in the money": np.where(is_call, moneyness < 1, moneyness > 1) & (not keep_in_the_money),
        f"strike below {min_moneyness:g} of spot": moneyness < min_moneyness * low,
        f"strike above {max_moneyness:g} of spot": moneyness > max_moneyness * high,
        f"mid below {min_mid:g}": (bid + ask) / 2 < min_mid * low,
        f"spread above {100 * max_spread:g}% of mid": (ask - bid) / np.maximum(bid + ask, 1e-300)
        > max_spread * high / 2,
    }
    kept, dropped = np.ones(len(quotes), dtype=bool), {}
    for reason, applies in reasons.items():
        if count := int(np.count_nonzero(kept & applies)):
            dropped[reason] = count
            kept &= np.logical_not(applies)
    return Selection(quotes[kept], dropped, quotes, kept)


def evenly_spaced(values: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` of the values, evenly from the first to the last."""
    return values[np.linspace(0, len(values) - 1, min(count, len(values))).round().astype(int)]


def _check_range(name: str, low: Any, high: Any) -> None:
    checks.check_number(f"min_{name}", low, 0, math.inf)
    checks.check_number(f"max_{name}", high, 0, math.inf)
    if low > high:
        raise ValueError(f"min_{name} is {low:g}; give no more than max_{name}, which is {high:g}")
