"""Which method solves a problem, and with what settings."""

from enum import Enum, auto
from functools import lru_cache

import jax
import jax.numpy as jnp
from jax import Array

from rsjax.inputs.checks import check_number
from rsjax.methods.andersen_lake import AndersenLake
from rsjax.methods.base import ACCURACIES, Method
from rsjax.methods.cash_karp import CashKarp
from rsjax.methods.fixed_grid import FixedGrid, OnlyGrid
from rsjax.methods.fourier import Fourier
from rsjax.methods.penalty_etd import PenaltyETD
from rsjax.methods.problem import Problem
from rsjax.methods.status import Status
from rsjax.model import BaseModel, TwoAssetModel
from rsjax.options import Contract

# With more regimes than these, FixedGrid is quicker: their costs grow with the square and with the cube.
_MOST_FOR_CASH_KARP, _MOST_FOR_FOURIER = 4, 8
# Down to this accuracy, a coarse grid prices a European sooner than Fourier does.
_GRID_IS_QUICKER = 1e-6


class Use(Enum):
    """What the caller wants, which decides the defaults."""

    SOLUTION = auto()
    NUMBERS = auto()
    QUOTES = auto()


def _defaults(model: BaseModel, use: Use, accuracy: float | None) -> tuple[Method, ...]:
    """In order of preference. The last takes every kind of contract."""
    if isinstance(model, TwoAssetModel):
        return (PenaltyETD(),)
    if use is Use.SOLUTION and accuracy is None:
        return CashKarp(), FixedGrid()
    suited = {
        AndersenLake(): model.regimes == 1,
        CashKarp(): use is Use.NUMBERS and accuracy is None and 2 <= model.regimes <= _MOST_FOR_CASH_KARP,
        Fourier(): (accuracy is None or accuracy < _GRID_IS_QUICKER) and model.regimes <= _MOST_FOR_FOURIER,
    }
    quicker = [method for method, suits in suited.items() if suits]
    return (*quicker, FixedGrid()) if quicker else (OnlyGrid(),)


def check_method(method: object) -> Method:
    """Return the method, or raise if it is none."""
    if not isinstance(method, Method):
        raise ValueError(
            f"method is {method!r:.80}; give a method such as rsjax.FixedGrid(), or leave it out"
        )
    return method


@lru_cache(maxsize=256)
def _reaching(method: Method, accuracy: float) -> Method:
    """Reading a table takes a twentieth of a quick price's time."""
    return method._reaching(accuracy)


def candidates(
    model: BaseModel, use: Use, method: Method | None, accuracy: float | None = None, resolution: float = 1
) -> tuple[Method, ...]:
    """The methods that the caller allows, with their settings, in order of preference."""
    check_number("resolution", resolution, 0.25, 8)
    if accuracy is not None:
        check_number("accuracy", accuracy, min(ACCURACIES), max(ACCURACIES))
        if isinstance(model, TwoAssetModel) and accuracy < max(ACCURACIES):
            raise ValueError(
                f"accuracy is {accuracy:g}, and two assets reach {max(ACCURACIES):g} at best; "
                "leave it out, and raise the resolution"
            )

    def settled(method: Method) -> Method:
        method = (method if accuracy is None else _reaching(method, accuracy))._for(model)
        return method if resolution == 1 else method._refined(resolution)

    return tuple(map(settled, _defaults(model, use, accuracy) if method is None else [check_method(method)]))


def able(methods: tuple[Method, ...], model: BaseModel, option: Contract) -> tuple[Method, ...]:
    """Those of the methods that price this kind of contract in this kind of market; there must be one."""
    features = model._features | option._features
    if kept := tuple(method for method in methods if features <= method._features):
        return kept
    missing = " or ".join(sorted(features - methods[0]._features))
    named, fallback = methods[0]._name, _defaults(model, Use.SOLUTION, None)[-1]._name
    raise ValueError(f"{named} cannot price {missing}; use {fallback}(), or leave method out")


def takers(methods: tuple[Method, ...], problem: Problem) -> Array:
    """Whether each method accepts a problem. It leaves a costly one to a later method, if there is one."""
    problem = jax.lax.stop_gradient(problem)

    def takes(method: Method) -> Array:
        preferred = method is methods[-1] or method._preferred(problem)
        return jnp.array([preferred, *method._conditions(problem).values()]).all()

    return jnp.stack([takes(method) for method in methods])


def may_try_again(allowed: tuple[Method, ...]) -> bool:
    """Whether rsjax chose the settings. Those of a named method are the caller's, and stand."""
    return len(allowed) > 1 or any(method._adapts for method in allowed)


def next_try(
    allowed: tuple[Method, ...], used: int, method: Method, status: Status
) -> tuple[int, Method] | None:
    """After a solve that failed or was doubtful, the place in `allowed` and the settings to try next."""
    if not method._resolves_all and used < len(allowed) - 1:
        return len(allowed) - 1, allowed[-1]
    again = method._after(status) if may_try_again(allowed) else None
    return None if again is None else (used, again)
