"""A model as a function of numbers that an optimiser may move freely."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.inputs.messages import listing
from rsjax.model.entries import (
    PARAMETER_LIMITS,
    check_entry,
    entry_name,
    is_diagonal,
    split_name,
    stored_name,
)
from rsjax.model.one_asset import Model, check_model
from rsjax.model.shocks import SHOCK_LIMITS
from rsjax.model.term_structure import PIECE_LIMITS
from rsjax.runtime import is_traced

# A logarithm cannot hold 0, so a smaller value starts at this.
_NEXT_TO_NOTHING = 1e-12
# How near a start may come to the end of its range, as a share of that. At the end itself it is infinite.
_MARGIN = 1e-14


class _Range(NamedTuple):
    """Where a parameter may go, and how far a step of 1 moves it in the middle. It eases off at the ends."""

    low: float
    high: float
    step: float
    is_log: bool = False

    def around(self, value: float, limit: checks.Limit) -> "_Range":
        """The range, widened within a field's limits so that a start has room on both sides."""
        if self.is_log:
            value = max(value, _NEXT_TO_NOTHING)
        low, high = (value / 2, value * 2) if self.is_log else (value - self.step, value + self.step)
        low, high = max(min(self.low, low), limit.low), min(max(self.high, high), limit.high)
        return self._replace(low=low, high=high)

    @property
    def _middle_and_reach(self) -> tuple[float, float]:
        low, high = (math.log(self.low), math.log(self.high)) if self.is_log else (self.low, self.high)
        return (high + low) / 2, (high - low) / 2

    def value(self, number: Array) -> Array:
        middle, reach = self._middle_and_reach
        value = middle + reach * jnp.tanh(number * self.step / reach)
        value = jnp.exp(value) if self.is_log else value
        # Only rounding can pass an end.
        return jnp.where(value > self.high, self.high, jnp.where(value < self.low, self.low, value))

    def number(self, value: float) -> float:
        middle, reach = self._middle_and_reach
        value = math.log(max(value, _NEXT_TO_NOTHING)) if self.is_log else value
        return reach / self.step * math.atanh(np.clip((value - middle) / reach, _MARGIN - 1, 1 - _MARGIN))


class _LogOdds:
    """A probability's logarithm, up to a constant that `_Builder` takes out."""

    def value(self, number: Array) -> Array:
        return number

    def number(self, value: float) -> float:
        return math.log(max(value, _NEXT_TO_NOTHING))


_PROBABILITIES = "probabilities"
# These ends are well inside what the default methods solve. The steps move a price about equally.
_CARRY = _Range(-1, 1, step=0.1)
_RANGES = {
    "volatility": _Range(0.01, 5, step=1, is_log=True),
    "generator": _Range(1e-3, 1e3, step=1, is_log=True),
    "jumps": _Range(-1, 1, step=0.2),
    "shock_intensity": _Range(1e-3, 50, step=1, is_log=True),
    "shock_mean": _Range(-1, 1, step=0.2),
    "shock_deviation": _Range(1e-3, 1, step=1, is_log=True),
    "rate": _CARRY,
    "dividend_yield": _CARRY,
    "volatility_scale": _Range(0.05, 20, step=1, is_log=True),
    "rate_shift": _CARRY,
    "yield_shift": _CARRY,
}


