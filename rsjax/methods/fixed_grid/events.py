"""Events at given times in FixedGrid's march: cash dividends, Bermudan exercise and a new piece."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rsjax.inputs.checks import INSTANT
from rsjax.methods.fixed_grid.barrier import Walls
from rsjax.methods.fixed_grid.difficulty import difficulty, has_edges
from rsjax.methods.fixed_grid.obstacle import ROUNDING
from rsjax.methods.fixed_grid.resampling import resampler
from rsjax.methods.fixed_grid.stepping import LONGEST_STEP, Obstacle
from rsjax.methods.problem import Problem
from rsjax.model import event_rate

# The extrapolated coupling is stable while q·Δτ < 2/3, and this leaves a tenth to spare.
_STABLE = 0.6
# Bounds on a span's steps, as multiples of `steps`: a short span still has a kink to diffuse, and a long one
# must end in bounded time.
_FEWEST, _MOST = 1 / 8, 32.0
# The usual steps follow a kink that drifts by this many of its own widths.
_WIDTHS_CROSSED = 3.0
# A piece that ends within this many years of today or of expiry ends there, but for rounding.
_ROUNDING = 1e-10


class Schedule(NamedTuple):
    """Spans of time to expiry, from expiry back to today. Each but the last ends in an event."""

    start: Array
    length: Array
    steps: Array
    dividend: Array
    exercise: Array

    def middle(self, maturity: Array) -> Array:
        """Halfway through each span, in years from today. One with no length follows a piece's end."""
        return maturity - self.start - self.length / 2 + INSTANT / 2


def schedule(problem: Problem, speed: Array, typical: int) -> Schedule:
    """Cut the option's life at its events, and give each span its steps on the coarser grid."""
    factor, for_jumps = (1.0, 1.0) if problem.accuracy is None else difficulty(problem)
    model, maturity, american = problem.model, problem.maturity, problem.style == "american"
    dividends = jnp.zeros((0, 2)) if model.dividends is None else model.dividends
    dates = jnp.zeros(0) if problem.exercise_times is None else problem.exercise_times
    changes = jnp.zeros(0) if model.term_structure is None else model.term_structure.times[:-1]
    changes = jnp.where((changes > _ROUNDING) & (changes < maturity - _ROUNDING), changes, 2 * maturity + 1)
    times = jnp.concatenate([dividends[:, 0], dates, changes])
    kind = np.repeat(np.arange(3), [len(dividends), len(dates), len(changes)])
    due, is_date = times <= maturity + INSTANT, kind == 1
    amounts = jnp.where(due, jnp.concatenate([dividends[:, 1], 0 * dates, 0 * changes]), 0.0)
    # The holder may exercise just before a dividend, and escape one that would carry the spot past a level.
    escapes = problem.levels is not None and (jnp.abs(times[:, None] - dates[None]) <= INSTANT).any(axis=1)
    exercise = ((american | (due & escapes)) & (kind == 0)) | (due & is_date)
    ends = jnp.where(times < maturity, maturity - times, 0.0)
    # On a shared date the holder may exercise before the drop, which is later in the march.
    order = _order(lax.stop_gradient(ends) + INSTANT * kind)
    ends = jnp.append(ends[order], maturity)
    starts = jnp.append(0.0, ends[:-1])
    lengths = ends - starts

    switching = LONGEST_STEP / _STABLE * event_rate(model).max() * lengths
    during = jax.vmap(model.during)(maturity - starts - lengths / 2)
    variance, share = during.volatility.max(axis=1) ** 2, jnp.abs(lengths) / maturity
    if model.term_structure is not None:
        # A burst of volatility is as much work as the time that it stands for.
        share *= jnp.maximum(variance / (variance @ share + 1e-100), 1)
    # A negative rate, a moving grid and a large variance need `steps` steps per unit that they add up to.
    pace = (jnp.maximum(-during.rate.min(axis=1), 0) + jnp.abs(speed) + variance / 32) * lengths
    if problem.levels is not None:
        # Between levels the grid stands still, so a calm regime's kink drifts across it.
        widths = (
            jnp.abs(during.rate - during.dividend_yield) * jnp.sqrt(maturity) / (during.volatility + 1e-9)
        )
        pace = jnp.maximum(pace, (widths.max(axis=1) / _WIDTHS_CROSSED) ** (4 / 3) * lengths / maturity)
    # A new piece brings no kink, so there the steps for jumps go with the time and not with its root.
    is_kinked = (starts <= INSTANT * maturity) | bool(len(dates)) | has_edges(problem)
    portion = jnp.maximum(jnp.sqrt(share), for_jumps * jnp.where(is_kinked, jnp.sqrt(share), share))
    if problem.levels is not None and len(dividends) + len(dates):
        # At a level such an event makes the value jump, and the error of that fades only as it spreads.
        portion = jnp.maximum(portion, jnp.sqrt(jnp.abs(lengths) / (maturity - starts + INSTANT)))
    steps = typical * factor
    wanted = steps * jnp.maximum(portion, jnp.minimum(pace, _MOST))
    wanted = lax.stop_gradient(jnp.maximum(wanted - 1e-9, switching))
    counts = jnp.ceil(jnp.clip(wanted, _FEWEST * steps, 2**29))
    counts = jnp.where(lengths > INSTANT * maturity, counts, 0).astype(jnp.int32)
    today = american | (is_date & (times <= INSTANT)).any()
    amounts, exercise = jnp.append(amounts[order], 0.0), jnp.append(exercise[order], today)
    return Schedule(starts, lengths, counts, amounts, exercise)


