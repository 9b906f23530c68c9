"""Time calls side by side."""

import os
import platform
import statistics
import sys
import time

import jax


def seconds(function) -> float:
    """The time of one call, until its result is ready."""
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def warm(*functions, rounds=7) -> list[float]:
    """Each function's median time after a first call. They take turns, so that a busy spell hits them all."""
    for function in functions:
        seconds(function)
    trials = [seconds(function) for function in functions]
    repeats = [max(1, min(50, round(0.1 / trial))) for trial in trials]
    times = [[] for _ in functions]
    for _ in range(rounds if sum(trials) < 3 else 3):
        for function, count, taken in zip(functions, repeats, times, strict=True):
            taken += [seconds(function) for _ in range(count)]
    return [statistics.median(taken) for taken in times]


def show(time: float) -> str:
    return f"{time:.2f} s" if time >= 0.5 else f"{1e3 * time:.3g} ms"


def gigabytes(usage) -> float:
    """The peak memory in a `resource` record, which macOS counts in bytes and Linux in kibibytes."""
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def machine() -> str:
    """The sentence that goes under a table of times."""
    return (
        f"Measured on {os.cpu_count()} {platform.machine()} cores, with Python {platform.python_version()} "
        f"and jax {jax.__version__} on {jax.default_backend().upper()}."
    )
