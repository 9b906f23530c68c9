"""Time steps whose number is known in advance."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class Clock(NamedTuple):
    """Step n starts at a time proportional to n² / (n + ramp).

    A ramp of 0 makes the steps equal. Otherwise they grow from nearly 0 over about that many steps, which
    suits a solution that starts like √t.
    """

    length: Array
    steps: Array
    ramp: Array

    def time(self, n: Array) -> Array:
        """Where step n starts."""
        return self.length * (n / self.steps) ** 2 * (self.steps + self.ramp) / jnp.maximum(n + self.ramp, 1)

    def size(self, n: Array) -> Array:
        """The size of step n."""
        return self.time(n + 1) - self.time(n)

    def allowed(self, limit: int) -> Array:
        """The steps to take: none if they would pass the limit, so that a failure holds up no batch."""
        return jnp.where(self.steps <= limit, self.steps, 0).astype(jnp.int32)


def make_clock(length: Array, steps: Any, ramp: Any = 0.0) -> Clock:
    """A clock of at least `steps` steps."""
    steps = jnp.ceil(jnp.clip(lax.stop_gradient(steps * jnp.ones(())) * (1 - 1e-12), 1, 2**30))
    return Clock(length, steps, lax.stop_gradient(ramp * jnp.ones(())))
