"""Threads for compiled solves, which release the interpreter's lock and so use every core."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")


def cores() -> int:
    """The cores that this process may use, which a cluster's scheduler limits."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def thread_pool() -> Iterator[Executor]:
    """A pool that drops its waiting work on exit, so that Ctrl-C takes effect at once."""
    pool = ThreadPoolExecutor(min(cores(), 8))
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def on_every_core(function: Callable[[Any], T], jobs: Sequence[Any]) -> list[T]:
    """The function of each job, which must wait for what it computes. Put the longest jobs first."""
    if len(jobs) <= 1:
        return [function(job) for job in jobs]
    with thread_pool() as pool:
        return list(pool.map(function, jobs))
