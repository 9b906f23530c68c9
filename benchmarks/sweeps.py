"""Sweeps against the peer, and at ten times the size. Run `python -m benchmarks.sweeps`.

It uses whatever devices JAX finds, so on a machine with a GPU it measures that.
"""

import threading
import time
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

import rsjax
from benchmarks import peer
from benchmarks.timing import show

MODEL = rsjax.Model([[-6, 6], [9, -9]], rate=0.05, volatility=[0.8, 0.3])
PUT, SPOT, ACCURACY = rsjax.Put(strike=9, maturity=1), 9.0, 1e-6
# The peer and a finer solve price only the first few models.
MODELS, SAMPLE = 20_000, 50
LENGTHS = 300


def _scenarios(count):
    random = np.random.default_rng(0)
    switching = random.uniform(0.5, 10, (count, 2, 1))
    return {
        "generator": switching * np.array([[[-1, 1], [1, -1]]]),
        "rate": random.uniform(0.01, 0.10, (count, 1)).repeat(2, axis=1),
        "volatility": random.uniform(0.15, 0.8, (count, 2)),
    }


def _resident():
    """This process's memory in MB, or NaN where the system does not tell."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith("VmRSS")), np.nan)


def _sweep(count):
    """Seconds, peak memory in MB, and prices. The system's own peak is the compiler's, so this samples."""
    scenarios, samples, ended = _scenarios(count), [_resident()], threading.Event()

    def sample():
        while not ended.wait(0.05):
            samples.append(_resident())

    sampler = threading.Thread(target=sample)
    sampler.start()
    start = time.perf_counter()
    try:
        result = rsjax.sweep(MODEL, PUT, SPOT, accuracy=ACCURACY, scenarios=scenarios, progress=False)
        return time.perf_counter() - start, max(samples), result["price"].values
    finally:
        ended.set()
        sampler.join()


def _loop(price, models):
    """Seconds for each model, and the prices."""
    start = time.perf_counter()
    prices = [float(price(model, PUT, SPOT)) for model in models]
    return (time.perf_counter() - start) / len(models), np.array(prices)


def _lengths():
    """The memory in MB after a first price, and after arrays of many more lengths."""
    memory = []
    for length in range(2, LENGTHS + 3):
        values = np.linspace(6, 12, length)
        rsjax.price(MODEL, PUT, values, accuracy=ACCURACY)
        rsjax.price(MODEL, PUT.replace(strike=values), SPOT, accuracy=ACCURACY)
        memory.append(_resident())
    return memory[0], memory[-1]


def rows() -> list[tuple[str, str, str]]:
    """The work, its ratio, and times and errors."""
    # The peer is timed without building its models, and the sweep with all that it does.
    models = [
        rsjax.Model(*fields) for fields in islice(zip(*_scenarios(MODELS).values(), strict=True), SAMPLE)
    ]
    _sweep(256)
    small, small_memory, _ = sorted((_sweep(MODELS // 10) for _ in range(3)), key=lambda run: run[0])[1]
    large, large_memory, swept = _sweep(MODELS)
    _loop(peer.price, models[:1])
    each, theirs = _loop(partial(peer.price, **peer.BEST), models)
    _, fine = _loop(partial(rsjax.price, regime=0, method=rsjax.FixedGrid(), resolution=4), models)
    ours, theirs = (np.abs(prices - fine).max() / 9 for prices in (swept[:SAMPLE, 0], theirs))
    before, after = _lengths()
    return [
        (
            f"A sweep of {MODELS:,} two-regime models with `accuracy=1e-6`, against the peer's best settings",
            f"{each * MODELS / large:.0f} × as fast",
            f"{show(large / MODELS)} a model at {ours:.1e} against {show(each)} at {theirs:.1e}",
        ),
        (
            f"A sweep of {MODELS:,} scenarios, against one of {MODELS // 10:,}",
            f"{large / small:.1f} × the time, {large_memory / small_memory:.2f} × the memory",
            f"{large:.1f} s and {large_memory:.0f} MB against {small:.2f} s and {small_memory:.0f} MB",
        ),
        (
            f"Pricing arrays of spots and of strikes in {LENGTHS} lengths, against one length",
            f"{after / before:.2f} × the memory",
            f"{after:.0f} MB against {before:.0f} MB",
        ),
    ]


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ")
