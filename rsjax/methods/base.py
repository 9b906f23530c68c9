"""What a method is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.curve import Curve
from rsjax.numerics.adaptive import Steps
from rsjax.problem import Problem
from rsjax.status import Status

MAX_NODES = 16384
MAX_STEPS = 2**22


class Stats(NamedTuple):
    """The work of a solve. Each field has the shape of the maturity, and the histories one more axis.

    Attributes:
        accepted_steps: The time steps taken.
        rejected_steps: The steps that an adaptive method tried and took back.
        step_times: For an adaptive method, the time to expiry in years at which each tried step starts.
            NaN after the last one. Other methods have no entries.
        step_sizes: The size in years of each tried step, likewise.
        step_accepted: Whether each tried step was accepted.
    """

    accepted_steps: Array
    rejected_steps: Array
    step_times: Array
    step_sizes: Array
    step_accepted: Array


class Outcome(NamedTuple):
    """A method's answer to one problem."""

    curve: Curve
    status: Array
    stats: Stats


def fixed_step_outcome(curve: Curve, steps: Any, max_steps: int) -> Outcome:
    """The outcome of a method without step control, which needed `steps` steps."""
    steps = jnp.asarray(steps, jnp.int32)
    stats = Stats(steps, jnp.int32(0), jnp.zeros(0), jnp.zeros(0), jnp.zeros(0, bool))
    return Outcome(
        curve, jnp.where(steps > max_steps, Status.OUT_OF_STEPS, Status.OK).astype(jnp.int32), stats
    )


def adaptive_outcome(curve: Curve, steps: Steps, times: Array, sizes: Array) -> Outcome:
    """The outcome of an adaptive integration, given the start and the size of its steps in years."""
    failure = jnp.where(steps.tried >= len(times), Status.OUT_OF_STEPS, Status.DIVERGED)
    tried, accepted = np.arange(len(times)) < steps.tried, steps.sizes > 0
    taken = accepted.sum(dtype=jnp.int32)
    history = jax.lax.stop_gradient((jnp.where(tried, times, jnp.nan), jnp.where(tried, sizes, jnp.nan)))
    status = jnp.where(steps.finished, Status.OK, failure).astype(jnp.int32)
    return Outcome(curve, status, Stats(taken, steps.tried - taken, *history, accepted))


def same_shape(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Pad the outcomes of different methods to one shape."""
    nodes = max(outcome.curve.nodes.shape[-1] for outcome in outcomes)
    steps = max(outcome.stats.step_times.shape[-1] for outcome in outcomes)

    def pad(array: Array, size: int, **how: Any) -> Array:
        missing = size - array.shape[-1]
        return jnp.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, missing)], **how) if missing else array

    def padded(curve: Curve, status: Array, stats: Stats) -> Outcome:
        history = [
            pad(part, steps, constant_values=fill)
            for part, fill in zip(stats[2:], (np.nan, np.nan, False), strict=True)
        ]
        fields = {
            name: pad(getattr(curve, name), nodes, mode="edge") for name in ("nodes", "value", "growth")
        }
        return Outcome(curve._replace(**fields), status, Stats(*stats[:2], *history))

    return [padded(*outcome) for outcome in outcomes]


def one_boundary(problem: Problem) -> dict[str, Array]:
    """The conditions of front-fixing: every regime has one exercise boundary, which starts at the strike."""
    model = problem.model
    rate, income = ("dividend_yield", "rate") if problem.mirrored else ("rate", "dividend_yield")
    return {
        f"{rate} > 0 in every regime": (model.rate > 0).all(),
        f"{income} <= {rate} in every regime": (model.dividend_yield <= model.rate).all(),
        "volatility > 0 in every regime": (model.volatility > 0).all(),
    }


class Method(ABC):
    """A frozen dataclass of numerical settings. It holds no arrays, so it passes through `jit` as it is."""

    # Which of `solving.features` the method can price.
    _features: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_static(cls)

    def _conditions(self, problem: Problem) -> dict[str, Array]:
        """What the method needs of the problem's numbers, each worded to follow "needs".

        Concrete problems arrive with NumPy arrays, so use operators and array methods, not `jnp`.
        """
        return {}

    def _preferred(self, problem: Problem) -> Array | bool:
        """Whether to take a problem that another method could. Written like `_conditions`."""
        return True

    def _refusal(self, problem: Problem) -> str | None:
        """Why the method cannot solve a concrete problem, and what to do instead; None if it can."""
        for condition, holds in self._conditions(problem).items():
            if not holds:
                return f"{type(self).__name__} needs {condition}; use FixedGrid(), or leave method out"
        return None

    def _after(self, status: Status) -> Self | None:
        """The settings to try after a solve has failed so, if any might do better."""
        return None

    @abstractmethod
    def _solve(self, problem: Problem) -> Outcome:
        """Solve a valid problem that meets the conditions, with a maturity above 0."""

    @abstractmethod
    def _refined(self, factor: float) -> Self:
        """The method with `factor` times the nodes, and whatever else keeps pace with that."""
