"""A one-regime market, with the maturity as the unit of time."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.methods.problem import Problem
from rsjax.runtime import select


class Scales(NamedTuple):
    """The rate r and the yield q, each times the maturity, and the width v = σ·√maturity."""

    rate: Array
    income: Array
    width: Array

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """The market of a problem's first regime. NumPy arrays stay so."""
        model, time = problem.model, problem.maturity
        return cls(model.rate[0] * time, model.dividend_yield[0] * time, model.volatility[0] * time**0.5)

    @property
    def european(self) -> Array:
        """Whether early exercise never pays."""
        return (self.rate <= 0) & (self.rate <= self.income)

    @property
    def early(self) -> Self:
        """The market itself if it has a boundary, and else one that is quick to solve in its place."""
        return select(self.european, self._make(np.array([0.05, 0.0, 0.3])), self)

    @property
    def start(self) -> Array:
        """The logarithm of the boundary at expiry, min(1, r/q)."""
        lowered = self.income > self.rate
        return jnp.log(jnp.where(lowered, self.rate, 1.0) / jnp.where(lowered, self.income, 1.0))