def _order(keys: Array) -> Array:
    """`argsort` by counting, since one kernel cannot sort."""
    index = np.arange(len(keys))
    before = jnp.where(index[None] < index[:, None], keys[None] <= keys[:, None], keys[None] < keys[:, None])
    return jnp.where(before.sum(axis=1)[None] == index[:, None], index[None], 0).sum(axis=1)


def apply_event(
    problem: Problem, obstacle: Obstacle, values: Array, part: Schedule, walls: Walls | None
) -> Array:
    """The values just before the event that ends a span, from those just after it."""
    tau = part.start + part.length
    spots = obstacle.spots * jnp.exp(-obstacle.speed * tau)
    # Today's values are read as they are; only a kink that is still to diffuse is rounded, and only once.
    diffuses, alive = tau < problem.maturity - INSTANT, 1.0
    if problem.model.dividends is not None:
        # A mirrored call is worth S·U(1/S), so the drop in S scales U as well as moving its argument.
        kept = jnp.where(problem.mirrored, 1 - part.dividend * spots, 1.0)
        dropped = jnp.where(problem.mirrored, spots / jnp.where(kept > 0, kept, 1.0), spots - part.dividend)
        dropped, moves = jnp.where(dropped > 0, dropped, 0.0), True
        if walls is not None:
            # A dividend of 0 kills nothing, though it has a derivative.
            alive = jnp.where(part.dividend > 0, walls.surviving(spots[0], dropped, diffuses), 1.0)
            moves = (part.dividend > 0) | walls.inside(spots.size)
        read = resampler(spots[0], dropped, np.arange(len(values))[:, None], walls, alive * moves)
        values = jnp.where(moves, jnp.where(kept > 0, kept * read(values), 0.0), values)
    payoff = problem.payoff(spots)
    # The value jumps where the drop lands on a level. Each side of that has its own choice to exercise.
    excess = alive * payoff - values
    rounded = diffuses & ((part.steps > 0) | (part.dividend > 0)) & (alive == 1)
    gain = _rounded(excess, spots, rounded) + (1 - alive) * payoff
    return jnp.where(part.exercise & (gain > 0) & (payoff > 0), jnp.maximum(values + gain, payoff), values)


def rounded_payoff(problem: Problem, spots: Array) -> Array:
    """The payoff at expiry, with the kinks that fall between nodes rounded."""
    if not has_edges(problem):
        return problem.payoff(spots)
    return _rounded(problem.payoff.gain(spots), spots, jnp.asarray(True))


def _rounded(excess: Array, spots: Array, where: Array) -> Array:
    """max(excess, 0), averaged over the cell where it changes sign, so that its place there adds no error."""
    change = jnp.abs(jnp.pad(excess[:, 3:] - excess[:, 1:-2], ((0, 0), (2, 1)))) / 4
    # Far in a tail the change is so small that its square, which a derivative divides by, would be 0.
    inside = where & (jnp.abs(excess) < change) & (change > ROUNDING)
    average = (excess + change) ** 2 / (4 * jnp.where(inside, change, 1.0))
    return jnp.where(inside, average, jnp.maximum(excess, 0.0))
