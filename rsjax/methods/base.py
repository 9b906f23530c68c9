"""What a method is."""

import re
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.methods.curve import Curve
from rsjax.methods.problem import Problem
from rsjax.methods.status import Status
from rsjax.model import BaseModel
from rsjax.numerics.adaptive import Steps

MAX_NODES = 16384
MAX_STEPS = 2**22
# The errors, relative to the strike, for which a method lists its settings.
ACCURACIES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
_MIRRORED = {"rate": "dividend_yield", "dividend_yield": "rate"}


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


HISTORY = ("step_times", "step_sizes", "step_accepted")


class Outcome(NamedTuple):
    """A method's answer to one problem.

    Attributes:
        stats: Its history has steps of size 0 after the last one.
        doubtful: Whether another try is worth its cost, although the solve succeeded.
    """

    curve: Curve
    status: Array
    stats: Stats
    doubtful: Any = np.False_


def fixed_step_outcome(curve: Curve, steps: Any, max_steps: int) -> Outcome:
    """The outcome of a method without step control, which needed `steps` steps."""
    steps = jnp.asarray(steps, jnp.int32)
    stats = Stats(steps, jnp.int32(0), jnp.zeros(0), jnp.zeros(0), jnp.zeros(0, bool))
    status = jnp.where(steps > max_steps, Status.OUT_OF_STEPS, Status.OK).astype(jnp.int32)
    return Outcome(curve, status, stats)


def adaptive_outcome(curve: Curve, steps: Steps, times: Array, sizes: Array) -> Outcome:
    """The outcome of an adaptive integration, given the start and the size of its steps in years."""
    failure = jnp.where(steps.tried >= len(times), Status.OUT_OF_STEPS, Status.DIVERGED)
    tried, accepted = np.arange(len(times)) < steps.tried, steps.sizes > 0
    taken = accepted.sum(dtype=jnp.int32)
    history = jax.lax.stop_gradient((jnp.where(tried, times, 0.0), jnp.where(tried, sizes, 0.0)))
    status = jnp.where(steps.finished, Status.OK, failure).astype(jnp.int32)
    return Outcome(curve, status, Stats(taken, steps.tried - taken, *history, accepted))


class Given(NamedTuple):
    """The spacing and the length of a paper's uniform grid."""

    h: float
    x_max: float


def given_grid(h: float | None, x_max: float | None, paper: Given) -> Given | None:
    """The grid that a caller set, with the paper's value for what is left out; None if both are."""
    if h is None and x_max is None:
        return None
    return Given(paper.h if h is None else h, paper.x_max if x_max is None else x_max)


def one_boundary(problem: Problem) -> dict[str, Array]:
    """The conditions of front-fixing: every regime has one exercise boundary, which starts at the strike."""
    model = problem.model
    return {
        "rate > 0 in every regime": (model.rate > 0).all(),
        "dividend_yield <= rate in every regime": (model.dividend_yield <= model.rate).all(),
        "volatility > 0 in every regime": (model.volatility > 0).all(),
    }


class Method(ABC):
    """A frozen dataclass of settings, static under `jit`. It only solves: `pricing.tries` says when."""

    # Which of the `features` of models and contracts the method can price.
    features: ClassVar[frozenset[str]] = frozenset({"American exercise"})
    # How many solves of a chain to run as one array outside `jit`. With 1, each gets a thread instead.
    width: ClassVar[int] = 1
    # How many solves of quotes one call runs and reads. More suit a solve that is cheaper than a call.
    runs_together: ClassVar[int] = 1
    # For each setting, its value at each of the `ACCURACIES` that the method can reach.
    table: ClassVar[dict[str, tuple[int, ...]]] = {}
    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        cls.name = cls.__name__
        jax.tree_util.register_static(cls)

    def suited_to(self, model: BaseModel, accuracy: float | None) -> Self:
        """The method with its settings for a kind of market and an error."""
        return self if accuracy is None else self._reaching(accuracy)

    def rungs(self, model: BaseModel, accuracy: float | None) -> tuple["Method", ...]:
        """Any cheaper settings that are worth a first try, and then `suited_to`."""
        return (self.suited_to(model, accuracy),)

    # Reading the table takes a twentieth of a quick price's time, and a method holds nothing large.
    @lru_cache(maxsize=256)  # noqa: B019
    def _reaching(self, accuracy: float) -> Any:
        for name in ("h", "k", "x_max"):
            if getattr(self, name, None) is not None:
                raise ValueError(
                    f"accuracy picks the grid, and {name} is given too; leave out one or the other"
                )
        listed = ACCURACIES[: min(map(len, self.table.values()), default=0)]
        if accuracy < min(listed, default=np.inf):
            best = f"{listed[-1]:g} at best" if listed else "no stated accuracy"
            raise ValueError(
                f"accuracy is {accuracy:g}, and {self.name} reaches {best}; leave one of them out"
            )

        def setting(values: tuple[int, ...]) -> int:
            return round(np.exp(np.interp(-np.log(accuracy), -np.log(listed), np.log(values))))

        return replace(self, **{name: setting(values) for name, values in self.table.items()})  # pyright: ignore

    def conditions(self, problem: Problem) -> dict[str, Array]:
        """What the method needs of the problem's numbers, each worded for a put, to follow "needs"."""
        return {}

    def prefers(self, problem: Problem) -> Array | bool:
        """Whether to take a problem that another method could."""
        return True

    def refusal(self, problem: Problem) -> str | None:
        """Why the method cannot solve a problem of plain values, and what to do instead; None if it can."""
        for condition, holds in self.conditions(problem).items():
            if not holds:
                if problem.mirrored:
                    condition = re.sub("|".join(_MIRRORED), lambda word: _MIRRORED[word[0]], condition)
                return f"{self.name} needs {condition}; use FixedGrid(), or leave method out"
        return None

    @abstractmethod
    def solve(self, problem: Problem) -> Outcome:
        """Solve a valid problem that meets the conditions, with a maturity above 0."""

    @abstractmethod
    def refined(self, factor: float) -> Self:
        """The method with `factor` times the nodes, and whatever else keeps pace with that."""
