"""What `accuracy=` delivers. `python -m benchmarks.stated` rewrites its table in docs/measurements.md."""

import numpy as np

import rsjax
from benchmarks.manual import fill, table
from rsjax.methods.base import ACCURACIES
from tests.markets import random_market, random_shocks

MARKETS = 200


def market(seed, shocks=False):
    """A seeded market, 241 spots out to three standard deviations, and their prices on a far finer grid."""
    model, option, _ = random_market(seed, 1 + seed % 4, (rsjax.Put, rsjax.Call)[seed // 4 % 2])
    reach = min(3 * float(np.max(model.volatility) * option.maturity**0.5), 1.5)
    if shocks:
        model, reach = model.replace(shocks=random_shocks(seed, model.regimes)), max(reach, 0.6)
    spots = 100 * np.exp(reach * np.sinh(np.linspace(-2.5, 2.5, 241)) / np.sinh(2.5))
    truth = rsjax.price(model, option, spots, method=rsjax.FixedGrid(), resolution=5 if shocks else 8)
    return model, option, spots, truth


def errors(seeds=range(MARKETS), accuracies=ACCURACIES, shocks=False):
    """Each market's largest error relative to the strike, shape (accuracies, markets)."""
    found = np.empty((len(accuracies), len(seeds)))
    for column, seed in enumerate(seeds):
        *arguments, truth = market(seed, shocks)
        found[:, column] = [
            np.abs(rsjax.price(*arguments, accuracy=each) - truth).max() / 100 for each in accuracies
        ]
    return found


def summary(found) -> str:
    rows = [
        [f"{accuracy:.0e}", f"{np.mean(each <= accuracy):.1%}", f"{np.median(each):.1e}", f"{each.max():.1e}"]
        for accuracy, each in zip(ACCURACIES, found, strict=True)
    ]
    return table(["`accuracy`", "Markets within it", "Median error", "Largest"], rows)


def main() -> None:
    fill("stated", summary(errors()))


if __name__ == "__main__":
    main()
