"""Chains from known models. All have two regimes and jumps, so that they share their compiled programs."""

import numpy as np

import rsjax
from rsjax.calibration.repricing import Repricer, fine
from rsjax.calibration.target import make_target
from rsjax.model.entries import split_name

SKEWED = rsjax.Model([[-2, 2], [3, -3]], 0.05, [0.2, 0.45], jumps=[[0, -0.12], [0.04, 0]])


def noiseless(model, kind="put", strikes=None, maturities=(0.1, 0.25, 0.5, 1, 2), **fields):
    """Prices with no spread, in and out of the money, from a spot of 100."""
    strike, maturity = np.meshgrid(np.linspace(80, 120, 10) if strikes is None else strikes, maturities)
    strike, maturity = strike.ravel(), maturity.ravel()
    kind = np.where(strike < 100, "put", "call") if kind == "out" else kind
    quotes = rsjax.Quotes(kind, strike, maturity, 0, 0, spot=100, **fields)
    prices = np.asarray(rsjax.price_quotes(model, quotes, method=rsjax.FixedGrid()))[:, 0]
    return quotes.replace(bid=prices, ask=prices)


def noisy(model, seed=0):
    """Quotes out of the money, whose mids are off by about 2 %."""
    quotes = noiseless(model, "out", maturities=(0.2, 0.5, 1))
    mid = np.asarray(quotes.bid) * np.random.default_rng(seed).normal(1, 0.02, len(quotes))
    return quotes.replace(bid=0.98 * mid, ask=1.02 * mid)


def random_model(seed):
    """Two regimes of clearly different volatility, in either order, without jumps."""
    rng = np.random.default_rng(seed)
    volatility = rng.permutation([rng.uniform(0.12, 0.3), rng.uniform(0.4, 0.8)])
    out, back = np.exp(rng.uniform(np.log(0.5), np.log(10), 2))
    return rsjax.Model([[-out, out], [back, -back]], rng.uniform(0.01, 0.1), volatility)


DAYS = np.array([21, 49, 91, 182, 336])


def dated_model(seed, regimes=2):
    """A skewed market with a yield and a volatility scale of its own up to each of `DAYS`."""
    rng = np.random.default_rng(seed)
    rates, jumps = np.exp(rng.uniform(np.log(0.5), np.log(6), (regimes, regimes))), np.zeros((regimes,) * 2)
    jumps[~np.eye(regimes, dtype=bool)] = rng.normal(-0.04, 0.07, regimes * (regimes - 1))
    volatility = rng.permutation(np.geomspace(0.17, 0.5, regimes)) * rng.lognormal(0, 0.15, regimes)
    pieces = rsjax.TermStructure(DAYS / 365, 0, rng.uniform(-0.01, 0.04, 5), rng.lognormal(0, 0.15, 5))
    generator = rates - np.diag(rates.sum(axis=1))
    return rsjax.Model(generator, rng.uniform(0.005, 0.07), volatility, 0, jumps, None, pieces, "2025-01-17")


def paired(model, **fields):
    """A put and a call at each of nine strikes and each of `DAYS`, with no spread."""
    strikes, maturities = np.repeat(np.linspace(80, 120, 9), 2), DAYS / 365
    return noiseless(model, ["put", "call"] * 45, strikes, maturities, date=model.date, **fields)


def drawn_market(seed):
    """A market from the default prior, in regime 0 for an even seed and in regime 1 for an odd one."""
    rng = np.random.default_rng(seed)
    level, volatility = rng.uniform(0.15, 0.45), [1, 0]
    while volatility[0] > volatility[1]:
        volatility = rng.lognormal(np.log([0.65 * level, 1.3 * level]), 0.3)
    (up, down), (fall, rise) = rng.lognormal(np.log([1.5, 3]), 1), level * rng.normal([-0.25, 0.1], 0.25)
    shocks = rng.lognormal(np.log([0.3, 1]), 1), rng.normal(-0.15, 0.15), rng.lognormal(np.log(0.15), 0.5)
    fields = {"jumps": [[0, fall], [rise, 0]], "probabilities": np.eye(2)[seed % 2]}
    return rsjax.Model([[-up, up], [down, -down]], 0.04, volatility, shocks=rsjax.Shocks(*shocks), **fields)


def listed(model, seed=0, date="2025-01-17", half_spread=0.1, strikes=None, days=DAYS):
    """American puts and calls from today's regime, with noise of 0.05 volatility points."""
    strikes = np.arange(70, 131, 2.5) if strikes is None else strikes
    strike, maturity = (each.ravel() for each in np.meshgrid(np.repeat(strikes, 2), np.divide(days, 365)))
    quotes = rsjax.Quotes(["put", "call"] * (len(strike) // 2), strike, maturity, 0, 0, 100, date=date)
    # With a piece that changes nothing, the model has the shape that a fit compiles anyway.
    shaped = model.replace(term_structure=rsjax.TermStructure([1.0]))
    prices = Repricer(quotes, None, fine(model)).prices(shaped)
    point = make_target(quotes.replace(bid=prices, ask=prices), model).point
    mid = prices + point * np.random.default_rng(seed).normal(0, 0.05, len(prices))
    bid, ask = (np.maximum(mid + side * half_spread * point, 0) for side in (-1, 1))
    return quotes.replace(bid=bid, ask=ask)


def scores(fit, model):
    """For each parameter of the regimes, its distance from the truth in standard errors."""
    found = {}
    for name, (value, error, _) in fit.parameters.items():
        field, index = split_name(name)
        if field not in ("volatility_scale", "probability"):
            found[name] = abs(value - float(getattr(model, field)[index or 0])) / error
    return found
