"""The American contracts on two assets, and the grid that suits each.

Both are solved with a strike of 1, in coordinates y that are multiples of the two spots.
"""

from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax import checks
from rsjax.frozen import Frozen, show
from rsjax.options import Butterfly, Option, Put

_WEIGHTS = checks.Limit("weights", 0, 1e100, "give two finite numbers of units that are not negative")


class TwoAssetOption(Frozen):
    """A contract that pays what a one-asset contract would pay on some function of the two spots."""

    _kind: ClassVar[type[Option]]
    strike: Array
    maturity: Array

    @property
    def _plain(self) -> Option:
        """That one-asset contract, which has the same terms and the same limits on them."""
        terms = {name: getattr(self, name) for name in self._leaves if name != "weights"}
        return object.__new__(self._kind)._with(**terms, style="american", exercise_times=None)

    def _scaled(self, spot: Array) -> Array:
        """y times the strike, shape (..., 2)."""
        return spot

    def _level(self, first: Array, second: Array) -> Array:
        """What the payoff depends on."""
        raise NotImplementedError

    def _spots(self, calmest: Array, far: Array, wing: Array | None, cells: int) -> Array:
        """`cells` nodes in y over 0, up to about `far`, for a lowest σ·√T of `calmest`."""
        raise NotImplementedError

    def _ridge(self, first: Array, second: Array) -> Array | None:
        """Where in y the payoff has a kink that points up."""
        return None

    def _check(self) -> None:
        self._plain.replace()

    def _valid(self) -> Array | bool:
        """Whether the terms that the one-asset contract lacks are in range."""
        return True

    def payoff(self, spot: Any) -> Array:
        """What exercise pays at spots of shape `(..., 2)`, in the strike's currency."""
        scaled = self._scaled(read_pairs(spot))
        return self._plain.payoff(self._level(scaled[..., 0], scaled[..., 1]))

    def replace(self, **fields: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        checks.check_names("field", fields, self._leaves)
        return type(self)(**{name: getattr(self, name) for name in self._leaves} | fields)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={show(getattr(self, k))}' for k in self._leaves)})"


class BasketPut(TwoAssetOption):
    """The American right to sell a basket of two assets at the strike. An immutable pytree.

    It pays max(strike − weights[0]·S₀ − weights[1]·S₁, 0).

    Args:
        strike: In the spots' currency. A scalar or an array.
        maturity: Years to expiry. A scalar, or an array that broadcasts with `strike`.
        weights: The units of each asset in the basket, shape `(2,)`. Neither is negative.
    """

    _leaves = ("strike", "maturity", "weights")
    _kind = Put
    weights: Array

    def __init__(self, strike: Any, maturity: Any, weights: Any = (0.5, 0.5)) -> None:
        self._set(**Put(strike, maturity)._terms, weights=checks.as_floats("weights", weights))
        self._check()

    def _check(self) -> None:
        super()._check()
        if _WEIGHTS.check(self.weights).shape != (2,):
            raise ValueError(
                f"weights has shape {self.weights.shape}; give one number for each of the 2 assets"
            )

    def _valid(self) -> Array:
        return _WEIGHTS.holds(self.weights).all()

    def _scaled(self, spot: Array) -> Array:
        return spot * jnp.broadcast_to(self.weights, spot.shape)

    def _level(self, first: Array, second: Array) -> Array:
        return first + second

    def _spots(self, calmest: Array, far: Array, wing: Array | None, cells: int) -> Array:
        # Equal cells up to the strike put the payoff's kink on the nodes of a diagonal.
        even = jnp.round(cells / (1 + jnp.log1p(4 * (far - 1)) / 6))
        beyond = jnp.maximum(np.arange(1, cells + 1) - even, 0) / even
        return jnp.minimum(np.arange(1, cells + 1) / even, 1) + jnp.expm1(6 * beyond) / 4 - beyond / 2


class MaxButterfly(TwoAssetOption):
    """An American butterfly on the larger of two spots. An immutable pytree.

    It pays max(wing − |max(S₀, S₁) − strike|, 0).

    Args:
        strike: The middle strike, in the spots' currency.
        maturity: Years to expiry.
        wing: The distance to the outer strikes, below the strike. The three broadcast.
    """

    _leaves = ("strike", "maturity", "wing")
    _kind = Butterfly
    wing: Array

    def __init__(self, strike: Any, maturity: Any, wing: Any) -> None:
        self._set(**Butterfly(strike, maturity, wing)._terms)

    def _level(self, first: Array, second: Array) -> Array:
        return jnp.maximum(first, second)

    def _ridge(self, first: Array, second: Array) -> Array:
        return (self._level(first, second) == 1) | ((first == second) & (first > 1))

    def _spots(self, calmest: Array, far: Array, wing: Array | None, cells: int) -> Array:
        # The nodes crowd round the peak, and one lies on it.
        scale = jnp.minimum(calmest, 1.0 if wing is None else wing) / 2
        down, up = jnp.arcsinh(1 / scale), jnp.arcsinh((far - 1) / scale)
        under = jnp.floor(cells * down / (down + up))
        return 1 + scale * jnp.sinh((np.arange(1, cells + 1) - under) * (down / under))


def read_pairs(spot: Any) -> Array:
    """Spots as floats, checked to come in pairs."""
    spot = checks.SPOT.read(spot)
    if spot.shape[-1:] != (2,):
        raise ValueError(f"spot has shape {spot.shape}; give both assets' prices on a last axis of length 2")
    return spot
