"""Write chain.csv beside this file: synthetic quotes from a known model, with noise and a spread."""

import datetime as dt
from pathlib import Path

import numpy as np

import rsjax

MODEL = rsjax.Model(
    generator=[[-1.5, 1.5], [4, -4]], rate=0.05, volatility=[0.18, 0.40], jumps=[[0, -0.10], [0.03, 0]]
)
TODAY, SPOT = dt.date(2025, 1, 17), 100
CONTRACTS = [
    (kind, strike, days)
    for days in (7, 35, 91, 182, 336)
    for kind in ("call", "put")
    for strike in range(75, 126, 5)
]


def main() -> None:
    kind, strike, days = map(np.array, zip(*CONTRACTS, strict=True))
    prices = np.asarray(rsjax.price_quotes(MODEL, rsjax.Quotes(kind, strike, days / 365, 0, 0, SPOT)))[:, 0]
    half_spread = 0.015 + 0.008 * prices
    mid = prices + half_spread * np.random.default_rng(0).normal(0, 0.5, len(prices))
    bid, ask = np.maximum(mid - half_spread, 0), np.maximum(mid + half_spread, 0.01)
    lines = [
        "SYNTHETIC quotes written by make_chain.py; not market data",
        f"Spot: {SPOT}, Date: {TODAY}",
        "type,strike,expiry,bid,ask",
    ]
    for (kind, strike, days), low, high in zip(CONTRACTS, bid, ask, strict=True):
        lines.append(f"{kind},{strike},{TODAY + dt.timedelta(days)},{low:.2f},{high:.2f}")
    Path(__file__).with_name("chain.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
