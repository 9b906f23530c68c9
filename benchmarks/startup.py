"""A second run of `rsjax price` against `python -c "import jax"`. Run `python -m benchmarks.startup`."""

import csv
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import rsjax

MODEL = Path(__file__).parents[1] / "examples" / "two_regimes.toml"
PRICE = ["-m", "rsjax", "price", "--model", str(MODEL), "--put", "--strike", "9", "--maturity", "1"]


def _run(arguments, environment):
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, check=True)
    return time.perf_counter() - start, done.stdout.decode()


def rows() -> list[tuple[str, str, str]]:
    """The work, its ratio, and times and errors."""
    command = [*PRICE, "--spot", "6", "9", "12", "--format", "csv"]
    with tempfile.TemporaryDirectory() as folder:
        # Both sides get Python's bytecode, as after an install, and the command an empty cache of its own.
        environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "PYTHONDONTWRITE"))}
        environment |= {"XDG_CACHE_HOME": folder, "PYTHONPYCACHEPREFIX": folder}
        _run(["-m", "rsjax", "--help"], environment)
        first, _ = _run(command, environment)
        runs = [(_run(["-c", "import jax"], environment), _run(command, environment)) for _ in range(5)]
    bare, second = (statistics.median(run[side][0] for run in runs) for side in (0, 1))
    printed = [float(row["price"]) for row in csv.DictReader(runs[-1][1][1].splitlines())]
    fine = rsjax.price(rsjax.Model.load(MODEL), rsjax.Put(9, 1), [6, 9, 12], resolution=2).ravel().tolist()
    error = max(abs(a - b) for a, b in zip(printed, fine, strict=True)) / 9
    return [
        (
            'A second run of `rsjax price`, against `python -c "import jax"`',
            f"{second / bare:.1f} × the time",
            f"{second:.2f} s against {bare:.2f} s; the first run {first:.1f} s; "
            f"{error:.0e} × strike from twice the resolution",
        )
    ]


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ")
