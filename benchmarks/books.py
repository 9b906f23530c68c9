"""The time of `risk` on a whole chain, beside that of its prices.

    python -m benchmarks.books FILE

It rewrites the table of docs/measurements.md. The file is a real chain, and is not in the repository.
"""

import argparse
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
    yield (
        "Ten times the rows, from a DataFrame",
        f"{longer / once:.1f} × the time: {show(longer)} against {show(once)}",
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
