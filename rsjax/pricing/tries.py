"""The order in which methods try a solve, and the one walk along it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.inputs.checks import check_number
from rsjax.inputs.messages import warn_caller
from rsjax.methods.andersen_lake import AndersenLake, Mild
from rsjax.methods.base import ACCURACIES, MAX_NODES, MAX_STEPS, Method
from rsjax.methods.cash_karp import CashKarp
from rsjax.methods.fixed_grid import FixedGrid
from rsjax.methods.fourier import Fourier
from rsjax.methods.papers.penalty_etd import PenaltyETD
from rsjax.methods.problem import Problem
from rsjax.methods.spectral import Spectral
from rsjax.methods.status import Status
from rsjax.model import BaseModel, TwoAssetModel
from rsjax.runtime import is_traced, on_derivative

# With more regimes than these, FixedGrid is quicker: their costs grow with the square and with the cube.
_MOST_FOR_FRONTS, _MOST_FOR_FOURIER = 4, 8
# Down to this accuracy, a coarse grid prices a European sooner than Fourier does.
_GRID_IS_QUICKER = 1e-6
# A second try has this many times the nodes and the steps. Mere doubt earns none for a grid this fine.
_SHARPER_NODES, _SHARPER_STEPS, _SHARP = 8, 2, 4096
# Where one of these edges meets one of these events the value may jump, and doubt is common.
_EDGES, _EVENTS = {"barriers", "butterflies"}, {"cash dividends", "Bermudan exercise"}
# A second derivative in the model feels where the boundary lies in its cell, and is often a small difference
# of large terms. It takes this resolution of FixedGrid, and no accuracy that is looser than this.
_CURVED_RESOLUTION, _CURVED_ACCURACY = 3, 1e-6


class Use(Enum):
    """What the caller wants, which decides the defaults."""

    SOLUTION = auto()
    NUMBERS = auto()
    QUOTES = auto()


def _defaults(model: BaseModel, use: Use, accuracy: float | None) -> list[Method]:
    """In order of preference. A new method joins here. The last takes every kind of contract."""
    if isinstance(model, TwoAssetModel):
        return [PenaltyETD()]
    if use is Use.SOLUTION and accuracy is None:
        return [CashKarp(), FixedGrid()]
    has_few = 2 <= model.regimes <= _MOST_FOR_FRONTS
    suited = {
        AndersenLake: model.regimes == 1,
        CashKarp: use is Use.NUMBERS and accuracy is None and has_few,
        Spectral: accuracy is not None and has_few,
        Fourier: (accuracy is None or accuracy < _GRID_IS_QUICKER) and model.regimes <= _MOST_FOR_FOURIER,
        FixedGrid: True,
    }
    return [kind() for kind, suits in suited.items() if suits]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Tries:
    """The methods that may run, with their settings, in order.

    Attributes:
        first: Each gets what those before it declined, failed at or doubted.
        second: Dearer settings of the last of those, each with the statuses that it may mend. `OK` stands
            for a doubt. A compiled program leaves them out, since it would have to hold them all.
        accuracy: As in `Problem`.
        leads: Whether the caller has further first tries, which these may leave a costly problem to.
        held: The one second try that a compiled program does hold, if any.
    """

    first: tuple[Method, ...]
    second: tuple[tuple[Method, tuple[Status, ...]], ...] = ()
    accuracy: float | None = None
    leads: bool = False
    held: Method | None = None

    @property
    def methods(self) -> tuple[Method, ...]:
        """The first tries and then the second."""
        return (*self.first, *(method for method, _ in self.second))

    def able(self, features: set[str]) -> "Tries":
        """Without the methods that lack one of the features of a model and a contract; one must be left."""
        if first := tuple(method for method in self.first if features <= method.features):
            finer = (method for method, mends in self.second if Status.OK in mends)
            held = next(finer, None) if features & _EDGES and features & _EVENTS else None
            return replace(self, first=first, held=held)
        named, missing = self.first[0].name, " or ".join(sorted(features - self.first[0].features))
        fallback = "PenaltyETD" if "two assets" in features else "FixedGrid"
        raise ValueError(f"{named} cannot price {missing}; use {fallback}(), or leave method out")

    def without_mild(self) -> "Tries":
        """Without `AndersenLake`'s light settings, which pay only in a compiled batch of many markets."""
        return replace(self, first=self.first[isinstance(self.first[0], Mild) :])

    def ending_on_a_grid(self) -> "Tries":
        """With `FixedGrid` behind a named method, for what that one does not cover."""
        if isinstance(self.first[-1], FixedGrid):
            return self
        return Tries((*self.first, FixedGrid()), _second_tries(FixedGrid()))

    def watching(self, model: Any) -> Any:
        """The model, which warns if a second derivative reaches it that these tries were not chosen for."""
        if isinstance(self.first[0], CashKarp) and model.regimes > 1:
            doubt, remedy = "by CashKarp can be some percent off", "name no method"
        elif (self.accuracy or 0) > _CURVED_ACCURACY and not isinstance(model, TwoAssetModel):
            doubt, remedy = f"is unreliable at an accuracy of {self.accuracy:g}", "lower no resolution"
        else:
            return model
        message = f"a second derivative in the model {doubt}; take it with no jit inside it, and {remedy}"
        return on_derivative(model, 2, lambda: warn_caller(message))

    def accept(self, problem: Problem) -> Array:
        """Whether each first try takes a problem. All but the last leave a costly one to those behind."""
        problem = jax.lax.stop_gradient(problem)

        def takes(method: Method) -> Array:
            preferred = (method is self.first[-1] and not self.leads) or method.prefers(problem)
            return jnp.array([preferred, *method.conditions(problem).values()]).all()

        return jnp.stack([takes(method) for method in self.first])


