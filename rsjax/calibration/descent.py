"""Minimise the loss of the true prices with an optax optimiser, by reverse-mode gradients."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from scipy.optimize import lsq_linear

from rsjax.calibration.repricing import Repricer, full
from rsjax.calibration.search import Search
from rsjax.calibration.slopes import Slopes
from rsjax.calibration.target import Target
from rsjax.methods.base import Method
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.methods.status import SolverError

# A fit has converged when a Gauss–Newton step promises less than this share of the loss, plus the square
# of a ten-thousandth of a volatility point.
_RELATIVE, _ABSOLUTE = 5e-4, 1e-8
# With weights from the spreads, it has also converged when that is under this share of the loss, and the step
# would move the prices by under this share of a half-spread. No quote could tell the two models apart.
_SLIGHT, _UNSEEN = 0.01, 0.05
# A fit that can find no better step has also converged if all that is left to gain is under this many
# volatility points, or this share of a half-spread. So near, a coarse grid's gradient promises too much.
_NEGLIGIBLE, _OF_SPREAD = 0.02, 0.25
# The most trials in a line search. Each costs a gradient, and more would seldom find a better step.
_LINE_SEARCH = 6


class _Value(NamedTuple):
    loss: float
    gradient: np.ndarray
    prices: np.ndarray


def _hessian(loss: float, jacobian: np.ndarray) -> np.ndarray:
    """Gauss and Newton's, damped along flat valleys."""
    return 2 * jacobian.T @ jacobian + (loss + _ABSOLUTE) * np.eye(jacobian.shape[1])


def _gain(point: np.ndarray, loss: float, gradient: np.ndarray, hessian: np.ndarray) -> float:
    """What a Gauss–Newton step within the bounds would take off the loss."""
    root = np.linalg.cholesky(hessian)
    step = lsq_linear(root.T, -np.linalg.solve(root, gradient), (-point, 1 - point), method="bvls").x
    return float(min(-gradient @ step - np.sum((root.T @ step) ** 2) / 2, loss))


def _unseen(loss: float, target: Target) -> float:
    """The gain that no quote would show."""
    return target.by_spread * min(_SLIGHT * loss, (_UNSEEN * target.noise) ** 2)


def is_settled(search: Search, slopes: Slopes, point: np.ndarray) -> bool:
    """Whether a descent could gain nothing that shows, which rough derivatives are enough to tell."""
    residuals = search.residuals(point, search.prices(point))
    if not np.isfinite(loss := float(residuals @ residuals)):
        return False
    jacobian = slopes.at(point)
    return _gain(point, loss, 2 * residuals @ jacobian, _hessian(loss, jacobian)) < _unseen(
        loss, search.target
    )


