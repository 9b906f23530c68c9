"""Europeans in one regime with shocks, by means that share nothing with rsjax."""

import numpy as np
from scipy.linalg import expm
from scipy.stats import norm, poisson


def series(spots, strike, maturity, rate, volatility, shocks):
    """Merton's put: Black and Scholes' prices, weighted by the chance of each number of shocks."""
    intensity, mean, deviation = shocks
    count, factor = np.arange(250)[:, None], np.exp(mean + deviation**2 / 2)
    forward = spots * factor**count * np.exp((rate - intensity * (factor - 1)) * maturity)
    width = np.sqrt(volatility**2 * maturity + count * deviation**2)
    d2 = np.log(forward / strike) / width - width / 2
    puts = strike * norm.cdf(-d2) - forward * norm.cdf(-d2 - width)
    return np.exp(-rate * maturity) * (poisson.pmf(count, intensity * maturity) * puts).sum(axis=0)


def knock_out(reach, maturity, rate, volatility, shocks):
    """A put with strike 1 and levels at ln S = ±reach, at the seven spots that divide them evenly in ln S.

    The equation on an even grid is solved by a matrix exponential, and two grids are extrapolated.
    """
    intensity, mean, deviation = shocks
    drift = rate - volatility**2 / 2 - intensity * np.expm1(mean + deviation**2 / 2)

    def on_grid(cells):
        x, h = np.linspace(-reach, reach, cells + 1)[1:-1], 2 * reach / cells
        up, down = np.eye(len(x), k=1), np.eye(len(x), k=-1)
        matrix = volatility**2 / 2 / h**2 * (up + down) + drift / 2 / h * (up - down)
        matrix -= (volatility**2 / h**2 + rate + intensity) * np.eye(len(x))
        matrix += intensity * h * norm.pdf(x[None] - x[:, None], mean, deviation)
        return (expm(maturity * matrix) @ np.maximum(1 - np.exp(x), 0))[cells // 8 - 1 :: cells // 8]

    return np.exp(np.linspace(-reach, reach, 9)[1:-1]), (4 * on_grid(400) - on_grid(200)) / 3
