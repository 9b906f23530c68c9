"""The settings of the Spectral method, its range, and one solve."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import jax.numpy as jnp
from jax import Array, lax

from rsjax.inputs.checks import check_count
from rsjax.methods.base import MAX_STEPS, Method, Outcome, fixed_step_outcome
from rsjax.methods.problem import Problem
from rsjax.methods.spectral.check import error_of
from rsjax.methods.spectral.market import LONGEST_STEP, Market, is_european
from rsjax.methods.spectral.stepping import REPEATS, first_state, step
from rsjax.methods.spectral.today import curve_of, sampled
from rsjax.methods.status import Status
from rsjax.runtime import as_kernel, march, march_forward

# Without an accuracy, a solve at the default settings fails if its check shows this error.
_STATED = 1e-5
# The error falls like about this power of the steps, and of the nodes.
_ORDER = 4
# The error of the steps grows with σ·√T, the ratio of the volatilities, and one more than the switches to
# come. Their product is this in a typical market, and the steps follow it within these factors.
_TYPICAL, _EASIEST, _HARDEST = 7.0, 0.75, 2.0
# The extrapolated coupling is stable while a step is under this many of the chain's shortest decay times.
_STABLE = 0.7
_FEWEST_NODES, _MOST_NODES, _FEWEST_STEPS = 8, 128, 8


@dataclass(frozen=True)
class Spectral(Method):
    """American puts and calls in a constant market, by front-fixing and Chebyshev collocation.

    It is the quickest method for two to four regimes, and the default for those if you give an `accuracy`.
    Each solve estimates its own error. If that is over the `accuracy`, `FixedGrid` solves again. Without one,
    the solve fails as `UNRESOLVED` if it is over 1e-5 of the strike, or more for coarser settings.

    Args:
        nodes: Chebyshev nodes on each side of the strike in each regime, rounded up to a multiple of 4.
        steps: Time steps in a typical market. An easy one gets fewer, and fast switching more.
        max_steps: The most time steps. A gradient keeps the state of each.
    """

    nodes: int = 40
    steps: int = 96
    max_steps: int = 512

    runs_together: ClassVar[int] = 8
    table: ClassVar[dict[str, tuple[int, ...]]] = {
        "nodes": (12, 16, 24, 32, 56),
        "steps": (14, 20, 30, 50, 104),
        # A gradient clears room for all of these, and a market that needs more is quicker on a grid.
        "max_steps": (64, 64, 96, 160, 320),
    }

    def __post_init__(self) -> None:
        check_count("nodes", self.nodes, _FEWEST_NODES, _MOST_NODES)
        check_count("steps", self.steps, _FEWEST_STEPS, MAX_STEPS)
        check_count("max_steps", self.max_steps, 1, MAX_STEPS)

    def conditions(self, problem: Problem) -> dict[str, Array]:
        model = problem.model
        has_boundaries = (model.rate > 0).all()
        return {
            "rate > 0 in every regime, unless early exercise never pays": has_boundaries | is_european(model),
            "volatility > 0 in every regime": (model.volatility > 0).all(),
        }

    def solve(self, problem: Problem) -> Outcome:
        return as_kernel(self._solve, problem, problem.wanted, partial(self._solve, lean=True))

    def _solve(self, problem: Problem, lean: bool = False) -> Outcome:
        steps = self._steps(lax.stop_gradient(problem))
        market = Market.of(problem, steps)
        # A solve that would run out of steps takes none, so that it holds up no batch.
        turns = jnp.where(problem.wanted & (steps <= self.max_steps), steps + REPEATS, 0).astype(jnp.int32)
        most = self.max_steps + REPEATS
        loop: Any = march_forward if lean else partial(march, max_steps=most, usual=most)
        state = loop(step, market, first_state(market, -(-self.nodes // 4) * 4), turns)
        samples = sampled(market, state)
        curve, status, stats, _ = fixed_step_outcome(curve_of(market, state, samples), steps, self.max_steps)
        error = error_of(*lax.stop_gradient((market, state, samples, problem.mirrored)))
        coarseness = max(Spectral.nodes / self.nodes, Spectral.steps / self.steps, 1)
        holds = error <= (problem.accuracy or _STATED * coarseness**_ORDER)
        return Outcome(curve, jnp.where(holds | (status != Status.OK), status, Status.UNRESOLVED), stats)

    def _steps(self, problem: Problem) -> Array:
        model, time = problem.model, problem.maturity
        leaving, wildest = model.switching.sum(axis=1), model.volatility.max()
        hardness = wildest**2 / model.volatility.min() * jnp.sqrt(time) * (1 + leaving.max() * time)
        accurate = self.steps * jnp.clip((hardness / _TYPICAL) ** (1 / _ORDER), _EASIEST, _HARDEST)
        # No mode of the chain decays faster than the two highest rates of leaving together.
        fastest = (leaving[:, None] + leaving[None] * (1 - jnp.eye(model.regimes))).max()
        return jnp.ceil(jnp.clip(LONGEST_STEP / _STABLE * fastest * time, accurate, 2**29))

    def refined(self, factor: float) -> Self:
        nodes = min(max(round(self.nodes * factor), _FEWEST_NODES), _MOST_NODES)
        steps = max(round(self.steps * factor), _FEWEST_STEPS)
        limit = min(round(self.max_steps * max(factor, 1)), MAX_STEPS)
        return replace(self, nodes=nodes, steps=steps, max_steps=limit)
