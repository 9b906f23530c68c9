"""Sweeps against a loop of single calls, and at ten times the size. Run `python -m benchmarks.sweeps`.

It uses whatever devices JAX finds, so on a machine with a GPU it measures that.
"""

import threading
import time
from pathlib import Path

import jax
import numpy as np

import rsjax

MODEL = rsjax.Model([[-6, 6], [9, -9]], rate=[0.10, 0.05], volatility=[0.8, 0.3])
PUT, SPOT, METHOD = rsjax.Put(strike=9, maturity=1), 9.0, rsjax.FixedGrid()
MODELS = 10_000


def _scenarios(count):
    random = np.random.default_rng(0)
    switching = random.uniform(0.5, 10, (count, 2, 1))
    return {
        "generator": switching * np.array([[[-1, 1], [1, -1]]]),
        "rate": random.uniform(0.01, 0.10, (count, 2)),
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
        result = rsjax.sweep(MODEL, PUT, SPOT, method=METHOD, scenarios=scenarios, progress=False)
        return time.perf_counter() - start, max(samples), result["price"].values
    finally:
        ended.set()
        sampler.join()


def _loop(models, resolution=1):
    start = time.perf_counter()
    prices = [np.asarray(rsjax.price(m, PUT, SPOT, method=METHOD, resolution=resolution)) for m in models]
    return time.perf_counter() - start, np.array(prices)


def rows() -> list[tuple[str, str, str, str]]:
    """Work, target, measured ratio, and times and errors."""
    # The loop is timed without building its models, and the sweep with all that it does.
    models = [rsjax.Model(*fields) for fields in zip(*_scenarios(MODELS).values(), strict=True)]
    _loop(models[:2])
    _sweep(256)
    small, small_memory, _ = sorted((_sweep(MODELS // 10) for _ in range(3)), key=lambda run: run[0])[1]
    large, large_memory, swept = _sweep(MODELS)
    looped, single = _loop(models)
    error = np.abs(swept[:100] - _loop(models[:100], resolution=4)[1]).max() / 9
    return [
        (
            f"A sweep of {MODELS:,} two-regime models by `FixedGrid`, against a loop of single calls",
            "3 × faster",
            f"{looped / large:.1f} ×",
            f"{large:.1f} s against {looped:.1f} s on {jax.default_backend().upper()}; they differ by "
            f"{np.abs(swept - single).max() / 9:.0e} × strike; the first 100 are within {error:.0e} × strike "
            "of four times the resolution",
        ),
        (
            f"A sweep of {MODELS:,} scenarios, against one of {MODELS // 10:,}",
            "at most 11 × the time, at the same peak memory",
            f"{large / small:.1f} × the time, {large_memory / small_memory:.2f} × the memory",
            f"{large:.1f} s and {large_memory:.0f} MB against {small:.2f} s and {small_memory:.0f} MB",
        ),
    ]


if __name__ == "__main__":
    for row in rows():
        print(*row, sep=" | ")
