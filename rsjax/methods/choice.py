"""Which method solves a problem when the caller names none."""

import jax.numpy as jnp
from jax import Array

from rsjax.checks import check_number
from rsjax.methods.base import Method
from rsjax.methods.cash_karp import CashKarp
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.problem import Problem

_DEFAULTS = (CashKarp(), FixedGrid())


def candidates(method: Method | None, resolution: float) -> tuple[Method, ...]:
    """The methods that may run, in order of preference."""
    if method is not None and not isinstance(method, Method):
        raise ValueError(
            f"method is {method!r:.80}; give a method such as rsjax.FixedGrid(), or leave it out"
        )
    check_number("resolution", resolution, 0.25, 8)
    methods = _DEFAULTS if method is None else (method,)
    return methods if resolution == 1 else tuple(method._refined(resolution) for method in methods)


def able(methods: tuple[Method, ...], features: set[str]) -> tuple[Method, ...]:
    """Those of the methods that price this kind of contract; there must be one."""
    kept = tuple(method for method in methods if features <= method._features)
    if not kept:
        missing = " or ".join(sorted(features - methods[0]._features))
        raise ValueError(
            f"{type(methods[0]).__name__} cannot price {missing}; use FixedGrid(), or leave method out"
        )
    return kept


def takes(methods: tuple[Method, ...], index: int, problem: Problem) -> Array | bool:
    """Whether a method accepts a problem. It leaves what it would find costly to a later one, if any."""
    method = methods[index]
    accepted = index == len(methods) - 1 or method._preferred(problem)
    for holds in method._conditions(problem).values():
        accepted = accepted & holds
    return accepted


def choose(methods: tuple[Method, ...], problem: Problem) -> Array:
    """The index of the first method that accepts a traced problem, or −1."""
    accepted = jnp.array([takes(methods, index, problem) for index in range(len(methods))])
    return jnp.where(accepted.any(), jnp.argmax(accepted), -1).astype(jnp.int32)
