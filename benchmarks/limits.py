"""The stated limits. `python -m benchmarks.limits` tries each in a fresh process, at it and just over it."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import rsjax
from benchmarks.manual import fill, table
from benchmarks.timing import gigabytes, machine, show
from rsjax import FixedGrid, Model, Put

TWO, FLAT = Model([[-2, 2], [6, -6]], 0.04, [0.2, 0.5]), Model.black_scholes(0.04, 0.3)
PUT = Put(100, 1)


def times(count):
    return np.linspace(0.05, 1, count)


def spots(count):
    return np.linspace(60, 140, count)


def regimes(count):
    return rsjax.price(Model(1 / count - np.eye(count), 0.04, np.linspace(0.1, 0.6, count)), PUT, 100)


def dividends(count):
    return rsjax.price(
        TWO.replace(dividends=np.stack([times(count), np.full(count, 1e-3)], axis=1)), PUT, 100
    )


def fitted(expiries, **keywords):
    option = Put(100, times(expiries), "european")
    prices = rsjax.price(FLAT, option, 100, regime=0)
    quotes = rsjax.Quotes("put", 100, option.maturity, prices, prices, 100, exercise="european")
    return rsjax.calibrate(quotes, regimes=1, rate=0.04, **keywords).prices


def rows(count):
    with tempfile.TemporaryDirectory() as folder:
        lines = "".join(f"put,{50 + k / 1e4},0.5,{1 + k / 2e4},{2 + k / 2e4}\n" for k in range(count - 1))
        (path := Path(folder, "chain.csv")).write_text("type,strike,maturity,bid,ask\n" + lines)
        return rsjax.read_quotes(path, spot=100).bid


LIMITS = {
    "regimes": (64, regimes),
    "nodes": (16_384, lambda n: rsjax.price(TWO, PUT, 100, method=FixedGrid(n))),
    "dividends": (4096, dividends),
    "exercise dates": (4096, lambda n: rsjax.price(TWO, Put(100, 1, times(n)), 100)),
    "pieces": (
        4096,
        lambda n: rsjax.price(TWO.replace(term_structure=rsjax.TermStructure(times(n))), PUT, 100),
    ),
    "solves of a European, with 100 million prices": (
        100_000,
        lambda n: rsjax.price(TWO, Put(100, times(n)[:, None], "european"), spots(500)),
    ),
    "spots for `greeks`, in two regimes": (50_000_000, lambda n: rsjax.greeks(TWO, PUT, spots(n))),
    "quotes": (10_000_000, lambda n: rsjax.price_quotes(TWO, rsjax.Quotes("put", spots(n), 1, 1, 2, 100))),
    "implied volatilities of Europeans": (
        10_000_000,
        lambda n: rsjax.implied_volatility(spots(n) / 3, Put(spots(n), 1, "european"), 100, rate=0.04),
    ),
    "expiries in a one-regime fit": (4096, fitted),
    "expiries in one with a term structure": (128, lambda n: fitted(n, term_structure=True)),
    "times for `transition_matrix`, in two regimes": (2_500_000, lambda n: TWO.transition_matrix(times(n))),
    "spots on a sweep's axis": (10_000_000, lambda n: rsjax.sweep(TWO, PUT, spots(n))["price"].values),
    "lines in a chain's file": (1_000_000, rows),
}


def attempt(name: str) -> None:
    """Print the seconds and the gigabytes at a limit, and the seconds of the refusal past it."""
    (limit, work), start = LIMITS[name], time.perf_counter()
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(work(limit)))
    middle, peak = time.perf_counter(), gigabytes(resource.getrusage(resource.RUSAGE_SELF))
    try:
        work(limit + 1)
    except ValueError:
        print(middle - start, peak, time.perf_counter() - middle)


def main() -> None:
    found = []
    for name, (limit, _) in LIMITS.items():
        said = subprocess.check_output([sys.executable, "-m", "benchmarks.limits", name], text=True)
        taken, peak, refusal = map(float, said.split())
        found.append([f"{limit:,} {name}", f"{taken:.0f} s", f"{peak:.1f} GB", show(refusal)])
    fill(
        "limits",
        table(["At the limit", "Time", "Peak memory", "Refusing one more"], found) + f"\n\n{machine()}",
    )


if __name__ == "__main__":
    attempt(sys.argv[1]) if sys.argv[1:] else main()
