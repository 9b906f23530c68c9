"""Spread a sweep's chunks over threads, local devices and the processes of a cluster."""

from collections import deque
from collections.abc import Generator
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from rsjax.runtime import cores, thread_pool
from rsjax.sweeps import cluster
from rsjax.sweeps.kernel import Request, batching, price_chunk
from rsjax.sweeps.layout import Layout

# An accelerator's need of memory is measured on a program for this many scenarios.
_SAMPLE = 8
# The bytes assumed of one that does not tell.
_SMALL_MEMORY = 2**32


def run(
    layout: Layout, request: Request, pending: np.ndarray
) -> Generator[tuple[np.ndarray, np.ndarray], None, None]:
    """Yield chunks of the pending solves, which are sorted and share a style, with their results.

    Every process of a cluster computes its share, and yields every chunk.
    """
    if not len(pending):
        return
    devices = jax.local_devices()
    mesh = Mesh(np.array(devices), ("scenarios",)) if len(devices) > 1 else None
    model, *_ = sample = layout.inputs(pending[:1], _SAMPLE)
    share, width = batching(request, sample, _memory(devices[0]))
    size = share * len(devices)
    # A compiled call releases the interpreter's lock. An accelerator needs one more, to prepare its input.
    threads = max(cores() // len(devices), 1) if devices[0].platform == "cpu" else 2
    # Each round gives every process a chunk of its own size.
    ends = np.cumsum([0, *cluster.gather(np.array(size))])
    me = jax.process_index()

    def own_chunk(solves: np.ndarray) -> np.ndarray:
        own = solves[ends[me] : ends[me + 1]]
        results = np.zeros((np.diff(ends).max(), layout.points, layout.regimes, request.columns(model)))
        if len(own):
            results[:size] = price_chunk(request, width, mesh, layout.inputs(own, size))
        return results

    def collect(solves: np.ndarray, future: Future) -> tuple[np.ndarray, np.ndarray]:
        parts = zip(cluster.gather(future.result()), np.diff(ends), strict=True)
        return solves, np.concatenate([part[:count] for part, count in parts])[: len(solves)]

    with thread_pool(threads) as pool:
        queue: deque[tuple[np.ndarray, Future]] = deque()
        for start in range(0, len(pending), ends[-1]):
            solves = pending[start : start + ends[-1]]
            queue.append((solves, pool.submit(own_chunk, solves)))
            # A short queue bounds the memory, and what a kill can lose.
            if len(queue) > 2 * threads:
                yield collect(*queue.popleft())
        while queue:
            yield collect(*queue.popleft())


def _memory(device: Any) -> int | None:
    if device.platform == "cpu":
        return None
    return (device.memory_stats() or {}).get("bytes_limit", _SMALL_MEMORY)