def unconstrain(
    model: Model, free: Iterable[str] | str = ("volatility", "generator")
) -> tuple[dict[str, Array], Callable[[Mapping[str, Any]], Model]]:
    """Turn some of a model's parameters into numbers that any optimiser may move without limit.

    A step of 0.1 changes a jump or a shock's mean by up to 0.02, a rate, a yield or a shift by up to 0.01,
    and anything else by up to a tenth of itself. A value of that last kind that is exactly 0 starts at
    1e-12, where it has next to no gradient. Probabilities are a softmax, and so are freed together.

    Args:
        model: The start, and the source of all that is not free. Its free values must not be traced.
        free: Names of entries, like `"volatility[0]"` and `"generator[0,1]"`, or of whole fields:
            `volatility`, `generator`, `jumps`, `rate`, `dividend_yield`, `shock_intensity`, `shock_mean`,
            `shock_deviation`, `probabilities`, and a term structure's `volatility_scale`, `rate_shift` and
            `yield_shift`.

    Returns:
        `(parameters, build)`. The first is a dictionary with a scalar for each free entry, under its name.
        The second makes a valid `Model` of any such dictionary, and works under `jit`, `grad` and `vmap`.

    Example:
        >>> parameters, build = unconstrain(Model([[-6, 6], [9, -9]], 0.05, [0.8, 0.3]), ["volatility[1]"])
        >>> print(build(parameters).volatility.round(6), build({"volatility[1]": -1e9}).volatility.round(6))
        [0.8 0.3] [0.8  0.01]
    """
    model = check_model(model)
    ranges, parameters = {}, {}
    for name in [free] if isinstance(free, str) or not isinstance(free, Iterable) else free:
        field, entry = split_name(name)
        values = _start(model, field)
        check_entry(name, values.shape)
        if entry and field == _PROBABILITIES:
            raise ValueError(f"{name} cannot move alone, since they sum to 1; free probabilities")
        for each in [entry] if entry else np.ndindex(values.shape):
            if not is_diagonal(field, each):
                key, value = entry_name(field, each), float(values[each])
                ranges[key] = _LogOdds() if field == _PROBABILITIES else _range_around(field, value)
                parameters[key] = checks.as_floats(key, ranges[key].number(value))
    if not parameters:
        raise ValueError(f"free is {free!r:.80}, which names no parameter; give some, such as ['volatility']")
    return parameters, _Builder(model, ranges)


def _range_around(field: str, value: float) -> _Range:
    return _RANGES[field].around(value, PARAMETER_LIMITS[field])


def _start(model: Model, field: str) -> np.ndarray:
    checks.check_names("parameter", [field], [*_RANGES, _PROBABILITIES])
    values = getattr(model.term_structure if field in PIECE_LIMITS else model, stored_name(field), None)
    if values is None:
        owners = dict.fromkeys(PIECE_LIMITS, "a term structure") | dict.fromkeys(SHOCK_LIMITS, "shocks")
        lacking = (owners | {"jumps": "jumps, which may be zeros"}).get(field, field)
        raise ValueError(f"free names {field}, which the model lacks; first give it {lacking}")
    if is_traced(values):
        raise ValueError(f"{field} is traced; call unconstrain outside jit and vmap, and build inside")
    return np.asarray(values)


@dataclass(frozen=True, eq=False, repr=False)
class _Builder:
    """What `unconstrain` returns as `build`. Unlike a closure, it can be pickled."""

    model: Model
    ranges: dict[str, _Range | _LogOdds]

    def __call__(self, parameters: Mapping[str, Any]) -> Model:
        if not isinstance(parameters, Mapping) or parameters.keys() != self.ranges.keys():
            raise ValueError(f"parameters is {parameters!r:.80}; give a dictionary of {listing(self.ranges)}")
        model, pieces = self.model, self.model.term_structure
        for name, allowed in self.ranges.items():
            number, (field, entry) = checks.as_floats(name, parameters[name]), split_name(name)
            if number.ndim:
                raise ValueError(f"{name} has shape {number.shape}; use jax.vmap for a batch of models")
            if field in PIECE_LIMITS:
                pieces = _with_entry(pieces, field, entry, allowed.value(number))
            else:
                model = _with_entry(model, stored_name(field), entry, allowed.value(number))
        if entry_name(_PROBABILITIES, (0,)) in self.ranges:
            model = model.with_fields(probabilities=jax.nn.softmax(jnp.asarray(model.probabilities)))
        return model.with_fields(term_structure=pieces)

    def __repr__(self) -> str:
        return f"<the function that builds a Model from {listing(self.ranges)}>"


def _with_entry(owner: Any, field: str, entry: tuple[int, ...], value: Array) -> Any:
    return owner.with_fields(**{field: jnp.asarray(getattr(owner, field)).at[entry].set(value)})
