"""Figures, by matplotlib. Each function takes an optional `ax` and returns it."""

from rsjax.plots.solution import boundary, greeks, prices, steps

__all__ = [
    "boundary",
    "greeks",
    "prices",
    "steps",
]
