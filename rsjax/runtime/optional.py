"""The functions that rest on JAX's experimental modules, and plain stand-ins for a JAX that lacks those."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from jax.custom_derivatives import linear_call

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

try:
    from rsjax.runtime.fusion import fused, stored
except (ImportError, AttributeError):
    # Both only make loops faster.
    def stored(value: T) -> T:
        return value

    fused = stored

try:
    from rsjax.runtime.linear_map import linear_map
except (ImportError, AttributeError):
    # This gives prices and gradients, but JAX refuses to batch a derivative through it, as `jacfwd` does.
    def linear_map(forward: Any, backward: Any, fixed: Any, vectors: Any, like: Any) -> Any:
        # `linear_call` transposes only if every vector depends on a tangent, and some are constant zeros.
        tied = [vector + 0 * sum(other.sum() for other in vectors) for vector in vectors]
        return linear_call(forward, backward, fixed, tied) if vectors else forward(fixed, vectors)


def own_loop(function: F) -> F:
    """A decorator that has a function's results `stored`, which keeps that hint out of the equations."""
    return cast(F, wraps(function)(lambda *args: stored(function(*args))))
