"""Figures, by matplotlib. Each function takes an optional `ax` and returns it."""

from rsjax.plots.fit import fitted_smiles
from rsjax.plots.history import history
from rsjax.plots.paths import paths
from rsjax.plots.solution import boundary, greeks, prices, steps
from rsjax.plots.stress import stress
from rsjax.plots.surface import surface
from rsjax.plots.sweep import heat_map
from rsjax.plots.volatility import smile

__all__ = [
    "boundary",
    "fitted_smiles",
    "greeks",
    "heat_map",
    "history",
    "paths",
    "prices",
    "smile",
    "steps",
    "stress",
    "surface",
]
