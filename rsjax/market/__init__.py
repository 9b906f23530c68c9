"""Quotes, their selection, their prices under a model, and implied volatility."""
