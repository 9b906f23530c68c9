"""Run the benchmarks, and rewrite their tables in docs/."""

import argparse
import subprocess
import sys

PARTS = (
    "ratios",
    "accuracy",
    "stated",
    "second_derivatives",
    "combinations",
    "limits",
    "methods",
    "papers",
    "two_assets",
    "barriers",
    "shocks",
    "heston",
    "calibration",
    "regimes",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; all by default")
parts = parser.parse_args().parts or PARTS
for part in set(parts) - set(PARTS):
    parser.error(f"there is no part {part!r}")
# A process each, so that none finds another's compiled programs or memory.
for part in parts:
    subprocess.run([sys.executable, "-m", f"benchmarks.{part}"], check=True)
