"""Features that meet. `python -m benchmarks.combinations` rewrites its table in docs/measurements.md."""

import jax

jax.config.update("jax_num_cpu_devices", 2)

import numpy as np  # noqa: E402

from benchmarks.manual import fill, table  # noqa: E402
from rsjax.runtime import on_every_core  # noqa: E402
from tests.combinations import ALIKE, WAYS, draw, errors  # noqa: E402

SHAPES = 21
_NAMES = {"grad": "`jit(grad)`", "jit": "`jit`", "vmap": "`jit(vmap)`", "file": "A saved file"}


def measure(shape):
    found = []
    for seed in range(shape * ALIKE, (shape + 1) * ALIKE):
        found.append(each := errors(seed))
        if not (each.plain < 1 and each.other < 1 and each.slope < 1e-3):
            model, option, _, accuracy, way = draw(seed)
            print(seed, way, accuracy, option, sorted(model.features), each, flush=True)
    return found


def row(label, found, gap="", slope=""):
    shares = (f"{np.mean(found <= times):.0%}" for times in (1, 3))
    return [label, len(found), *shares, f"{np.nanmax(found):.1f}", np.isnan(found).sum(), gap, slope]


def main() -> None:
    plain, other, gap, slope = np.concatenate(on_every_core(measure, range(SHAPES))).T
    rows, ways = [row("Plain", plain)], np.array([draw(seed).way for seed in range(SHAPES * ALIKE)])
    for way in WAYS:
        own = ways == way
        worst = f"{np.nanmax(slope[own]):.0e}" if way == "grad" else ""
        rows.append(row(_NAMES.get(way, "Sharded"), other[own], f"{np.mean(gap[own] < 1e-3):.0%}", worst))
    header = ["Way", "Draws", "Within `accuracy`", "Within three times", "Largest multiple", "NaN"]
    fill("combinations", table([*header, "Same as plain", "The gradient's largest error"], rows))


if __name__ == "__main__":
    main()
