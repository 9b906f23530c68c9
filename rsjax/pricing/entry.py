"""The entry points. Each checks its input, and `solve_by` takes it along the rest of the road."""

import math
from functools import partial
from typing import Any, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs import checks
from rsjax.methods.base import Method
from rsjax.model import Model, TwoAssetModel
from rsjax.model.entries import stored_name
from rsjax.options import Contract, Option
from rsjax.pricing.check import check, check_request, read_regime
from rsjax.pricing.derivatives import NAMES, Sensitivities
from rsjax.pricing.levels import without_idle_levels
from rsjax.pricing.parts import in_parts
from rsjax.pricing.plan import plan
from rsjax.pricing.read import Greeks, Solved, pick_regime
from rsjax.pricing.run import run
from rsjax.pricing.solution import Solution, TwoAssetSolution, greeks_of, prices_of
from rsjax.pricing.tries import Tries, Use, choose
from rsjax.runtime import is_traced, shardable

# If the error goes like resolution⁻³, the first turns the gap to the finer solve into the error. The second
# gives a third of it from the coarser solve, which is only a safeguard. The last allows for rounding.
_FINER, _COARSER, _LEAST_ERROR = 1.5, 1 / 8, 1e-10


@overload
def solve(
    model: Model,
    option: Option,
    *,
    method: Method | None = None,
    accuracy: float | None = None,
    resolution: float = 1,
) -> Solution: ...
@overload
def solve(
    model: TwoAssetModel,
    option: Contract,
    *,
    method: Method | None = None,
    accuracy: float | None = None,
    resolution: float = 1,
) -> TwoAssetSolution: ...
def solve(
    model: Any,
    option: Any,
    *,
    method: Method | None = None,
    accuracy: float | None = None,
    resolution: float = 1,
) -> Solution | TwoAssetSolution:
    """Solve once, to read prices, Greeks and boundaries at any spot.

    Args:
        model: The market: a `Model`, or a `TwoAssetModel` with a `BasketPut` or a `MaxButterfly`.
        option: A `Put`, `Call`, `Barrier` or `Butterfly`. Each distinct maturity of a put or call costs one
            solve, whatever the strikes.
        method: The method to run. None picks `CashKarp` wherever it applies, and `FixedGrid` for the rest.
        accuracy: The error in price that you accept, per unit of strike, from 1e-3 to 1e-7. It picks the
            cheapest method and settings that reach it, or the settings of a named method.
        resolution: Multiplies the nodes of whatever was picked, from 0.25 to 8. With 2 the error is
            about a tenth, and with 0.5 the solve is several times faster.

    Raises:
        ValueError: On invalid input that is not traced, or if the named method cannot price it.
        SolverError: If the solve fails. A traced one gives NaN instead, and `Solution.status` says why.
    """
    model, option = check(model, option)
    return _solve_with_history(choose(model, Use.SOLUTION, method, accuracy, resolution), model, option)


def _solution(history: bool, tries: Tries, model: Any, option: Contract) -> Any:
    planned = plan(tries, model := model.until(option.maturity), option)
    outcome, used, which = run(planned._replace(model=planned.tries.watching(planned.model)), history)
    solved = Solved(model, option, outcome.curve, outcome.status, outcome.doubtful, which)
    kind = Solution if option.assets == 1 else TwoAssetSolution
    return kind(solved, outcome.stats, used, planned.tries)


# `solve` for checked input, without and with the history of steps.
solve_by, _solve_with_history = (shardable(partial(_solution, history)) for history in (False, True))


def _numbers(
    read: Any, model: Any, option: Any, spot: Array, regime: Any, method: Method | None, *settings: Any
) -> Any:
    tries, regime = choose(model, Use.NUMBERS, method, *settings), read_regime(regime, model.regimes)

    def part(option: Any, spot: Array) -> Any:
        return read(solve_by(tries, model, option).solved, spot, regime)

    option = without_idle_levels(model, option, spot) if method is None else option
    return in_parts(part, model, option, spot, regime)


