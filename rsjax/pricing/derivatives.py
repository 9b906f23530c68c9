"""What `sensitivities` returns."""

from typing import Any, NamedTuple, Self

import jax
from jax import Array

from rsjax.model.shocks import SHOCK_LIMITS


class _Released(NamedTuple):
    volatility: Array
    rate: Array
    dividend_yield: Array
    generator: Array
    jumps: Array | None


class Sensitivities(_Released):
    """Derivatives of the price in the model's fields, per unit of each: a volatility of 1 is 100 %.

    It unpacks into its first five attributes.

    Attributes:
        volatility, rate, dividend_yield: The shape of the price, then `(I,)` for the regime that moves.
        generator: The shape of the price, then `(I, I)`. The diagonal moves with each rate, and reports 0.
        jumps: Like `generator`; None if the model has no jumps.
        shock_intensity, shock_mean, shock_deviation: Like `volatility`; None if the model has no shocks.
    """

    shock_intensity: Array | None = None
    shock_mean: Array | None = None
    shock_deviation: Array | None = None

    @classmethod
    def of(cls, derivatives: Any) -> Self:
        """From one for each of `NAMES`."""
        result = cls(*derivatives[: len(cls._fields)])
        shocks = zip(SHOCK_LIMITS, derivatives[len(cls._fields) :], strict=True)
        vars(result).update({name: value for name, value in shocks if value is not None})
        return result

    def _replace(self, **fields: Any) -> Self:  # pyright: ignore[reportIncompatibleMethodOverride]
        result = super()._replace(**fields)
        vars(result).update(vars(self))
        return result

    def __repr__(self) -> str:
        shown = self._asdict() | vars(self)
        return f"Sensitivities({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


NAMES = (*_Released._fields, *SHOCK_LIMITS)
jax.tree_util.register_pytree_with_keys(
    Sensitivities,
    lambda found: ([(jax.tree_util.GetAttrKey(name), getattr(found, name)) for name in NAMES], None),
    lambda _, derivatives: Sensitivities.of(tuple(derivatives)),
)