def check_method(method: object) -> Method:
    """Return the method, or raise if it is none."""
    if not isinstance(method, Method):
        raise ValueError(
            f"method is {method!r:.80}; give a method such as rsjax.FixedGrid(), or leave it out"
        )
    return method


def choose(
    model: BaseModel,
    use: Use,
    method: Method | None,
    accuracy: float | None = None,
    resolution: float = 1,
    derivatives: int = 0,
) -> Tries:
    """The tries for a caller's arguments. A named method's own settings stand, and get no second try.

    Args:
        derivatives: How often the caller itself will differentiate in the model.
    """
    check_number("resolution", resolution, 0.25, 8)
    if accuracy is not None:
        check_number("accuracy", accuracy, min(ACCURACIES), max(ACCURACIES))
        if isinstance(model, TwoAssetModel) and accuracy < max(ACCURACIES):
            raise ValueError(
                f"accuracy is {accuracy:g}, and two assets reach {max(ACCURACIES):g} at best; "
                "leave it out, and raise the resolution"
            )
    may_change = method is None or accuracy is not None
    is_curved = may_change and _is_curved(model, derivatives)
    if is_curved:
        accuracy = min(accuracy or 1, _CURVED_ACCURACY)
    # The defaults for an accuracy leave out CashKarp, whose boundary lags in a calm regime.
    aim = min(ACCURACIES) if is_curved else accuracy
    methods = _defaults(model, use, aim) if method is None else [check_method(method)]
    if isinstance(method, Spectral) and accuracy is not None:
        methods.append(FixedGrid())  # no settings reach an accuracy in every market
    first = tuple(rung for each in methods for rung in _rungs(each, model, aim, is_curved))
    if resolution != 1:
        first = tuple(each.refined(resolution) for each in first)
        # Whoever asks for a coarser grid accepts more error.
        accuracy = accuracy and accuracy / min(resolution, 1) ** 2
    second = _second_tries(first[-1]) if may_change and isinstance(first[-1], FixedGrid) else ()
    return Tries(first, second, accuracy)


def _is_curved(model: BaseModel, derivatives: int) -> bool:
    """Whether a second derivative in the model is under way, counting those that are still to come."""
    seen = []
    on_derivative(model, 2 - derivatives, lambda: seen.append(True))
    return bool(seen) and not isinstance(model, TwoAssetModel)


def _rungs(method: Method, model: BaseModel, accuracy: float | None, is_curved: bool) -> tuple[Method, ...]:
    if is_curved and isinstance(method, FixedGrid):
        return (replace(method, nodes=FixedGrid.nodes, steps=FixedGrid.steps).refined(_CURVED_RESOLUTION),)
    return method.rungs(model, accuracy)


@lru_cache(maxsize=256)
def _second_tries(grid: FixedGrid) -> tuple[tuple[Method, tuple[Status, ...]], ...]:
    """No limit on the steps, and a finer grid; and so on from that one. A limit that was lowered stands."""
    tries = []
    if FixedGrid.max_steps <= grid.max_steps < MAX_STEPS:
        tries.append((replace(grid, max_steps=MAX_STEPS), (Status.OUT_OF_STEPS,)))
    if grid.nodes < MAX_NODES:
        steps, limit = (min(_SHARPER_STEPS * count, MAX_STEPS) for count in (grid.steps, grid.max_steps))
        finer = replace(grid, nodes=min(_SHARPER_NODES * grid.nodes, MAX_NODES), steps=steps, max_steps=limit)
        mends = (Status.UNRESOLVED, Status.OK) if grid.nodes < _SHARP else (Status.UNRESOLVED,)
        tries += [(finer, mends), *_second_tries(finer)]
    return tuple(tries)


class Progress(NamedTuple):
    """How the last try of each solve ended, and its place in `Tries.methods`."""

    status: Any = int(Status.NOT_COVERED)
    doubtful: Any = False
    used: Any = 0


def walk(
    tries: Tries,
    attempt: Callable[[Tries, Any], tuple[Any, Any]],
    accepted: Any,
    so_far: Progress | None = None,
) -> Progress:
    """Take some solves along the tries, each until it succeeds beyond doubt or no try is left.

    Args:
        attempt: Runs one try alone on the solves of a mask, keeps the results in place of any earlier ones,
            and returns every solve's status and doubt. Those outside the mask are ignored. Where the mask is
            known to be empty it is not called, so that nothing is compiled in vain.
        accepted: Whether each solve is taken by each first try, on a last axis. It may be traced.
        so_far: How the solves stand, if some tries have been made elsewhere.
    """
    progress = so_far or Progress()
    for place, method in enumerate(tries.methods):
        wanted, is_first = (progress.status != Status.OK) | progress.doubtful, place < len(tries.first)
        if is_first:
            wanted = wanted & accepted[..., place]
        elif is_traced(wanted) and method != tries.held:
            continue
        elif is_traced(wanted) or np.any(wanted):
            mends = np.array(tries.second[place - len(tries.first)][1])
            wanted = wanted & (jnp if is_traced(wanted) else np).isin(progress.status, mends)
        else:
            break
        if is_traced(wanted) or wanted.any():
            status, doubtful = attempt(Tries((method,), (), tries.accuracy), wanted)
            where = jnp.where if is_traced(wanted, status) else np.where
            # A true kink stays doubtful on any grid, so doubt earns only one second try.
            ended = status, doubtful & is_first, place
            progress = Progress(*(where(wanted, new, old) for new, old in zip(ended, progress, strict=True)))
    return progress