def price(
    model: Any,
    option: Any,
    spot: Any,
    *,
    regime: Any = None,
    method: Method | None = None,
    accuracy: float | None = None,
    resolution: float = 1,
) -> Array:
    """Price an option in each starting regime.

    Args:
        model, option, accuracy, resolution: As for `solve`.
        spot: The asset's price today, in the strike's currency. It broadcasts with strike and maturity.
            Two assets' prices lie along a last axis of length 2, which the result does not have.
        regime: Pick one starting regime, counted from 0, and drop that axis. Floats of shape `(regimes,)` are
            the probability of starting in each, and give the mean price.
        method: The method to run. None picks `AndersenLake` for one regime, `Fourier` for a European and
            `CashKarp` for two to four regimes, each where it applies, and `FixedGrid` for the rest. With an
            `accuracy`, `Spectral` takes the place of `CashKarp`.

    Returns:
        Prices of shape `(*broadcast(strike, maturity, spot), regimes)`.

    Example:
        >>> import rsjax
        >>> model = rsjax.Model([[-6, 6], [9, -9]], rate=[0.10, 0.05], volatility=[0.8, 0.3])
        >>> print(rsjax.price(model, rsjax.Put(strike=9, maturity=1), spot=9).round(4))
        [1.972  1.8825]
    """
    model, option, spot = check_request(model, option, spot, regime, two_assets=True)
    return _numbers(prices_of, model, option, spot, regime, method, accuracy, resolution)


def greeks(
    model: Model,
    option: Option,
    spot: Any,
    *,
    regime: Any = None,
    method: Method | None = None,
    accuracy: float | None = None,
    resolution: float = 1,
) -> Greeks:
    """Delta, gamma, speed, theta, charm and color from one solve, each shaped like `price`.

    The arguments are those of `price`. Theta, charm and color are per year of calendar time.
    """
    model, option, spot = check_request(model, option, spot, regime)
    return _numbers(greeks_of, model, option, spot, regime, method, accuracy, resolution)


def sensitivities(
    model: Model,
    option: Option,
    spot: Any,
    *,
    regime: Any = None,
    method: Method | None = None,
    accuracy: float | None = None,
    resolution: float = 1,
) -> Sensitivities:
    """Derivatives of `price` in every regime's parameters, by automatic differentiation.

    The arguments are those of `price`, and `Sensitivities` gives the shapes.
    """
    model, option, spot = check_request(model, option, spot, regime)
    tries = choose(model, Use.NUMBERS, method, accuracy, resolution, derivatives=1)
    if not is_traced(model, option):
        solve_by(tries, model, option)  # a derivative is traced, so it could not raise on failure
    return sensitivities_by(tries, model, option, spot, regime)


def sensitivities_by(
    tries: Tries, model: Model, option: Option, spot: Array, regime: Any = None
) -> Sensitivities:
    """`sensitivities` for checked input."""
    names = [stored_name(name) for name in NAMES]
    fields = [getattr(model, name) for name in names]

    def prices(fields: list[Any]) -> tuple[Array, Array]:
        moved = model.with_fields(**dict(zip(names, fields, strict=True)))
        values = solve_by(tries, moved, option).price(spot, regime=regime)
        return values, values

    # Forward mode costs a pass per parameter, and reverse mode one per price, which counts as twice as dear.
    outputs = math.prod(np.broadcast_shapes(option.shape, spot.shape))
    outputs *= model.regimes if regime is None else 1
    jacobian = jax.jacrev if 2 * outputs < sum(leaf.size for leaf in jax.tree.leaves(fields)) else jax.jacfwd
    derivatives, values = jacobian(prices, has_aux=True)(fields)

    def masked(derivative: Array) -> Array:
        extra = derivative.ndim - values.ndim
        return jnp.where(jnp.isnan(values).reshape(values.shape + (1,) * extra), jnp.nan, derivative)

    return Sensitivities.of(jax.tree.map(masked, derivatives))


def estimate_error(
    model: Model,
    option: Option,
    spot: Any,
    *,
    regime: Any = None,
    method: Method | None = None,
    accuracy: float | None = None,
    resolution: float = 1,
) -> Array:
    """An estimate of the absolute error of `price`, in the strike's currency and shaped like it.

    The arguments are those of `price`. It compares with a finer and a coarser solve, at about five times
    the cost of the price.
    """
    model, option, spot = check_request(model, option, spot, regime)
    checks.check_number("resolution", resolution, 0.375, 5)
    resolutions = (resolution * factor for factor in (2 / 3, 1, 3 / 2))
    coarse, own, fine = (
        price(model, option, spot, method=method, accuracy=accuracy, resolution=each) for each in resolutions
    )
    backend: Any = jnp if is_traced(own) else np
    coarse, own, fine, strike = map(backend.asarray, (coarse, own, fine, option.strike))
    # Two solves can agree by chance, where the error changes sign; the third seldom does too.
    estimate = backend.maximum(_FINER * abs(own - fine), _COARSER * abs(own - coarse))
    estimate += _LEAST_ERROR * backend.broadcast_to(strike[..., None], own.shape)
    return pick_regime(checks.as_floats("error", estimate), read_regime(regime, model.regimes))
