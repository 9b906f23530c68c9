"""Which method solves a problem."""

from jax import Array

from rsjax.inputs.checks import check_number
from rsjax.methods.base import Method
from rsjax.methods.cash_karp import CashKarp
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.methods.penalty_etd import PenaltyETD
from rsjax.methods.problem import Problem
from rsjax.model import BaseModel, TwoAssetModel
from rsjax.options import Contract

# In order of preference. The last of each takes every kind of contract.
_ONE_ASSET, _TWO_ASSETS = (CashKarp(), FixedGrid()), (PenaltyETD(),)


def _defaults(model: BaseModel) -> tuple[Method, ...]:
    return _TWO_ASSETS if isinstance(model, TwoAssetModel) else _ONE_ASSET


def check_method(method: object) -> Method:
    """Return the method, or raise if it is none."""
    if not isinstance(method, Method):
        raise ValueError(
            f"method is {method!r:.80}; give a method such as rsjax.FixedGrid(), or leave it out"
        )
    return method


def candidates(model: BaseModel, method: Method | None, resolution: float) -> tuple[Method, ...]:
    """The methods that the caller allows, in order of preference."""
    methods = [each._for(model) for each in (_defaults(model) if method is None else [check_method(method)])]
    check_number("resolution", resolution, 0.25, 8)
    return tuple(each if resolution == 1 else each._refined(resolution) for each in methods)


def able(methods: tuple[Method, ...], model: BaseModel, option: Contract) -> tuple[Method, ...]:
    """Those of the methods that price this kind of contract in this kind of market; there must be one."""
    features = model._features | option._features
    if kept := tuple(method for method in methods if features <= method._features):
        return kept
    missing = " or ".join(sorted(features - methods[0]._features))
    named, fallback = type(methods[0]).__name__, type(_defaults(model)[-1]).__name__
    raise ValueError(f"{named} cannot price {missing}; use {fallback}(), or leave method out")


def takes(methods: tuple[Method, ...], method: Method, problem: Problem) -> Array | bool:
    """Whether one of the methods accepts a problem. It leaves a costly one to a later method, if any."""
    accepted = method is methods[-1] or method._preferred(problem)
    for holds in method._conditions(problem).values():
        accepted = accepted & holds
    return accepted
