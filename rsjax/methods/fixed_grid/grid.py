"""Where FixedGrid puts its nodes. They follow the inputs, but carry no derivative."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rsjax.methods.fixed_grid.shocks import Samples, samples_at
from rsjax.methods.fixed_grid.stretching import Focus, stretched_grid
from rsjax.methods.problem import Problem, expiry_region
from rsjax.model import Model, Shocks, drift_of, event_rate
from rsjax.numerics.dense import solve_dense
from rsjax.options import Levels

# Under this ln S a put is linear in S, to within about 1e-7 of the strike.
_DEEPEST = -16.0
# A lower volatility counts as this, so that the grid keeps a width.
_CALMEST = 1e-5
# Of more dividends than this, only some get nodes of their own, since memory grows with the square.
_MOST_KINKS = 32
# The rest are empirical; `python -m benchmarks.constants` shows the error with each halved and doubled.
# The width of the fine part at a kink, in the calmest regime's standard deviations. Less starves the tails.
_FOCUS = 0.55
# How much of the decay rate narrows that width, as switching, discounting and drift stop a bend spreading.
_NARROWING = 0.08
# The width's least share of the wildest regime's deviation, so that a calm regime cannot take every node.
_LEAST_FOCUS = 2e-3
# Standard deviations from a kink to each end of the grid. More forgets the ends better, but widens the cells.
_REACH_DOWN, _REACH_UP = 5.5, 5
# With jumps, the further reach in deviations of their sum, and in sizes of the largest one.
_REACH_SCATTER, _REACH_JUMPS = 4, 3
# Standard deviations that a boundary has fallen by today, and how soon it levels off at a perpetual put's.
_FALL, _LEVELLING = 1.4, 0.45
# A boundary gets nodes of its own once it is this many widths of its layer from the strike, and its full
# weight after that many more. The strike's weight is 1, so a larger one takes nodes from there.
_DISTANT, _FULLY_DISTANT, _BOUNDARY_WEIGHT = 1.2, 12, 3.5
# The weight grows with this power of that distance, and falls with this power of the spot where the boundary
# starts, since one far under the strike moves prices less. Its width is this share of its fall.
_URGENCY, _REMOTENESS, _BOUNDARY_WIDTH = 1.25, 0.1, 0.3
# That share with shocks, which make the boundary fall much further than its layer is thick.
_WIDTH_WITH_SHOCKS = 0.15
# The weight of a barrier's level, where the value can fall as steeply as it bends at the strike.
_LEVEL_WEIGHT = 0.7
# The further reach in deviations of a shock, which a few in a row must not outrun.
_REACH_SHOCKS = 3
# The weight of the place from which a shock lands on the strike, if a shock is likely.
_ECHO_WEIGHT = 0.3
# The samples of the mean after a shock, over the root of the cells. They are read to a higher order.
_SAMPLES = 4.5
# A grid of more cells than this would show the error where a sharp shock lands on an exercise boundary. It
# gets samples in proportion to its cells, up to this many times the usual number.
_FINE, _MOST_SAMPLES = 704, 1.5
# Samples crowd at a kink this many times less tightly than nodes. At an edge the mean can jump, so more.
_LOOSER, _LOOSER_AT_EDGES = 3, 0.1


class Grid(NamedTuple):
    """Nodes at ln S = x − speed·τ, with the strike on an even node at expiry, or the ends on any levels."""

    x: Array
    speed: Array
    samples: Samples | None = None


def make_grid(problem: Problem, cells: int) -> Grid:
    """A grid of `cells` cells, fine wherever the value bends sharply and long enough to forget its ends."""
    # The nodes suit the mean of a term structure, and the ends allow for its extremes.
    time, (lengths, pieces) = problem.maturity, problem.model.pieces(problem.maturity)
    model = problem.model.between(0.0, time)
    problem = replace(problem, model=model)
    speed = _speed(problem)
    drift, shift = _lasting_drift(problem) - speed, speed * time

    variance = model.volatility**2
    decay = event_rate(model) + 2 * jnp.abs(model.rate) + 2 * drift**2 / jnp.maximum(variance, 1e-20)
    deviation = jnp.maximum(jnp.sqrt(variance.max() * time), _CALMEST * jnp.sqrt(time))
    scale = _FOCUS * jnp.sqrt(variance * time / (1 + _NARROWING * decay * time)).min()
    scale = jnp.clip(scale, jnp.maximum(_LEAST_FOCUS * deviation, _CALMEST * jnp.sqrt(time)), 0.5)
    margin, high = _reach(model, drift, deviation, time)
    detour = jnp.abs(jnp.cumsum(lengths * (jax.vmap(drift_of)(pieces)[:, 0] - drift_of(model)[0]))).max()
    margin, high = margin - detour, high + detour
    low, foci = margin, [_focus(jnp.zeros(1), scale, 1.0)]

    if problem.style != "european":
        # Where r·K and d·S balance under the strike, a boundary starts there.
        starts, exists = _boundary_starts(model)
        centre, width, weight = _boundaries(model, time, decay, starts, scale)
        foci.append(Focus(centre + shift, width, weight * exists))
        lowest_rate = model.rate.min()
        if len(lengths) > 1:
            holds = (lengths > 0)[:, None]
            starts, exists = (each * holds for each in jax.vmap(_boundary_starts)(pieces))
            lowest_rate = jnp.where(holds, pieces.rate, 1.0).min()
        low += starts.min() + jnp.minimum(shift, 0)
        # If only some regimes or pieces gain by exercising early, their boundaries can fall all the way to 0.
        if exists.size > 1:
            low = jnp.where(exists.any() & (lowest_rate <= 0), jnp.minimum(low, _DEEPEST / 2), low)
    if problem.payoff.peak is not None:
        corners = jnp.log1p(problem.payoff.corners)
        foci.append(_focus(corners, scale, 0.5))
        low, high = low + jnp.minimum(corners.min(), 0), high + corners.max()
    if model.dividends is not None:
        # Paying the dividends carries the kink away from the strike.
        times, amounts = model.dividends.T
        amounts = jnp.where(times <= time, amounts, 0.0)
        moved = jnp.log1p(amounts.sum()) * jnp.where(problem.mirrored, -1, 1)
        foci.append(_focus(moved[None], scale, moved != 0))
        low, high = jnp.minimum(low, moved + margin), high + jnp.maximum(moved, 0)
        # A put has a further kink wherever the dividends up to some date take the whole spot.
        paid = jnp.where(times[:, None] >= times[None], amounts[None], 0.0).sum(axis=1)
        kinks = jnp.where(amounts > 0, jnp.log(jnp.maximum(paid, 1e-6)) + shift, 0.0)
        weights = jnp.where(problem.mirrored, 0.0, jnp.minimum(10 * amounts, 1.0))
        some = slice(None, None, -(-len(kinks) // _MOST_KINKS))
        foci.append(_focus(kinks[some], scale, weights[some] / jnp.maximum(weights[some].sum(), 1.0)))
        lowest = jnp.minimum(low, kinks.min() + margin - jnp.abs(shift) - 1.0 * (moved != 0))
        low = jnp.where(problem.mirrored, low, lowest)
    low, high = jnp.maximum(low, _DEEPEST + jnp.minimum(shift, 0)), jnp.minimum(high, 200.0)
    at_levels, exact = [], problem.levels is not None
    if problem.levels is not None:
        low, high, at_levels = _between(problem.levels, low, high, margin, scale)
    if (shocks := model.shocks) is None:
        return Grid(stretched_grid(low, high, foci + at_levels, cells, exact), speed)
    x = stretched_grid(low, high, [*foci, *at_levels, _echoes(shocks, scale, time)], cells, exact)
    has_ridge = problem.payoff.peak is not None and problem.style == "american"
    return Grid(x, speed, _samples(shocks, x, foci, foci[:1] if has_ridge else at_levels))


def _echoes(shocks: Shocks, scale: Array, time: Array) -> Focus:
    """Nodes where a shock lands on the strike, if that is far from the strike itself."""
    width, centre = jnp.hypot(scale, shocks.deviation), -shocks.log_factor
    likely = jnp.sqrt(jnp.minimum(shocks.intensity * time, 1))
    return Focus(centre, width, _ECHO_WEIGHT * likely * centre**2 / (centre**2 + 16 * width**2) / len(centre))


def _samples(shocks: Shocks, x: Array, foci: list[Focus], edges: list[Focus]) -> Samples:
    """They crowd where the nodes do, as far as a shock leaves the bend there sharp.

    At the `edges`, which are a barrier's levels or an American butterfly's peak, diffusion never rounds it.
    """

    def loosened(focus: Focus, factor: float) -> Focus:
        return focus._replace(scale=jnp.hypot(factor * focus.scale, shocks.deviation.min()))

    foci = [loosened(each, _LOOSER) for each in foci]
    foci += [loosened(each, _LOOSER_AT_EDGES) for each in edges]
    count = _SAMPLES * len(x) ** 0.5 * np.clip((len(x) / _FINE) ** 0.5, 1, _MOST_SAMPLES)
    count *= 1 + len(edges)
    low, high = x[0] + shocks.log_factor.min(), x[-1] + shocks.log_factor.max()
    low, high = jnp.minimum(low, x[0]), jnp.maximum(high, x[-1])
    return samples_at(stretched_grid(low, high, foci, int(count) // 2 * 2), x, shocks)


def _between(
    levels: Levels, low: Array, high: Array, margin: Array, scale: Array
) -> tuple[Array, Array, list[Focus]]:
    """The ends of a knock-out's grid, and nodes for the value's fall at each level."""
    foci = []
    if levels.lower is not None:
        low = jnp.log(levels.lower)
        high = jnp.maximum(high, low - margin)
        foci.append(_focus(low[None], scale, _LEVEL_WEIGHT))
    if levels.upper is not None:
        # Past the usual end the option is worthless anyway.
        level = jnp.log(levels.upper)
        foci.append(_focus(jnp.minimum(high, level)[None], scale, _LEVEL_WEIGHT * (level < high)))
        low = jnp.minimum(low, level + margin) if levels.lower is None else low
        high = jnp.minimum(high, level)
    return low, high, foci


def _focus(centre: Array, scale: Array, weight: Array | float) -> Focus:
    return Focus(centre, jnp.full(centre.shape, scale, float), jnp.full(centre.shape, weight, float))


def _boundary_starts(model: Model) -> tuple[Array, Array]:
    """The ln S of each regime's lowest boundary at expiry, and whether it has one."""
    lower, upper = expiry_region(model)
    starts = jnp.where(lower > 0, lower, upper)
    return jnp.maximum(jnp.log(jnp.where(starts > 0, starts, 1.0)), _DEEPEST), upper > 0


