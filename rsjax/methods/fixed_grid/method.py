"""The settings of the FixedGrid method, and its extrapolation over two grids."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.inputs.checks import INSTANT, check_count
from rsjax.methods.base import MAX_NODES, MAX_STEPS, Method, Outcome, fixed_step_outcome
from rsjax.methods.fixed_grid import doubt
from rsjax.methods.fixed_grid.barrier import BarrierCurve, Walls, following, lowest_run, walls_of
from rsjax.methods.fixed_grid.difficulty import drag, has_edges
from rsjax.methods.fixed_grid.events import Schedule, apply_event, rounded_payoff, schedule
from rsjax.methods.fixed_grid.grid import Grid, make_grid
from rsjax.methods.fixed_grid.obstacle import ROUNDING
from rsjax.methods.fixed_grid.operator import Operator, local_terms, make_operator, only_neighbours_switch
from rsjax.methods.fixed_grid.resampling import spots_of
from rsjax.methods.fixed_grid.stepping import Obstacle, advance
from rsjax.methods.grid_curve import GridCurve, obstacle_curve
from rsjax.methods.problem import Problem
from rsjax.methods.status import Status
from rsjax.model import BaseModel, Model, drift_of
from rsjax.runtime import as_kernel, batch_max, march, march_forward

# The error, relative to the strike, that the default settings stay under even in hard markets.
_STATED = 1e-5
# A solve is doubtful if it shows that error, and fails if added diffusion or the floor shows these multiples.
# Beside the kinks of jumps and dividends, the error is only about a tenth of what the floor hides.
_SMEARED, _HIDDEN, _HIDDEN_AT_KINKS = 10, 5, 50
# Added diffusion is taken back under shocks, but many sharp ones leave about this share of its effect.
_LEFT_BY_SHOCKS = 0.1
# A bend that is read between nodes with this share of the stated error already puts gamma off by 1 %.
_ROUGH = 0.1
# For one accuracy, the nodes that more than two regimes need, whose boundaries share them; the nodes that
# jumps or cash dividends may need, which carry kinks to coarser cells; and the steps that dividends need.
_CROWDED, _KINKED_NODES, _KINKED_STEPS = 1.35, 2.5, 2
# The nodes that are enough for a put or a call with jumps, if those have no more than this `drag`.
_LIGHT_NODES, _SLIGHT_DRAG = 1.2, 5.0
# With jumps and this many regimes, it pays to compile a second march that reads only neighbouring regimes.
_MANY_REGIMES = 8
# Such a chain stands for a diffusion, which it misses by more than this anyway. Its calmest regimes have a
# true kink at the boundary, where the floor hides this many times the error.
_STATED_IN_A_CHAIN, _HIDDEN_IN_A_CHAIN = 5e-5, 15


class _Today(NamedTuple):
    """One grid's result. `growth` is in τ, and `smear` is about what added diffusion did to the value."""

    value: Array
    growth: Array
    exercised: Array
    smear: Array


