"""The time, memory and accuracy of `rsjax fit`.

    python -m benchmarks.calibration                                 synthetic chains
    python -m benchmarks.calibration chain.csv --rate 5.3%           your files, with flags of the command

Each timed command is a fresh process with no compilation cache. The synthetic run rewrites the measured
table of docs/measurements.md.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import rsjax
from benchmarks.manual import fill, table
from benchmarks.timing import gigabytes, machine
from tests.market.synthetic import dated_model, noiseless, paired, random_model

DAYS = np.array([14, 21, 28, 35, 42, 63, 91, 126, 154, 182, 217, 245, 308])
DIVIDENDS = [(0.1, 0.5), (0.35, 0.5), (0.6, 0.5), (0.83, 0.5)]


def unfinished(converged):
    """The words for any fits that stopped short of a minimum."""
    return "" if all(converged) else f"; {converged.count(False)} did not converge"


def time_command(chain, flags):
    """Run `rsjax fit` on a file, and return its seconds and a summary."""
    command = [sys.executable, "-m", "rsjax", "fit", str(chain), "--format", "json", *flags]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        report = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    wall = time.perf_counter() - start
    if not report:
        sys.exit(f"the command failed on {chain}")
    fit = json.loads(report)
    return wall, (
        f"{fit['quotes']} quotes in {wall:.0f} s and {gigabytes(usage):.2f} GB; "
        f"error {fit['rmse']:.2f} points{unfinished([fit['converged']])}"
    )


def time_synthetic(strikes, dividends):
    """Puts and calls whose mids are off by about half of their half-spreads."""
    model = dated_model(1, 3).replace(dividends=dividends)
    kinds, strikes = ["put", "call"] * strikes * len(DAYS), np.repeat(np.linspace(85, 115, strikes), 2)
    quotes = noiseless(model, kinds, strikes, DAYS / 365)
    half_spread = 0.01 + 0.005 * np.asarray(quotes.bid)
    mid = np.maximum(quotes.bid + np.random.default_rng(0).normal(0, half_spread / 2), 0)
    quotes = quotes.replace(bid=np.maximum(mid - half_spread, 0), ask=mid + half_spread)
    with tempfile.TemporaryDirectory() as folder:
        quotes.to_frame().to_csv(Path(folder) / "chain.csv", index=False)
        flags = [f"--dividend={when}:{amount}" for when, amount in dividends or ()]
        return time_command(Path(folder) / "chain.csv", flags)


def costs():
    base, summary = time_synthetic(21, None)
    yield f"The command, on 21 strikes and {len(DAYS)} expiries", summary
    for label, *chain in (
        ("Ten times the strikes", 210, None),
        ("Four cash dividends", 21, DIVIDENDS),
        ("Both", 210, DIVIDENDS),
    ):
        wall, summary = time_synthetic(*chain)
        yield label, f"{wall / base:.2f} × the time: {summary}"


def recover_markets(seeds):
    models = [dated_model(seed, 2 + seed % 2) for seed in range(seeds)]
    fits = [rsjax.fit_chain(paired(model)) for model in models]
    rate = max(abs(fit.model.rate[0] - model.rate[0]) for fit, model in zip(fits, models, strict=True))
    return (
        f"`fit_chain` on {seeds} random models of two or three regimes, with jumps and a term structure, "
        "from 90 noiseless puts and calls",
        f"The largest error is {max(fit.rmse for fit in fits):.4f} points, and {100 * rate:.3f} "
        f"percentage points in the rate{unfinished([fit.converged for fit in fits])}",
    )


def recover_constants(seeds):
    errors, converged = [], []
    for seed in range(seeds):
        model = random_model(seed)
        fit = rsjax.calibrate(noiseless(model), regimes=2, rate=model.rate)
        ratios = (getattr(fit.model, name) / getattr(model, name) for name in ("volatility", "generator"))
        errors.append([np.abs(ratio - 1).max() for ratio in ratios])
        converged.append(fit.converged)
    volatility, rates = np.max(errors, axis=0)
    return (
        f"`calibrate` on {seeds} random constant models of two regimes, from 50 noiseless puts",
        f"The largest relative error is {volatility:.0e} in the volatilities "
        f"and {rates:.0e} in the switching rates{unfinished(converged)}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("chains", nargs="*", help="files to time instead of the synthetic chains")
    parser.add_argument("--seeds", type=int, default=10, help="how many models to recover")
    args, flags = parser.parse_known_args()
    for chain in args.chains:
        print(f"{Path(chain).name}: {time_command(chain, flags)[1]}", flush=True)
    if not args.chains:
        rows = [*costs(), recover_markets(args.seeds), recover_constants(args.seeds)]
        fill("synthetic-fits", f"{table(['Synthetic chains', 'Measured'], rows)}\n\n{machine()}")


if __name__ == "__main__":
    main()
