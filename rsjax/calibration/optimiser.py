"""Minimise a guide within the unit cube: by Gauss–Newton steps in a trust region, or by a caller's optax."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.calibration.guide import Guide

# The square of a ten-thousandth of a volatility point. No fit tells losses apart that are nearer than this.
NOTHING = 1e-8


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


def minimise(
    guide: Guide, start: np.ndarray, evaluations: int, ties: np.ndarray | None = None, leash: float = 0.0
) -> Found:
    """The default optimiser, which every step of a fit uses.

    Args:
        evaluations: The most that it may take.
        ties: As `Parameters.ties` gives them.
        leash: As for `Bowl.of`, in units of the loss at the start.
    """
    from scipy.optimize import least_squares

    basis = np.eye(len(start)) if ties is None else ties
    origin = start @ basis / basis.sum(axis=0)
    held = np.sqrt(leash * (guide(start) + NOTHING)) * np.eye(len(origin)) if leash else basis[:0]

    # The Jacobian is wanted where the residuals just were.
    @lru_cache(1)
    def prices(at: bytes) -> np.ndarray:
        return guide.prices(basis @ np.frombuffer(at))

    def residuals(at: np.ndarray) -> np.ndarray:
        own = guide.loss.residuals(basis @ at, prices(at.tobytes()))
        return np.append(np.nan_to_num(own, nan=1e6).clip(-1e6, 1e6), held @ (at - origin))

    def jacobian(at: np.ndarray) -> np.ndarray:
        return np.vstack([guide.jacobian(basis @ at, prices(at.tobytes()), ties), held])

    jac: Any = jacobian
    result = least_squares(residuals, origin, jac, bounds=(0, 1), ftol=1e-4, gtol=1e-12, max_nfev=evaluations)
    return Found(float(np.sum(result.fun[: len(result.fun) - len(held)] ** 2)), basis @ result.x)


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
