"""Threads for compiled solves, which release the interpreter's lock and so use every core."""

import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

import jax

T = TypeVar("T")

_PROCESS = Path("/proc/self")
# A line of mountinfo for control groups: the group at its root, its folder, its kind and its options.
_MOUNT = re.compile(r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$")


def cores() -> int:
    """The cores that this process may use, which a cluster's scheduler or a container's quota limits."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min([allowed, *_quotas(_PROCESS)]))


@cache
def _quotas(process: Path) -> list[float]:
    """The CPU quotas, in cores, of a process's control groups and of the groups that contain them."""
    try:
        groups, mounts = (os.fsdecode((process / name).read_bytes()) for name in ("cgroup", "mountinfo"))
    except OSError:  # not Linux
        return []
    quotas = []
    for folder in _group_folders(groups, mounts):
        # Version 2 has both numbers in one file, with "max" for no quota. Version 1 has -1 for none.
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            with suppress(OSError, ValueError):
                quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
                quotas += [quota / period] if quota > 0 and period > 0 else []
    return quotas


def _group_folders(groups: str, mounts: str) -> Iterator[Path]:
    for controllers, group in re.findall(r"(?m)^\d+:([^:]*):(.*)$", groups):
        for root, point, kind, options in _MOUNT.findall(mounts):
            is_of_cpu = "cpu" in controllers.split(",") and "cpu" in options.split(",")
            if is_of_cpu or (kind == "cgroup2" and not controllers):
                # A container often mounts only its own group, while the path counts from the host's root.
                path = PurePosixPath(group)
                inside = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
                yield from (Path(point, part) for part in (inside, *inside.parents))


class _Pool(ThreadPoolExecutor):
    """Its work runs on the caller's `jax.default_device`, which a new thread does not inherit."""

    def submit(self, function: Callable[..., T], /, *args: Any, **keywords: Any) -> Future[T]:
        device = jax.config.jax_default_device  # pyright: ignore

        def run() -> T:
            with jax.default_device(device):
                return function(*args, **keywords)

        return super().submit(run)


@contextmanager
def thread_pool(threads: int | None = None) -> Iterator[Executor]:
    """A pool that drops its waiting work on exit, so that Ctrl-C takes effect at once."""
    pool = _Pool(threads or min(cores(), 8))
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
