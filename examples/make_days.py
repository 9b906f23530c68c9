"""Write days.csv beside this file: ten days of synthetic quotes, over which a calm market turns stressed."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

import rsjax

MODEL = rsjax.Model(
    generator=[[-1.2, 1.2], [4, -4]],
    rate=0.04,
    volatility=[0.15, 0.35],
    jumps=[[0, -0.08], [0.03, 0]],
    shocks=rsjax.Shocks([0.2, 1.0], -0.12, 0.12),
)
DAYS = pd.bdate_range("2025-03-03", periods=10).date
REGIMES = [0, 0, 0, 0, 1, 1, 1, 1, 0, 0]
EXPIRIES = ["2025-04-17", "2025-06-20", "2025-09-19", "2026-01-16"]


def chain(day: date, spot: float, regime: int, random: np.random.Generator) -> pd.DataFrame:
    rows = [(k, s, e) for e in EXPIRIES for s in range(70, 126, 5) for k in ("put", "call")]
    table = pd.DataFrame(rows, columns=["type", "strike", "expiry"]).assign(date=day, spot=spot)
    quotes = rsjax.Quotes(table["type"], table["strike"], table["expiry"], 0, 0, spot, date=day)
    prices = np.asarray(rsjax.price_quotes(MODEL, quotes, regime=regime))
    half_spread = 0.005 + 0.003 * prices
    mid = prices + half_spread * random.uniform(-1, 1, len(prices))
    bid, ask = np.maximum(np.floor(100 * (mid - half_spread)), 0), np.ceil(100 * (mid + half_spread))
    return table.assign(bid=bid / 100, ask=ask / 100)


def main() -> None:
    random = np.random.default_rng(0)
    moves = random.normal(np.asarray(MODEL.jumps)[[0, *REGIMES[:-1]], REGIMES], 0.01)
    spots = (100 * np.exp(moves.cumsum())).round(2)
    table = pd.concat(chain(*each, random) for each in zip(DAYS, spots, REGIMES, strict=True))
    rows = table.to_csv(index=False, float_format="%.2f", lineterminator="\n")
    title = "SYNTHETIC quotes written by make_days.py; not market data\n"
    Path(__file__).with_name("days.csv").write_text(title + rows, encoding="utf-8")


if __name__ == "__main__":
    main()
