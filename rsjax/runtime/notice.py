"""Tell someone who is waiting that a long pause is a compilation."""

import sys
import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import jax

from rsjax.runtime.tracing import is_staging, is_traced

F = TypeVar("F", bound=Callable[..., Any])

# A pause shorter than this many seconds needs no excuse.
PATIENCE = 3.0
_MESSAGE = "rsjax is compiling; later calls of this kind are quick."
_ADVICE = " rsjax.enable_cache() keeps the compiled programs for other runs."
# Whoever takes this lock speaks, and it is never given back.
_spoken = threading.Lock()


def announced(compiled: F) -> F:
    """A decorator for a jitted function. The first slow first call in a process says why it is slow."""
    seen = set()

    @wraps(compiled)
    def call(*args: Any) -> Any:
        if _spoken.locked() or not _is_watched():
            return compiled(*args)
        leaves, structure = jax.tree.flatten(args)
        kind = structure, is_traced(leaves), *(getattr(leaf, "shape", ()) for leaf in leaves)
        if kind in seen or is_staging():
            return compiled(*args)
        seen.add(kind)
        timer = threading.Timer(PATIENCE, _speak)
        timer.start()
        try:
            return compiled(*args)
        finally:
            timer.cancel()

    return cast(F, call)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _speak() -> None:
    if _spoken.acquire(blocking=False):
        cached = jax.config.jax_compilation_cache_dir  # pyright: ignore[reportAttributeAccessIssue]
        print(_MESSAGE + ("" if cached else _ADVICE), file=sys.stderr, flush=True)
