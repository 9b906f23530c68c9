"""What `rsjax.solve` and `rsjax.price` do when the model or the contract has two assets."""

from typing import Any

import jax
import numpy as np
from jax import Array, lax

from rsjax import checks
from rsjax.grouping import group
from rsjax.methods.penalty_etd import PenaltyETD
from rsjax.numerics.tracing import is_traced
from rsjax.solution import check_regime
from rsjax.status import SolverError, Status
from rsjax.two_assets.model import TwoAssetModel, check_model
from rsjax.two_assets.options import TwoAssetOption
from rsjax.two_assets.solution import TwoAssetSolution, read_spots
from rsjax.two_assets.solver import Surface, conditions, settle, solve_one


def applies(model: object, option: object) -> bool:
    """Whether either is meant for two assets."""
    return isinstance(model, TwoAssetModel) or isinstance(option, TwoAssetOption)


def solve(model: Any, option: Any, method: object, resolution: float) -> TwoAssetSolution:
    """One solve per distinct maturity, and for a butterfly per distinct strike and wing too."""
    _check(model, option)
    method = settle(method, resolution, model.regimes)
    contracts, which = group(model.asset(0), option._plain)
    surfaces = _solve_stacked(method, model, option, contracts._terms)
    if not is_traced(surfaces):
        for row in np.flatnonzero(surfaces.status)[:1]:
            contract = option._with(**{name: term[row] for name, term in contracts._terms.items()})
            _explain(method, model, contract, Status(int(surfaces.status[row])))
    return TwoAssetSolution(model, option, surfaces, which)


def price(model: Any, option: Any, spot: Any, regime: Any, method: object, resolution: float) -> Array:
    """Prices of shape (*broadcast(terms, spot[..., 0]), regimes)."""
    _check(model, option)
    check_regime(regime, model.regimes)
    spot = read_spots(option, spot)
    return solve(model, option, method, resolution).price(spot, regime=regime)


def _check(model: object, option: object) -> None:
    checks.require_float64()
    if not isinstance(model, TwoAssetModel):
        raise ValueError(
            f"model is a {type(model).__name__}; a {type(option).__name__} needs a TwoAssetModel"
        )
    if not isinstance(option, TwoAssetOption):
        raise ValueError(
            f"option is a {type(option).__name__}; give a BasketPut or a MaxButterfly, "
            "or price one asset with model.asset(0)"
        )
    check_model(model)
    option._check()


@jax.jit
def _solve_stacked(
    method: PenaltyETD, model: TwoAssetModel, option: TwoAssetOption, terms: dict[str, Array]
) -> Surface:
    def solve(terms: dict[str, Array]) -> Surface:
        return solve_one(method, model, option._with(**terms))

    if len(terms["maturity"]) == 1:
        return jax.tree.map(lambda leaf: leaf[None], solve({name: term[0] for name, term in terms.items()}))
    # A gradient then holds one solve's states at a time.
    return lax.map(jax.checkpoint(solve), terms)


def _explain(method: PenaltyETD, model: TwoAssetModel, contract: TwoAssetOption, status: Status) -> None:
    """Raise the error of a concrete solve that did not succeed."""
    if status == Status.NOT_COVERED:
        unmet = next(name for name, holds in conditions(method, model, contract).items() if not holds)
        raise ValueError(f"at maturity {contract.maturity:g} on two assets, PenaltyETD needs {unmet}")
    raise SolverError(f"{method} failed at maturity {contract.maturity:g}: {status.message}")
