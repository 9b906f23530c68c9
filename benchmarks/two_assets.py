"""The error, time and memory of two assets. Run `python -m benchmarks.two_assets`.

It rewrites the measured table of docs/measurements.md.
"""

import resource

import numpy as np

import rsjax
from benchmarks.manual import fill, table
from benchmarks.timing import gigabytes, machine, seconds, show
from rsjax import BasketPut, MaxButterfly
from tests.baskets import BASKETS, basket_error, beside_another_asset
from tests.reference import case


def four_regimes():
    model = beside_another_asset(case("papers", "four-regimes").model)
    for option in (BasketPut(9, 1), MaxButterfly(9, 1, 1)):
        first, second = (seconds(lambda option=option: rsjax.price(model, option, [9, 9])) for _ in range(2))
        peak = gigabytes(resource.getrusage(resource.RUSAGE_SELF))
        yield (
            f"`{type(option).__name__}`, four regimes, 200 × 200 cells",
            f"{show(second)}; the first call {show(first)}; the process's peak {peak:.1f} GB",
        )


def one_asset(label, example, option):
    model = beside_another_asset(example.model)
    prices = rsjax.price(model, option, np.stack([example.spot, np.full(len(example.spot), 5.0)], axis=1))
    return label, f"{np.abs(prices - example.price).max() / example.strike:.1e} × strike"


def main() -> None:
    rows = [
        *four_regimes(),
        one_asset(
            "A weight of 1 on one asset, against the two-regime put",
            case("papers", "two-regimes"),
            BasketPut(9, 1, [1, 0]),
        ),
        one_asset(
            "A worthless second asset, against the two-regime butterfly",
            case("butterflies", "butterfly-two-regimes"),
            MaxButterfly(100, 0.5, 10),
        ),
        (
            f"{len(BASKETS)} one-regime baskets, against QuantLib's `Fd2dBlackScholesVanillaEngine`",
            f"{max(basket_error(*basket) for basket in BASKETS):.1e} × strike",
        ),
    ]
    fill("two-assets", f"{table(['Case', 'Time or largest error'], rows)}\n\n{machine()}")


if __name__ == "__main__":
    main()
