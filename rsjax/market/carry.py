"""The constant rate and yield that stand for those of a model's regimes."""

from typing import Any

import numpy as np

from rsjax.model import Model


def weights_of(model: Model, regime: Any) -> np.ndarray:
    """The probability of each regime, for a starting regime or for probabilities."""
    return np.asarray(regime) if np.ndim(regime) else np.eye(model.regimes)[int(regime)]


def mean_carry(model: Model, weights: np.ndarray, maturity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those that give its bond price and its forward at each maturity, before any term structure's shifts."""
    # In the mirrored model the share is the unit of account.
    rate, income = (_yields(each, weights / weights.sum(), maturity) for each in (model, model.mirror()))
    return rate, income


def _yields(model: Model, weights: np.ndarray, maturity: np.ndarray) -> np.ndarray:
    from scipy.linalg import expm

    (times, which), rates = np.unique(maturity, return_inverse=True), np.asarray(model.rate)
    decay = np.asarray(model.generator) - np.diag(rates)
    found = [
        -np.log(weights @ expm(decay * time).sum(axis=1)) / time if time else weights @ rates
        for time in times
    ]
    # Rounding must not take one rate for all regimes off its value, least of all off 0.
    return np.clip(found, rates.min(), rates.max())[which.reshape(maturity.shape)]
