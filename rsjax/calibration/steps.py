"""The steps of a fit in order, and the ways round a solve that fails."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rsjax.calibration.descent import descend
from rsjax.calibration.search import are_apart, search
from rsjax.calibration.state import State, Watch, measured, recarried, refined, with_flat_premiums
from rsjax.market.prices import price_quotes
from rsjax.methods.status import SolverError
from rsjax.pricing.check import starting_regime
from rsjax.runtime import thread_pool

# Another valley fits about as well if its loss is under this multiple of the best: a fifth more error.
AS_WELL = 1.5


class _Valley(NamedTuple):
    """A point, with the loss and the premiums there."""

    loss: float
    point: np.ndarray
    premium: np.ndarray


def run(
    state: State,
    starts: list[np.ndarray],
    tame: np.ndarray,
    optimizer: Any,
    max_iterations: int,
    watch: Watch,
) -> State:
    """From the state before any pricing to the best minimum, with its fine prices and its alternatives.

    Args:
        tame: A point whose solves are easy.
    """
    watch("compiling the pricer", 0.0, None)
    with thread_pool(1) as background:
        # These compile what later steps need, while the first step compiles its own.
        fine = background.submit(state.grids.fine.compile, state.model)
        guide = background.submit(state.guide.jacobian, state.point, state.loss.target.mid)
        state = search(with_flat_premiums(state), starts, watch)
        guide.result()
        fine.result()
    valleys = _valleys(state)
    for _, point, _ in valleys:
        found = state if point is state.point else recarried(measured(state, point))
        found = with_prices(descend(found, optimizer, max_iterations, watch))
        if _is_priced(found):
            break
    else:
        found = _tamed(state, tame)
    return found._replace(others=_alternatives(found, valleys))


def _alternatives(state: State, valleys: list[_Valley]) -> tuple[np.ndarray, ...]:
    """The other points that fit about as well at the last forwards, from the best."""
    parameters, offset, found = state.loss.parameters, state.offset[state.grids.is_fitted], []
    for loss, point, premium in valleys:
        if np.isfinite(loss) and are_apart(parameters, point, state.point):
            prices = state.guide.european.prices(parameters.model(point)) + premium + offset
            found.append((state.loss(point, prices), parameters.like(point, state.point)))
    return tuple(point for loss, point in sorted(found, key=lambda each: each[0]) if loss < _limit(state))


def _limit(state: State) -> float:
    """The loss under which another valley fits about as well."""
    # A prior comes with a measure of the chain's noise, and three standard deviations rule a valley out.
    unlikely = np.inf if state.loss.prior.deviations is None else state.value + (3 * state.loss.strength) ** 2
    return min(AS_WELL * state.value, unlikely)


def _valleys(state: State) -> list[_Valley]:
    """The search's points from the best, each that has a chance by its own premiums."""
    found = [_Valley(state.value, state.point, state.guide.premium.value)]
    for point in state.others:
        valley = _Valley(state.guide(point), point, state.guide.premium.value)
        if valley.loss < _limit(state):
            there = measured(state, point, state.grids.is_fitted)
            valley = _Valley(there.value, point, there.guide.premium.value)
        found.append(valley)
    return sorted(found, key=lambda each: each.loss)


def with_prices(state: State) -> State:
    """With fine prices at its point. A solve that fails gets the further tries of `price_quotes`."""
    if state.fine is None:
        state = refined(state)
    if not _is_priced(state):
        with suppress(SolverError):
            model, quotes = state.model, state.loss.target.quotes
            prices = price_quotes(model, quotes, regime=starting_regime(model, None))
            return state._replace(fine=np.asarray(prices))
    return state


def _is_priced(state: State) -> bool:
    return state.fine is not None and bool(np.isfinite(state.fine).all())


def _tamed(state: State, tame: np.ndarray) -> State:
    """The first model on the way to the tame one that can be priced. It is no minimum."""
    for share in (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1):
        moved = refined(measured(state, state.point + share * (tame - state.point)))
        if _is_priced(moved):
            return moved
    return refined(state)
