"""The best model of a running fit, for another thread to save if the fit cannot be waited for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rsjax.calibration.search import Search
from rsjax.model import Model

_searches: ContextVar[list[Search]] = ContextVar("searches")


def show(search: Search) -> None:
    """Let whoever is `following` see a search."""
    _searches.get([]).append(search)


@contextmanager
def following() -> Iterator[Callable[[], Model | None]]:
    """Yield a function that gives the best model so far of the block's fit, and compiles nothing."""
    searches: list[Search] = []

    def best() -> Model | None:
        point = searches[-1].best if searches else None
        return None if point is None else searches[-1].parameters.model(point)

    token = _searches.set(searches)
    try:
        yield best
    finally:
        _searches.reset(token)
