"""Seeded markets."""

from pathlib import Path

import numpy as np

import rsjax

# Synthetic quotes of a constant model: a rate of 5 %, volatilities of 18 % and 40 %, and jumps.
CHAIN = Path(__file__).parent / "promises" / "92890ac" / "chain.csv"
# In standard deviations from the strike.
MONEYNESS = np.array([-1.5, -0.75, -0.25, 0, 0.4, 1.2])
# Heston's five numbers and a rate, and an American put's prices as Fang and Oosterlee (2011) quote them.
HESTON, HESTON_PUT = (0.0625, 5, 0.16, 0.9, 0.1, 0.1, 0.0), rsjax.Put(10, 0.25)
HESTON_SPOTS, HESTON_PRICES = np.arange(8.0, 13), np.array([2, 1.107621, 0.520030, 0.213677, 0.082044])


def log_uniform(random, low, high, size=None):
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def random_market(seed, regimes=2, kind=rsjax.Put):
    """A model, a contract with strike 100, and six spots, from the ranges of `reference/market.toml`."""
    random = np.random.default_rng(seed)
    rates = log_uniform(random, 0.1, 12, (regimes, regimes))
    model = rsjax.Model(
        rates - np.diag(rates.sum(axis=1)),
        rate=random.uniform(0.005, 0.08, regimes),
        volatility=log_uniform(random, 0.08, 0.9, regimes),
        dividend_yield=random.uniform(0, 0.05) * random.integers(2),
    )
    maturity = log_uniform(random, 7 / 365, 3)
    return model, kind(100, maturity), 100 * np.exp(MONEYNESS * np.mean(model.volatility) * maturity**0.5)


def wide_market(seed):
    """Two to four regimes, each with its own rate and yield, that may switch fast; and a put or a call."""
    random, regimes = np.random.default_rng([seed, 2]), 2 + seed % 3
    rates = log_uniform(random, 0.1, 40, (regimes, regimes))
    model = rsjax.Model(
        rates - np.diag(rates.sum(axis=1)),
        rate=random.uniform(0.002, 0.12, regimes),
        volatility=log_uniform(random, 0.08, 0.9, regimes),
        dividend_yield=random.uniform(0, 0.08, regimes) * (random.random() < 0.75),
    )
    return model, (rsjax.Put, rsjax.Call)[seed // 3 % 2](100, log_uniform(random, 7 / 365, 3))


def market_with_jumps(seed):
    """Two or three regimes of `random_market`, with jumps of 1 to 30 %, most of them down."""
    random, regimes = np.random.default_rng([seed, 4]), 2 + seed % 2
    model, option, _ = random_market(seed, regimes, (rsjax.Put, rsjax.Call)[seed // 2 % 2])
    size = log_uniform(random, 0.01, 0.3, (regimes, regimes)) * random.choice([-1, -1, 1], (regimes, regimes))
    return model.replace(jumps=size * (1 - np.eye(regimes))), option


def market_with_shocks(seed):
    """One to four regimes of `random_market`, with `random_shocks`."""
    model, option, _ = random_market(seed, 1 + seed % 4, (rsjax.Put, rsjax.Call)[seed // 4 % 2])
    return model.replace(shocks=random_shocks(seed, model.regimes)), option


def dense_spots(model, option):
    """241 spots out to three of the wildest regime's standard deviations, and to where a jump may reach."""
    reach = min(3 * float(np.max(model.volatility) * option.maturity**0.5), 1.5)
    reach = max(reach, 0 if model.is_continuous else 0.6)
    return 100 * np.exp(reach * np.sinh(np.linspace(-2.5, 2.5, 241)) / np.sinh(2.5))


def random_shocks(seed, regimes):
    """One seed in five has shocks of a fixed size."""
    random = np.random.default_rng([seed, 1])
    deviation = log_uniform(random, 0.02, 0.35, regimes) * (seed % 5 > 0)
    return rsjax.Shocks(log_uniform(random, 0.1, 4, regimes), random.uniform(-0.35, 0.15, regimes), deviation)


def random_heston(seed):
    """Heston's five numbers, a rate and a yield; a contract with strike 100; and three spots."""
    random = np.random.default_rng(seed)
    numbers = random.uniform([0.01, 0.5, 0.02, 0.15, -0.7, 0, 0], [0.2, 5, 0.16, 1, 0.3, 0.08, 0.04])
    if seed % 2:
        numbers[4] = -0.7
    maturity = round(log_uniform(random, 30, 1095)) / 365
    return numbers.tolist(), (rsjax.Put, rsjax.Call)[seed // 2 % 2](100, maturity), np.array([85.0, 100, 115])


def random_black_scholes(seed, rates=(0.0, 0.15), days=(1, 3650), volatilities=(0.03, 1.5)):
    """The same with one regime, over far wider ranges. Even seeds give puts."""
    random = np.random.default_rng(seed)
    volatility, maturity = log_uniform(random, *volatilities), round(log_uniform(random, *days)) / 365
    model = rsjax.Model.black_scholes(
        random.uniform(*rates), volatility, random.uniform(*rates) * (seed % 3 > 0)
    )
    spots = 100 * np.exp(MONEYNESS * min(volatility * maturity**0.5, 1))
    return model, (rsjax.Put, rsjax.Call)[seed % 2](100, maturity), spots


SIDES = [("lower",), ("upper",), ("lower", "upper")]


def random_barrier(seed, sides, kind=rsjax.Put, knock="out"):
    """One regime, a European with the named levels, and spots between them, some of which are very near."""
    random = np.random.default_rng(seed)
    volatility, maturity = log_uniform(random, 0.08, 0.9), round(log_uniform(random, 7, 1095)) / 365
    model = rsjax.Model.black_scholes(random.uniform(0, 0.08), volatility, random.uniform(0, 0.05))
    width = min(volatility * maturity**0.5, 0.7)
    # A single level may be past the strike. QuantLib's formula for two needs the strike between them.
    lower, upper = 100 * np.exp(width * random.uniform(0.1 if len(sides) == 2 else -0.6, 2.5, 2) * [-1, 1])
    levels = {name: {"lower": lower, "upper": upper}[name] for name in sides}
    low = levels.get("lower", min(upper, 100) * np.exp(-2 * width))
    high = levels.get("upper", max(lower, 100) * np.exp(2 * width))
    spots = low * (high / low) ** np.array([0.001, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.999])
    return model, rsjax.Barrier(kind(100, maturity, "european"), **levels, knock=knock), spots
