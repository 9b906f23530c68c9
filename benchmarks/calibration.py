"""The time, memory and accuracy of calibration.

    python -m benchmarks.calibration                                 synthetic chains
    python -m benchmarks.calibration chain.csv --rate 5.3%           your files, with flags of the command

Each timed command is a fresh process with no compilation cache, and writes its model and its plot.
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
from tests.market.synthetic import SKEWED, noiseless, random_model

DAYS = np.array([14, 21, 28, 35, 42, 63, 91, 126, 154, 182, 217, 245, 308])


def time_command(chain, flags, folder):
    """Run `rsjax calibrate` on a file, print a row, and return its wall-clock and CPU seconds."""
    command = [sys.executable, "-m", "rsjax", "calibrate", str(chain), "--regimes", "2", "--jumps"]
    command += ["--rate", "5%", "--format", "json", "--out", f"{folder}/model.toml"]
    command += ["--plot", f"{folder}/fit.png", *flags]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        report = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    wall, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    if not report:
        sys.exit(f"the command failed on {chain}")
    fit = json.loads(report)
    gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    print(
        f"{Path(chain).name}: {fit['quotes']} quotes, {wall:.0f} s ({cpu:.0f} s of CPU), {gigabytes:.2f} GB, "
        f"error {fit['rmse']:.2f} points (flat {fit['flat_rmse']:.2f}), converged: {fit['converged']}",
        flush=True,
    )
    return np.array([wall, cpu])


def time_sizes(folder):
    """Ten times the quotes on the same expiries."""
    times = []
    for count in (21, 210):
        quotes = noiseless(SKEWED, "out", np.linspace(85, 115, count), DAYS / 365)
        mid = np.asarray(quotes.bid) * np.random.default_rng(0).normal(1, 0.02, len(quotes))
        chain = Path(folder) / f"synthetic-{len(quotes)}.csv"
        quotes.replace(bid=0.98 * mid, ask=1.02 * mid).to_frame().to_csv(chain, index=False)
        times.append(time_command(chain, ["--min-mid", "0"], folder))
    wall, cpu = times[1] / times[0]
    print(f"ten times the quotes: {wall:.2f} times the time, {cpu:.2f} times the CPU time", flush=True)


def recover(seeds):
    """Two-regime models from their noiseless American puts: five maturities, ten strikes, and no hint."""
    for seed in range(seeds):
        model = random_model(seed)
        fit = rsjax.calibrate(noiseless(model), regimes=2, rate=model.rate)
        volatility, rates = (
            np.abs(np.asarray(getattr(fit.model, name) / getattr(model, name)) - 1).max()
            for name in ("volatility", "generator")
        )
        print(
            f"seed {seed}: relative error {volatility:.1e} in the volatilities and {rates:.1e} in the "
            f"switching rates, converged: {fit.converged}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("chains", nargs="*", help="files to time instead of the synthetic chains")
    parser.add_argument("--seeds", type=int, default=10, help="how many models to recover")
    args, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        for chain in args.chains:
            time_command(chain, flags, folder)
        if not args.chains:
            time_sizes(folder)
            recover(args.seeds)


if __name__ == "__main__":
    main()
