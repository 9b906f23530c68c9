"""Second derivatives. `python -m benchmarks.second_derivatives` rewrites their table in the manual."""

import numpy as np

from benchmarks.manual import fill, table
from rsjax.runtime import on_every_core
from tests.curvatures import KINDS, errors, expected, found, market, sizes

SEEDS = 8


def row(kind):
    worst, by_spot = [], []
    for seed in range(SEEDS):
        truth, ours = expected(*(case := market(kind, seed))), found(*case)
        worst.append(errors(ours, truth))
        largest = sizes(truth, truth)
        by_spot.extend(sizes(ours - truth, truth)[largest > 0] / largest[largest > 0])
        print(kind, seed, np.round(100 * worst[-1], 2), flush=True)
    within = f"{np.sum(np.array(by_spot) <= 0.01)} of {len(by_spot)}"
    return [kind, SEEDS, *(f"{each:.2%}" for each in np.max(worst, axis=0)), within, f"{max(by_spot):.1%}"]


def main() -> None:
    header = ["Markets", "Number", "In volatilities", "With the spot", "Spots within 1 %", "Worst spot"]
    fill("second-derivatives", table(header, on_every_core(row, KINDS)))


if __name__ == "__main__":
    main()
