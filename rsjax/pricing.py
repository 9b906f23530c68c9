"""The entry points: check the input, choose a method, and call it."""

import math
from typing import Any, NamedTuple, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax import checks
from rsjax.grouping import group
from rsjax.methods.base import Method
from rsjax.methods.choice import candidates
from rsjax.model import Model, check_model
from rsjax.numerics.tracing import is_traced
from rsjax.options import Option, check_option
from rsjax.problem import INSTANT
from rsjax.readout import Greeks, Solved
from rsjax.solution import Solution, check_regime, pick_regime, read_spot
from rsjax.solving import solve_all
from rsjax.two_assets import pricing as two_assets
from rsjax.two_assets.model import TwoAssetModel
from rsjax.two_assets.options import TwoAssetOption
from rsjax.two_assets.solution import TwoAssetSolution


class Sensitivities(NamedTuple):
    """Derivatives of the price in the model's fields, per unit of each: a volatility of 1 is 100 %.

    Attributes:
        volatility, rate, dividend_yield: The shape of the price, then `(I,)` for the regime that moves.
        generator: The shape of the price, then `(I, I)`. The diagonal moves with each rate, and reports 0.
        jumps: Like `generator`; None if the model has no jumps.
    """

    volatility: Array
    rate: Array
    dividend_yield: Array
    generator: Array
    jumps: Array | None


@overload
def solve(
    model: Model, option: Option, *, method: Method | None = None, resolution: float = 1
) -> Solution: ...
@overload
def solve(
    model: TwoAssetModel, option: TwoAssetOption, *, method: Method | None = None, resolution: float = 1
) -> TwoAssetSolution: ...
def solve(
    model: Any, option: Any, *, method: Method | None = None, resolution: float = 1
) -> Solution | TwoAssetSolution:
    """Solve once, to read prices, Greeks and boundaries at any spot.

    Args:
        model: The market: a `Model`, or a `TwoAssetModel` with a `BasketPut` or a `MaxButterfly`.
        option: A `Put`, `Call` or `Butterfly`. Each distinct maturity costs one solve, whatever the strikes.
        method: The method to run. None picks `CashKarp` wherever it applies, and `FixedGrid` for the rest.
        resolution: Multiplies the method's nodes, from 0.25 to 8. With 2 the error is about a tenth, and
            with 0.5 the solve is several times faster.

    Raises:
        ValueError: On invalid concrete input, or if the named method cannot price it.
        SolverError: If a concrete solve fails. A traced one gives NaN, and `Solution.status` says why.
    """
    if two_assets.applies(model, option):
        return two_assets.solve(model, option, method, resolution)
    _check(model, option)
    return _solve(model, option, method, resolution)


def _solve(model: Model, option: Option, method: Method | None, resolution: float) -> Solution:
    methods = candidates(method, resolution)
    model = _without_idle_events(model, option)
    contracts, which = group(model, option)
    outcome, used = solve_all(methods, model, contracts)
    return Solution(Solved(model, option, outcome.curve, outcome.status, which), outcome.stats, used, methods)


def price(
    model: Any,
    option: Any,
    spot: Any,
    *,
    regime: Any = None,
    method: Method | None = None,
    resolution: float = 1,
) -> Array:
    """Price an option in each starting regime.

    Args:
        model, option, method, resolution: As for `solve`.
        spot: The asset's price today, in the strike's currency. It broadcasts with strike and maturity.
            Two assets' prices lie along a last axis of length 2, which the result does not have.
        regime: Pick one starting regime, counted from 0, and drop that axis.

    Returns:
        Prices of shape `(*broadcast(strike, maturity, spot), regimes)`.

    Example:
        >>> import rsjax
        >>> model = rsjax.Model([[-6, 6], [9, -9]], rate=[0.10, 0.05], volatility=[0.8, 0.3])
        >>> print(rsjax.price(model, rsjax.Put(strike=9, maturity=1), spot=9).round(4))
        [1.972  1.8825]
    """
    if two_assets.applies(model, option):
        return two_assets.price(model, option, spot, regime, method, resolution)
    spot = _check(model, option, spot, regime)
    return _solve(model, option, method, resolution).price(spot, regime=regime)


