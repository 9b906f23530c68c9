"""What shocks cost, and what `accuracy` delivers with them. Run `python -m benchmarks shocks`."""

import itertools
from functools import partial

import numpy as np

import rsjax
from benchmarks import peer, stated
from benchmarks.manual import fill, table
from benchmarks.timing import machine, seconds, show, warm
from tests.markets import market_with_shocks

MODEL = rsjax.Model([[-1.2, 1.2], [4, -4]], 0.04, [0.1, 0.25], shocks=rsjax.Shocks([0.2, 1], -0.12, 0.1))
PUT, SPOTS, ACCURACY = rsjax.Put(100, 1), np.array([90.0, 100, 110]), 1e-6


def peers_best(truth):
    """Its quickest settings that are within the accuracy at every spot, and its error there."""
    found = []
    for dates, terms in itertools.product((2, 4, 8, 16, 32), (64, 128, 256, 512)):
        settings = {"base_dates": dates, "grid": peer.CTMCVarianceGrid(N=terms)}
        price = partial(peer.price, MODEL, PUT, **settings)
        error = np.abs([price(spot) for spot in SPOTS] - truth).max() / 100
        found.append((max(error, ACCURACY), seconds(partial(price, 100.0)), error, dates, terms, price))
    return min(found, key=lambda each: each[:2])[2:]


def costs():
    truth = np.asarray(rsjax.price(MODEL, PUT, SPOTS, regime=0, method=rsjax.FixedGrid(), resolution=8))
    ours, plain = (
        partial(rsjax.price, model, PUT, SPOTS, accuracy=ACCURACY)
        for model in (MODEL, MODEL.replace(shocks=None))
    )
    error, (peer_error, dates, terms, theirs) = np.abs(ours()[:, 0] - truth).max() / 100, peers_best(truth)
    time, without = warm(ours, plain, rounds=21)
    yield (
        "The same put without shocks",
        f"{time / without:.1f} × the time",
        f"{show(time)} against {show(without)}",
    )
    time, peer_time = warm(ours, partial(theirs, 100.0))
    yield (
        f"The peer's best settings, `base_dates={dates}` and `N={terms}`",
        f"{peer_time / time:.1f} × as fast",
        f"{show(time)} at {error:.1e} against {show(peer_time)} at {peer_error:.1e}",
    )


def main() -> None:
    header = ["Against", "Ratio", "Times, and errors relative to the strike"]
    fill("shock-costs", f"{table(header, costs())}\n\n{machine()}")
    fill("shock-accuracy", stated.summary(stated.errors(market_with_shocks, range(100))[0]))


if __name__ == "__main__":
    main()