def _lasting_drift(problem: Problem) -> Array:
    """The drift over the option's life: if jumps are likely by then, they undo their own compensation."""
    model = problem.model
    fair = model.rate - model.dividend_yield
    return fair + (drift_of(model) - fair) / (1 + (event_rate(model) * problem.maturity / 2) ** 2)


def _speed(problem: Problem) -> Array:
    """Moving with the drift keeps the payoff's kink on its node, however low the volatility."""
    if problem.levels is not None:
        return jnp.zeros(())  # the ends must stay on the levels
    drift = _lasting_drift(problem)
    speed = (drift.min() + drift.max()) / 2
    if problem.style != "american":
        return speed
    # Exercise at the strike pins the kink there: for a peak always, and for a put if S drifts up.
    return jnp.minimum(speed, 0.0) if problem.payoff.peak is None else 0 * speed


def _reach(model: Model, drift: Array, deviation: Array, time: Array) -> tuple[Array, Array]:
    """How far under and over a kink, in ln S, it can still be felt."""
    # Allows for the diffusion that `operator` adds to a drift.
    deviation += 0.05 * jnp.abs(drift).max() * time
    low = -_REACH_DOWN * deviation - jnp.maximum(drift.max(), 0) * time
    high = _REACH_UP * deviation + deviation**2 / 2 - jnp.minimum(drift.min(), 0) * time
    # A jump counts even at a rate of 0, for the derivative in that rate.
    if (jumps := model.jumps) is not None:
        scatter = jnp.sqrt((model.switching * jumps**2).sum(axis=1).max() * time)
        low -= _REACH_SCATTER * scatter + _REACH_JUMPS * jumps.max()
        high += _REACH_SCATTER * scatter + scatter**2 / 2 - _REACH_JUMPS * jumps.min()
    if (shocks := model.shocks) is not None:
        scatter = jnp.sqrt(shocks.variance.max() * time)
        further = _REACH_SCATTER * scatter + _REACH_SHOCKS * shocks.deviation.max()
        low -= further + _REACH_JUMPS * jnp.maximum(shocks.mean.max(), 0)
        high += further + scatter**2 / 2 - _REACH_JUMPS * jnp.minimum(shocks.mean.min(), 0)
    return low, high


