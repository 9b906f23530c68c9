"""The last check: whether what was read makes sense as a chain. It catches what no rule foresaw."""

import math
from collections.abc import Sequence

from rsjax.inputs.messages import option
from rsjax.reading.chain.prices import price_steps
from rsjax.reading.contracts import Contract
from rsjax.reading.naming import how_to_name, shown

# As shares of the spot: how far a late spot, and then interest or dividends, may carry a price past a bound.
_LATE_SPOT, _CARRY_PER_YEAR = 0.02, 0.10
# Real chains have a few stale quotes. A misreading spoils at least this share of those that can show it.
_SPOILED = 0.25
# Of the steps from strike to strike, over three in four the wrong way mean exchanged types, and over two
# in five mean no order. Stale last prices reach one in five. Fewer steps than this show no disorder.
_EXCHANGED, _DISORDERED, _ENOUGH_STEPS = 0.75, 0.4, 8
# As shares of the spot, times the root of the maturity: strikes this near the spot are worth more than this,
# unless the volatility is under 5 %.
_NEAR, _LEAST_WORTH = 0.1, 5e-4
# Coins that are quoted in fractions of themselves cost more than this.
_COIN_SPOT = 100


def check_sense(contracts: Sequence[Contract], spot: float, notes: list[str]) -> None:
    """Add a note, with the likely cause, for each way in which the prices cannot be those of options."""
    live = [c for c in contracts if c.ask > 0 and not c.adjusted and (c.maturity or 0) >= 0]
    if not live:
        return
    if 2 * (crossed := sum(c.bid > c.ask for c in live)) > len(live) > 1:
        notes.append(
            f"{crossed:,} of {len(live):,} bids are above their asks; the two columns may be exchanged, so "
            f"name them, as with {how_to_name('bid')}"
        )
    is_exchanged = _check_order(live, notes)
    _check_floor(live, spot, is_exchanged, notes)
    dear = sum(c.bid > (spot if c.is_call else c.strike) * (1 + _allowance(c)) for c in live)
    if dear > _SPOILED * len(live):
        notes.append(
            f"{dear:,} of {len(live):,} prices are above the spot, {spot:g}, for a call or the strike for a "
            f"put; {_source(live)} may be per contract, in cents or in another currency than the strikes"
        )


def check_share(kept: int, found: int, notes: list[str]) -> None:
    """Add a note if under half of what looked like quotes could be read."""
    if 2 * kept < found:
        notes.append(
            f"only {kept:,} of the file's {found:,} quotes could be read; the market may have been closed, "
            f"or the strikes or prices may be in another column, which {how_to_name('price')} names"
        )


def _allowance(contract: Contract) -> float:
    return _LATE_SPOT + _CARRY_PER_YEAR * (contract.maturity or 0)


def _source(live: list[Contract]) -> str:
    record = live[0].record
    return f"the prices in {shown(map(record.label, ('bid', 'ask', 'price')))}"


def _check_order(live: list[Contract], notes: list[str]) -> bool:
    """Calls fall with the strike, and puts rise. Returns whether either go the other way."""
    is_exchanged = False
    for is_call, word, way in ((True, "calls", "rise"), (False, "puts", "fall")):
        steps = price_steps([c for c in live if c.is_call == is_call])
        wrong = sum((step > 0) == is_call for step in steps)
        if wrong > _EXCHANGED * len(steps):
            is_exchanged = True
            notes.append(
                f"the prices of the {word} {way} with the strike; check which are calls and which puts"
            )
        elif len(steps) >= _ENOUGH_STEPS and wrong > _DISORDERED * len(steps):
            notes.append(
                f"the prices of the {word} {way} with the strike in {wrong:,} of {len(steps):,} steps; "
                f"types, expiries or underlyings may be mixed, or {_source(live)} may be something else"
            )
    return is_exchanged


def _check_floor(live: list[Contract], spot: float, is_exchanged: bool, notes: list[str]) -> None:
    """An option is worth about its intrinsic value at least, and near the money it is worth something."""
    floors = [
        (c, (spot - c.strike) * (1 if c.is_call else -1) - _allowance(c) * max(spot, c.strike)) for c in live
    ]
    under = [c.ask < floor for c, floor in floors if floor > 0]
    may_be_coins = spot > _COIN_SPOT and 2 * sum(c.ask < 1 for c in live) > len(live)
    roots = [(c, math.sqrt(c.maturity or 0)) for c in live]
    worthless = [
        c.ask < _LEAST_WORTH * spot * root for c, root in roots if abs(c.strike / spot - 1) < _NEAR * root
    ]
    if sum(under) > _SPOILED * len(under):
        fault = f"{sum(under):,} of {len(under):,} quotes in the money are far under intrinsic value"
        may_be_coins &= all(c.ask < 1 or c.strike > spot for c in live)
    elif may_be_coins and worthless and all(worthless):
        fault = "the quotes near the money are worth almost nothing"
    else:
        return
    if is_exchanged:
        cause = "the calls and the puts may be exchanged"
    elif may_be_coins:
        cause = (
            f"{_source(live)} look like coins, or fractions of the underlying; multiply them by the spot, or "
            f"name the columns in the strikes' currency, as with {how_to_name('bid')}"
        )
    else:
        cause = (
            f"the spot may be wrong, which {option('spot')} corrects, or {_source(live)} may be stale or in "
            "other units than the strikes"
        )
    notes.append(f"{fault} at the spot {spot:g}; {cause}")
