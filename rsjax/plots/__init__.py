"""Figures, by matplotlib. Each function takes an optional `ax` and returns it."""

from rsjax.plots.fit import fitted_smiles
from rsjax.plots.solution import boundary, greeks, prices, steps

__all__ = [
    "boundary",
    "fitted_smiles",
    "greeks",
    "prices",
    "steps",
]
