"""The steps of a fit in order, and the ways round a solve that fails."""

from contextlib import suppress
from typing import Any

import numpy as np

from rsjax.calibration.descent import descend
from rsjax.calibration.optimiser import Found
from rsjax.calibration.search import are_apart, search
from rsjax.calibration.state import State, Watch, measured, recarried, refined, with_flat_premiums
from rsjax.market.prices import price_quotes
from rsjax.methods.status import SolverError
from rsjax.pricing.check import starting_regime
from rsjax.runtime import thread_pool

# Another valley fits about as well if its loss is under this multiple of the best: a fifth more error.
AS_WELL = 1.5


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
    with thread_pool() as background:
        model = state.model
        guide = background.submit(state.guide.jacobian, state.point, state.loss.target.mid)
        state.grids.rough.compile(model)
        fine = background.submit(state.grids.fine.compile, model)
        state = search(with_flat_premiums(state), starts, watch)
        guide.result()
        fine.result()
    valleys = _valleys(state)
    for _, point in valleys:
        found = state if point is state.point else recarried(measured(state, point))
        found = with_prices(descend(found, optimizer, max_iterations, watch))
        if _is_priced(found):
            break
    else:
        found = _tamed(state, tame)
    parameters, limit = found.loss.parameters, _limit(found)
    others = [point for loss, point in valleys if loss < limit and are_apart(parameters, point, found.point)]
    return found._replace(others=tuple(parameters.like(point, found.point) for point in others))


def _limit(state: State) -> float:
    """The loss under which another valley fits about as well."""
    # A prior comes with a measure of the chain's noise, and three standard deviations rule a valley out.
    unlikely = np.inf if state.loss.prior.deviations is None else state.value + (3 * state.loss.strength) ** 2
    return min(AS_WELL * state.value, unlikely)


def _valleys(state: State) -> list[Found]:
    """The search's points from the best, each that has a chance by its own premiums."""
    found = [Found(state.value, state.point)]
    for point in state.others:
        loss = state.guide(point)
        found.append(
            Found(
                measured(state, point, state.grids.is_fitted).value if loss < _limit(state) else loss, point
            )
        )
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
