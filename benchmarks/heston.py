"""`Model.from_heston` against QuantLib. Run `python -m benchmarks heston`."""

import itertools
from functools import partial

import numpy as np

import rsjax
from benchmarks.manual import fill, table
from benchmarks.timing import machine, seconds, show, warm
from tests import quantlib
from tests.markets import HESTON, HESTON_PRICES, HESTON_PUT, HESTON_SPOTS, random_heston

MARKETS = 40


def price(numbers, option, spots, regimes=32, **how):
    model = rsjax.Model.from_heston(*numbers, regimes=regimes)
    return np.asarray(rsjax.price(model, option, spots, regime=model.probabilities, **how))


def error(numbers, option, spots, regimes=32):
    """The largest over the spots, relative to the strike; NaN if the chain is refused."""
    truth = [quantlib.heston(numbers, option, spot) for spot in spots]
    try:
        return np.abs(price(numbers, option, spots, regimes) - truth).max() / float(option.strike)
    except (ValueError, rsjax.SolverError):
        return np.nan


def seeded():
    for style, regimes in [("european", 16), ("european", 32), ("american", 32)]:
        markets = map(random_heston, range(MARKETS))
        errors = np.array(
            [error(own, option.replace(exercise=style), spots, regimes) for own, option, spots in markets]
        )
        within = f"{np.sum(errors <= 1e-4)} of {MARKETS}"
        yield style.capitalize(), regimes, f"{np.median(errors):.1e}", f"{errors.max():.1e}", within


def far_out():
    put, spots = rsjax.Put(100, 146 / 365, "european"), np.array([85.0, 100, 115])
    for sigma, rho in [(0.3, -0.7), (1, -0.7), (1.5, -0.7), (2.5, -0.7), (0.5, -0.9), (0.5, -0.99)]:
        errors = (
            error((0.04, 1.5, 0.04, sigma, rho, 0.03, 0), put, spots, regimes) for regimes in (16, 32, 64)
        )
        yield (
            sigma,
            f"{0.12 / sigma**2:.2f}",
            rho,
            *("Refused" if np.isnan(each) else f"{each:.1e}" for each in errors),
        )


def quickest(calls, allowed):
    """Of some calls by name, the quickest that prices the published put so well, with its error."""
    errors = {name: np.abs(call() - HESTON_PRICES).max() / 10 for name, call in calls.items()}
    name = min((name for name in calls if errors[name] <= allowed), key=lambda name: seconds(calls[name]))
    return name, calls[name], errors[name]


def costs():
    ours = {
        f"{regimes} regimes by `FixedGrid({nodes}, 24)`": partial(
            price, HESTON, HESTON_PUT, HESTON_SPOTS, regimes, method=rsjax.FixedGrid(nodes, 24)
        )
        for regimes, nodes in [(10, 96), (12, 128), (22, 128), (24, 176)]
    }

    def theirs(steps, *nodes):
        # A quarter is no whole number of days, so this is the same put with the quarter as the unit of time.
        numbers, put = np.array(HESTON) / [4, 4, 4, 4, 1, 4, 4], rsjax.Put(10, 1)
        return np.array([quantlib.heston(numbers, put, spot, (steps, *nodes)) for spot in HESTON_SPOTS])

    grids = itertools.product((6, 12, 24, 48), (50, 100, 200), (12, 25, 50))
    peers = {"{} steps on {} × {} nodes".format(*sizes): partial(theirs, *sizes) for sizes in grids}
    for allowed in (1e-4, 2e-5):
        (own, call, miss), (other, peer, peer_miss) = quickest(ours, allowed), quickest(peers, allowed)
        time, peer_time = warm(call, peer)
        peer_time /= len(HESTON_SPOTS)
        yield (
            f"Within {allowed:g}: {own}, against QuantLib's {other}",
            f"{time / peer_time:.1f} × the time",
            f"{show(time)} at {miss:.1e} against {show(peer_time)} at {peer_miss:.1e}",
        )
    calls = [partial(price, HESTON, HESTON_PUT, HESTON_SPOTS, regimes) for regimes in (64, 32, 16)]
    (many, usual, few), errors = warm(*calls), [np.abs(call() - HESTON_PRICES).max() / 10 for call in calls]
    chains = (rsjax.Model.from_heston(*HESTON, regimes=regimes) for regimes in (64, 16))
    most, fewest = (int(rsjax.solve(chain, HESTON_PUT).stats.accepted_steps) for chain in chains)
    yield "By default, with 32 regimes", "", f"{show(usual)} at {errors[1]:.1e}"
    yield (
        "By default, 64 regimes against 16",
        f"{many / few:.0f} × the time, and {many / most / (few / fewest):.1f} × for a step",
        f"{show(many)} at {errors[0]:.1e} in {most} steps against {show(few)} at {errors[2]:.1e} in {fewest}",
    )


def main() -> None:
    header = ["Work", "Ratio", "Times, and errors relative to the strike"]
    fill("heston-costs", f"{table(header, costs())}\n\n{machine()}")
    fill("heston-far", table(["σ", "2κθ/σ²", "ρ", "16 regimes", "32 regimes", "64 regimes"], far_out()))
    fill("heston-errors", table(["Exercise", "Regimes", "Median", "Largest", "Within 1e-4"], seeded()))


if __name__ == "__main__":
    main()
