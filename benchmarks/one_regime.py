"""One regime against QuantLib, in speed and in error. Run `python -m benchmarks.one_regime`."""

from functools import partial

import jax
import numpy as np
import QuantLib as ql
from scipy.optimize import brentq

import rsjax
from benchmarks.timing import show, warm
from rsjax.methods.problem import unit_problem
from tests import quantlib

RATE, VOLATILITY, YIELD, SPOT = 0.05, 0.3, 0.02, 100.0
STRIKES, DAYS = np.linspace(70, 130, 50), np.array([30, 61, 91, 122, 182, 273, 365, 456, 547, 730])
MODEL, CHAIN = rsjax.Model.black_scholes(RATE, VOLATILITY, YIELD), rsjax.Put(STRIKES, DAYS[:, None] / 365)
# A volatility for each put, from 27 to 41 %.
SMILE = VOLATILITY + np.polyval([0.1, -0.1, 0], np.log(STRIKES / SPOT) / (DAYS[:, None] / 365) ** 0.25)
# The cheapest of QuantLib's schemes that we know for prices within 1e-6, and for volatilities within 1e-5.
FOR_PRICES, FOR_VOLATILITIES = (7, 3, 7, 27), (11, 5, 9, 41)
# The peer's search starts from this bracket, and stops as soon as its volatility is good enough.
BRACKET, STOP = (0.05, 1.0), 1e-6
# QuantLib's rounding grows with the spot, so the wide grid's spots end at this multiple of the strike.
HIGHEST_SPOT = 1e4


class Peer:
    """The chain in QuantLib, built once so that only its prices are timed."""

    def __init__(self):
        flat, self.volatility = quantlib.process(MODEL, SPOT), ql.SimpleQuote(VOLATILITY)
        quote, days = ql.QuoteHandle(self.volatility), ql.Actual365Fixed()
        surface = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(quantlib.TODAY, ql.NullCalendar(), quote, days)
        )
        curves = flat.dividendYield(), flat.riskFreeRate()
        self.process = ql.BlackScholesMertonProcess(flat.stateVariable(), *curves, surface)
        self.contracts = [quantlib.contract(rsjax.Put(k, days / 365)) for days in DAYS for k in STRIKES]

    def prices(self, scheme):
        # A new engine makes each contract forget its price.
        engine = ql.QdFpAmericanEngine(self.process, scheme)
        self.volatility.setValue(VOLATILITY)
        for contract in self.contracts:
            contract.setPricingEngine(engine)
        return np.reshape([contract.NPV() for contract in self.contracts], (len(DAYS), -1))

    def volatilities(self, scheme, prices):
        engine, found = ql.QdFpAmericanEngine(self.process, scheme), []
        # One contract at a time listens to the volatility, or each change would notify them all.
        idle = ql.QdFpAmericanEngine(quantlib.process(MODEL, SPOT), scheme)
        for contract in self.contracts:
            contract.setPricingEngine(idle)
        for contract, price in zip(self.contracts, prices.ravel(), strict=True):

            def miss(volatility, contract=contract, price=price):
                self.volatility.setValue(volatility)
                return contract.NPV() - price

            if np.isnan(price):
                found.append(np.nan)
                continue
            contract.setPricingEngine(engine)
            found.append(brentq(miss, *BRACKET, xtol=STOP))
            contract.setPricingEngine(idle)
        return np.reshape(found, prices.shape)


class PeerOnSmile:
    """The same puts, each with its own volatility, and so its own process."""

    def __init__(self):
        self.processes = [quantlib.process(MODEL.replace(volatility=[each]), SPOT) for each in SMILE.ravel()]
        self.contracts, self.scheme = Peer().contracts, None

    def prices(self, scheme):
        # The engines are built in the first call, which is not timed.
        if scheme is not self.scheme:
            self.scheme = scheme
            for contract, process in zip(self.contracts, self.processes, strict=True):
                contract.setPricingEngine(ql.QdFpAmericanEngine(process, scheme))
        for contract in self.contracts:
            contract.recalculate()
        return np.reshape([contract.NPV() for contract in self.contracts], SMILE.shape)


@jax.jit
@jax.vmap
def own_prices(volatility, strike, maturity):
    model = rsjax.Model.black_scholes(RATE, volatility, YIELD)
    return rsjax.price(model, rsjax.Put(strike, maturity), SPOT, regime=0, accuracy=1e-6)