@dataclass(frozen=True)
class FixedGrid(Method):
    """Second-order differences and BDF2 on two stretched grids, with Richardson extrapolation.

    It needs no exercise boundary, so it prices every contract on one asset, in every model.

    Args:
        nodes: Cells of the finer grid, shared by all regimes; the coarser has half as many.
        steps: Time steps on the finer grid. Fast switching, long maturities, events and pieces add more.
        max_steps: The most steps on the finer grid between two events.
    """

    nodes: int = 704
    steps: int = 176
    max_steps: int = 16384

    features: ClassVar[frozenset[str]] = frozenset(
        {
            "American exercise",
            "European exercise",
            "Bermudan exercise",
            "butterflies",
            "barriers",
            "jumps",
            "shocks",
            "cash dividends",
            "a term structure",
        }
    )
    table: ClassVar[dict[str, tuple[int, ...]]] = {
        "nodes": (88, 128, 208, 424, 1100),
        "steps": (12, 24, 48, 108, 320),
    }

    def __post_init__(self) -> None:
        check_count("nodes", self.nodes, 32, MAX_NODES)
        check_count("steps", self.steps, 4, MAX_STEPS)
        check_count("max_steps", self.max_steps, 1, MAX_STEPS)

    def solve(self, problem: Problem) -> Outcome:
        outcome = self._solve_on_grid(problem)
        if problem.levels is None:
            return outcome
        if not problem.levels.born:
            return outcome._replace(curve=BarrierCurve(outcome.curve, None))
        # A knock-in and a knock-out together are the plain option.
        plain = self._solve_on_grid(replace(problem, levels=None))
        status, doubtful = jnp.maximum(outcome.status, plain.status), outcome.doubtful | plain.doubtful
        stats = jax.tree.map(jnp.add, outcome.stats, plain.stats)
        return Outcome(BarrierCurve(outcome.curve, plain.curve), status, stats, doubtful)

    def _solve_on_grid(self, problem: Problem) -> Outcome:
        # The grid carries no derivative, so a kernel of its own spares a gradient from making it again.
        cells, wanted = self.nodes // 2 * 2, problem.wanted
        grid = as_kernel(partial(make_grid, cells=cells), lax.stop_gradient(problem), wanted)

        def solve(banded: bool) -> Outcome:
            both = partial(self._extrapolate, banded)
            return as_kernel(both, (problem, grid), wanted, partial(both, lean=True))

        if (is_chain := _is_chain(problem.model)) is False:
            return solve(False)
        return lax.cond(batch_max(~is_chain), partial(solve, False), partial(solve, True))

    def _extrapolate(self, banded: bool, given: tuple[Problem, Grid], lean: bool = False) -> Outcome:
        problem, grid = given
        if problem.levels is not None:
            grid = grid._replace(x=following(grid.x, problem.levels))
        plan = schedule(problem, grid.speed, self.steps // 2)
        # A solve that would run out of steps takes none, so that it holds up no batch.
        allowed = plan._replace(
            steps=plan.steps * (problem.wanted & (2 * plan.steps.max() <= self.max_steps))
        )
        # The coarser grid runs on to the finer one's size, so that one compiled march serves both.
        half = len(grid.x) // 2
        beyond = grid.x[-1] + jnp.minimum(grid.x[-1] - grid.x[-3], 1e2 / half) * np.arange(1, half + 1)

        usual = max(self.steps // len(plan.steps), 1)
        loop = march_forward if lean else partial(march, max_steps=self.max_steps, recall=True, usual=usual)

        def run(level: tuple[Array, Array]) -> _Today:
            x, steps = level
            own = allowed._replace(steps=steps * allowed.steps)
            samples = grid.samples and grid.samples.coarsened(2 / steps)
            walls = walls_of(problem.levels, half * steps)
            return _run(problem, Grid(x, grid.speed, samples), own, walls, loop, banded)

        grids = jnp.stack([grid.x, jnp.append(grid.x[::2], beyond)])
        both = lax.map(run, (grids, np.array([2, 1], np.int32)))
        # Keep the nodes that the grids share. Both have S = 0 before their others.
        fine = _Today(*(jnp.concatenate([on_fine[:, :1], on_fine[:, 1::2]], axis=1) for on_fine, _ in both))
        coarse = _Today(*(on_coarse[:, : half + 2] for _, on_coarse in both))
        value = fine.value + (fine.value - coarse.value) / 3
        growth = fine.growth + (fine.growth - coarse.growth) / 3
        nodes = jnp.broadcast_to(grid.x[::2] - grid.speed * problem.maturity, value[:, 1:].shape)
        exercised = fine.exercised | coarse.exercised
        exercised = exercised if problem.levels is None else lowest_run(exercised)
        curve = obstacle_curve(problem, nodes, value, growth, exercised, kinked=plan.steps[-1] == 0)
        _, status, stats, _ = fixed_step_outcome(curve, 2 * plan.steps.max(), self.max_steps)
        # Added diffusion is of first order, so where it acts the grids differ by about the error.
        smear = jnp.minimum(fine.smear, jnp.abs(fine.value - coarse.value)).max()
        doubtful, unresolved = self._judge(*lax.stop_gradient((problem, curve, smear)))
        status = jnp.where(unresolved & (status == Status.OK), Status.UNRESOLVED, status)
        steps = 3 * allowed.steps.sum(dtype=jnp.int32)
        return Outcome(curve, status, stats._replace(accepted_steps=steps), doubtful)

    def _judge(self, problem: Problem, curve: GridCurve, smear: Array) -> tuple[Array, Array]:
        """Whether a solve is doubtful, and whether it is too wrong to return."""
        # Whoever asks for a coarser grid than the default accepts more error.
        model, is_chain = problem.model, _is_chain(problem.model)
        for_nodes = (
            jnp.where(is_chain, _STATED_IN_A_CHAIN, _STATED) * max(FixedGrid.nodes / self.nodes, 1) ** 2
        )
        hidden = doubt.hidden(problem, curve) / jnp.where(is_chain, _HIDDEN_IN_A_CHAIN, 1)
        stated = problem.accuracy or for_nodes
        # With jumps or shocks the added diffusion is taken back.
        if model.shocks is None:
            smear *= model.is_continuous
        else:
            smear = jnp.where(_LEFT_BY_SHOCKS * smear > for_nodes, _LEFT_BY_SHOCKS * smear, 0.0)
        signs = hidden, smear, doubt.roughness(curve) / _ROUGH, doubt.layer(problem, curve)
        doubtful = jnp.stack(signs).max() > stated
        most = _HIDDEN if model.is_continuous and model.dividends is None else _HIDDEN_AT_KINKS
        return doubtful, (hidden > most * jnp.maximum(for_nodes, stated)) | (smear > _SMEARED * for_nodes)

    def prefers(self, problem: Problem) -> Array | bool:
        return not has_edges(problem) and drag(problem) <= _SLIGHT_DRAG

    def suited_to(self, model: BaseModel, accuracy: float | None) -> Self:
        """The table is for a typical market, and a harder kind gets more."""
        if accuracy is None:
            return self
        grid = super().suited_to(model, accuracy)
        nodes = grid.nodes * (_CROWDED if model.regimes > 2 else 1)
        nodes *= _KINKED_NODES if model.features & {"jumps", "cash dividends"} else 1
        steps = grid.steps * (_KINKED_STEPS if "cash dividends" in model.features else 1)
        return replace(grid, nodes=round(nodes), steps=steps)

    def rungs(self, model: BaseModel, accuracy: float | None) -> tuple[Self, ...]:
        """Most markets with jumps do with fewer nodes than the hard ones, so those are tried first."""
        grid, features = self.suited_to(model, accuracy), model.features
        if not accuracy or "jumps" not in features or "cash dividends" in features:
            return (grid,)
        light = replace(grid, nodes=round(grid.nodes / _KINKED_NODES * _LIGHT_NODES))
        return (grid,) if model.regimes >= _MANY_REGIMES else (light, grid)

    def refined(self, factor: float) -> Self:
        limit = min(math.ceil(self.max_steps * max(factor, 1)), MAX_STEPS)
        nodes, steps = round(self.nodes * factor), round(self.steps * factor)
        return replace(self, nodes=nodes, steps=steps, max_steps=limit)


def _is_chain(model: Model) -> Any:
    """Whether it has many regimes and jumps only between neighbours. It is False if the shapes say so."""
    return model.jumps is not None and model.regimes >= _MANY_REGIMES and only_neighbours_switch(model)


def _run(
    problem: Problem, grid: Grid, plan: Schedule, walls: Walls | None, loop: Callable[..., Any], banded: bool
) -> _Today:
    """March one grid from expiry to today."""
    model, maturity = problem.model, problem.maturity
    lengths, pieces = model.pieces(maturity)
    today = model.during(jnp.asarray(INSTANT))
    operator = make_operator(today, grid, walls, banded)
    two_sided = _two_sided(problem, lengths, pieces)
    obstacle = _obstacle(problem, today, grid, operator, two_sided)
    values = jnp.broadcast_to(rounded_payoff(problem, obstacle.spots), operator.lower.shape)

    def operator_of(piece: Model) -> Operator:
        return operator._replace(**local_terms(piece, grid.x, grid.speed, operator.inside))

    def span(values: Array, part: Schedule) -> Array:
        own, floor = operator, obstacle
        if model.term_structure is not None:
            piece = model.during(part.middle(maturity))
            own = operator_of(piece)
            floor = _obstacle(problem, piece, grid, own, two_sided)
        return advance(own, floor if problem.style == "american" else None, values, part, loop)

    has_events = model.dividends is not None or problem.exercise_times is not None

    @jax.checkpoint
    def to_event(values: Array, part: Schedule) -> tuple[Array, None]:
        values = span(values, part)
        return apply_event(problem, obstacle, values, part, walls) if has_events else values, None

    if len(plan.steps) == 1:
        values = span(values, jax.tree.map(lambda leaf: leaf[0], plan))
    else:
        values = lax.scan(to_event, values, plan)[0]

    still = operator._replace(**local_terms(today, grid.x, jnp.zeros(()), operator.inside))
    inflow = still.inflow(values)
    growth = still.local(values) + still.sharpening(values) + inflow - still.outflow * values
    payoff, cost = obstacle.at(maturity)
    # Without a cost of waiting, a value that rounds to the payoff is no sign of exercise.
    costly = cost + still.outflow * payoff - inflow > 1e-13
    costly |= problem.payoff.peak is not None or has_events
    exercised = (values <= payoff + ROUNDING) & (payoff > 0) & costly & plan.exercise[-1]
    if operator.inside is not None:
        growth, exercised = growth * operator.inside, exercised & operator.inside
    smear = jnp.tensordot(lengths, jax.vmap(lambda piece: operator_of(piece).smearing(values))(pieces), 1)
    return _Today(values, growth, exercised, jnp.where(exercised, 0.0, jnp.abs(smear)))


def _two_sided(problem: Problem, lengths: Array, pieces: Model) -> Array:
    """Whether the holder may ever wait at spots under the exercise region."""
    may_be_killed = problem.levels is not None and not pieces.is_continuous
    if problem.payoff.peak is not None or pieces.dividends is not None or may_be_killed:
        return jnp.asarray(True)

    def ever(holds: Array) -> Array:
        return (holds.any(axis=1) & (lengths > 0)).any()

    # With no rate above 0 and no yield under 0, as for a call without dividends, nobody exercises early.
    by_jumps = ever(pieces.rate > 0) & (not pieces.is_continuous)
    return ever(pieces.rate <= 0) & (ever(pieces.dividend_yield < 0) | by_jumps)


def _obstacle(problem: Problem, model: Model, grid: Grid, operator: Operator, two_sided: Array) -> Obstacle:
    """The obstacle while a constant model holds."""
    # `reach` is h/σ, and fades to 0 where the drift or a short maturity keeps diffusion from crossing a cell.
    lower, upper, time = lax.stop_gradient((operator.lower, operator.upper, problem.maturity))
    total = lower + upper + 1e-100
    reach = 2 * jnp.sqrt(jnp.abs(lower * upper) / total) * time / (total * time + 2)
    rate, income = lax.stop_gradient((model.rate[:, None], (model.rate - drift_of(model))[:, None]))
    return Obstacle(spots_of(grid.x)[None], grid.speed, problem.payoff, rate, income, reach, two_sided)
