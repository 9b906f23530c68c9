"""The market of two correlated assets."""

from typing import Any

import jax
from jax import Array

from rsjax.inputs import checks
from rsjax.model.base import BaseModel
from rsjax.model.one_asset import Model

_LIMITS = {
    "switching": checks.SWITCHING,
    "rate": checks.RATE,
    "volatility": checks.VOLATILITY,
    "correlation": checks.Limit("correlation", -1, 1, "give a number between -1 and 1", percent=True),
    "dividend_yield": checks.YIELD,
}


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

    limits, leaf_names = _LIMITS, tuple(_LIMITS)
    _pairs = ("volatility", "dividend_yield")
    correlation: Array

    def __init__(
        self, generator: Any, rate: Any, volatility: Any, correlation: Any, dividend_yield: Any = 0.0
    ) -> None:
        market = {"rate": rate, "volatility": volatility, "dividend_yield": dividend_yield}
        self.build(generator=generator, correlation=correlation, **market)

    def asset(self, index: int) -> Model:
        """The `Model` of asset 0 or asset 1 alone."""
        checks.check_count("index", index, 0, 1)
        with jax.ensure_compile_time_eval():
            own = {name: getattr(self, name)[..., index] for name in self._pairs}
        return Model.unchecked(switching=self.switching, rate=self.rate, **own)

    @property
    def features(self) -> set[str]:
        return {"two assets"}
