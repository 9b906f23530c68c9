"""What `accuracy=` delivers. `python -m benchmarks.stated` rewrites its tables in docs/measurements.md."""

import numpy as np

import rsjax
from benchmarks.manual import fill, table
from rsjax.methods.base import ACCURACIES
from rsjax.runtime import on_every_core
from tests.markets import dense_spots, market_with_jumps, wide_market


def errors(draw, seeds, accuracies=ACCURACIES):
    """Each market's largest error relative to the strike, and whether `Spectral` kept it.

    Both have shape (accuracies, markets).
    """

    def measure(seed):
        model, option = draw(seed)
        spots, resolution = dense_spots(model, option), 8 if model.is_continuous else 5
        truth = rsjax.price(model, option, spots, method=rsjax.FixedGrid(), resolution=resolution)
        solutions = [rsjax.solve(model, option, accuracy=each) for each in accuracies]
        return [
            (np.abs(each.price(spots) - truth).max() / 100, each.method == "Spectral") for each in solutions
        ]

    return np.array(on_every_core(measure, seeds)).T


def summary(found, kept=None) -> str:
    rows = [
        [f"{accuracy:.0e}", f"{np.mean(each <= accuracy):.1%}", f"{np.median(each):.1e}", f"{each.max():.1e}"]
        for accuracy, each in zip(ACCURACIES, found, strict=True)
    ]
    header = ["`accuracy`", "Markets within it", "Median error", "Largest"]
    if kept is None:
        return table(header, rows)
    rows = [[*row, f"{share:.0%}"] for row, share in zip(rows, kept.mean(axis=1), strict=True)]
    return table([*header, "Kept by `Spectral`"], rows)


def main() -> None:
    fill("stated", summary(*errors(wide_market, range(1000))))
    fill("stated-jumps", summary(errors(market_with_jumps, range(100))[0]))


if __name__ == "__main__":
    main()
