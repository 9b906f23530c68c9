import math

import jax
import pytest

from rsjax.market.quotes import Quotes
from rsjax.market.selection import select_quotes

# A quote for each reason, with the option that keeps it: kind, strike, days, bid, ask, adjusted.
DROPPED = {
    "adjusted": (("put", 91, 30, 1, 2, True), {"keep_adjusted": True}),
    "crossed": (("put", 92, 30, 2, 1, False), {"keep_crossed": True}),
    "zero bid": (("put", 93, 30, 0, 1, False), {"keep_zero_bid": True}),
    "under 14 days to expiry": (("put", 94, 13, 1, 2, False), {"min_days": 0}),
    "over 365 days to expiry": (("put", 95, 366, 1, 2, False), {"max_days": math.inf}),
    "in the money": (("call", 96, 30, 5, 6, False), {"keep_in_the_money": True}),
    "strike below 0.7 of spot": (("put", 69, 30, 1, 2, False), {"min_moneyness": 0.5}),
    "strike above 1.3 of spot": (("call", 131, 30, 1, 2, False), {"max_moneyness": 2}),
    "mid below 0.1": (("put", 97, 30, 0.05, 0.14, False), {"min_mid": 0}),
}


def chain(*rows, spot=100):
    kind, strike, days, bid, ask, adjusted = zip(*rows, strict=True)
    return Quotes(kind, strike, [day / 365 for day in days], bid, ask, spot, adjusted=adjusted)


@pytest.mark.parametrize("reason", DROPPED)
def test_each_rule_is_counted_and_adjustable(reason):
    row, option = DROPPED[reason]
    selection = select_quotes(chain(*(row for row, _ in DROPPED.values())), **option)
    assert selection.quotes.strike.tolist() == [row[1]]
    assert selection.dropped == {other: 1 for other in DROPPED if other != reason}


def test_bounds_are_inclusive_despite_rounding():
    quotes = chain(
        ("put", 5.81, 14, 0.02, 0.18, False),
        ("call", 10.79, 365, 1, 1, False),
        ("call", 8.3, 30, 1, 2, False),
        spot=8.3,
    )
    assert repr(select_quotes(quotes)) == "Kept 3 of 3 quotes."


def test_a_quote_counts_once_and_expired_ones_always_go():
    quotes = chain(("put", 10, 0, 0, 0, True), ("put", 90, 30, 1, 2, False), ("call", 110, 30, 1, 2, False))
    selection = select_quotes(quotes, min_days=0, kind="Put")
    assert selection.quotes == quotes[1]
    assert str(selection) == "Kept 1 of 3 quotes; dropped:\n  1  expired\n  1  other kind"


def test_wide_spreads_go_only_when_asked():
    quotes = chain(("put", 90, 30, 0.9, 1.1, False), ("put", 95, 30, 1, 3, False))
    assert select_quotes(quotes).dropped == {}
    assert select_quotes(quotes, max_spread=0.2).dropped == {"spread above 20% of mid": 1}


def test_unchecked_nan_is_dropped():
    quotes = jax.jit(lambda bid: Quotes("put", 90, 0.5, bid, 2, 100))(math.nan)
    assert select_quotes(quotes).dropped == {"not a number": 1}


@pytest.mark.parametrize(
    "option",
    [
        {"min_days": 400},
        {"max_moneyness": math.nan},
        {"min_mid": "1"},
        {"kind": "both"},
        {"keep_crossed": "no"},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} is"):
        select_quotes(chain(("put", 90, 30, 1, 2, False)), **option)


def test_cannot_run_under_jit():
    with pytest.raises(ValueError, match="outside jit"):
        jax.jit(select_quotes)(chain(("put", 90, 30, 1, 2, False)))