def rows():
    """The work, its ratio, and times and errors."""
    peer = Peer()
    truth = peer.prices(ql.QdFpAmericanEngine.highPrecisionScheme())
    # A put that is exercised today has no implied volatility.
    held = np.where(truth > np.maximum(STRIKES - SPOT, 0) + 1e-8 * STRIKES, truth, np.nan)

    def compare(work, scheme, ours, theirs, error):
        theirs = partial(theirs, ql.QdFpLegendreScheme(*scheme))
        peer_time, time = warm(theirs, ours)
        return (
            work.format(f"`QdFpLegendreScheme{scheme}`"),
            f"{peer_time / time:.1f} × as fast",
            f"{show(time)} at {error(np.asarray(ours())):.1e} "
            f"against {show(peer_time)} at {error(theirs()):.1e}",
        )

    yield compare(
        "500 one-regime puts by default, `AndersenLake()`, against QuantLib's {}",
        FOR_PRICES,
        partial(rsjax.price, MODEL, CHAIN, SPOT, regime=0),
        peer.prices,
        lambda prices: (np.abs(prices - truth) / STRIKES).max(),
    )
    on_smile, terms = PeerOnSmile(), np.reshape(np.broadcast_arrays(SMILE, STRIKES, CHAIN.maturity), (3, -1))
    exact = on_smile.prices(ql.QdFpAmericanEngine.highPrecisionScheme())
    yield compare(
        "The same on a smile, by `jit(vmap(price))` with `accuracy=1e-6`, against QuantLib's {}",
        FOR_PRICES,
        partial(own_prices, *terms),
        on_smile.prices,
        lambda prices: (np.abs(prices.reshape(SMILE.shape) - exact) / STRIKES).max(),
    )
    yield compare(
        "Implied volatilities of 500 by default, against QuantLib's {} and `brentq`; errors in volatility",
        FOR_VOLATILITIES,
        partial(rsjax.implied_volatility, held, CHAIN, SPOT, rate=RATE, dividend_yield=YIELD),
        partial(peer.volatilities, prices=held),
        lambda found: np.abs(found - VOLATILITY)[~np.isnan(held)].max(),
    )


def markets(count, seed=0):
    """Seeded puts of strike 1 that `AndersenLake` accepts, many of them at the edges of its range."""
    random = np.random.default_rng(seed)

    def draw(*edges):
        return random.choice([np.exp(random.uniform(*np.log([edges[0], edges[-1]])))] * len(edges) + [*edges])

    while count:
        volatility, days = draw(0.02, 0.05, 1.5, 5), round(draw(1, 1825, 3650))
        rate = random.choice([*random.uniform(0, 0.15, 4), 0.15, 0, 1e-5, -0.02])
        income = random.choice(
            [*random.uniform(-0.03, 0.15, 3), 0.15, 0, rate, rate * random.uniform(0.9, 1.3)]
        )
        model, option = rsjax.Model.black_scholes(rate, volatility, income), rsjax.Put(1, days / 365)
        if rsjax.AndersenLake().refusal(unit_problem(model, option)) is None:
            count -= 1
            yield model, option


def held_spots(model, option):
    """Spots from just over the boundary to far out of the money."""
    solution = rsjax.solve(model, option, method=rsjax.AndersenLake())
    years, volatility = float(option.maturity), float(model.volatility[0])
    fall = max(float(model.dividend_yield[0] - model.rate[0]) + volatility**2 / 2, 0) * years
    distances = (volatility * years**0.5 + fall / 2) * np.array([1e-3, 0.03, 0.2, 0.5, 1, 1.5, 2, 3])
    return (float(solution.boundary(years)[0]) or np.exp(-distances[4])) * np.exp(distances)


def grid_errors(count=150, seed=0):
    """For each seeded market, the largest gap to QuantLib's high-precision engine, relative to the strike."""
    errors = []
    for model, option in markets(count, seed):
        spots = np.minimum(held_spots(model, option), HIGHEST_SPOT)
        found = rsjax.price(model, option, spots, regime=0, method=rsjax.AndersenLake())
        errors.append(np.abs(found - np.array([quantlib.american(model, option, s) for s in spots])).max())
    return np.array(errors)


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ", flush=True)
    print(f"The largest error over the wide grid is {grid_errors().max():.1e} of the strike.")
