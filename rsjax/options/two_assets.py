"""The American contracts on two assets."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from rsjax.inputs import checks
from rsjax.options.butterfly import Winged
from rsjax.options.contract import Contract, Payoff

_WEIGHTS = checks.Limit("weights", 0, 1e100, "give two finite numbers of units that are not negative")


class TwoAssetOption(Contract):
    """A contract whose spot has both assets' prices on a last axis."""

    assets = 2

    def moneyness(self, spot: Array) -> Array:
        return spot / self.strike[..., None]


class BasketPut(TwoAssetOption):
    """The American right to sell a basket of two assets at the strike. An immutable pytree.

    It pays max(strike − weights[0]·S₀ − weights[1]·S₁, 0).

    Args:
        strike: In the spots' currency. A scalar or an array.
        maturity: Years to expiry. A scalar, or an array that broadcasts with `strike`.
        weights: The units of each asset in the basket, shape `(2,)`. Neither is negative.
    """

    leaf_names = (*Contract.limits, "weights")
    weights: Array

    def __init__(self, strike: Any, maturity: Any, weights: Any = (0.5, 0.5)) -> None:
        self.build(strike=strike, maturity=maturity, weights=weights)

    def payoff(self, spot: Any) -> Array:
        """What exercise pays at spots of shape `(..., 2)`, in the strike's currency."""
        basket = self._holdings(read_pairs(spot)).sum(axis=-1)
        return jnp.maximum(jnp.subtract(*jnp.broadcast_arrays(self.strike, basket)), 0.0)

    @property
    def _form(self) -> Payoff:
        return Payoff(on="sum")

    def moneyness(self, spot: Array) -> Array:
        return super().moneyness(self._holdings(spot))

    def _holdings(self, spot: Array) -> Array:
        return spot * jnp.broadcast_to(self.weights, spot.shape)

    def regular(self, arguments: dict[str, Any]) -> dict[str, Any]:
        return {name: self.limits.get(name, _WEIGHTS).convert(value) for name, value in arguments.items()}

    def check(self) -> None:
        super().check()
        if (shape := _WEIGHTS.check(self.weights).shape) != (2,):
            raise ValueError(f"weights has shape {shape}; give one number for each of the 2 assets")

    def valid(self) -> Array:
        return super().valid() & _WEIGHTS.holds(self.weights).all()


class MaxButterfly(Winged, TwoAssetOption):
    """An American butterfly on the larger of two spots. An immutable pytree.

    It pays max(wing − |max(S₀, S₁) − strike|, 0).

    Args:
        strike: The middle strike, in the spots' currency.
        maturity: Years to expiry.
        wing: The distance to the outer strikes, below the strike. The three broadcast.
    """

    leaf_names = tuple(Winged.limits)

    def __init__(self, strike: Any, maturity: Any, wing: Any) -> None:
        self.build(strike=strike, maturity=maturity, wing=wing)

    def payoff(self, spot: Any) -> Array:
        """What exercise pays at spots of shape `(..., 2)`, in the strike's currency."""
        return self._pays(read_pairs(spot).max(axis=-1))

    @property
    def _form(self) -> Payoff:
        return Payoff(peak=self.wing, on="max")


def read_pairs(spot: Any) -> Array:
    """A caller's spots of two assets, as checked floats."""
    spot = checks.SPOT.read(spot)
    if spot.shape[-1:] != (2,):
        raise ValueError(f"spot has shape {spot.shape}; give both assets' prices on a last axis of length 2")
    return spot
