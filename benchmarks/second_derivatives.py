"""Second derivatives. `python -m benchmarks.second_derivatives` rewrites their table in the manual."""

import numpy as np

from benchmarks.manual import fill, table
from rsjax.runtime import on_every_core
from tests.curvatures import KINDS, errors, expected, found, market, sizes

SEEDS = 8


def row(kind):
    worst, by_spot = [], []
    for seed in range(SEEDS):
        truth = expected(*(case := market(kind, seed)))
        ways = [found(*case, accuracy=accuracy) for accuracy in (None, 1e-6)]
        worst.append([errors(way, truth) for way in ways])
        largest = sizes(truth, truth)
        by_spot.append([sizes(way - truth, truth)[largest > 0] / largest[largest > 0] for way in ways])
        print(kind, seed, np.round(100 * np.ravel(worst[-1]), 2), flush=True)
    cells = (f"{alone:.2%}, {across:.2%}" for alone, across in np.max(worst, axis=0))
    by_spot = np.concatenate(by_spot, axis=None)
    return [kind, SEEDS, *cells, f"{np.sum(by_spot <= 0.01)} of {by_spot.size}", f"{by_spot.max():.1%}"]


def main() -> None:
    header = ["Markets", "Number", "By default", "With `accuracy=1e-6`", "Spots within 1 %", "Worst spot"]
    fill("second-derivatives", table(header, on_every_core(row, KINDS)))


if __name__ == "__main__":
    main()
