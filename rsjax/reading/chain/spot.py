"""Find the spot, and check it against the quotes."""

import re
from collections import defaultdict
from statistics import median
from typing import NamedTuple

from rsjax.inputs.messages import AmbiguousError, counted, option
from rsjax.inputs.numbers import Numbers, readings
from rsjax.inputs.years import DAYS_PER_YEAR
from rsjax.reading.chain import unused
from rsjax.reading.contracts import Contract, stated_spot, stated_spots
from rsjax.reading.vocabulary import names_price, read_unit

_PAIRS = 5
# What may part the forward from the spot without a contradiction: rate less yield, and a moving market.
_CARRY_PER_YEAR = 0.10
_DRIFT = 0.0005
# Stated spots that differ between expiries by this factor are more than the market moves in a download.
_OWN_FUTURES = 1.005


class Parity(NamedTuple):
    """Strike + call − put near the money at one expiry, and how far the spreads let it move."""

    level: float
    slack: float
    maturity: float

    def __str__(self) -> str:
        return f"put–call parity at {counted(round(self.maturity * DAYS_PER_YEAR), 'day')} to expiry"


def find_spot(contracts: list[Contract], given: float | None, numbers: Numbers, notes: list[str]) -> float:
    """The spot that is given, stated or implied. Prices in coins are converted by it."""
    spot = given or stated_spot(contracts, numbers, notes)
    columns = {} if spot else unused.spot_columns(contracts)
    spot = spot or _from_steady_price(columns, numbers, notes)
    unstated, header = unused.unstated("spot", "spot", list(columns)), contracts[0].record.header
    if _in_coins(contracts):
        if spot is None:
            raise header.lacks(
                "spot", f"the prices are in coins, and {unstated}; give it as {option('spot')}"
            )
        for contract in contracts:
            contract.bid, contract.ask = contract.bid * spot, contract.ask * spot
        notes.append(f"the prices are in coins, and were multiplied by the spot, {spot:g}")
    if spot is None and (spot := _from_moneyness(contracts)):
        notes.append(f"{unstated}; taken as {spot:g} from the moneyness; {option('spot')} overrides this")
    parity = _parity(contracts)
    if spot is None:
        if parity is None:
            raise header.lacks("spot", f"{unstated}; the quotes imply none, so give it as {option('spot')}")
        notes.append(
            f"{unstated}; taken as {parity.level:g} from {parity}, which leaves out interest and "
            f"dividends until then; {option('spot')} overrides this"
        )
        return parity.level
    strikes = [contract.strike for contract in contracts]
    if parity and abs(parity.level - spot) > parity.slack + spot * (
        _DRIFT + _CARRY_PER_YEAR * parity.maturity
    ):
        notes.append(
            f"the spot is {spot:g}, but {parity} implies {parity.level:g}; unless a dividend explains "
            f"the gap, give the spot at the time of the quotes as {option('spot')}"
        )
    elif not min(strikes) / 5 < spot < max(strikes) * 5:
        notes.append(
            f"the spot, {spot:g}, is far from the strikes ({min(strikes):g} to {max(strikes):g}); "
            f"check their units, or give {option('spot')}"
        )
    return spot


def check_one_underlying(contracts: list[Contract], numbers: Numbers, given: bool, notes: list[str]) -> None:
    """Americans on a future for each expiry are exercised into different things, which no one spot prices.

    A spot that is `given` overrules the file's, and earns only a note.
    """
    try:
        levels = [median(spots) for spots in stated_spots(contracts, numbers).values()]
    except AmbiguousError:  # Only a spot that is given gets this far.
        return
    if not levels or max(levels) <= _OWN_FUTURES * min(levels):
        return
    problem = (
        f"the underlying's price runs from {min(levels):g} to {max(levels):g} over the expiries, as if each "
        "had its own future, and American options on several futures have no one spot"
    )
    if not given:
        raise ValueError(
            f"{problem}; read one expiry with {option('expiry')}, or give {option('exercise')} if they are "
            f"European, or {option('spot')} if a share moved during the download"
        )
    notes.append(f"{problem}; if so, the rate and the forwards that they imply are wrong")


def _from_steady_price(
    columns: dict[str, list[tuple[Contract, str]]], numbers: Numbers, notes: list[str]
) -> float | None:
    """The spot in a column such as "Current Price". No option's price is the same at every strike."""
    steady = [
        (name, *cells[0])
        for name, cells in columns.items()
        if names_price(name)
        and len({text for _, text in cells}) == 1
        and len({c.strike for c, _ in cells}) > 1
    ]
    if len(steady) != 1:
        return None
    name, contract, text = steady[0]
    spot = numbers.read(text, f"line {contract.record.line}: spot")
    notes.append(
        f"the spot is taken as {spot:g} from the column {name!r:.40}, which is the same in every row; "
        f"{option('spot')} overrides this"
    )
    return spot


def _in_coins(contracts: list[Contract]) -> bool:
    """Whether the header says so, or options on a coin have prices that look like fractions of it."""
    record = contracts[0].record
    if unit := read_unit(record.label("bid") or record.label("price")):
        return unit == "coin"
    coin = all(contract.market == "coin" and "_" not in contract.root for contract in contracts)
    return coin and median(c.mid for c in contracts) < 1 and min(c.strike for c in contracts) >= 20


def _from_moneyness(contracts: list[Contract]) -> float | None:
    """The spot, if the rows agree on one when moneyness is the share of it that is in the money."""
    spots = []
    for contract in contracts:
        text = contract.record.cells.get("moneyness", "")
        if found := readings(re.sub(r" ?%$", "", text) if "%" in text else text):
            share = min(found.values(), key=abs) / (100 if "%" in text else 1)
            if abs(share) < 0.5:
                spots.append(contract.strike / (1 - share if contract.is_call else 1 + share))
    strikes = {contract.strike for contract in contracts}
    if min(len(strikes), len(spots)) < 3 or max(spots) > 1.001 * min(spots):
        return None
    return float(f"{median(spots):.4g}" if median(spots) < 10 else f"{median(spots):.2f}")


def _parity(contracts: list[Contract]) -> Parity | None:
    """From the first expiry still to come that has a call and a put at one strike."""
    live = [c for c in contracts if 0 < c.bid <= c.ask and not c.adjusted]
    puts = {(c.maturity, c.strike, c.root): c for c in live if not c.is_call}
    pairs = defaultdict(list)
    for call in live:
        put = puts.get((call.maturity, call.strike, call.root))
        if call.is_call and put and call.maturity and call.maturity > 0:
            slack = (call.ask - call.bid + put.ask - put.bid) / 2
            pairs[call.maturity].append((abs(call.mid - put.mid), call.strike + call.mid - put.mid, slack))
    if not pairs:
        return None
    maturity = min(pairs)
    # Near the money, where early exercise matters least and the spreads are narrowest.
    _, levels, slacks = zip(*sorted(pairs[maturity])[:_PAIRS], strict=True)
    return Parity(float(f"{median(levels):.6g}"), median(slacks), maturity) if median(levels) > 0 else None
