"""The entry points, and the one road that every contract takes: `check`, `tries`, `plan`, `run`, `read`."""

from rsjax.pricing.derivatives import Sensitivities
from rsjax.pricing.entry import estimate_error, greeks, price, sensitivities, solve, solve_by
from rsjax.pricing.read import Greeks
from rsjax.pricing.simulation import simulate
from rsjax.pricing.solution import Solution, TwoAssetSolution

__all__ = ["estimate_error", "greeks", "price", "sensitivities", "solve"]
