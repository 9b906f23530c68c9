"""Second derivatives in the volatilities and the spot, against differences of fine prices."""

import jax
import numpy as np

import rsjax
from tests.markets import log_uniform, random_market, random_shocks

KINDS = ("One regime", "Constant", "Jumps", "Shocks", "A term structure", "Cash dividends")
FINE = rsjax.FixedGrid(2816, 704)
# The step of the differences, relative to each volatility and to the spot's standard deviation.
STEP = 0.0125


def market(kind, seed):
    """A put or a call, and three spots near the money."""
    regimes = 1 if kind == "One regime" else 2
    model, option, spots = random_market(seed, regimes, (rsjax.Put, rsjax.Put, rsjax.Call)[seed % 3])
    random = np.random.default_rng([seed, 9])
    pieces = np.asarray(option.maturity) * [0.2, 0.6, 1], *random.uniform(0, 0.02, (2, 3))
    fields = {
        "Jumps": {"jumps": random.uniform(-0.15, 0.08, (regimes, regimes)) * (1 - np.eye(regimes))},
        "Shocks": {"shocks": random_shocks(seed, regimes)},
        "A term structure": {
            "term_structure": rsjax.TermStructure(*pieces, log_uniform(random, 0.7, 1.5, 3))
        },
        "Cash dividends": {"dividends": [(random.uniform(0.1, 0.9) * float(option.maturity), 1.0)]},
    }
    return model.replace(**fields.get(kind, {})), option, spots[2:5]


def _moved(x, model, spots):
    width = np.log(spots[2] / spots[1]) / 0.4
    return model.replace(volatility=model.volatility * (1 + x[:-1])), spots * (1 + width * x[-1])


def _price(x, model, option, spots, **how):
    model, spots = _moved(x, model, spots)
    return rsjax.price(model, option, spots, **how)


def found(model, option, spots, second=lambda f: jax.jacfwd(jax.jacfwd(f)), **how):
    """Shape (spots, regimes, regimes + 1, regimes + 1), with the spot last in each matrix."""
    return np.asarray(second(lambda x: _price(x, model, option, spots, **how))(np.zeros(model.regimes + 1)))


def expected(model, option, spots):
    """The same by differences. NaN where they reach the exercise region, as it jumps there."""
    ways, corners = STEP * np.eye(model.regimes + 1), [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    fine = {}
    for point in {tuple(a * one + b * other) for one in ways for other in ways for a, b in corners}:
        moved, at = _moved(np.array(point), model, spots)
        prices = np.asarray(rsjax.price(moved, option, at, method=FINE))
        fine[point] = np.where(prices > np.asarray(option.payoff(at))[:, None] + 1e-6, prices, np.nan)
    rows = [
        [sum(a * b * fine[tuple(a * one + b * other)] for a, b in corners) for other in ways] for one in ways
    ]
    return np.moveaxis(rows, (0, 1), (2, 3)) / (4 * STEP**2)


def sizes(matrices, truth):
    """The largest entry in the volatilities, and the largest across to the spot. Shape (2, spots)."""
    matrices = np.where(np.isnan(truth).any(axis=(2, 3), keepdims=True), 0, np.abs(matrices))
    return np.array([matrices[..., :-1, part].max(axis=(1, 2, 3)) for part in np.s_[:-1, -1:]])


def errors(matrices, truth):
    """Each kind's largest error over a market's spots, relative to its largest entry."""
    return sizes(matrices - truth, truth).max(axis=1) / sizes(truth, truth).max(axis=1)
