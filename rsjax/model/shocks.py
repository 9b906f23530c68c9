"""Merton's jumps, which move the price and leave the regime as it is."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from rsjax.inputs import checks
from rsjax.inputs.frozen import Value, show

# A model stores the fields under these names, which are also those of parameters, axes and flags.
SHOCK_LIMITS = {
    limit.name: limit
    for limit in (
        checks.Limit("shock_intensity", 0, 100, "give shocks per year between 0 and 100"),
        checks.JUMPS.named("shock_mean"),
        checks.Limit("shock_deviation", 0, 1, "give a deviation in ln S between 0 and 1", percent=True),
    )
}
_LIMITS = {name.removeprefix("shock_"): limit for name, limit in SHOCK_LIMITS.items()}


class Shocks(Value):
    """Merton's jumps, which move the price and leave the regime as it is. An immutable pytree.

    The drift compensates them, and a term structure does not scale them. Each field is one number, or one
    for each regime, and a model stores each with shape `(I,)`.

    Args:
        intensity: How many come in a year, from 0 to 100.
        mean: The mean of the normal move that each makes in ln S, from −2 to 2.
        deviation: The standard deviation of that move, from 0 to 1.

    Example:
        >>> Shocks([0.2, 1], -0.12, 0.1)
        Shocks(intensity=[0.2, 1], mean=-0.12, deviation=0.1)
    """

    limits, leaf_names = _LIMITS, tuple(_LIMITS)
    intensity: Array
    mean: Array
    deviation: Array

    def __init__(self, intensity: Any, mean: Any, deviation: Any) -> None:
        self.build(intensity=intensity, mean=mean, deviation=deviation)

    def regular(self, arguments: dict[str, Any]) -> dict[str, Any]:
        stored = {name: self.limits[name].read(value) for name, value in arguments.items()}
        for name, value in stored.items():
            if value.ndim > 1:
                raise ValueError(
                    f"shock_{name} has shape {value.shape}; give one number, or one for each regime"
                )
        return stored

    @property
    def log_factor(self) -> Array:
        """The logarithm of the mean factor by which a shock multiplies the price."""
        return self.mean + self.deviation**2 / 2

    @property
    def variance(self) -> Array:
        """What they add to the variance of ln S in a year."""
        return self.intensity * (self.mean**2 + self.deviation**2)

    def mirror(self) -> "Shocks":
        """Counted in shares; see `Model.mirror`."""
        intensity = self.intensity * jnp.exp(self.log_factor)
        return self.with_fields(intensity=intensity, mean=-self.mean - self.deviation**2)

    def stored(self) -> dict[str, Any]:
        """The fields under the names that a model gives them."""
        return dict(zip(SHOCK_LIMITS, jax.tree.leaves(self), strict=True))

    def __repr__(self) -> str:
        return f"Shocks({', '.join(f'{name}={show(getattr(self, name))}' for name in _LIMITS)})"


def read_shocks(value: Any, regimes: int) -> dict[str, Any]:
    """What a model stores of a caller's shocks, or of a mapping of their fields."""
    if value is None:
        return dict.fromkeys(SHOCK_LIMITS)
    if isinstance(value, dict):
        checks.check_names("key of shocks", value, _LIMITS)
        if missing := [name for name in _LIMITS if name not in value]:
            raise ValueError(f"shocks has no {missing[0]}; give the intensity, the mean and the deviation")
        value = Shocks(**value)
    if not isinstance(value, Shocks):
        raise ValueError(f"shocks is {value!r:.80}; give rsjax.Shocks(intensity, mean, deviation), or None")
    each, fields = f"or one for each of {regimes} regimes", value.stored()
    return {name: limit.read_each(fields[name], (regimes,), each) for name, limit in SHOCK_LIMITS.items()}
