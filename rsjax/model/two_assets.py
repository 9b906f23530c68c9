"""The market of two correlated assets."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from rsjax.inputs import checks
from rsjax.model.base import BaseModel
from rsjax.model.generators import switching_rates
from rsjax.model.one_asset import Model

_LIMITS = {
    "switching": checks.SWITCHING,
    "rate": checks.RATE,
    "volatility": checks.VOLATILITY,
    "correlation": checks.Limit("correlation", -1, 1, "give a number between -1 and 1", percent=True),
    "dividend_yield": checks.YIELD,
}
_FIELDS = ("generator", *list(_LIMITS)[1:])


class TwoAssetModel(BaseModel):
    """Two correlated assets in a market that switches between I regimes. An immutable pytree.

    Args:
        generator: Switching rates per year from row to column, shape `(I, I)`, as for `Model`.
        rate: Interest rate, a continuously compounded decimal per year. A scalar or shape `(I,)`.
        volatility: A decimal per square root of a year, shape `(I, 2)`: a row per regime and a column per
            asset. Shape `(2,)` gives every regime the same pair, and a scalar serves both assets.
        correlation: Of the two assets' returns, from −1 to 1. A scalar or shape `(I,)`.
        dividend_yield: Continuous yields, given like `volatility`.

    Example:
        >>> model = TwoAssetModel([[-1, 1], [2, -2]], 0.05, [[0.2, 0.3], [0.4, 0.5]], correlation=[0.3, 0.8])
        >>> model.asset(1).volatility.tolist()
        [0.3, 0.5]
    """

    _limits, _leaves = _LIMITS, tuple(_LIMITS)
    correlation: Array

    def __init__(
        self, generator: Any, rate: Any, volatility: Any, correlation: Any, dividend_yield: Any = 0.0
    ) -> None:
        switching = switching_rates(generator)
        given = zip(_FIELDS[1:], (rate, volatility, correlation, dividend_yield), strict=True)
        self._set(switching=switching, **{name: _read(name, value, len(switching)) for name, value in given})

    def asset(self, index: int) -> Model:
        """The `Model` of asset 0 or asset 1 alone."""
        checks.check_count("index", index, 0, 1)
        with jax.ensure_compile_time_eval():
            own = {name: getattr(self, name)[..., index] for name in ("volatility", "dividend_yield")}
        shared = {"switching": self.switching, "rate": self.rate}
        return object.__new__(Model)._with(**shared, **own, jumps=None, dividends=None)

    def replace(self, **fields: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        checks.check_names("field", fields, _FIELDS)
        if self._is_mask:
            return self._marked(fields)
        return type(self)(**{name: getattr(self, name) for name in _FIELDS} | fields)

    @property
    def _features(self) -> set[str]:
        return {"two assets"}

    def _check(self) -> None:
        super()._check()
        for name, value in self._stored.items():
            if value.shape != _shape(name, self.regimes):
                field = _LIMITS[name].name
                raise ValueError(f"{field} has shape {value.shape}; use jax.vmap for a batch of models")


def _shape(name: str, regimes: int) -> tuple[int, ...]:
    return (regimes, *{"switching": (regimes,), "volatility": (2,), "dividend_yield": (2,)}.get(name, ()))


def _read(name: str, value: Any, regimes: int) -> Array:
    array, shape = _LIMITS[name].read(value), _shape(name, regimes)
    if array.shape not in ((), shape[-1:], shape):
        each = "a pair for the two assets, or a pair" if len(shape) == 2 else "or one"
        raise ValueError(
            f"{name} has shape {array.shape}; give one number, {each} for each of {regimes} regimes"
        )
    with jax.ensure_compile_time_eval():
        return jnp.broadcast_to(array, shape)
