"""What a chain says before any regime is fitted: its rate, its forwards and its implied volatilities."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rsjax.calibration.forwards import MOST_STEPS
from rsjax.calibration.repricing import ROUGH, Repricer
from rsjax.calibration.setting import Inferred, Setting, TooFewPairsError, given_market, make_setting
from rsjax.calibration.target import carry_to, choose_quotes, make_target
from rsjax.market.implied import ImpliedStatus, implied_by_quotes
from rsjax.market.quotes import Quotes
from rsjax.market.rows import one_regime
from rsjax.model import Model

if TYPE_CHECKING:
    import pandas as pd

# The volatility of the premiums has settled once it moves by less than this share of itself.
_STEADY = 0.005


class Survey(NamedTuple):
    """An account of a chain.

    Attributes:
        rate: The rate to the last expiry, as given or inferred; NaN if it is neither, and `lacking` says why.
        table: The chain, with each quote's `forward`, the `implied_volatility` of its mid, and a `status`.
        expiries: A row per expiry, with its numbers of calls, puts and pairs near the money, its forward,
            and the volatility there.
    """

    rate: float
    inferred: Inferred
    lacking: str
    table: "pd.DataFrame"
    expiries: "pd.DataFrame"


def survey(
    quotes: Quotes,
    rate: Any = None,
    dividend_yield: Any = 0.0,
    dividends: Any = None,
    term_structure: Any = True,
) -> Survey:
    """Infer what is not given as a fit does at its start, with the premiums of one volatility."""
    given, infers_rate = given_market(1, rate, dividend_yield, dividends, term_structure, quotes)
    table = quotes.to_frame().assign(forward=np.nan, implied_volatility=np.nan, status="EXPIRED")
    maturity = np.asarray(quotes.maturity)
    live, pairs, inferred, rate, lacking = maturity > 0, {}, Inferred(), np.nan, ""
    try:
        setting = _settled(quotes, given, infers_rate) if live.any() else None
    except TooFewPairsError as error:
        setting, lacking = None, str(error)
        table.loc[live, "status"] = "NO_RATE"
    if setting is not None:
        market, inferred = setting.template, setting.inferred
        pairs = dict(zip(setting.pairs.expiries, inferred.pairs, strict=True))
        spot, rates, yields = carry_to(market, float(quotes.spot), maturity[live])
        volatility, status = _implied(quotes[live], market)
        table.loc[live, "forward"] = spot * np.exp((rates - yields) * maturity[live])
        table.loc[live, "implied_volatility"] = np.asarray(volatility)
        table.loc[live, "status"] = [ImpliedStatus(code).name for code in np.asarray(status)]
        rate = float(rates[maturity[live].argmax()])
    return Survey(rate, inferred, lacking, table, _expiries(table, pairs))


def _settled(quotes: Quotes, given: Model, infers_rate: bool) -> Setting:
    setting = make_setting(given, choose_quotes(quotes, select=False), infers_rate, False)
    if not setting.infers or quotes.exercise != "american":
        return setting
    pairs = setting.pairs.quotes
    pricer, volatility = (
        Repricer(pairs, given.dividends, ROUGH),
        make_target(pairs, setting.template).volatility,
    )
    for _ in range(MOST_STEPS):
        flat = setting.template.with_fields(volatility=np.array([volatility]))
        setting = setting.with_flat_premiums(pricer.prices, flat)
        # The first volatility is a European's, which at a high rate takes in the premium for early exercise.
        implied = np.asarray(_implied(pairs, setting.template)[0])
        if np.isnan(implied).all():
            break
        last, volatility = volatility, float(np.nanmedian(implied))
        if abs(volatility / last - 1) < _STEADY:
            break
    return setting


def _implied(quotes: Quotes, market: Model) -> tuple[Any, Any]:
    """A constant rate and yield for each expiry give its forward, and need no grid."""
    _, rates, yields = carry_to(market, float(quotes.spot), np.asarray(quotes.maturity))
    return implied_by_quotes(quotes, one_regime(rates, yields, market.dividends))


def smile_of(rows: Any) -> Any:
    """One expiry's sound quotes, by strike. Of puts and calls together, those out of the money."""
    rows = rows[(rows["bid"] > 0) & (rows["bid"] <= rows["ask"]) & ~rows["adjusted"]]
    rows = rows.dropna(subset="implied_volatility").sort_values("strike")
    outside = (rows["strike"] >= rows["forward"]) == (rows["kind"] == "call")
    return rows[outside] if rows["kind"].nunique() > 1 else rows


def _expiries(table: "pd.DataFrame", pairs: dict[float, int]) -> "pd.DataFrame":
    import pandas as pd

    def account(maturity: Any, rows: Any) -> dict[str, Any]:
        smile, forward = smile_of(rows), rows["forward"].iloc[0]
        calls = int((rows["kind"] == "call").sum())
        at_the_money = np.nan
        if len(smile):
            at_the_money = np.interp(forward, smile["strike"], smile["implied_volatility"], np.nan, np.nan)
        expiry = {"expiry": rows["expiry"].iloc[0]} if "expiry" in rows else {}
        counts = {"calls": calls, "puts": len(rows) - calls, "pairs": int(pairs.get(maturity, 0))}
        return expiry | {"maturity": maturity} | counts | {"forward": forward, "volatility": at_the_money}

    return pd.DataFrame([account(*group) for group in table.groupby("maturity")])
