"""The settings of the FixedGrid method, and its extrapolation over two grids."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.checks import check_count
from rsjax.curve import obstacle_curve
from rsjax.methods.base import MAX_NODES, MAX_STEPS, Method, Outcome, fixed_step_outcome
from rsjax.methods.fixed_grid.events import Schedule, apply_event, rounded_payoff, schedule
from rsjax.methods.fixed_grid.grid import Grid, drift_of, make_grid
from rsjax.methods.fixed_grid.operator import Operator, make_operator, spots_of
from rsjax.methods.fixed_grid.stepping import Obstacle, advance
from rsjax.problem import Problem
from rsjax.status import Status

# The most that added diffusion may change a price, in units of the strike, before the solve fails.
_SMEAR = 1e-4


@dataclass(frozen=True)
class FixedGrid(Method):
    """Second-order differences and BDF2 on two stretched grids, with Richardson extrapolation.

    It needs no exercise boundary, so it prices every contract on one asset, in every model.

    Args:
        nodes: Cells of the finer grid, shared by all regimes; the coarser has half as many.
        steps: Time steps on the finer grid. Fast switching, long maturities and events add more.
        max_steps: The most steps on the finer grid between two events.
    """

    nodes: int = 704
    steps: int = 176
    max_steps: int = 16384

    _features: ClassVar[frozenset[str]] = frozenset(
        {"European exercise", "Bermudan exercise", "butterflies", "jumps", "cash dividends"}
    )

    def __post_init__(self) -> None:
        check_count("nodes", self.nodes, 32, MAX_NODES)
        check_count("steps", self.steps, 4, MAX_STEPS)
        check_count("max_steps", self.max_steps, 1, MAX_STEPS)

    def _solve(self, problem: Problem) -> Outcome:
        grid = make_grid(problem, self.nodes // 2 * 2)
        plan = schedule(problem, grid.speed, self.steps // 2)
        # A solve that would run out of steps takes none, so that it holds up no batch.
        allowed = plan._replace(steps=plan.steps * (2 * plan.steps.max() <= self.max_steps))
        # The coarser grid runs on to the finer one's size, so that one compiled march serves both.
        half = len(grid.x) // 2
        longer = jnp.append(
            grid.x[::2],
            grid.x[-1] + jnp.minimum(grid.x[-1] - grid.x[-3], 1e2 / half) * np.arange(1, half + 1),
        )

        def run(level: tuple[Array, Array]) -> tuple[Array, ...]:
            return _run(
                problem,
                grid._replace(x=level[0]),
                allowed._replace(steps=level[1] * allowed.steps),
                self.max_steps,
            )

        both = lax.map(run, (jnp.stack([grid.x, longer]), np.array([2, 1], np.int32)))
        # Both grids have S = 0 before their nodes.
        fine = [jnp.concatenate([part[0, :, :1], part[0, :, 1::2]], axis=1) for part in both]
        coarse = [part[1, :, : half + 2] for part in both]
        value, growth = (f + (f - c) / 3 for f, c in zip(fine[:2], coarse[:2], strict=True))
        nodes = jnp.broadcast_to(grid.x[::2] - grid.speed * problem.maturity, value[:, 1:].shape)
        curve = obstacle_curve(problem, nodes, value, growth, fine[2] | coarse[2], plan.steps[-1] == 0)
        outcome = fixed_step_outcome(curve, 2 * plan.steps.max(), self.max_steps)
        # Added diffusion is of first order, so where it acts the grids differ by about the error. With jumps
        # it is taken back. Whoever asks for a coarser grid accepts more of it.
        if problem.model.jumps is None:
            error = jnp.minimum(fine[3], jnp.abs(fine[0] - coarse[0])).max()
            smeared = (error > _SMEAR * max(FixedGrid.nodes / self.nodes, 1) ** 2) & (
                outcome.status == Status.OK
            )
            outcome = outcome._replace(status=jnp.where(smeared, Status.UNRESOLVED, outcome.status))
        return outcome._replace(
            stats=outcome.stats._replace(accepted_steps=3 * allowed.steps.sum(dtype=jnp.int32))
        )

    def _after(self, status: Status) -> Self | None:
        if status == Status.OUT_OF_STEPS and self.max_steps < MAX_STEPS:
            return replace(self, max_steps=MAX_STEPS)
        return self._refined(4) if status == Status.UNRESOLVED and 4 * self.nodes <= MAX_NODES else None

    def _refined(self, factor: float) -> Self:
        limit = min(math.ceil(self.max_steps * max(factor, 1)), MAX_STEPS)
        return replace(
            self, nodes=round(self.nodes * factor), steps=round(self.steps * factor), max_steps=limit
        )


def _run(problem: Problem, grid: Grid, plan: Schedule, limit: int) -> tuple[Array, ...]:
    """March one grid to today: the value, its growth with τ, where it is exercised, and the smear.

    The smear is about what added diffusion has done to the value.
    """
    operator = make_operator(problem, grid.x, grid.speed)
    obstacle = _obstacle(problem, grid, operator)
    binding = obstacle if problem.style == "american" else None
    values = jnp.broadcast_to(rounded_payoff(problem, obstacle.spots), operator.lower.shape)

    def span(values: Array, part: Schedule) -> Array:
        return advance(operator, binding, values, (part.start, part.length), part.steps, limit)

    @jax.checkpoint
    def to_event(values: Array, part: Schedule) -> tuple[Array, None]:
        return apply_event(problem, obstacle, span(values, part), part), None

    if len(plan.steps) == 1:
        values = span(values, jax.tree.map(lambda leaf: leaf[0], plan))
    else:
        values = lax.scan(to_event, values, plan)[0]

    still = make_operator(problem, grid.x, jnp.zeros(()))
    inflow = still.inflow(values)
    growth = still.local(values) + still.sharpening(values) + inflow - still.outflow * values
    payoff, cost = obstacle.at(problem.maturity)
    # Without a cost of waiting, a value that rounds to the payoff is no sign of exercise.
    costly = (
        (cost + still.outflow * payoff - inflow > 1e-13) | (problem.wing is not None) | (len(plan.steps) > 1)
    )
    exercised = (values <= payoff) & (payoff > 0) & costly & plan.exercise[-1]
    return (
        values,
        growth,
        exercised,
        problem.maturity * jnp.where(exercised, 0.0, jnp.abs(operator.smearing(values))),
    )


def _obstacle(problem: Problem, grid: Grid, operator: Operator) -> Obstacle:
    model = problem.model
    # This is h/σ where the grid resolves the diffusion, and fades to 0 where time or drift is in the way.
    lower, upper, time = lax.stop_gradient((operator.lower, operator.upper, problem.maturity))
    total = lower + upper + 1e-100
    reach = 2 * jnp.sqrt(jnp.abs(lower * upper) / total) * time / (total * time + 2)
    two_sided = (model.rate.min() <= 0) & (model.dividend_yield.min() < 0)
    if problem.wing is not None or model.dividends is not None or model.jumps is not None:
        two_sided |= (problem.wing is not None) | (model.dividends is not None) | (model.rate.min() <= 0)
    income = (model.rate - drift_of(model))[:, None]
    return Obstacle(
        spots_of(grid.x)[None],
        grid.speed,
        problem.wing,
        *lax.stop_gradient((model.rate[:, None], income)),
        reach,
        two_sided,
    )
