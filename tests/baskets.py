"""Two-asset problems whose answers are known."""

import numpy as np
import QuantLib as ql

import rsjax
from tests import quantlib

# Spots, yields and correlation.
BASKETS = [
    ((100.0, 95.0), (0.0, 0.0), 0.5),
    ((110.0, 85.0), (0.03, 0.01), -0.8),
    ((80.0, 130.0), (0.0, 0.08), 0.95),
]


def beside_another_asset(model, first=True):
    """The model with a second asset that should not matter."""
    volatility = np.stack([model.volatility, np.full(model.regimes, 0.35)], axis=1)
    correlation = np.linspace(-0.5, 0.7, model.regimes)
    return rsjax.TwoAssetModel(model.generator, model.rate, volatility[:, :: 1 if first else -1], correlation)


def basket_error(spots, yields, correlation):
    """The distance from QuantLib's finite differences, over the strike, of a one-year basket put."""
    model = rsjax.TwoAssetModel([[0]], 0.05, [0.2, 0.4], correlation, yields)
    processes = [quantlib.process(model.asset(k), spot) for k, spot in enumerate(spots)]
    payoff = ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Put, 100), 2)
    option = ql.BasketOption(payoff, ql.AmericanExercise(quantlib.TODAY, quantlib.TODAY + 365))
    option.setPricingEngine(ql.Fd2dBlackScholesVanillaEngine(*processes, correlation, 100, 100, 400))
    return abs(rsjax.price(model, rsjax.BasketPut(100, 1), spots).item() - option.NPV()) / 100
