"""Minimise the loss of the true prices with an optax optimiser, by reverse-mode gradients."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from scipy.optimize import lsq_linear

from rsjax.calibration.search import Search
from rsjax.market.chain import Group, Kind, group_quotes, kind_of, price_group
from rsjax.methods.base import Method
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.methods.status import SolverError
from rsjax.model import Model

# A fit has converged when a Gauss–Newton step promises less than this share of the loss, plus the square
# of a ten-thousandth of a volatility point.
_RELATIVE, _ABSOLUTE = 5e-4, 1e-8
# The most trials in a line search. Each costs a gradient, and more would seldom find a better step.
_LINE_SEARCH = 6


@partial(jax.jit, static_argnums=(0, 1, 2))
def _group_gradient(
    kind: Kind, exercise: str, method: Method, model: Model, group: Group, spot: Array, columns: Array
) -> tuple[Model, Array]:
    """The gradient of one group's share of the loss, and its prices. One program serves every chain."""
    strikes, wanted, weights = columns

    def loss(model: Model) -> tuple[Array, Array]:
        model = model._with(dividends=jax.lax.stop_gradient(model.dividends))
        prices = price_group(model, group, strikes, spot, kind, exercise, method)[:, 0]
        return (weights * (prices - wanted) ** 2).sum(), prices

    return jax.grad(loss, has_aux=True)(model)


class Descent:
    """Runs the optimiser from a start. `Search.best` follows the best point, and `iterations` the work."""

    def __init__(self, search: Search, method: Method) -> None:
        self.search, self.method, self.iterations = search, method, 0
        self._groups = group_quotes(search.target.quotes, search.parameters.template.dividends)
        self._offset = np.zeros(len(search.target.quotes))
        self._seen: dict[bytes, tuple[float, np.ndarray]] = {}
        # The gradient compiles while the search runs.
        model = search.parameters.model(np.full(len(search.parameters.free), 0.5))
        firsts = {kind_of(group, model.dividends is None): group for group in reversed(self._groups)}
        self._compiling = [self._submit(model, group) for group in firsts.values()]

    def run(self, start: np.ndarray, optimizer: Any, max_iterations: int) -> bool:
        """Whether the best point is a minimum."""
        if optimizer is None:
            line_search = optax.scale_by_zoom_linesearch(_LINE_SEARCH, initial_guess_strategy="one")
            optimizer = optax.lbfgs(linesearch=line_search, scale_init_precond=False)
        optimizer, search, point = optax.with_extra_args_support(optimizer), self.search, start
        for compiling in self._compiling:
            compiling.result()
        while True:
            # Adding the method's own error makes its prices the accurate ones here, and nearly so nearby.
            if self.method != FixedGrid():
                self._offset = search.prices(point) - self._sweep(point)[0]
            self._seen = {}
            if not np.isfinite(self._evaluate(point)[0]):
                raise SolverError(
                    f"{self.method} failed on the quotes at {search.parameters.model(point)}; "
                    "narrow the bounds, or leave method out"
                )
            if self._is_minimum(point):
                return True
            self._iterate(point, optimizer, max_iterations)
            assert search.best is not None
            before, after = (search.target.loss(search.prices(at)) for at in (point, search.best))
            if after >= before:
                search.best = point
                return False
            point = search.best
            if self.iterations >= max_iterations:
                return self._is_minimum(point)

    def _submit(self, model: Model, group: Group) -> Future[tuple[Model, Array]]:
        """Start one group's gradient. A thread is also out of reach of the optimiser's JAX settings."""
        target = self.search.target
        quotes, rows = target.quotes, group.rows
        weights = (np.arange(len(rows)) < group.count) / target.point[rows] ** 2 / len(quotes)
        columns = np.stack([np.asarray(quotes.strike)[rows], (target.mid - self._offset)[rows], weights])
        program = (kind_of(group, model.dividends is None), quotes.exercise, self.method)
        inputs = model, group, quotes.spot, columns
        return self.search.pool.submit(lambda: jax.device_get(_group_gradient(*program, *inputs)))

    def _sweep(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The method's prices, and the gradient of the loss."""
        parameters = self.search.parameters
        model, prices, gradient = parameters.model(point), np.empty(len(self._offset)), np.zeros(len(point))
        for group, future in [(group, self._submit(model, group)) for group in self._groups]:
            derivatives, prices[group.rows] = future.result()
            gradient += parameters.pull(point, derivatives)
        return prices, gradient

    def _evaluate(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        key = point.tobytes()
        if key not in self._seen:
            prices, gradient = self._sweep(point)
            loss = self.search.target.loss(prices + self._offset)
            if not np.isfinite(loss + gradient.sum()):
                loss, gradient = np.inf, np.zeros_like(gradient)
            if all(loss < other for other, _ in self._seen.values()):
                self.search.best = point
            self._seen[key] = loss, gradient
        return self._seen[key]

    def _curvature(self, point: np.ndarray) -> np.ndarray:
        """Gauss and Newton's Hessian from the European prices, damped along flat valleys."""
        jacobian = self.search.jacobian(point)
        damping = self._evaluate(point)[0] + _ABSOLUTE
        return 2 * jacobian.T @ jacobian / len(jacobian) + damping * np.eye(len(point))

    def _is_minimum(self, point: np.ndarray) -> bool:
        loss, gradient = self._evaluate(point)
        root = np.linalg.cholesky(self._curvature(point))
        step = lsq_linear(root.T, -np.linalg.solve(root, gradient), (-point, 1 - point), method="bvls").x
        promised = -gradient @ step - np.sum((root.T @ step) ** 2) / 2
        return bool(promised < _RELATIVE * loss + _ABSOLUTE)

    def _coordinates(self, start: np.ndarray) -> Callable[[Any], tuple[np.ndarray, np.ndarray]]:
        """The map from the optimiser's variables to a point, with its Jacobian.

        A point is sin² of an angle, so no step leaves the bounds, and a minimum on a bound is a smooth one.
        The variables are the angles, scaled and turned so that the loss starts out as a round bowl.
        """
        gradient = self._evaluate(start)[1]
        # On a bound the angle's gradient vanishes, even if the loss falls inward.
        start = np.clip(start, np.where(gradient < 0, 1e-3, 0), np.where(gradient > 0, 1 - 1e-3, 1))
        origin = np.arcsin(np.sqrt(start))
        slope, bend = np.sin(2 * origin), np.abs(2 * np.cos(2 * origin) * gradient) + _ABSOLUTE
        hessian = self._curvature(start) * np.outer(slope, slope) + np.diag(bend)
        basis = np.linalg.inv(np.linalg.cholesky(hessian)).T

        def locate(variables: Any) -> tuple[np.ndarray, np.ndarray]:
            angles = origin + basis @ np.asarray(variables)
            return np.sin(angles) ** 2, np.sin(2 * angles)[:, None] * basis

        return locate

    def _iterate(self, start: np.ndarray, optimizer: Any, max_iterations: int) -> None:
        locate = self._coordinates(start)

        def value_and_grad(variables: Any) -> tuple[Array, Array]:
            point, jacobian = locate(variables)
            loss, gradient = self._evaluate(point)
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
