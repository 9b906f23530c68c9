"""The probability of being in each regime today."""

from typing import Any

import numpy as np

from rsjax.inputs.checks import Limit
from rsjax.runtime import is_traced

PROBABILITIES = Limit("probabilities", 0, 1, "give probabilities between 0 and 1", percent=True)
# How far probabilities may miss a sum of 1. Those in float32 pass.
_SUM_SLACK = 1e-6


def is_distribution(shares: Any) -> Any:
    """Whether some numbers are probabilities that sum to 1."""
    return (shares >= 0).all() & (abs(shares.sum() - 1) <= _SUM_SLACK)


def check_distribution(name: str, shares: Any) -> None:
    """Raise unless they are, or are traced."""
    if not is_traced(shares) and not is_distribution(np.asarray(PROBABILITIES.named(name).check(shares))):
        what = name if name == PROBABILITIES.name else f"{name}'s probabilities"
        raise ValueError(f"{what} sum to {np.sum(np.asarray(shares)):.7g}; make them sum to 1")


def read_probabilities(value: Any, regimes: int) -> Any:
    """A model's own, or None."""
    if value is None:
        return None
    shares = PROBABILITIES.convert(value)
    if shares.shape != (regimes,):
        raise ValueError(f"probabilities has shape {shares.shape}; give one for each of {regimes} regimes")
    check_distribution("probabilities", shares)
    return shares
