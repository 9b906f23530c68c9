"""Take a point to a minimum of the American loss, by minimising guides that the grid keeps putting right."""

from typing import Any

import numpy as np

from rsjax.calibration.optimiser import NOTHING, Bowl, minimise, optax_steps
from rsjax.calibration.search import APART, STEPS
from rsjax.calibration.state import State, Watch, measured, recarried, refined

# A fit has converged when a step promises less than this share of the loss.
_RELATIVE = 5e-4
# With weights from the spreads this share is enough, since a smaller gain is lost in the spreads.
_SLIGHT = 0.003
# A fit for marking may leave up to this share, if the step would move prices by under that of a half-spread.
# No quote could tell the two models apart, and going on would move the marks that earlier releases gave.
_UNSEEN_GAIN, _UNSEEN_MOVE = 0.01, 0.05
# With such weights, the premium's slopes are measured until two in a row are under this share of the price's.
_MINOR = 0.1
# A step along the cube that is well above the rough grid's noise, and still linear.
_STEP = 1e-3


def descend(state: State, optimizer: Any, max_iterations: int, watch: Watch) -> State:
    """From a measured point to a minimum, with its fine prices and the premium's slopes there."""
    leash = loosest = 0.5
    is_blocked = False
    while np.isfinite(state.value):
        watch("fitting", state.iterations / max_iterations, state)
        bowl = Bowl.of(state.guide, state.point, leash)
        if bowl.loss - bowl.bottom().loss > tolerance(state):
            if state.iterations >= max_iterations:
                break
            trial = _trial(state, bowl, leash, optimizer, max_iterations, watch)
            is_blocked = not np.isfinite(trial.value)
            if trial.value < state.value - tolerance(state) / 4:
                state, leash = recarried(trial), max(leash / 4, loosest)
            else:
                state, leash = state._replace(iterations=trial.iterations), 10 * leash
                if not _is_probed(state):
                    state = probed(state, watch)
        elif not _is_probed(state):
            state, leash = probed(state, watch), loosest
        elif state.fine is None:
            state = recarried(refined(state))
        else:
            return state._replace(converged=not is_blocked)
    return state._replace(converged=False)


def tolerance(state: State) -> float:
    """The gain that is not worth another step."""
    target = state.loss.target
    gain = (_SLIGHT if target.by_spread else _RELATIVE) * state.value
    if target.by_spread and state.loss.prior.deviations is None:
        gain = max(gain, min(_UNSEEN_GAIN * state.value, (_UNSEEN_MOVE * target.noise) ** 2))
    return gain + NOTHING


def _trial(
    state: State, bowl: Bowl, leash: float, optimizer: Any, max_iterations: int, watch: Watch
) -> State:
    """The state where the guide leads, measured."""
    guide, best = state.guide, state._replace(iterations=state.iterations + 1)
    if optimizer is None:
        return measured(best, minimise(guide, state.point, STEPS, leash=leash).point)
    for count, point in enumerate(optax_steps(guide, bowl, optimizer), state.iterations + 1):
        best = best._replace(point=min(best.point, point, key=guide), iterations=count)
        watch("fitting", count / max_iterations, best)
        here = Bowl.of(guide, best.point, leash)
        if count >= max_iterations or here.loss - here.bottom().loss < tolerance(state) / 2:
            break
    return measured(best, best.point)


def _is_probed(state: State) -> bool:
    return state.probed is not None and np.abs(state.point - state.probed).max() < APART


def probed(state: State, watch: Watch) -> State:
    """With the premium's slopes measured, from the direction in which European prices move least."""
    point, guide, target = state.point, state.guide, state.loss.target
    premium = guide.premium._replace(slopes=0 * guide.premium.slopes)
    columns, weights = (
        guide._replace(premium=premium).jacobian(point, state.prices),
        target.slopes(state.prices),
    )
    # A coordinate on a bound can move only one way, and does so alone.
    is_inside = (point > _STEP) & (point < 1 - _STEP)
    within = np.linalg.eigh(columns[:, is_inside].T @ columns[:, is_inside]).eigenvectors
    directions = list(within.T @ np.eye(len(point))[is_inside])
    if not target.by_spread:
        directions += list((np.eye(len(point)) * np.where(point < 0.5, 1, -1))[~is_inside])
    minor = 0
    for done, direction in enumerate(directions):
        watch("measuring slopes", done / len(directions), None)
        moved = measured(state, point + _STEP * direction, state.exercised)
        premium = premium.through(moved.point, moved.guide.premium.value)
        own, whole = (
            np.linalg.norm(weights * (premium.slopes @ direction)),
            np.linalg.norm(columns @ direction),
        )
        minor = minor + 1 if own < _MINOR * whole else 0
        if minor == 2 and target.by_spread:
            break
    return state._replace(guide=guide._replace(premium=premium), probed=point)
