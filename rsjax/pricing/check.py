"""Step 1: refuse bad input before any solve starts. Traced values pass here, and get a status in `run`."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.model import BaseModel, Model, TwoAssetModel, check_model
from rsjax.model.probabilities import check_distribution
from rsjax.options import Contract, check_option
from rsjax.options.two_assets import read_pairs
from rsjax.runtime import is_traced

# The most prices of one call. More are nearly always arrays that were broadcast by mistake.
MAX_PRICES = 100_000_000


def check(model: Any, option: Any) -> tuple[Any, Any]:
    """Both, `checked`. Raise unless a valid model meets a valid contract on as many assets."""
    checks.require_float64()
    on_two_assets = isinstance(option, Contract) and option.assets == 2
    if isinstance(model, TwoAssetModel) and not on_two_assets:
        raise ValueError(
            f"option is a {type(option).__name__}; give a BasketPut or a MaxButterfly, "
            "or price one asset with model.asset(0)"
        )
    if on_two_assets and not isinstance(model, TwoAssetModel):
        raise ValueError(
            f"model is a {type(model).__name__}; a {type(option).__name__} needs a TwoAssetModel"
        )
    return (
        (model.checked(), option.checked()) if on_two_assets else (check_model(model), check_option(option))
    )


def check_request(
    model: Any, option: Any, spot: Any, regime: Any, *, two_assets: bool = False
) -> tuple[Any, Any, Array]:
    """`check` for the arguments of `price`, or of a function like it. It also returns the spot as floats."""
    if isinstance(model, TwoAssetModel) and not two_assets:
        raise ValueError("only price and solve take two assets; for derivatives use jax.grad of price")
    model, option = check(model, option)
    read_regime(regime, model.regimes)
    return model, option, read_spot(model, option, spot)


def read_spot(model: BaseModel, option: Contract, spot: Any) -> Array:
    """A caller's spot as floats. With the contracts and the regimes it must not make too many prices."""
    spot = read_pairs(spot) if option.assets == 2 else checks.SPOT.check(checks.as_argument("spot", spot))
    each = {"spot[..., 0]": np.broadcast_to(0, spot.shape[:-1])} if option.assets == 2 else {"spot": spot}
    points = math.prod(checks.broadcast_shape(**option.terms, **each))
    checks.check_size("prices (contracts × spots × regimes)", points * model.regimes, MAX_PRICES)
    return spot


def check_regime(regime: Any, regimes: int) -> None:
    """Raise unless the regime is None, traced, or an index in range."""
    if regime is not None and not is_traced(regime):
        scalar = isinstance(regime, jax.Array | np.ndarray) and regime.ndim == 0
        checks.check_count("regime", regime.item() if scalar else regime, 0, regimes - 1)


def read_regime(regime: Any, regimes: int) -> Any:
    """A caller's `regime`: None, an index, or the probability of each regime as an array of floats."""
    if not np.iterable(regime) or isinstance(regime, str) or (is_traced(regime) and not _has_floats(regime)):
        if is_traced(regime) and _has_floats(regime):
            raise ValueError("regime is one float; give an integer, or a probability for each regime")
        check_regime(regime, regimes)
        return regime
    shares = checks.as_floats("regime", regime)
    if shares.shape != (regimes,) or not _has_floats(regime):
        raise ValueError(
            f"regime is {regime!r:.80}; give one whole number between 0 and {regimes - 1}, or the "
            f"probabilities of the {regimes} regimes as floats"
        )
    check_distribution("regime", shares)
    return shares


def starting_regime(model: Model, regime: Any) -> Any:
    """`read_regime` where one result is wanted. None is the model's probabilities, and else regime 0."""
    if regime is None:
        return 0 if model.probabilities is None else model.probabilities
    return read_regime(regime, model.regimes)


def _has_floats(value: Any) -> bool:
    return jnp.issubdtype((jnp if is_traced(value) else np).asarray(value).dtype, jnp.floating)
