"""American puts in a constant market, by front-fixing and Chebyshev collocation."""

from rsjax.methods.spectral.method import Spectral

__all__ = ["Spectral"]
