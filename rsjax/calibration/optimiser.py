"""Minimise a guide within the unit cube: by damped Gauss–Newton steps, or by a caller's optax optimiser."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.calibration.forwards import MOST_STEPS
from rsjax.calibration.guide import Guide

# The square of a ten-thousandth of a volatility point. No fit tells losses apart that are nearer than this.
NOTHING = 1e-8
# A step that gains under this share of the loss is the last.
_ENOUGH = 1e-4


class Found(NamedTuple):
    """A point, and its loss."""

    loss: float
    point: np.ndarray


class Bowl(NamedTuple):
    """A loss to second order around a point, as Gauss and Newton have it, with a leash on the step."""

    point: np.ndarray
    loss: float
    gradient: np.ndarray
    hessian: np.ndarray

    @classmethod
    def of(cls, guide: Guide, point: np.ndarray, leash: float) -> "Bowl":
        """A step across the whole cube costs `leash` times the loss."""
        prices = guide.prices(point)
        residuals, jacobian = guide.loss.residuals(point, prices), guide.jacobian(point, prices)
        loss = float(residuals @ residuals)
        hessian = 2 * (jacobian.T @ jacobian + leash * (loss + NOTHING) * np.eye(len(point)))
        return cls(point, loss, 2 * residuals @ jacobian, hessian)

    def bottom(self) -> Found:
        """The lowest point within the bounds."""
        from scipy.optimize import lsq_linear  # slow to import

        root, point = np.linalg.cholesky(self.hessian), self.point
        step = lsq_linear(root.T, -np.linalg.solve(root, self.gradient), (-point, 1 - point), "bvls").x
        loss = self.loss + self.gradient @ step + np.sum((root.T @ step) ** 2) / 2
        return Found(float(loss), np.clip(point + step, 0, 1))


class _Trial(NamedTuple):
    at: np.ndarray
    prices: np.ndarray
    residuals: np.ndarray
    loss: float


def minimise(
    guide: Guide, start: np.ndarray, steps: int, ties: np.ndarray | None = None, leash: float = 0.0
) -> Found:
    """Levenberg and Marquardt's method, which every part of a fit uses.

    SciPy's takes more steps along these curved valleys, spends as long on each as the prices do, and never
    lands on a bound.

    Args:
        steps: The most that it may take.
        ties: As `Parameters.ties` gives them.
        leash: As for `Bowl.of`, in units of the loss at the start.
    """
    basis = np.eye(len(start)) if ties is None else ties
    origin = start @ basis / basis.sum(axis=0)
    held = np.sqrt(leash * (guide(start) + NOTHING)) * np.eye(len(origin)) if leash else basis[:0]

    def trial(at: np.ndarray) -> _Trial:
        at = at.clip(0, 1)
        prices = guide.prices(basis @ at)
        residuals = np.append(guide.loss.residuals(basis @ at, prices), held @ (at - origin))
        return _Trial(at, prices, residuals, float(np.fmin(residuals @ residuals, np.inf)))

    best = trial(origin)
    damping = best.loss + NOTHING
    for _ in range(steps if np.isfinite(best.loss) else 0):
        last, jacobian = best, np.vstack([guide.jacobian(basis @ best.at, best.prices, ties), held])
        best, damping = _step(trial, last, jacobian, damping)
        if last.loss - best.loss <= _ENOUGH * last.loss:
            break
    return Found(guide.loss(basis @ best.at, best.prices), basis @ best.at)


def _step(
    trial: Callable[[np.ndarray], _Trial], last: _Trial, jacobian: np.ndarray, damping: float
) -> tuple[_Trial, float]:
    """A lower point if there is one, and the damping for the next step."""
    gradient = last.residuals @ jacobian
    # A coordinate stays on a bound that it is pressed against.
    columns = jacobian * ~np.where(gradient > 0, last.at <= 0, last.at >= 1)
    hessian, identity = columns.T @ columns, np.eye(len(gradient))
    for _ in range(MOST_STEPS):
        inverse = np.linalg.inv(hessian + (damping + 1e-14 * hessian.max()) * identity)
        new = trial(last.at - inverse @ (last.residuals @ columns))
        foreseen = last.residuals + jacobian @ (new.at - last.at)
        promised = max(last.loss - foreseen @ foreseen, 1e-300)
        if last.loss - new.loss < 0.75 * promised:
            # In a curved valley, a second step that takes out only what was not foreseen leads back into it.
            back = inverse @ ((new.residuals - foreseen) @ columns)
            if np.linalg.norm(back) < np.linalg.norm(new.at - last.at):
                new = min(new, trial(new.at - back), key=lambda each: each.loss)
        gained = last.loss - new.loss
        damping *= 1 / 4 if gained > 0.75 * promised else 1 if gained > 0.25 * promised else 4
        if gained > 0:
            return new, damping
    return last, damping


def optax_steps(guide: Guide, bowl: Bowl, optimizer: Any) -> Iterator[np.ndarray]:
    """The point after each step of an optax optimiser from a bowl's middle, for as long as it is finite.

    A point is sin² of an angle, so no step leaves the bounds, and a minimum on a bound is a smooth one. The
    optimiser's variables are the angles, scaled and turned so that the loss starts out as a round bowl.
    """
    import optax

    # On a bound the angle's gradient vanishes, even if the loss falls inward.
    inward = np.where(bowl.gradient < 0, 1e-3, 0), np.where(bowl.gradient > 0, 1 - 1e-3, 1)
    origin = np.arcsin(np.sqrt(np.clip(bowl.point, *inward)))
    slope, bend = np.sin(2 * origin), np.abs(2 * np.cos(2 * origin) * bowl.gradient) + NOTHING
    basis = np.linalg.inv(np.linalg.cholesky(bowl.hessian * np.outer(slope, slope) + np.diag(bend))).T

    def value_and_grad(variables: Array) -> tuple[Array, Array]:
        angles = origin + basis @ np.asarray(variables)
        with jax.disable_jit(False):
            here = Bowl.of(guide, np.sin(angles) ** 2, 0.0)
        return jnp.asarray(np.float64(here.loss)), jnp.asarray(here.gradient * np.sin(2 * angles) @ basis)

    @jax.custom_jvp
    def value_fn(variables: Array) -> Array:
        return value_and_grad(variables)[0]

    @value_fn.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, gradient = value_and_grad(*primals)
        return value, jnp.dot(gradient, *tangents)

    optimizer, variables = optax.with_extra_args_support(optimizer), jnp.zeros(len(origin))
    state = optimizer.init(variables)
    while True:
        value, gradient = value_and_grad(variables)
        # The loss is no traceable function, so a line search must run step by step.
        with jax.disable_jit():
            updates, state = optimizer.update(
                gradient, state, variables, value=value, grad=gradient, value_fn=value_fn
            )
        variables = variables + updates
        if not np.isfinite(variables).all():
            return
        yield np.sin(origin + basis @ np.asarray(variables)) ** 2
