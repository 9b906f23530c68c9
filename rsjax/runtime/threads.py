"""Threads for compiled solves, which release the interpreter's lock and so use every core."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager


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
