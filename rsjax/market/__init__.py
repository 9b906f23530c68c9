"""Market data: quotes, reading chains, implied volatility and calibration."""
