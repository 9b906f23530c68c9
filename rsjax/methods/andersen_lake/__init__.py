"""American puts in one regime, by the integral equation of the boundary.

The source is Andersen, Lake and Offengenden, "High-performance American option pricing" (2016).
All the files count time in maturities, so that a market is the three numbers of `Scales`.
"""

from rsjax.methods.andersen_lake.method import AndersenLake, Mild

__all__ = ["AndersenLake", "Mild"]
