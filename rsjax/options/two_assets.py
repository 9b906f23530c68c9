"""The American contracts on two assets."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.options.butterfly import Winged
from rsjax.options.contract import Contract, Payoff

_WEIGHTS = checks.Limit("weights", 0, 1e100, "give two finite numbers of units that are not negative")


class TwoAssetOption(Contract):
    """A contract whose spot has both assets' prices on a last axis."""

    _assets = 2

    def _moneyness(self, spot: Array) -> Array:
        return spot / self.strike[..., None]

    def _read_spot(self, spot: Any) -> Array:
        spot = _read_pairs(spot)
        checks.broadcast_shape(**self._terms, **{"spot[..., 0]": np.broadcast_to(0, spot.shape[:-1])})
        return spot


class BasketPut(TwoAssetOption):
    """The American right to sell a basket of two assets at the strike. An immutable pytree.

    It pays max(strike − weights[0]·S₀ − weights[1]·S₁, 0).

    Args:
        strike: In the spots' currency. A scalar or an array.
        maturity: Years to expiry. A scalar, or an array that broadcasts with `strike`.
        weights: The units of each asset in the basket, shape `(2,)`. Neither is negative.
    """

    _leaves = (*Contract._limits, "weights")
    weights: Array

    def __init__(self, strike: Any, maturity: Any, weights: Any = (0.5, 0.5)) -> None:
        self._build(strike=strike, maturity=maturity, weights=weights)

    def payoff(self, spot: Any) -> Array:
        """What exercise pays at spots of shape `(..., 2)`, in the strike's currency."""
        basket = self._holdings(_read_pairs(spot)).sum(axis=-1)
        return jnp.maximum(jnp.subtract(*jnp.broadcast_arrays(self.strike, basket)), 0.0)

    @property
    def _form(self) -> Payoff:
        return Payoff(on="sum")

    def _moneyness(self, spot: Array) -> Array:
        return super()._moneyness(self._holdings(spot))

    def _holdings(self, spot: Array) -> Array:
        return spot * jnp.broadcast_to(self.weights, spot.shape)

    def _check(self) -> None:
        super()._check()
        if (shape := _WEIGHTS.check(self.weights).shape) != (2,):
            raise ValueError(f"weights has shape {shape}; give one number for each of the 2 assets")

    def _valid(self) -> Array:
        return super()._valid() & _WEIGHTS.holds(self.weights).all()


class MaxButterfly(Winged, TwoAssetOption):
    """An American butterfly on the larger of two spots. An immutable pytree.

    It pays max(wing − |max(S₀, S₁) − strike|, 0).

    Args:
        strike: The middle strike, in the spots' currency.
        maturity: Years to expiry.
        wing: The distance to the outer strikes, below the strike. The three broadcast.
    """

    _leaves = tuple(Winged._limits)

    def __init__(self, strike: Any, maturity: Any, wing: Any) -> None:
        self._build(strike=strike, maturity=maturity, wing=wing)

    def payoff(self, spot: Any) -> Array:
        """What exercise pays at spots of shape `(..., 2)`, in the strike's currency."""
        return self._pays(_read_pairs(spot).max(axis=-1))

    @property
    def _form(self) -> Payoff:
        return Payoff(peak=self.wing, on="max")


def _read_pairs(spot: Any) -> Array:
    spot = checks.SPOT.read(spot)
    if spot.shape[-1:] != (2,):
        raise ValueError(f"spot has shape {spot.shape}; give both assets' prices on a last axis of length 2")
    return spot
