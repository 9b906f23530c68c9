"""Each tuned rule of the forwards and the weights, with a case that holds by it and fails without it."""

import numpy as np
import pytest

import rsjax
from rsjax.calibration import forwards, target
from rsjax.calibration.forwards import Carry, Pairs

RATE = 0.047


def parity(quotes, rate, paid=0.0):
    """Only call − put counts, and the time values are those of a volatility of 20 %."""
    maturity, strike = np.asarray(quotes.maturity), np.asarray(quotes.strike)
    gap = 100 * np.exp(-paid) - strike * np.exp(-rate * maturity)
    return 8 * np.sqrt(maturity) + np.maximum(np.where(quotes.is_call, gap, -gap), 0)


def inferred(expiries, strikes=range(90, 111), miss=lambda k, t: 0, half_spread=0.01, fitted=None, **fields):
    """The carry of pairs whose calls are off by a function of the strike and the maturity."""
    strike, maturity = (np.repeat(each.ravel(), 2) for each in np.meshgrid(strikes, expiries))
    fields = {"exercise": "european"} | fields
    quotes = rsjax.Quotes(["put", "call"] * (len(strike) // 2), strike, maturity, 0, 0, 100, **fields)
    mid = parity(quotes, RATE) + np.asarray(quotes.is_call) * miss(strike, maturity)
    pairs = Pairs(quotes.replace(bid=mid - half_spread, ask=mid + half_spread), np.array(fitted or expiries))

    def prices(carry):
        paid = np.cumsum(carry.yields * np.diff(pairs.expiries, prepend=0))
        return parity(pairs.quotes, carry.rate, np.interp(pairs.quotes.maturity, pairs.expiries, paid))

    return pairs.carry(prices, Carry(0.0, 0 * pairs.expiries), with_rate=True)[0]


def is_right(carry, within=1e-3):
    return abs(carry.rate - RATE) < within and abs(carry.yields).max() < 10 * within


def is_honest(carry):
    return abs(carry.rate - RATE) < 3 * carry.rate_error


def noise(strike, _):
    return np.random.default_rng(0).normal(0, 0.01, len(strike))


def stale_beyond(distance):
    return lambda strike, _: 0.5 * (abs(np.log(strike / 100)) > distance)


def weights(bid, ask, strike):
    quotes = rsjax.Quotes("put", strike, 0.25, bid, ask, 100)
    return target.make_target(quotes, rsjax.Model.black_scholes(0.0, 0.2), "spread")


AMERICAN = {"exercise": "american"}
CASES = {
    "far strikes are stale": (
        forwards,
        "_DEVIATIONS",
        np.inf,
        lambda: is_right(inferred([0.04], miss=stale_beyond(0.045)), 0.01),
    ),
    "so they are at long expiries": (
        forwards,
        "_FARTHEST",
        np.inf,
        lambda: is_right(inferred([9.0], range(50, 200, 5), stale_beyond(0.21)), 2e-5),
    ),
    "strikes lie far apart": (
        forwards,
        "_NEAREST",
        0,
        lambda: is_right(inferred([0.04], [70, 75, 125, 130])),
    ),
    "quotes are locked": (forwards, "_FINEST", 0.0, lambda: is_right(inferred([0.5], half_spread=0))),
    "pairs agree by chance": (
        forwards,
        "_LEAST_NOISE",
        1e-9,
        lambda: inferred([0.5], half_spread=0.1).rate_error > 1e-4,
    ),
    "a day says nothing of the rate": (
        forwards,
        "_RATE_DEVIATION",
        1e6,
        lambda: (
            abs(
                inferred([0.003], miss=lambda k, t: 0.01 * (k - 100) + 10 * noise(k, t), half_spread=0.3).rate
            )
            < 0.1
        ),
    ),
    "a dividend lies between two expiries": (
        forwards,
        "_STRAY",
        1e-9,
        lambda: inferred([0.2, 0.5], miss=lambda _, t: -1.0 * (t > 0.3)).yields[1] > 0.03,
    ),
    "a dividend tilts the pairs": (
        forwards,
        "_DOUBT",
        0.0,
        lambda: is_honest(inferred([0.25], miss=lambda k, _: 0.004 * (k - 100), **AMERICAN)),
    ),
    "tight pairs leave no room for doubt": (
        forwards,
        "_MOST_DOUBT",
        np.inf,
        lambda: inferred([0.5], half_spread=1e-4, **AMERICAN).rate_error < 1e-3,
    ),
    "later expiries tell the rate": (
        forwards,
        "_LATER",
        0,
        lambda: inferred([0.05, 2], miss=noise, fitted=[0.05]).rate_error < 1e-3,
    ),
    "the far curve is another": (
        forwards,
        "_LATEST",
        np.inf,
        lambda: is_right(inferred([0.5, 9], miss=lambda k, t: 0.1 * (k - 90) * (t > 3), fitted=[0.5])),
    ),
    "a few pairs are stale": (
        forwards,
        "_KNEE",
        np.inf,
        lambda: is_right(inferred([0.5], miss=lambda k, _: 0.5 * (k == 108)), 1e-5),
    ),
    "a forward is absurd": (
        forwards,
        "_LARGEST",
        np.inf,
        lambda: abs(inferred([0.02], miss=lambda k, _: 5 + 0 * k).yields[0]) < 1,
    ),
    "one quote is locked": (
        target,
        "_TIGHTEST",
        1e-6,
        lambda: weights([2, 3.9], [2, 4.1], [95, 100]).weight.min() > 0.01,
    ),
    "a price is next to nothing": (
        target,
        "_LEAST_VEGA",
        0.0,
        lambda: weights([1e-9, 4], [1e-9, 4], [50, 100]).point.min() > 1e-3,
    ),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("module", "name", "off", "holds"), CASES.values(), ids=CASES)
def test_a_rule_is_needed(module, name, off, holds, monkeypatch):
    assert holds()
    monkeypatch.setattr(module, name, off)
    try:
        still_holds = holds()
    except (ValueError, IndexError):
        still_holds = False
    assert not still_holds
