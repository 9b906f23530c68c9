"""`fit_chain` on real chains, beside QuantLib's Heston and Bates, and on quotes that it has not seen.

    python -m benchmarks.chains FILE ...

It rewrites the tables of real chains in docs/measurements.md. The files are not in the repository.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np

import rsjax
from benchmarks.heston_fits import fit_peer
from benchmarks.manual import fill, table
from benchmarks.timing import machine


def score(model, quotes):
    """The error in volatility points, and the share inside the spread."""
    loss = rsjax.calibration_loss(quotes, rate=model.rate[0], term_structure=model.term_structure)
    prices = rsjax.price_quotes(model, quotes)[:, 0]
    return float(loss(model)) ** 0.5, float(np.mean((quotes.bid <= prices) & (prices <= quotes.ask)))


def held_out(quotes):
    """Fit every other strike of each expiry, and score the rest."""
    rank = quotes.to_frame().groupby("maturity")["strike"].rank(method="dense").to_numpy()
    return score(
        rsjax.fit_chain(quotes[rank % 2 == 0]).model, rsjax.select_quotes(quotes[rank % 2 == 1]).quotes
    )


def in_the_money(quotes):
    """The quotes that the default selection drops only for that."""
    kept = rsjax.select_quotes(quotes, keep_in_the_money=True).quotes
    return kept[np.asarray(np.where(kept.is_call, kept.strike < kept.spot, kept.strike > kept.spot))]


def cell(error, inside, seconds=None):
    return f"{error:.2f}, {inside:.0%}" + ("" if seconds is None else f", {seconds:.1f} s")


def chain_name(path):
    return Path(path).stem.partition("_")[2].upper().replace("_", " ")


def rows(path):
    quotes, name = rsjax.read_quotes(path), chain_name(path)
    # This fit comes first, so that the timed one finds its programs compiled.
    unseen, start = held_out(quotes), time.perf_counter()
    fit = rsjax.fit_chain(quotes)
    ours = cell(fit.rmse, fit.inside_spread, time.perf_counter() - start)
    peers = [cell(*fit_peer(peer, fit)) for peer in ("Heston", "Bates")]
    inside = score(fit.model, in_the_money(quotes))[1]
    return [name, len(fit.quotes), ours, *peers], [
        name,
        f"{fit.model.rate[0]:.2%}",
        cell(*unseen),
        f"{inside:.0%}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("chains", nargs="+", help="quote files, named like source_ticker_date.csv")
    warnings.simplefilter("ignore", UserWarning)  # the reader's remarks on each file
    found = []
    for path in parser.parse_args().chains:
        found.append(rows(path))
        print(*found[-1], flush=True)
    fits, checks = zip(*found, strict=True)
    fill(
        "peers",
        f"{table(['Chain', 'Quotes', 'rsjax', 'Heston', 'Bates'], fits)}\n\n{machine()}",
    )
    header = ["Chain", "Inferred rate", "Strikes held out", "In the money, inside the spread"]
    fill("unseen", table(header, checks))


if __name__ == "__main__":
    main()