class Descent:
    """Runs the optimiser from a start. `Search.best` follows the best point, and `iterations` the work."""

    def __init__(self, search: Search, method: Method | None) -> None:
        self.search, self.iterations, self._name = search, 0, method or FixedGrid()
        self.pricer = search.quick
        if method is not None:
            dividends = search.parameters.template.dividends
            precision = full(dividends)._replace(method=method)
            self.pricer = Repricer(search.target.quotes, dividends, precision)
        self._offset = np.zeros(len(search.target.quotes))
        self._seen: dict[bytes, _Value] = {}

    def run(self, start: np.ndarray, optimizer: Any, max_iterations: int) -> bool:
        """Whether the best point is a minimum."""
        if optimizer is None:
            line_search = optax.scale_by_zoom_linesearch(_LINE_SEARCH, initial_guess_strategy="one")
            optimizer = optax.lbfgs(linesearch=line_search, scale_init_precond=False)
        optimizer, search, point = optax.with_extra_args_support(optimizer), self.search, start
        while True:
            # Adding the method's own error makes its prices the accurate ones here, and nearly so nearby.
            self._offset = search.prices(point) - self.pricer.prices(search.parameters.model(point))
            self._seen = {}
            if not np.isfinite(self._evaluate(point).loss):
                raise SolverError(
                    f"{self._name} failed on the quotes at {search.parameters.model(point)}; "
                    "narrow the bounds, or leave method out"
                )
            if self._is_minimum(point):
                return True
            self._iterate(point, optimizer, max_iterations)
            assert search.best is not None
            before, after = (search.loss(at, search.prices(at)) for at in (point, search.best))
            if after >= before:
                search.best = point
                return self._promised(point) < max(_NEGLIGIBLE, _OF_SPREAD * search.target.noise) ** 2
            point = search.best
            if self.iterations >= max_iterations:
                return after < _NEGLIGIBLE**2 or self._is_minimum(point)

    def _evaluate(self, point: np.ndarray) -> _Value:
        key, search = point.tobytes(), self.search
        if key not in self._seen:
            parameters, target, model = search.parameters, search.target, search.parameters.model(point)
            prices = self.pricer.prices(model) + self._offset
            loss, pull = search.loss(point, prices), target.noise * parameters.restraint
            in_prices = 2 * target.residuals(prices) * target.slopes(prices) / len(prices)
            gradient = parameters.pull(point, self.pricer.gradient(model, in_prices))
            gradient += 2 * pull.T @ pull @ (point - parameters.rest)
            if not np.isfinite(loss + gradient.sum()):
                loss, gradient = np.inf, np.zeros_like(gradient)
            if all(loss < other.loss for other in self._seen.values()):
                search.best = point
            self._seen[key] = _Value(loss, gradient, prices)
        return self._seen[key]

    def _curvature(self, point: np.ndarray) -> np.ndarray:
        """The Hessian, from the European prices."""
        loss, _, prices = self._evaluate(point)
        return _hessian(loss, self.search.jacobian(prices, self.search.european_slopes(point)))

    def _is_minimum(self, point: np.ndarray) -> bool:
        loss = self._evaluate(point).loss
        return self._promised(point) < max(_RELATIVE * loss + _ABSOLUTE, _unseen(loss, self.search.target))

    def _promised(self, point: np.ndarray) -> float:
        loss, gradient, _ = self._evaluate(point)
        return _gain(point, loss, gradient, self._curvature(point))

    def _coordinates(self, start: np.ndarray) -> Callable[[Any], tuple[np.ndarray, np.ndarray]]:
        """The map from the optimiser's variables to a point, with its Jacobian.

        A point is sin² of an angle, so no step leaves the bounds, and a minimum on a bound is a smooth one.
        The variables are the angles, scaled and turned so that the loss starts out as a round bowl.
        """
        gradient = self._evaluate(start).gradient
        # On a bound the angle's gradient vanishes, even if the loss falls inward.
        start = np.clip(start, np.where(gradient < 0, 1e-3, 0), np.where(gradient > 0, 1 - 1e-3, 1))
        origin = np.arcsin(np.sqrt(start))
        slope, bend = np.sin(2 * origin), np.abs(2 * np.cos(2 * origin) * gradient) + _ABSOLUTE
        hessian = self._curvature(start) * np.outer(slope, slope) + np.diag(bend)
        basis = np.linalg.inv(np.linalg.cholesky(hessian)).T

        def locate(variables: Any) -> tuple[np.ndarray, np.ndarray]:
            angles = origin + basis @ np.asarray(variables)
            # Rounding would make the start a new point, which costs a gradient.
            point = np.sin(angles) ** 2 if np.any(variables) else start
            return point, np.sin(2 * angles)[:, None] * basis

        return locate

    def _iterate(self, start: np.ndarray, optimizer: Any, max_iterations: int) -> None:
        locate = self._coordinates(start)

        def value_and_grad(variables: Any) -> tuple[Array, Array]:
            point, jacobian = locate(variables)
            loss, gradient, _ = self._evaluate(point)
            return jnp.asarray(np.float64(loss)), jnp.asarray(gradient @ jacobian)

        @jax.custom_jvp
        def value_fn(variables: Array) -> Array:
            return value_and_grad(variables)[0]

        @value_fn.defjvp
        def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
            value, gradient = value_and_grad(*primals)
            return value, jnp.dot(gradient, *tangents)

        variables = jnp.zeros(len(start))
        state, trials = optimizer.init(variables), len(self._seen)
        while self.iterations < max_iterations:
            self.search.report("fitting", self.iterations / max_iterations)
            value, gradient = value_and_grad(variables)
            # A traced line search would compile the pricer's gradient again, and could not be interrupted.
            with jax.disable_jit():
                updates, state = optimizer.update(
                    gradient, state, variables, value=value, grad=gradient, value_fn=value_fn
                )
            variables = variables + updates
            self.iterations += 1
            if not np.isfinite(variables).all() or not np.isfinite(value_and_grad(variables)[0]):
                return
            assert self.search.best is not None
            # A long line search means that the curvature has changed, or that only rounding is left.
            stalled, trials = len(self._seen) - trials >= _LINE_SEARCH, len(self._seen)
            if stalled or self._is_minimum(self.search.best):
                return
