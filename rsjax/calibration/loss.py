"""What a fit minimises: the misses of the quotes, and the pull of what was believed before them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.calibration.parameters import Parameters
from rsjax.calibration.prior import Order, Prior
from rsjax.calibration.target import Target, check_untraced, make_target, read_weights
from rsjax.market.prices import price_quotes
from rsjax.market.quotes import Quotes
from rsjax.market.selection import Selection
from rsjax.methods.base import Method
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.model import Model, TermStructure, check_model
from rsjax.pricing.check import starting_regime


class Loss(NamedTuple):
    """A sum of squares, in squared volatility points, as a function of a point and the quotes' prices there.

    Attributes:
        strength: The miss of the whole chain, in volatility points, that costs as much as one standard
            deviation of the prior.
    """

    target: Target
    parameters: Parameters
    prior: Prior
    order: Order
    strength: float

    def __call__(self, point: np.ndarray, prices: np.ndarray) -> float:
        """Infinite if a price is missing."""
        return float(np.nan_to_num(np.sum(self.residuals(point, prices) ** 2), nan=np.inf, posinf=np.inf))

    def residuals(self, point: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """Those of the quotes, then of the prior, then of the regimes' order."""
        pull = self.strength * self.prior.residuals(point)
        return np.concatenate([self.target.residuals(prices), pull, self.order.residuals(point)])

    def jacobian(self, point: np.ndarray, prices: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The derivatives of `residuals` in the point, from those of the prices."""
        own = self.target.slopes(prices)[:, None] * slopes
        return np.vstack([own, self.strength * self.prior.jacobian(point), self.order.jacobian(point)])


def calibration_loss(
    quotes: Quotes | Selection,
    *,
    rate: float,
    dividend_yield: float = 0.0,
    dividends: Any = None,
    term_structure: TermStructure | None = None,
    weights: Any = "vega",
    method: Method | None = None,
) -> Callable[[Model], Array]:
    """The function that `calibrate` minimises, for those who write their own loop.

    It lacks only the prior, and the term that holds fitted volatility scales towards 1.

    Args:
        quotes: Quotes that are not traced. All of them count, so select them first.
        rate, dividend_yield, dividends, term_structure: These set the vegas. Prices use the model's own.
        weights: As for `calibrate`.
        method: The pricer. None is `FixedGrid()`.

    Returns:
        A function from a `Model` to the weighted mean of ((price − mid) / vega)², in squared volatility
        points. Prices start from its `probabilities`, and else from regime 0.
        It works under `jit`, `grad` and `vmap`, and can be pickled.
    """
    quotes = quotes.quotes if isinstance(quotes, Selection) else quotes
    check_untraced(quotes)
    market = Model([[0.0]], rate, 0.0, dividend_yield, None, dividends, term_structure, quotes.date)
    target = make_target(quotes, market, read_weights(weights, np.ones(len(quotes), bool)))
    return _Loss(target, FixedGrid() if method is None else method)


@dataclass(frozen=True, eq=False, repr=False)
class _Loss:
    """What `calibration_loss` returns. Unlike a closure, it can be pickled."""

    target: Target
    method: Method

    def __call__(self, model: Model) -> Array:
        regime = starting_regime(check_model(model), None)
        prices = price_quotes(model, self.target.quotes, regime=regime, method=self.method)
        return jnp.sum(self.target.residuals(prices) ** 2)

    def __repr__(self) -> str:
        return f"<the loss of a Model on {self.target.quotes!r}>"
