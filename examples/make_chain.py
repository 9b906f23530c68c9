"""Write chain.csv beside this file: synthetic quotes from a known model, laid out like a listed chain."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd

import rsjax

TODAY, SPOT, EARNINGS = dt.date(2025, 1, 17), 101.37, dt.date(2025, 2, 5)
EXPIRIES = ["01-24", "01-31", "02-21", "03-21", "04-17", "06-20", "09-19", "12-19"]
# Forward rates fall from 4.5 % to 3.7 %, and the day of the earnings is four times as volatile as any other.
MODEL = rsjax.Model(
    generator=[[-1.5, 1.5], [4, -4]],
    rate=0,
    volatility=[0.18, 0.40],
    jumps=[[0, -0.10], [0.03, 0]],
    date=TODAY,
    dividends=[("2025-05-09", 0.9)],
    term_structure=rsjax.TermStructure(
        [EARNINGS - dt.timedelta(1), EARNINGS, "2025-04-17", "2025-09-19", "2025-12-19"],
        rate_shift=[0.045, 0.045, 0.044, 0.041, 0.037],
        volatility_scale=[1, 4, 1, 1, 1],
    ),
)


def contracts() -> pd.DataFrame:
    """Near expiries list close strikes, and far ones a wider range."""
    rows = []
    for day in EXPIRIES:
        expiry = dt.date.fromisoformat(f"2025-{day}")
        days = (expiry - TODAY).days
        first, last, step = (90, 112, 1) if days < 20 else (77.5, 125, 2.5) if days < 100 else (65, 140, 5)
        strikes = np.arange(first, last + step / 2, step)
        rows += [(kind, strike, expiry) for kind in ("call", "put") for strike in strikes]
    return pd.DataFrame(rows, columns=["type", "strike", "expiry"])


def main() -> None:
    chain, random = contracts(), np.random.default_rng(0)
    quotes = rsjax.Quotes(chain["type"], chain["strike"], chain["expiry"], 0, 0, SPOT, date=TODAY)
    prices = np.asarray(rsjax.price_quotes(MODEL, quotes, regime=0))
    # Spreads widen with the price, differ from quote to quote, and end on whole ticks.
    half_spread = (0.01 + 0.008 * prices) * random.lognormal(0, 0.5, len(prices))
    mid = prices + half_spread * random.uniform(-0.8, 0.8, len(prices))
    tick = np.where(prices < 3, 0.01, 0.05)
    chain["bid"] = np.maximum(np.floor((mid - half_spread) / tick), 0) * tick
    chain["ask"] = np.ceil((mid + half_spread) / tick) * tick
    title = f"SYNTHETIC quotes written by make_chain.py; not market data\nSpot: {SPOT}, Date: {TODAY}\n"
    rows = chain.to_csv(index=False, float_format="%.2f", lineterminator="\n")
    Path(__file__).with_name("chain.csv").write_text(title + rows, encoding="utf-8")


if __name__ == "__main__":
    main()
