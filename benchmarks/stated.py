"""What `accuracy=` delivers. `python -m benchmarks.stated` rewrites its table in docs/measurements.md."""

import numpy as np

import rsjax
from benchmarks.manual import fill, table
from rsjax.methods.base import ACCURACIES
from tests.markets import random_market

MARKETS = 200


def market(seed):
    """A seeded market, 241 spots out to three standard deviations, and their prices on a far finer grid."""
    model, option, _ = random_market(seed, 1 + seed % 4, (rsjax.Put, rsjax.Call)[seed // 4 % 2])
    reach = min(3 * float(np.max(model.volatility) * option.maturity**0.5), 1.5)
    spots = 100 * np.exp(reach * np.sinh(np.linspace(-2.5, 2.5, 241)) / np.sinh(2.5))
    return model, option, spots, rsjax.price(model, option, spots, method=rsjax.FixedGrid(), resolution=8)


def errors(seeds=range(MARKETS)):
    """Each market's largest error relative to the strike, shape (accuracies, markets)."""
    found = np.empty((len(ACCURACIES), len(seeds)))
    for column, seed in enumerate(seeds):
        *arguments, truth = market(seed)
        found[:, column] = [
            np.abs(rsjax.price(*arguments, accuracy=each) - truth).max() / 100 for each in ACCURACIES
        ]
    return found


def main() -> None:
    rows = [
        [f"{accuracy:.0e}", f"{np.mean(each <= accuracy):.1%}", f"{np.median(each):.1e}", f"{each.max():.1e}"]
        for accuracy, each in zip(ACCURACIES, errors(), strict=True)
    ]
    fill("stated", table(["`accuracy`", "Markets within it", "Median error", "Largest"], rows))


if __name__ == "__main__":
    main()
