"""Every ratio of speed. `python -m benchmarks ratios` rewrites their table in the manual."""

import jax

from benchmarks import one_regime, speed, startup, sweeps
from benchmarks.manual import fill, table
from benchmarks.timing import machine


def main() -> None:
    # A stored program would hide the cost of a first call.
    jax.config.update("jax_enable_compilation_cache", False)
    rows = []
    for part in (speed, one_regime, sweeps, startup):
        for row in part.rows():
            print(*row, sep=" | ", flush=True)
            rows.append(row)
    header = ["Work", "Ratio", "Times, and errors relative to the strike"]
    fill("ratios", f"{table(header, rows)}\n\n{machine()}")


if __name__ == "__main__":
    main()