def greeks(
    model: Model,
    option: Option,
    spot: Any,
    *,
    regime: Any = None,
    method: Method | None = None,
    resolution: float = 1,
) -> Greeks:
    """Delta, gamma, speed, theta, charm and color from one solve, each shaped like `price`.

    The arguments are those of `price`. Theta, charm and color are per year of calendar time.
    """
    spot = _check(model, option, spot, regime)
    return _solve(model, option, method, resolution).greeks(spot, regime=regime)


def sensitivities(
    model: Model,
    option: Option,
    spot: Any,
    *,
    regime: Any = None,
    method: Method | None = None,
    resolution: float = 1,
) -> Sensitivities:
    """Derivatives of `price` in every regime's parameters, by automatic differentiation.

    The arguments are those of `price`, and `Sensitivities` gives the shapes.
    """
    spot = _check(model, option, spot, regime)
    if not is_traced(model, option):
        _solve(model, option, method, resolution)  # raises what a derivative cannot
    names = ("volatility", "rate", "dividend_yield", "switching", "jumps")
    fields = [getattr(model, name) for name in names]

    def prices(fields: list[Any]) -> tuple[Array, Array]:
        moved = model._with(**dict(zip(names, fields, strict=True)))
        values = price(moved, option, spot, regime=regime, method=method, resolution=resolution)
        return values, values

    # Forward mode costs a pass per parameter, and reverse mode a dearer one per price.
    outputs = math.prod(checks.broadcast_shape(**option._terms, spot=spot)) * (
        model.regimes if regime is None else 1
    )
    jacobian = jax.jacrev if 2 * outputs < sum(leaf.size for leaf in jax.tree.leaves(fields)) else jax.jacfwd
    derivatives, values = jacobian(prices, has_aux=True)(fields)

    def masked(derivative: Array) -> Array:
        extra = derivative.ndim - values.ndim
        return jnp.where(jnp.isnan(values).reshape(values.shape + (1,) * extra), jnp.nan, derivative)

    return Sensitivities(*jax.tree.map(masked, derivatives))


def estimate_error(
    model: Model,
    option: Option,
    spot: Any,
    *,
    regime: Any = None,
    method: Method | None = None,
    resolution: float = 1,
) -> Array:
    """An estimate of the absolute error of `price`, in the strike's currency and shaped like it.

    The arguments are those of `price`. It compares with a finer and a coarser solve, at about five times
    the cost of the price.
    """
    spot = _check(model, option, spot, regime)
    checks.check_number("resolution", resolution, 0.375, 5)
    coarse, own, fine = (
        price(model, option, spot, method=method, resolution=resolution * factor)
        for factor in (2 / 3, 1, 3 / 2)
    )
    # Two solves can agree by chance, where the error changes sign; the third seldom does too.
    estimate = jnp.maximum(1.5 * jnp.abs(own - fine), jnp.abs(own - coarse) / 8)
    return pick_regime(estimate + 1e-10 * jnp.broadcast_to(option.strike[..., None], own.shape), regime)


def _check(model: Model, option: Option, spot: Any = 1.0, regime: Any = None) -> Array:
    """Refuse bad input before any solve starts, and return the spot as floats."""
    checks.require_float64()
    if two_assets.applies(model, option):
        raise ValueError("only price and solve take two assets; for derivatives use jax.grad of price")
    check_model(model)
    check_option(option)
    check_regime(regime, model.regimes)
    return read_spot(option, spot)


def _without_idle_events(model: Model, option: Option) -> Model:
    """Drop concrete dividends of no effect, so that they change neither the method nor the last digit."""
    if model.dividends is None or is_traced(model.dividends):
        return model
    times, amounts = np.asarray(model.dividends).T
    last = np.inf if is_traced(option.maturity) else np.max(np.asarray(option.maturity), initial=0)
    kept = np.asarray(model.dividends)[(amounts > 0) & (times <= last + INSTANT)]
    return model._with(dividends=checks.as_floats("dividends", kept) if kept.size else None)
