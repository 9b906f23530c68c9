"""Follow a running fit: show its progress, and keep its best state for whoever cannot wait for the end."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rsjax.calibration.state import State
from rsjax.inputs import checks
from rsjax.model import Model

_watchers: ContextVar[list["Watcher"]] = ContextVar("watchers")


class Watcher:
    """A `Watch`. `best` is the last state that it was told, or None."""

    def __init__(self, show: Callable[[str, float], None]) -> None:
        self._show = show
        self.best: State | None = None
        _watchers.get([]).append(self)

    def __call__(self, step: str, share: float, best: State | None) -> None:
        self.best = best or self.best
        self._show(step, share)


@contextmanager
def following() -> Iterator[Callable[[], Model | None]]:
    """Yield a function that gives the best model so far of the block's fit, and compiles nothing."""
    watchers: list[Watcher] = []

    def best() -> Model | None:
        state = watchers[-1].best if watchers else None
        return state and state.model

    token = _watchers.set(watchers)
    try:
        yield best
    finally:
        _watchers.reset(token)


@contextmanager
def progress_bar(shown: bool | None) -> Iterator[Callable[[str, float], None]]:
    """Yield a function that takes the name of a step and the share of it that is done."""
    checks.check_flags(progress=bool(shown))
    if not (sys.stderr.isatty() if shown is None else shown):
        yield lambda step, share: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    columns = ("{task.description:24}", BarColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=1)
        yield lambda step, share: bar.update(task, description=step, completed=share)
