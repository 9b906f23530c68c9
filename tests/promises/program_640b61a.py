"""A user's program, written against the release 640b61a. It must keep working, so never adapt it.

It uses only the names in that release's docs/api.md, and mostly those that the release before lacked.
"""

import contextlib
import datetime as dt
import io
import json
from pathlib import Path

import jax
import pandas as pd

import rsjax
from rsjax.cli import main

FOLDER = Path(__file__).with_name("640b61a")
MODEL = rsjax.Model([[-2, 2], [6, -6]], rate=0.05, volatility=[0.2, 0.5])
FLAT = rsjax.Model.black_scholes(0.05, 0.3, 0.02)
EARNINGS = rsjax.TermStructure(
    ["2025-02-03", "2025-02-04", "2025-06-20"], [0.01, 0, -0.01], 0.015, volatility_scale=[1, 4, 0.9]
)
DATED = MODEL.replace(jumps=[[0, -0.1], [0.05, 0]], term_structure=EARNINGS, date="2025-01-17")
FULL = DATED.replace(dividends=[("2025-02-14", 1.0), ("2025-05-16", 1.1)])
PUT = rsjax.Put(strike=100, maturity=dt.timedelta(days=154))
QUOTES = rsjax.Quotes(
    ["put", "call", "put", "call"],
    strike=[95, 105, 90, 100],
    maturity=["2025-02-07", "2025-02-07", "2025-06-20", "2025-06-20"],
    bid=[1.2, 1.1, 3.3, 8.4],
    ask=[1.3, 1.2, 3.5, 8.6],
    spot=100,
    date="2025-01-21",
)


def values():
    """What a user might pickle."""
    return {
        "models": [MODEL, DATED, FULL, FULL.at("2025-02-14")],
        "calendars": [EARNINGS, rsjax.TermStructure.from_zero_rates(["2026-01-16"], [0.04])],
        "contracts": [
            rsjax.Barrier(rsjax.Call(100, 1), upper=130),
            rsjax.Barrier(rsjax.Put([95, 100], 1, "european"), lower=80, upper=120, knock="in"),
            PUT,
        ],
        "quotes": [QUOTES],
    }


def prices():
    assert rsjax.solve(FLAT, PUT, accuracy=1e-7).method == "AndersenLake"
    return [
        rsjax.price(MODEL, PUT, [90, 100], accuracy=1e-6, regime=[0.7, 0.3]),
        rsjax.price(FLAT, rsjax.Call([90, 110], 1), 100, method=rsjax.AndersenLake()),
        rsjax.price(DATED, PUT.replace(exercise="european"), 100, method=rsjax.Fourier()),
        rsjax.price(FULL.at("2025-02-04"), PUT, 100),
        rsjax.price(MODEL, rsjax.Barrier(PUT, lower=80), 100),
    ]


def markets():
    parameters, build = rsjax.unconstrain(DATED, ["volatility[1]", "generator"])
    moved = build({name: number + 0.1 for name, number in parameters.items()})
    spots, regimes = rsjax.simulate(FULL, 100, ["2025-03-21"], 1000, jax.random.key(0), regime=1)
    assert spots.shape == regimes.shape == (1000, 1) and FULL.date == dt.date(2025, 1, 17)
    curve = rsjax.TermStructure.from_zero_rates([0.5, 2], [0.05, 0.04]).replace(yield_shift=0.01)
    return [
        [MODEL.stationary, MODEL.mean_stay, moved.volatility, curve.rate_shift],
        [moved.generator, FULL.transition_matrix("2025-06-20")],
        FULL.at("2025-03-01").dividends,
    ]


def chains():
    implied = rsjax.implied_volatility(QUOTES, rate=0.05, dividend_yield=0.02, accuracy=1e-7)
    return [rsjax.price_quotes(FULL, QUOTES), rsjax.price_quotes(FLAT, QUOTES, regime=0), implied]


def risks():
    book = pd.DataFrame({"type": ["put", "call"], "K": [95, 105], "expiry": "2025-06-20", "qty": [10, -3]})
    table = rsjax.risk(DATED, book, 100, date="2025-01-21", regime=[0.9, 0.1], columns={"strike": "K"})
    assert table["status"].tolist() == ["OK", "OK"]
    return [table[["value", "delta", "gamma", "theta", "vega", "rho"]], table["position_delta"]]


def calibration():
    quotes = rsjax.read_quotes(FOLDER.with_name("92890ac") / "chain.csv")
    fit = rsjax.fit_chain(quotes, regimes=2, starts=4)
    assert fit.converged and fit.model.date == quotes.date and isinstance(fit.notes, list)
    return [fit.prices, fit.expiries["forward"], fit.inside_spread]


def sweep(output=None):
    axes = {"maturity": ["2025-03-21", "2025-06-20"], "volatility_scale_1": [2, 4]}
    result = rsjax.sweep(DATED, PUT, 100, accuracy=1e-6, output=output, **axes)
    return [result["price"], result["status"]]


def command_line():
    words = "--put --strike 100 --maturity 2025-06-20 --date 2025-02-04 --spot 100 --accuracy 1e-6"
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(["price", "--model", str(FOLDER / "model.toml"), *words.split(), "--format", "json"]) == 0
    return [[[row["regime"], row["price"]] for row in json.loads(printed.getvalue())]]


# Each part, and how far a later release may move its numbers: by the methods' errors, or a fit's tolerance.
PARTS = {
    prices: 1e-4,
    markets: 1e-12,
    chains: 1e-4,
    risks: 1e-3,
    calibration: 2e-3,
    sweep: 1e-4,
    command_line: 1e-4,
}