def _boundaries(model: Model, time: Array, decay: Array, starts: Array, scale: Array) -> Focus:
    """Nodes for each regime's boundary today, if it lies away from the strike in a layer that is thin."""
    variance = total = model.volatility**2
    if model.shocks is not None:
        # Shocks move the boundary as variance does, and the drift that compensates them thins its layer.
        total = variance + model.shocks.variance
        decay += 2 * jnp.maximum(drift_of(model), 0) ** 2 / jnp.maximum(variance, 1e-20)
    # The boundary has moved by about one standard deviation, of the regimes that are likely to be visited.
    mixed = solve_dense(np.eye(model.regimes) - model.generator * time / 2, total[None])[0]
    moved = jnp.minimum(jnp.sqrt(jnp.maximum(mixed, 0) * time), 1.0)
    layer = jnp.sqrt(variance * time / (1 + 2 * decay * time))
    perpetual = jnp.log1p(jnp.maximum(mixed, 1e-12) / (2 * jnp.maximum(model.rate, 1e-9)))
    fall = _FALL * moved / (1 + _LEVELLING * moved / perpetual)
    centre = starts - fall
    need = jnp.clip((-centre / jnp.maximum(layer, 1e-9) - _DISTANT) / _FULLY_DISTANT, 0, 1)
    need *= jnp.exp(_REMOTENESS * starts)
    width = jnp.maximum((_BOUNDARY_WIDTH if model.shocks is None else _WIDTH_WITH_SHOCKS) * fall, scale)
    # A focus takes nodes in proportion to the logarithm of its distance over its width, so divide that out.
    appetite = jnp.maximum(1 + jnp.log(-centre / width / 2 + 1e-9), 1)
    crowding = jnp.sqrt(jnp.maximum(need.sum(), 1))
    return Focus(centre, width, _BOUNDARY_WEIGHT * need**_URGENCY / crowding / appetite)
