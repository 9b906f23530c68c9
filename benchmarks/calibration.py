"""The time, memory and accuracy of calibration.

    python -m benchmarks.calibration                                 synthetic chains
    python -m benchmarks.calibration chain.csv --rate 5.3%           your files, with flags of the command

Each timed command is a fresh process with no compilation cache, and writes its model and its plot. The
synthetic run rewrites the measured table of docs/calibration.md.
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
from tests.market.synthetic import SKEWED, noiseless, random_model

DAYS = np.array([14, 21, 28, 35, 42, 63, 91, 126, 154, 182, 217, 245, 308])


def time_command(chain, flags, folder):
    """Run `rsjax calibrate` on a file, and return its seconds and a summary."""
    command = [sys.executable, "-m", "rsjax", "calibrate", str(chain), "--regimes", "2", "--jumps"]
    command += ["--rate", "5%", "--format", "json", "--out", f"{folder}/model.toml"]
    command += ["--plot", f"{folder}/fit.png", *flags]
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
        f"{fit['quotes']} quotes in {wall:.0f} s and {gigabytes(usage):.1f} GB; "
        f"error {fit['rmse']:.2f} points, against {fit['flat_rmse']:.2f} flat; converged: {fit['converged']}"
    )


def time_sizes(folder):
    """Ten times the quotes on the same expiries."""
    times = []
    for count in (21, 210):
        quotes = noiseless(SKEWED, "out", np.linspace(85, 115, count), DAYS / 365)
        mid = np.asarray(quotes.bid) * np.random.default_rng(0).normal(1, 0.02, len(quotes))
        chain = Path(folder) / f"synthetic-{len(quotes)}.csv"
        quotes.replace(bid=0.98 * mid, ask=1.02 * mid).to_frame().to_csv(chain, index=False)
        wall, summary = time_command(chain, ["--min-mid", "0"], folder)
        times.append(wall)
        yield f"The command, with two regimes and jumps, on {count} strikes and {len(DAYS)} expiries", summary
    yield "Ten times the quotes", f"{times[1] / times[0]:.2f} × the time"


def recover(seeds):
    """Two-regime models from their noiseless American puts: five maturities, ten strikes, and no hint."""
    errors, converged = [], 0
    for seed in range(seeds):
        model = random_model(seed)
        fit = rsjax.calibrate(noiseless(model), regimes=2, rate=model.rate)
        ratios = (getattr(fit.model, name) / getattr(model, name) for name in ("volatility", "generator"))
        errors.append([np.abs(ratio - 1).max() for ratio in ratios])
        converged += fit.converged
    volatility, rates = np.max(errors, axis=0)
    return (
        f"{seeds} random two-regime models, from 50 noiseless American puts and no hint",
        f"{converged} converged; largest relative error {volatility:.0e} in the volatilities "
        f"and {rates:.0e} in the switching rates",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("chains", nargs="*", help="files to time instead of the synthetic chains")
    parser.add_argument("--seeds", type=int, default=10, help="how many models to recover")
    args, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        for chain in args.chains:
            print(f"{Path(chain).name}: {time_command(chain, flags, folder)[1]}", flush=True)
        if not args.chains:
            rows = [*time_sizes(folder), recover(args.seeds)]
            fill(
                "calibration.md",
                "measured",
                f"{table(['Synthetic chains', 'Measured'], rows)}\n\n{machine()}",
            )


if __name__ == "__main__":
    main()
