"""The time of `risk` and `stress` on a whole chain, beside that of its prices.

    python -m benchmarks.books FILE

It rewrites the table of docs/measurements.md. The file is a real chain, and is not in the repository.
"""

import argparse
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import rsjax
from benchmarks.manual import fill, table
from benchmarks.timing import machine, seconds, show, warm
from rsjax.books.risks import RISKS

FINE = rsjax.FixedGrid(nodes=2816, steps=704)
LADDER = {"spot_moves": np.linspace(-0.2, 0.2, 21), "volatility_moves": [-0.1, -0.05, 0, 0.05, 0.1]}


def megabytes(function):
    """The peak of what Python and NumPy allocate in a call. The solves' own memory has a fixed size."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def rows(quotes):
    model, frame = rsjax.fit_chain(quotes).model, quotes.to_frame()
    # Every strike is another, since equal rows would cost nothing.
    tenfold = pd.concat([frame.assign(strike=frame["strike"] * (1 + k / 1000)) for k in range(10)])
    risk = partial(rsjax.risk, model)
    first = seconds(partial(risk, quotes))
    prices = partial(rsjax.price_quotes, model, quotes, accuracy=1e-6)
    priced, chain, once, longer = warm(prices, *(partial(risk, book) for book in (quotes, frame, tenfold)))
    found, fine = (risk(quotes, **how)[list(RISKS)] for how in ({}, {"method": FINE, "accuracy": None}))
    error = (np.abs(found["value"] - fine["value"]) / frame["strike"]).max()
    yield (
        f"{len(quotes):,} options, against their `price_quotes`",
        f"{chain / priced:.1f} × the time: {show(chain)} against {show(priced)}, "
        f"both at {error:.1e} × strike; the first call {show(first)}",
    )
    stress = partial(rsjax.stress, model, **LADDER)
    risked, ladder, ladders = warm(partial(risk, frame), partial(stress, frame), partial(stress, tenfold))
    yield (
        "`stress` at 21 spots and 5 volatilities, against `risk`",
        f"{ladder / risked:.1f} × the time: {show(ladder)} against {show(risked)}",
    )
    for name, function, few, many in (("risk", risk, once, longer), ("stress", stress, ladder, ladders)):
        small, large = (megabytes(partial(function, book)) for book in (frame, tenfold))
        yield (
            f"`{name}` of ten times the rows, from a DataFrame",
            f"{many / few:.1f} × the time and {large / small:.1f} × the memory: "
            f"{show(many)} and {large:.0f} MB against {show(few)} and {small:.0f} MB",
        )
    paying = model.replace(dividends=[(0.2 + quarter / 4, 0.75) for quarter in range(8)])
    few = frame.iloc[:: len(frame) // 40]
    risked, ladder = warm(partial(rsjax.risk, paying, few), partial(rsjax.stress, paying, few, **LADDER))
    yield (
        f"The same ladder for {len(few)} of the options, with quarterly cash dividends",
        f"{ladder / risked:.1f} × the time of their `risk`: {show(ladder)} against {show(risked)}",
    )
    errors = ((found - fine).abs().quantile(0.99) / fine.abs().max()).drop("value")
    yield (
        "The error that 99 % of the rows are within, relative to the largest in the column",
        ", ".join(f"{name} {error:.0e}" for name, error in errors.items()),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("chain", help="a quote file, named like source_ticker_date.csv")
    warnings.simplefilter("ignore", UserWarning)  # the reader's remarks on the file
    path = Path(parser.parse_args().chain)
    header = [path.stem.partition("_")[2].upper().replace("_", " "), "Measured"]
    truth = "Errors are against `FixedGrid` at resolution 4."
    fill("books", f"{table(header, rows(rsjax.read_quotes(path)))}\n\n{truth} {machine()}")


if __name__ == "__main__":
    main()
