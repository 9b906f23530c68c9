"""Step 1: refuse bad input before any solve starts. Traced values pass here, and get a status in `run`."""

from typing import Any

import jax
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.model import TwoAssetModel, check_model
from rsjax.options import Contract, check_option
from rsjax.runtime import is_traced


def check(model: Any, option: Any) -> None:
    """Raise unless a valid model meets a valid contract on as many assets."""
    checks.require_float64()
    on_two_assets = isinstance(option, Contract) and option._assets == 2
    if isinstance(model, TwoAssetModel) and on_two_assets:
        model._check()
        option._check()
    elif isinstance(model, TwoAssetModel):
        raise ValueError(
            f"option is a {type(option).__name__}; give a BasketPut or a MaxButterfly, "
            "or price one asset with model.asset(0)"
        )
    elif on_two_assets:
        raise ValueError(
            f"model is a {type(model).__name__}; a {type(option).__name__} needs a TwoAssetModel"
        )
    else:
        check_model(model)
        check_option(option)


def check_request(model: Any, option: Any, spot: Any, regime: Any, *, two_assets: bool = False) -> Array:
    """Check the arguments of `price`, or of a function like it, and return the spot as floats."""
    if isinstance(model, TwoAssetModel) and not two_assets:
        raise ValueError("only price and solve take two assets; for derivatives use jax.grad of price")
    check(model, option)
    check_regime(regime, model.regimes)
    return option._read_spot(spot)


def check_regime(regime: Any, regimes: int) -> None:
    """Raise unless the regime is None, traced, or in range."""
    if regime is not None and not is_traced(regime):
        scalar = isinstance(regime, jax.Array | np.ndarray) and regime.ndim == 0
        checks.check_count("regime", regime.item() if scalar else regime, 0, regimes - 1)
