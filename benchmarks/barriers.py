"""The error and the cost of barriers. It rewrites the tables of docs/measurements.md."""

import itertools
from functools import partial

import jax
import numpy as np

import rsjax
from benchmarks.manual import fill, table
from benchmarks.timing import machine, show, warm
from tests import quantlib
from tests.markets import SIDES, random_barrier
from tests.reference import cases

SEEDS = 25


def against_quantlib(knocks, **how):
    errors = []
    for kind, seed in itertools.product(
        itertools.product(SIDES, (rsjax.Put, rsjax.Call), knocks), range(SEEDS)
    ):
        model, option, spots = random_barrier(seed, *kind)
        expected = np.array([quantlib.barrier(model, option, spot) for spot in spots])
        errors.append(np.abs(rsjax.price(model, option, spots, regime=0, **how) - expected).max() / 100)
    return errors


def against_reference(jumps):
    return [
        np.abs(rsjax.price(case.model, case.option.replace(exercise=style), case.spot) - expected).max()
        / case.strike
        for case in cases("barriers")
        for style, expected in (("american", case.price), ("european", case.european_price))
        if (case.model.jumps is not None) == jumps
    ]


def errors():
    groups = {
        "Two or three regimes, American and European, against the reference": against_reference(False),
        "The same with jumps": against_reference(True),
        "One regime, out and in, against QuantLib's closed forms": against_quantlib(["out", "in"]),
    }
    for stated in (1e-4, 1e-6):
        groups[f"Those knock-outs with `accuracy={stated:g}`"] = against_quantlib(["out"], accuracy=stated)
    return [(name, len(each), f"{np.median(each):.0e}", f"{max(each):.1e}") for name, each in groups.items()]


def costs():
    two = rsjax.Model([[-2, 2], [3, -3]], rate=[0.06, 0.03], volatility=[0.2, 0.45])
    one, put = rsjax.Model.black_scholes(0.05, 0.3), rsjax.Put(100, 1)
    on_grid = jax.jit(partial(rsjax.price, method=rsjax.FixedGrid()))
    far, near = rsjax.Barrier(put, upper=5000), rsjax.Barrier(put, upper=130)
    for name, price, model, option in [
        ("A far level, one regime", rsjax.price, one, far),
        ("A far level, two regimes", rsjax.price, two, far),
        ("A far level, two regimes, both by `FixedGrid` under `jit`", on_grid, two, far),
        ("A near level, likewise", on_grid, two, near),
    ]:
        plain, barrier = (partial(price, model, each, 100.0) for each in (put, option))
        gap = f"{np.abs(plain() - barrier()).max() / 100:.0e}" if option is far else ""
        first, second = warm(plain, barrier)
        yield name, show(first), f"{second / first:.2f} ×", gap


if __name__ == "__main__":
    fill("barrier-errors", table(["Cases", "Number", "Median", "Largest"], errors()))
    header = ["An American put with", "The plain put", "Time beside it", "Gap in price"]
    fill("barrier-costs", f"{table(header, costs())}\n\n{machine()}")
